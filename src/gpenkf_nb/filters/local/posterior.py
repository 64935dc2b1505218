"""Every question to a fitted local filter. The rest of the project may use nothing else of it.

Asking needs no scikit-learn, which is slow to import.
"""

from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.runtime import exclusive
from gpenkf_nb.filters.common.storage import SavedState
from gpenkf_nb.filters.local import saving, tuning
from gpenkf_nb.filters.local.arguments import FRAMES, check_covariates, check_places
from gpenkf_nb.filters.local.kernels.effects import LEVEL
from gpenkf_nb.filters.local.keys import id_keys, site_keys
from gpenkf_nb.filters.local.likelihoods import FAMILIES
from gpenkf_nb.filters.local.likelihoods.gaussian import Gaussian
from gpenkf_nb.filters.local.model import Fields, Model, Observed, Places
from gpenkf_nb.filters.local.table import Levels, with_codes
from gpenkf_nb.filters.local.times import Clock, read_times

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from gpenkf_nb.filters.local.averages import History
    from gpenkf_nb.filters.local.comparables import Comparables

_STRAYS = 2  # rows whose far later dates are not yet taken for the present
_ENOUGH_TO_TELL, _SMALL_COUNT = (
    50,
    10,
)  # rows; and whole numbers that stay above this are no trouble


class Explanation(NamedTuple):
    """`scatter` is a new observation's further variance. `last_time` (S, 1 + K) is that of the
    latest row of the site, and of each id, among those that the answer rests on, or NaN."""

    mean: np.ndarray
    variance: np.ndarray
    scatter: np.ndarray
    last_time: np.ndarray


@dataclass
class Posterior:
    """X holds the coordinates, and then `n_further` covariates that come before any others.

    `labels` name all the covariates, and `latest` are the times of the last few rows. `levels` are
    those of X, whose `order` is the position there of each column here, and of the covariates.
    Moments are of the Gaussian process. `observations`, draws, averages and maps are in y's units.
    """

    model: Model
    clock: Clock
    labels: list
    n_further: int
    covariate_names: list[str] | None
    latest: list[float] = field(default_factory=list)
    order: list[int] | None = None
    levels: tuple[Levels, Levels] = field(default_factory=lambda: (Levels(), Levels()))

    @staticmethod
    def of(estimator: Any) -> "Posterior":
        return estimator._posterior

    @property
    def learned(self) -> dict[str, Any]:
        """The parameters and the latest effects, named as in `dataset`."""
        with exclusive():
            return {name: values for name, (_, values, _) in self._fields().items()}

    @property
    def now(self) -> float:
        """The latest time. Dates are in years."""
        return self.clock.last + (self.clock.origin or 0.0)

    @property
    def family(self) -> type[Gaussian]:
        return FAMILIES[self.model.stream.settings.family]

    def observations(
        self, X: np.ndarray, covariates: Any, time: Any, ids: Any, exposure: Any = 1.0
    ) -> Gaussian:
        """The law of a new observation at each row."""
        return self._law(self.moments(X, covariates, time, ids), exposure)

    def check(
        self, X: np.ndarray, y: np.ndarray, covariates: Any, time: Any, ids: Any, exposure: Any
    ) -> "pd.DataFrame":
        """A sensor is an id of the first kind, or without ids a site."""
        from gpenkf_nb.filters.local.checking import check

        places = self._question(X, covariates, time, ids)
        values, counts = self.family.observe(y, exposure)
        key = min(places.ids.shape[1], 1)
        sensors = places.ids[:, 0] if key else site_keys(places.coordinates[:, [0, -1]].copy())
        with exclusive():
            observed = Observed(values, np.ones(len(y)), counts)
            moments = self.model.leave_out(places, observed, bool(self.clock.dated))

            def predict(by_sensor: bool, distrusted: np.ndarray) -> Gaussian:
                return self._law(moments(key if by_sensor else None, distrusted), exposure)

            return check(predict, y, sensors, places.times)

    def moments(
        self, X: np.ndarray, covariates: Any = None, time: Any = None, ids: Any = None
    ) -> np.ndarray:
        """(3, S): the mean, its variance, and the further variance of a new observation."""
        return np.array(self.explain(X, covariates, time, ids)[:3])

    def explain(
        self, X: np.ndarray, covariates: Any = None, time: Any = None, ids: Any = None
    ) -> Explanation:
        places = self._question(X, covariates, time, ids)
        with exclusive():
            (mean, variance, scatter), latest = self.model.predict(places)
        return Explanation(mean, variance, scatter, latest.T + (self.clock.origin or 0.0))

    def past(self, X: np.ndarray, covariates: Any, time: Any, ids: Any) -> tuple[np.ndarray, ...]:
        """As `Model.past` gives them."""
        places = self._question(X, covariates, time, ids)
        with exclusive():
            times, others = self.model.past(places)
        return times + (self.clock.origin or 0.0), others

    def comparables(self, X: np.ndarray, covariates: Any, time: Any, ids: Any) -> "Comparables":
        """The rows that each answer is kriged from, and any others that have its first id."""
        from gpenkf_nb.filters.local.comparables import comparables

        with exclusive():
            found = comparables(self.model, self._question(X, covariates, time, ids))
        return found._replace(times=found.times + (self.clock.origin or 0.0))

    def variogram(self, X: np.ndarray, others: np.ndarray) -> np.ndarray:
        """As `Model.variogram` gives it, for pairs of coordinates."""
        return self.model.variogram(check_places(X), check_places(others))

    def error_quantiles(self, shares: Any) -> np.ndarray:
        """Of a new observation's error over its standard deviation."""
        return self.model.error_quantiles(np.asarray(shares, float))

    def draw(
        self,
        X: np.ndarray,
        covariates: Any,
        time: Any,
        ids: Any,
        count: int,
        rng: np.random.Generator,
        exposure: Any = 1.0,
    ) -> np.ndarray:
        places = self._question(X, covariates, time, ids)
        with exclusive():
            draws = self.model.draw(places, count, rng) if len(X) else np.empty((0, count))
        if self.family is Gaussian:
            return draws
        return self.observations(X, covariates, time, ids, exposure).expected(draws.T).T

    def averages(
        self,
        X: np.ndarray,
        covariates: Any,
        groups: np.ndarray,
        time: Any,
        base: Any = 0,
        weights: np.ndarray | None = None,
        *,
        quick: bool = False,
    ) -> "History":
        """The weighted mean of each of the numbered `groups` of rows at each `time`, with
        hindsight. Changes are from the time at `base`, as `History` says.

        A `quick` answer takes the near and brief terms at a few times, and interpolates them. Of
        very many rows it takes a sample.
        """
        places, times = self._question(X, covariates, None, None), self._counts(time)
        weights = np.ones(len(X)) if weights is None else np.asarray(weights, float)
        with exclusive():
            found = self.model.follow(places, groups, weights, times, base, quick)
            if self.family is Gaussian:
                return found
            # Means are of each place in y's units, and deviations are stretched as theirs are.
            shares = weights / np.bincount(groups, weights)[groups]
            for step, time in enumerate(times):
                moments = self.model.predict(places._replace(times=np.full(len(X), time)))[0]
                mean, variance, _ = self._law(moments).moments()
                found.mean[:, step] = np.bincount(groups, shares * mean)
                slope = np.bincount(groups, shares * np.sqrt(variance / (moments[1] + 1e-300)))
                found.sd[:, step] *= slope
                found.change_sd[:, step] *= slope
            return found

    def dataset(self, time: Any = None, *, quick: bool = False) -> "xr.Dataset":
        """A `quick` map takes a few near neighbours for each cell, and none that are far."""
        from gpenkf_nb.filters.local.dataset import describe

        def moments(cells: np.ndarray, time: float) -> np.ndarray:
            """With no ids, and every covariate zero."""
            zeros, ids = np.zeros((len(cells), len(self.labels))), id_keys(None, len(cells))
            places = Places(cells, zeros, np.full(len(cells), time), ids)
            return self._law(self.model.predict(places, quick=quick)[0]).moments()[:2]

        times = None if time is None else self._counts(time)
        with exclusive():
            found = describe(self.model, self._fields(), moments, self.clock.last, times)
        return found if times is None else found.assign_coords(time=self.clock.labels(times))

    def summary(self) -> str:
        return self.model.summary(bool(self.clock.dated), list(map(str, self.labels)))

    def learn(self, places: Places, observed: Observed, clock: Clock) -> None:
        """`clock` has been told the batch's times. With no rows, it moves on to them."""
        span = self.model.span if self.latest else 0.0
        with exclusive():
            self.model.learn(places, observed, bool(clock.dated))
        times = places.times if len(places.times) else np.full(_STRAYS + 1, clock.last)
        self.latest = sorted([*self.latest, *np.sort(times)[-_STRAYS - 1 :].tolist()])[
            -_STRAYS - 1 :
        ]
        reach = self.latest[0] + (max(span, self.model.span) or np.inf)
        self.clock = replace(clock, last=max(time for time in self.latest if time <= reach))

    def flatten(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        frame, (stream, arrays) = self.model.frame, self.model.flatten()
        saved = {
            "frame": [frame.name, frame.bounds, frame.resolution],
            "clock": asdict(self.clock),
            "posterior": [self.labels, self.n_further, self.covariate_names, self.latest],
            "table": [self.order, [each.names for each in self.levels]],
            "stream": stream,
        }
        return saved, arrays

    @classmethod
    def restore(cls, state: SavedState) -> "Posterior":
        saved, (name, bounds, resolution) = state.settings, state.settings["frame"]
        model = Model(
            FRAMES[name](np.array(bounds), resolution),
            saving.restore(saved["stream"], state.arrays),
        )
        labels, n_further, names, latest = saved["posterior"]
        order, (own, others) = saved["table"]
        clock, levels = Clock(**saved["clock"]), (Levels(own), Levels(others))
        return cls(model, clock, labels, n_further, names, latest, order, levels)

    def looks_like(self) -> str | None:
        """What the first values look like, if they call for another family. None until known."""
        stream = self.model.stream
        if not stream.n_learned or stream.archive.size < _ENOUGH_TO_TELL:
            return None
        if stream.filter.prior.data.constant[0]:
            return None
        values = stream.archive.rows.values[: tuning.TAILS_MEMORY]
        if (
            self.family is not Gaussian
            or (values % 1).any()
            or not 0 <= values.min() <= _SMALL_COUNT
        ):
            return ""
        return "zeros and ones" if values.max() <= 1 else "counts"

    def arranged(self, table: np.ndarray) -> np.ndarray:
        """The user's columns as X here."""
        return table if self.order in (None, [*range(table.shape[1])]) else table[:, self.order]

    def columns(
        self, X: np.ndarray, covariates: Any, levels: Levels | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates, and all the covariates. Any `levels` learn their new names."""
        count = len(self.labels) - self.n_further
        covariates, codes = (levels or self.levels[1]).split(covariates, learning=bool(levels))
        others = with_codes(
            check_covariates(covariates, len(X), self.covariate_names, count), codes
        )
        if not self.n_further:
            return check_places(X), others
        return check_places(X[:, :2]), np.hstack([X[:, 2:], others])

    def _law(self, moments: np.ndarray, exposure: Any = 1.0) -> Gaussian:
        return self.family(moments[0], moments[1], moments[2], self.error_quantiles, exposure)

    def _fields(self) -> Fields:
        fields = self.model.learned(self.clock.last)
        plain = fields.get("covariate", ("", [(p, 0) for p in range(len(self.labels))]))[1]
        labels = [self._label(*each) for each in plain]
        return fields | ({"covariate": ("covariate", labels, "covariate")} if labels else {})

    def _label(self, covariate: int, level: float) -> Any:
        if level < LEVEL:
            return self.labels[covariate]
        if covariate < self.n_further:
            name = self.levels[0].name((self.order or [])[2 + covariate], level)
        else:
            name = self.levels[1].name(covariate - self.n_further, level)
        return f"{self.labels[covariate]}={name}"

    def _counts(self, time: Any) -> np.ndarray:
        """Of one time or of several."""
        size = 1 if time is None or not np.ndim(time) else len(time)
        if not size:
            raise InputError("time is empty. Give at least one, or leave it out for the latest.")
        return self.clock.count(read_times(time, size), size)

    def _question(self, X: np.ndarray, covariates: Any, time: Any, ids: Any) -> Places:
        coordinates, columns = self.columns(np.asarray(X, float), covariates)
        self.model.frame.inside(coordinates, learning=False)
        keys = id_keys(ids, len(X))
        if keys.shape[1] > self.model.n_ids:
            raise InputError(
                f"ids has {keys.shape[1]} column(s), but the model learned {self.model.n_ids}. "
                "Give the same kinds of id when fitting, or leave them out here."
            )
        times = self.clock.count(read_times(time, len(X)), len(X))
        return Places(coordinates, columns, times, keys)
