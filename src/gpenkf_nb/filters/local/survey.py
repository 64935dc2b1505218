"""What the user fixed, and the sizes of the data. The terms start from these."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.basis import Basis, lines_and_levels
from gpenkf_nb.filters.local.kernels.ensemble import BLOCK
from gpenkf_nb.filters.local.keys import uniform
from gpenkf_nb.filters.local.lattice import Extent
from gpenkf_nb.filters.local.likelihoods import FAMILIES
from gpenkf_nb.filters.local.likelihoods.counts import Counted
from gpenkf_nb.filters.local.likelihoods.tails import usual_values
from gpenkf_nb.filters.local.rows import Rows, count_distinct


@dataclass(frozen=True)
class Settings:
    """Whatever is None is learned. `periods` None means those of the calendar, if it has dates."""

    extent: Extent
    finest: float | None
    lengthscales: list[float] | None
    scale_variances: list[float] | None
    site_variance: float | None
    noise_variance: float | None
    periods: list[float] | None
    n_members: int
    robust: bool
    family: str = "gaussian"

    @property
    def counted(self) -> type[Counted] | None:
        family = FAMILIES[self.family]
        return family if issubclass(family, Counted) else None


@dataclass(frozen=True)
class Survey:
    """The filter works with (value − `level`) / `unit`."""

    settings: Settings
    n_rows: int
    level: float
    unit: float
    weight: float  # of a typical row
    believed: tuple[float, float]  # the values of sparse data that are never outliers
    basis: Basis
    constant: list[bool]  # whether the values, and each covariate, have yet to vary
    spacing: float  # from a site to the nearest other
    finest: float  # the shortest lengthscale that the ensemble is to hold
    busy: bool  # whether sites have more rows than a neighbourhood can use
    repeated: list[bool]  # whether sites, and each kind of id, recur
    middle: float  # of the times, when grids were laid out
    span: float  # of time
    tick: float  # the usual gap between one time and the next
    step: float  # the same, or the time that eight rows take to come if that is longer
    periods: list[float]

    @property
    def side(self) -> float:
        return max(self.settings.extent)

    @property
    def is_sparse(self) -> bool:
        return self.believed[0] <= self.believed[1]

    @property
    def n_covariates(self) -> int:
        """The main ones."""
        return len(self.basis.main)


def survey(settings: Settings, rows: Rows, dated: bool) -> Survey:
    if settings.counted:
        level, unit = settings.counted.level(rows.counts), 1.0
        kept, believed = np.ones(rows.size, bool), (1.0, 0.0)
    else:
        kept, believed = usual_values(rows.values)
        usual = rows.values[kept]
        level = float(usual.mean() if np.ptp(usual) else usual[0])
        # Constant values give no scale but their size, and how often they have been repeated.
        unit = usual.std() if np.ptp(usual) else max(abs(level), 1.0) / rows.weights.sum()
    some = slice(None, None, -(-rows.size // tuning.SETTLED))
    weights = (rows.trust * kept)[some]
    basis = lines_and_levels(rows.take(some), (rows.values[some] - level) / unit, weights)
    _, firsts, counts = np.unique(rows.keys(0), return_index=True, return_counts=True)
    sites = rows.points[np.sort(firsts)]
    spacing = _spacing(sites) or max(settings.extent)
    return Survey(
        settings,
        rows.size,
        level,
        float(unit),
        float(1 / np.mean(1 / rows.weights)),
        believed,
        basis,
        [not np.ptp(column) for column in (rows.observed, *rows.covariates.T)],
        spacing,
        settings.finest or _finest(settings.extent, sites, spacing),
        bool(np.median(counts.repeat(counts)) > tuning.BUSY_SITE),
        _repeated(rows),
        float(np.median(rows.times)),
        *_calendar(settings, rows.times, dated),
    )


def resurvey(old: Survey, rows: Rows, dated: bool) -> Survey:
    """Of more rows, for a model that keeps its grids and units."""
    span, tick, step, periods = _calendar(old.settings, rows.times, dated)
    repeated = _repeated(rows, old.repeated)
    return replace(old, repeated=repeated, span=span, tick=tick, step=step, periods=periods)


def _repeated(rows: Rows, known: list[bool] | None = None) -> list[bool]:
    """Without repeats, an offset cannot be told from noise."""
    found = list(known or [False] * (1 + rows.ids.shape[1]))
    for column in np.flatnonzero(np.logical_not(found)).tolist():
        keys = rows.keys(column)
        keys = keys[keys != 0]
        found[column] = len(keys) - count_distinct(keys) >= tuning.FEWEST_REPEATS
    return found


def _calendar(
    settings: Settings, times: np.ndarray, dated: bool
) -> tuple[float, float, float, list[float]]:
    distinct = np.unique(times)
    if len(distinct) == 1:
        return 0.0, 0.0, 0.0, []
    # The middle of the rows, which a wrong date does not stretch.
    span = float(np.ptp(np.quantile(times, [0.01, 0.99], method="nearest")) or np.ptp(distinct))
    tick = min(float(np.median(np.diff(distinct))), span)
    periods = settings.periods
    if periods is None:
        periods = [each for each in tuning.CALENDAR if dated and 2.5 * tick < each < span / 1.5]
    return span, tick, max(tick, span * min(8 / len(times), 1)), periods


def _spacing(sites: np.ndarray) -> float:
    from scipy.spatial import KDTree

    if len(sites) < 2:
        return 0.0
    sample = sites[uniform(np.arange(len(sites))) < 1024 / len(sites)]
    return float(np.median(KDTree(sites, balanced_tree=False).query(sample, [2])[0]))


def _finest(extent: Extent, sites: np.ndarray, spacing: float) -> float:
    """As fine as the sites can show, and memory allows."""
    finest = min(max(extent) / tuning.FEWEST_LENGTHS, tuning.SPACINGS_PER_LENGTH * spacing)
    finest = max(finest, max(extent) / tuning.MOST_LENGTHS[2 if extent[1] else 1])
    budget = min(tuning.NODES_PER_SITE * len(sites) + tuning.SPARE_NODES, tuning.MOST_NODES)
    while _count_nodes(extent, sites, finest) > budget:
        finest *= 1.25
    return finest


def _count_nodes(extent: Extent, sites: np.ndarray, lengthscale: float) -> int:
    """About how many nodes a scale would keep: those of the blocks within reach of a site."""
    blocks = (sites * (tuning.NODES_PER_LENGTHSCALE / lengthscale / BLOCK) + 0.5).astype(np.int64)
    corners = np.unique(blocks[:, 0] << 32 | blocks[:, 1])
    if not extent[1]:
        return 4 * BLOCK * len(corners)
    return BLOCK**2 * count_distinct((corners[:, None] + [0, 1, 1 << 32, 1 + (1 << 32)]).ravel())


def rungs(finest: float, side: float, ratio: float = tuning.LADDER_RATIO) -> list[float]:
    """Lengthscales from `finest` up to at least half of `side`."""
    count = max(math.ceil(math.log(side / (2 * finest), ratio) - 1e-9), 0) + 1
    return [finest * ratio**rung for rung in range(count)]
