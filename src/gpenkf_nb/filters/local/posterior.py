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
from gpenkf_nb.filters.local.arguments import FRAMES, check_covariates
from gpenkf_nb.filters.local.keys import id_keys
from gpenkf_nb.filters.local.model import Model, Places
from gpenkf_nb.filters.local.times import Clock, read_times

if TYPE_CHECKING:
    import xarray as xr

    from gpenkf_nb.filters.local.averages import History

_STRAYS = 2  # rows whose far later dates are not yet taken for the present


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

    `labels` name all the covariates, and `latest` are the times of the last few rows.
    """

    model: Model
    clock: Clock
    labels: list
    n_further: int
    covariate_names: list[str] | None
    latest: list[float] = field(default_factory=list)

    @staticmethod
    def of(estimator: Any) -> "Posterior":
        return estimator._posterior

    @property
    def learned(self) -> dict[str, Any]:
        """The parameters and the latest effects, named as in `dataset`."""
        with exclusive():
            return {
                name: values for name, (_, values, _) in self.model.learned(self.clock.last).items()
            }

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
    ) -> np.ndarray:
        places = self._question(X, covariates, time, ids)
        with exclusive():
            return self.model.draw(places, count, rng) if len(X) else np.empty((0, count))

    def averages(
        self,
        X: np.ndarray,
        covariates: Any,
        groups: np.ndarray,
        time: Any,
        base: int = 0,
        weights: np.ndarray | None = None,
        *,
        quick: bool = False,
    ) -> "History":
        """The weighted mean of each of the numbered `groups` of rows at each `time`, with
        hindsight. Changes are from the time at `base`.

        A `quick` answer takes the near and brief terms at a few times, and interpolates them.
        """
        places, times = self._question(X, covariates, None, None), self._counts(time)
        weights = np.ones(len(X)) if weights is None else np.asarray(weights, float)
        most = np.clip(tuning.QUICK_ROWS // len(X), 2, tuning.QUICK_TIMES) if quick else len(times)
        with exclusive():
            return self.model.follow(places, groups, weights, times, base, int(most))

    def dataset(self, time: Any = None, *, quick: bool = False) -> "xr.Dataset":
        """A `quick` map takes a few near neighbours for each cell, and none that are far."""
        from gpenkf_nb.filters.local.dataset import describe

        times = None if time is None else self._counts(time)
        with exclusive():
            found = describe(self.model, self.labels, self.clock.last, times, quick=quick)
        return found if times is None else found.assign_coords(time=self.clock.labels(times))

    def summary(self) -> str:
        return self.model.summary(bool(self.clock.dated))

    def learn(self, places: Places, values: np.ndarray, weights: np.ndarray, clock: Clock) -> None:
        """`clock` has been told the batch's times. With no rows, it moves on to them."""
        span = self.model.span if self.latest else 0.0
        with exclusive():
            self.model.learn(places, values, weights, bool(clock.dated))
        times = places.times if len(values) else np.full(_STRAYS + 1, clock.last)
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
        return cls(model, Clock(**saved["clock"]), *saved["posterior"])

    def columns(self, X: np.ndarray, covariates: Any) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates, and all the covariates."""
        count = len(self.labels) - self.n_further
        others = check_covariates(covariates, len(X), self.covariate_names, count)
        if not self.n_further:
            return X, others
        return X[:, :2], np.hstack([X[:, 2:], others])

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
