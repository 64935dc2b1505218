"""All that the printed maps and the page are told of a run. Coordinates are metres."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.plots.fields import Field
from gpenkf_nb.plots.ground import Ground
from gpenkf_nb.plots.steps import Step
from gpenkf_nb.plots.variable import Variable

# Without hindsight, change is measured from no later than this far into the run.
_LATEST_BASELINE = 0.15


class Place(NamedTuple):
    """Any can be searched for. The kinds city, town, village, district and ward are named on maps.

    One with an `outline` is an area. Districts and wards have theirs drawn, unless it is `rough`.
    """

    name: str
    kind: str
    x: int
    y: int
    size: int  # about how far across
    within: str = ""
    outline: Sequence[np.ndarray] = ()  # rings of (x, y) points
    rough: bool = False


class Readings(NamedTuple):
    """Of each site at a run of the `steps`, in the variable's own unit. A missing one is NaN."""

    steps: list[Step]
    starts: np.ndarray  # of each site's run
    series: np.ndarray  # (4, sites, run): the estimate, both ends of its range, and the reading


class Sites(NamedTuple):
    """Named points, in order of name, which may have values of their own.

    Without `points`, each leads to the place that has its name less the last two letters.
    """

    noun: str
    names: pa.Array
    points: np.ndarray | None  # (N, 2)
    within: pa.Array | None = None
    readings: Readings | None = None


class Averages(NamedTuple):
    """Of a fixed basket. The field's numbers are among the scene's places, its level is the whole
    basket's, and its last channel is for the variance of the change since the first date."""

    field: Field
    counts: np.ndarray  # of the basket's members in each area
    # By date: the variance of a point's change since the first, over the sum of its two variances.
    unshared: np.ndarray


@dataclass(frozen=True)
class Kind:
    """One entry of the page's menu. With only one, there is no menu."""

    subject: str  # what is mapped, as within a sentence: "the depth of snow"
    maps: list[Field]  # which add up
    sites: Field | None = None  # what some sites add to the maps
    averages: Averages | None = None  # any other area takes the mean of the maps within it
    key: str = "all"  # in links
    name: str = ""  # in the menu
    at_point: str = ""  # a caption for a point's value, if `subject` will not do
    over_area: str = "Average"  # and for one of the `averages`
    member: str = "place"  # of their basket
    known_from: int = 0  # the first date that has a map
    unshared: np.ndarray | None = None  # as `Averages` has, for a kind with none


@dataclass(frozen=True)
class Scene:
    variable: Variable
    ground: Ground
    steps: list[Step]
    kinds: list[Kind]
    n_observations: int
    where: str = ""  # to follow the title: "in Bavaria"
    period: str = ""  # of the observations
    credit: str = ""
    simulated: bool = False
    dated: bool = True  # or else the steps are stages of learning
    hindsight: bool = True  # or else each step knows only the observations up to it
    settled: int = 0  # the first step from which a change is not mostly the map filling in
    # The 95% range of one observation, in standard deviations: one pair, or one for each step.
    quantiles: Sequence[tuple[float, float]] = ((-Z95, Z95),)
    places: Sequence[Place] = ()  # the most important first
    sites: Sites | None = None
    caveat: str = "A statistical estimate."
    notes: Sequence[str] = ()  # paragraphs on how to read the map

    @property
    def baseline(self) -> int:
        """The step from which change is measured."""
        return min(self.settled, int(_LATEST_BASELINE * len(self.steps)))

    @property
    def filling_in(self) -> str:
        """The warning on a change from before the map had settled."""
        noun = self.variable.observation
        return f"Part of this may be the map filling in as {noun}s arrived, and no true change."

    @cached_property
    def borders(self) -> dict[str, list[np.ndarray]]:
        traced = [place for place in self.places if not place.rough]
        return {
            kind: [ring for place in traced if place.kind == kind for ring in place.outline]
            for kind in ("district", "ward")
        }
