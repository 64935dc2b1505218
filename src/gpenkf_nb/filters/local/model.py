"""A stream of rows in the user's coordinates, and the answers that it gives."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpenkf_nb.filters.local.frame import Frame, Placed
from gpenkf_nb.filters.local.kernels.covariance import ABSENT_NOISE, NOBODY
from gpenkf_nb.filters.local.keys import mix
from gpenkf_nb.filters.local.prediction import predict
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.weighing import leave_out, leave_sensor_out

if TYPE_CHECKING:
    from gpenkf_nb.filters.local.averages import History

Fields = dict[str, tuple[Any, Any, str]]  # by name: dimensions, values and meaning
LeftOut = Callable[[int | None, np.ndarray], np.ndarray]


class Places(NamedTuple):
    """Checked input: the user's coordinates, all covariates, the clock's counts, and keys."""

    coordinates: np.ndarray
    covariates: np.ndarray
    times: np.ndarray
    ids: np.ndarray

    def take(self, rows: np.ndarray) -> "Places":
        return Places(*(column[rows] for column in self))


class Observed(NamedTuple):
    """As `Rows` has them."""

    values: np.ndarray
    weights: np.ndarray
    counts: np.ndarray


class Model:
    """`legacy` has another kind, which goes on from a model of an earlier format."""

    def __init__(self, frame: Frame, stream: Stream) -> None:
        self.frame, self.stream = frame, stream

    @property
    def n_ids(self) -> int:
        return self.stream.archive.rows.ids.shape[1]

    @property
    def span(self) -> float:
        """Of the times of most rows."""
        return self.stream.filter.prior.data.span

    def learn(self, places: Places, observed: Observed, dated: bool) -> None:
        self.stream.step(self._place(places, observed, learning=True)[0], dated)

    def leave_out(self, places: Places, observed: Observed, dated: bool) -> LeftOut:
        """Predicts each row from all the others, among them those given that are not yet learned.

        The result takes the key whose rows to leave out together, and marks of rows to distrust.
        """
        stream, (own, placed) = self.stream, self._place(places, observed)
        new = own.take(np.flatnonzero(own.find_in(stream.archive.rows) == NOBODY))
        if new.size:
            stream = copy.deepcopy(stream)
            inside = ((new.points >= 0) & (new.points <= self.frame.extent)).all(axis=1)
            stream.step(new.take(np.flatnonzero(inside)), dated)
        rows, model = stream.archive.rows, stream.filter
        positions = own.find_in(rows)
        learned = positions != NOBODY
        own = own._replace(values=np.where(learned, rows.values[positions], own.values))
        own.doubt[learned] = rows.doubt[positions[learned]]

        def moments(key: int | None, distrusted: np.ndarray) -> np.ndarray:
            doubt = rows.doubt.copy()
            doubt[positions[learned & placed.spread(distrusted)]] = ABSENT_NOISE
            asked = model, rows._replace(doubt=doubt), own
            kriged, errors, variances = (
                leave_out(*asked, positions) if key is None else leave_sensor_out(*asked, key)
            )
            unit, factor = model.prior.data.unit, model.factor(kriged)
            scatter = model.prior.noise_of(kriged.asked, own)
            variances = unit**2 * factor * np.array([variances - scatter, scatter])
            return placed.blend(np.vstack([own.values - unit * errors, variances]))

        return moments

    def predict(self, places: Places, *, quick: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """As `prediction.predict` does."""
        rows, placed = self._place(places)
        moments, latest = predict(self.stream, rows, quick=quick)
        return placed.blend(moments), placed.blend(latest)

    def past(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """Times (S, M) and covariates (S, M, P) of a few rows with each one's first id, or NaN."""
        asked, placed = self._place(places)
        model = self.stream.filter
        rows = self.stream.archive.rows
        near = model.neighbours.find_mates(rows, model.prior.features(asked, effects=False), 1)
        missing = np.where(near == NOBODY, np.nan, 0.0)
        return placed.blend((rows.times[near] + missing).T).T, placed.blend(
            (rows.covariates[near] + missing[..., None]).T
        ).T

    def draw(self, places: Places, count: int, rng: np.random.Generator) -> np.ndarray:
        from gpenkf_nb.filters.local.draws import draw_errors

        rows, placed = self._place(places)
        errors = draw_errors(self.stream, rows, count, rng).T
        if placed.shares is not None:  # charts err independently, so their variances are blended
            errors = errors / np.sqrt(placed.shares)
        return placed.blend(predict(self.stream, rows)[0][0] + errors).T

    def follow(
        self,
        places: Places,
        groups: np.ndarray,
        weights: np.ndarray,
        times: np.ndarray,
        base: Any,
        quick: bool,
    ) -> "History":
        """As `averages.follow` does."""
        from gpenkf_nb.filters.local.averages import Basket, follow

        (rows, placed), totals = self._place(places), np.bincount(groups, weights)
        shares = placed.spread(weights / totals[groups])
        shares = shares if placed.shares is None else shares * placed.shares
        basket = Basket(rows, placed.spread(groups), shares, len(totals))
        return follow(self.stream, basket, times, base, quick)

    def variogram(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The prior's semivariance between pairs of sites, at one time and otherwise alike."""
        prior, (a, b) = self.stream.filter.prior, map(self.frame.place, (one, other))
        if a.charts is None:
            distances = np.hypot(*((a.points - b.points) @ prior.matrix).T)
        else:  # no one chart holds a pair, so it goes by degrees of arc
            (east, north), (east_2, north_2) = np.radians(one).T, np.radians(other).T
            level = np.cos(north) * np.cos(north_2) * np.cos(east - east_2)
            distances = np.degrees(np.arccos((np.sin(north) * np.sin(north_2) + level).clip(-1, 1)))
        total = np.full(len(distances), prior.noise / prior.data.weight)
        for term in prior.terms:
            # The column of time runs from −1 to 1, so its mean square is a third.
            size = term.variance * (
                1 / 3 if term.columns == "time" else term.columns != "covariates"
            )
            if term.key is not None:
                total += size
            elif term.length:
                total -= size * np.expm1(-((distances / term.length) ** (1 if term.rough else 2)))
        return prior.data.unit**2 * total

    def error_quantiles(self, shares: np.ndarray) -> np.ndarray:
        return self.stream.filter.tails.quantiles(shares)

    def learned(self, time: float) -> Fields:
        """The parameters, and the effects at `time`."""
        from gpenkf_nb.filters.local.report import learned

        return learned(self.stream, time)

    def coarse_maps(self, axes: list[np.ndarray], time: float) -> dict[str, np.ndarray]:
        from gpenkf_nb.filters.local.report import coarse_maps

        return coarse_maps(self.stream, self.frame.place(self.frame.grid(axes)), time)

    def summary(self, dated: bool, names: list[str]) -> str:
        from gpenkf_nb.filters.local.summary import summarise

        return summarise(self.stream, self.frame.unit, dated, names)

    def flatten(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        from gpenkf_nb.filters.local.saving import flatten

        return flatten(self.stream)

    def _place(
        self, places: Places, observed: Observed | None = None, *, learning: bool = False
    ) -> tuple[Rows, Placed]:
        placed = self.frame.place(places.coordinates, learning=learning)
        covariates, times, ids = map(placed.spread, places[1:])
        if placed.charts is not None:  # a row's copy in another chart is no repeat of its id
            ids = np.where(ids, mix(ids, placed.charts[:, None].astype(np.uint64)), 0)
        rows = Rows.of(placed.points, times, covariates, ids, *map(placed.spread, observed or ()))
        return rows if learning else rows.with_ids(self.n_ids), placed
