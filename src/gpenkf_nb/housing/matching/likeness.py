"""What the sold homes around it suggest of a home that has not sold."""

import numpy as np

from gpenkf_nb.housing.history import TYPE_LETTERS
from gpenkf_nb.housing.matching.neighbourhood import Neighbourhood, normalised
from gpenkf_nb.housing.matching.parsing import Parts

_SURELY_FLATS = {"FLAT", "APARTMENT", "MAISONETTE", "STUDIO", "PENTHOUSE", "FLOOR", "BASEMENT"}
_CALLED_A_FLAT = 0.97  # the chance that it is one: a few are houses in a courtyard
_UNLIKE, _SAME_BUILDING = 0.1, 4.0
_SECTOR_WEIGHT = 0.1  # of the sector's mix of types, where a next-door neighbour counts for 1/2
_COLUMNS = {ord(letter): column for column, letter in enumerate(TYPE_LETTERS)}


def likeness(near: Neighbourhood, street: str | None, asked: Parts) -> list[float]:
    """A weight for each home: most for those in the same building, or a few doors along."""
    is_within = bool(asked.part) or len(asked.numbers) > 1
    is_within |= bool(street and asked.numbers and asked.name and not asked.ends_in_number)
    house = asked.numbers[-1:] if len(asked.numbers) > is_within else ()
    number, weights = _number(house), []
    for home in near.homes:
        other = home.sold
        weight = 1.0 if street in (None, normalised(home.street)) else _UNLIKE
        if is_within != bool(other.unit or other.whole.part):
            weight *= _UNLIKE
        if (house and house == other.house) or (asked.name and asked.name == other.whole.name):
            weight *= _SAME_BUILDING
        elif number and (theirs := _number(other.house)):
            gap = abs(number - theirs)
            weight /= 1 + gap / 2 + 2 * (gap % 2)  # odd and even face each other
        elif number or other.house:
            weight *= _UNLIKE
        weights.append(weight)
    return weights


def type_shares(
    near: Neighbourhood, weights: list[float], asked: Parts, in_sector: np.ndarray
) -> np.ndarray:
    """The chance of each of TYPE_LETTERS. `in_sector` are the shares of the sector's homes."""
    sums = [0.0] * (len(TYPE_LETTERS) + 1)
    for home, weight in zip(near.homes, weights, strict=True):
        sums[_COLUMNS.get(home.type, -1)] += weight
    shares = _SECTOR_WEIGHT * in_sector + sums[:-1]
    shares /= shares.sum()
    if asked.part in _SURELY_FLATS:
        shares *= 1 - _CALLED_A_FLAT
        shares[TYPE_LETTERS.index("F")] += _CALLED_A_FLAT
    return shares


def _number(house: tuple[str, ...]) -> int:
    return int(Parts(house, "", "", True).lead[:9] or 0)
