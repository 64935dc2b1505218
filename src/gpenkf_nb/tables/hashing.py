"""Scrambling 64-bit keys. Results that users have stored rest on this, so it never changes."""

import numpy as np


def mix(keys: np.ndarray, salt: np.ndarray | int = 0) -> np.ndarray:
    """SplitMix64's output function: every bit of a key and its salt moves every bit out."""
    mixed = (keys ^ np.asarray(salt, np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    mixed ^= mixed >> np.uint64(31)
    return mixed


def uniform(keys: np.ndarray, salt: int) -> np.ndarray:
    """A number in [0, 1) for each key, unrelated to the keys' order."""
    return (mix(keys, salt) >> np.uint64(11)) * 2.0**-53
