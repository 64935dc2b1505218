"""Prices in pounds at given places, for a given type of home, from one iteration of a cube."""

import numpy as np
import pandas as pd

from gpenkf_nb.cubes.reading import Z95, Cube, Step
from gpenkf_nb.housing import homes

# Data is thin where the typical price's 95% range reaches more than a third above it.
_THIN_SD = np.log(4 / 3) / Z95
_VAGUE_EFFECT_SD = 0.5


def priced_types(cube: Cube, step: Step) -> list[str]:
    """The letters of the types that have a price of their own by then."""
    reference, *others = cube.types
    known = []
    for letter in others:
        effect, sd = step.effects.get(homes.TYPE_NAMES[letter], (0.0, 0.0))
        # Until the sales contrast a type with the reference home, its effect is the prior's.
        if effect and sd < _VAGUE_EFFECT_SD:
            known.append(letter)
    return [reference, *known] if known or not others else []


def mapped_home(cube: Cube, step: Step) -> str:
    """What the surface shows. Sales of unstated type must not pass for the reference home."""
    if step.effects and not priced_types(cube, step):
        return "home like those sold (the sales do not tell types apart)"
    return cube.attributes["reference_home"]


def estimate_prices(
    cube: Cube, step: Step, x: np.ndarray, y: np.ndarray, letter: str | None
) -> pd.DataFrame:
    """The typical price with its 95% range, and the 95% range for one sale.

    `letter` is one of the cube's `priced_types`, or None for the home that its surface is for.
    """
    mean = cube.cells.interpolate(step.mean, x, y)
    variance = cube.cells.interpolate(step.variance, x, y)
    home = mapped_home(cube, step)
    if letter and letter != cube.types[0]:
        effect, effect_sd = step.effects[homes.TYPE_NAMES[letter]]
        mean, variance, home = mean + effect, variance + effect_sd**2, homes.describe_home(letter)
    sd, sale_sd = np.sqrt(variance), np.sqrt(variance + step.scatter)
    return pd.DataFrame(
        {
            "typical_price": np.exp(mean),
            "typical_low": np.exp(mean - Z95 * sd),
            "typical_high": np.exp(mean + Z95 * sd),
            "sale_low": np.exp(mean - Z95 * sale_sd),
            "sale_high": np.exp(mean + Z95 * sale_sd),
            "thin_data": sd > _THIN_SD,
            "home": home,
        }
    )
