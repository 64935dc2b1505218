"""Maps and prices for each type of home, from one iteration of a cube and no model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing import homes
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.cubes.reading import Cube, Step

if TYPE_CHECKING:
    from gpenkf_nb.housing.finished import FinishedRun

# Data is thin where the typical price's 95% range reaches more than a third above it.
THIN_SD = np.log(4 / 3) / Z95
_VAGUE_EFFECT_SD = 0.5
UNTYPED_HOME = "home like those sold (the sales do not tell types apart)"


class TypeShift(NamedTuple):
    """How a type's map differs from the cube's own. The arrays are (y, x) on coarse `cells`."""

    cells: Cells
    mean: np.ndarray  # to add
    variance: float  # to add
    scatter: np.ndarray  # the variance of one sale about the map
    home: str

    def at(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean to add and the scatter, at points that broadcast together."""
        return self.cells.interpolate(self.mean, x, y), self.cells.interpolate(self.scatter, x, y)


class TypeMap(NamedTuple):
    """The log price of a type's usual home, as (y, x) arrays."""

    mean: np.ndarray
    variance: np.ndarray
    scatter: np.ndarray
    home: str


def priced_types(cube: Cube, step: Step) -> list[str]:
    """The letters of the types that have a price of their own by then."""
    reference, *others = cube.types
    known = []
    for letter in others:
        effect, sd = step.effects.get(homes.TYPE_NAMES[letter], (0.0, 0.0))
        # Until the sales contrast a type with the reference home, its effect is the prior's.
        if effect and sd < _VAGUE_EFFECT_SD:
            known.append(letter)
    # The first release could not tell sales all of one type from sales of no stated type.
    typed = bool(step.effects and cube.attributes.get("types_stated"))
    return [reference, *known] if known or typed or not others else []


def mapped_home(cube: Cube, step: Step) -> str:
    """What the surface shows. Sales of unstated type must not pass for the reference home."""
    if step.effects and not priced_types(cube, step):
        return UNTYPED_HOME
    return cube.attributes["reference_home"]


def require_type(runs: Sequence["FinishedRun"], letter: str | None) -> list["FinishedRun"]:
    """Those of `runs` that price this type, of which there must be one."""
    able = [run for run in runs if letter is None or letter in run.types]
    if letter and not able:
        offers = "; ".join(run.offer for run in runs)
        raise InputError(
            f"Type {homes.list_types(letter)} is not modelled: {offers}. "
            "Leave out --type, or make a local run whose property_types are those of its sales."
        )
    return able


def type_shift(cube: Cube, step: Step, letter: str | None = None) -> TypeShift:
    """`letter` is one of the cube's `priced_types`, or None for the home that its map is for."""
    flat = np.zeros((len(cube.coarse.y), len(cube.coarse.x)))
    scatter = flat + (step.scatter if step.local_scatter is None else step.local_scatter)
    if not letter or letter == cube.types[0]:
        return TypeShift(cube.coarse, flat, 0.0, scatter, mapped_home(cube, step))
    name = homes.TYPE_NAMES[letter]
    effect, sd = step.effects[name]
    return TypeShift(
        cube.coarse,
        flat + effect + step.local_effects.get(name, 0.0),
        sd**2,
        scatter * np.exp(step.scatter_effects.get(name, 0.0)),
        Coding.from_attributes(cube.attributes).describe(letter),
    )


def type_map(cube: Cube, step: Step, letter: str | None = None) -> TypeMap:
    shift = type_shift(cube, step, letter)
    mean, scatter = shift.at(cube.cells.x[np.newaxis], cube.cells.y[:, np.newaxis])
    return TypeMap(step.mean + mean, step.variance + shift.variance, scatter, shift.home)
