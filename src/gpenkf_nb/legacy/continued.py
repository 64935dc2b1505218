"""A `LocalGPEnKF` of format 1 or 2 that goes on learning.

If the file still holds every row, today's filter starts again from them. If not, the released model
stays as a fixed prior mean, and today's filter learns what that gets wrong.
"""

from typing import Any

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.storage import SavedState
from gpenkf_nb.filters.local import arguments
from gpenkf_nb.filters.local.averages import History
from gpenkf_nb.filters.local.kernels.effects import LEVEL
from gpenkf_nb.filters.local.model import Fields, LeftOut, Model, Observed, Places
from gpenkf_nb.filters.local.posterior import Posterior
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.legacy import dataset
from gpenkf_nb.legacy.local import ReleasedModel

_PREFIX = "released_"
_EARLIER = "This model was saved by an earlier release"
_HALF_TRUSTED = 100  # new rows. Fewer say little of the released model's errors


class ContinuedModel(Model):
    """`released` is None once today's filter has taken over its rows."""

    def __init__(self, released: ReleasedModel, stream: Stream) -> None:
        super().__init__(released.frame, stream)
        self.released: Any = released

    @property
    def n_ids(self) -> int:
        return max(super().n_ids if self._trust else 0, self.released.n_ids if self.released else 0)

    @property
    def span(self) -> float:
        return self.released.clock.span if self.released else super().span

    def learn(self, places: Places, observed: Observed, dated: bool) -> None:
        size = len(observed.values)
        if self.released and size and (kept := self.released.all_rows()):
            self.stream.step(Rows.of(**kept._asdict()), dated)
            self.released = None
        if self.released and size:
            observed = observed._replace(values=observed.values - self._explain(places)[0])
            places = places._replace(ids=_widened(places.ids, self.n_ids))
        super().learn(places, observed, dated)

    def leave_out(self, places: Places, observed: Observed, dated: bool) -> LeftOut:
        if self.released:
            raise InputError(f"{_EARLIER}, which kept too few of its rows to check. Fit it again.")
        return super().leave_out(places, observed, dated)

    def predict(self, places: Places, *, quick: bool = False) -> tuple[np.ndarray, np.ndarray]:
        if not self.released:
            return super().predict(places, quick=quick)
        *moments, _, last = self._explain(places)
        old, latest = np.array(moments), last.T - (self.released.clock.origin or 0.0)
        if not self._trust:
            return old, latest
        new, later = super().predict(places, quick=quick)
        later[: len(latest)] = np.fmax(later[: len(latest)], latest)
        old[1:] *= 1 - self._trust
        return old + self._trust * new, later

    def draw(self, places: Places, count: int, rng: np.random.Generator) -> np.ndarray:
        if not self.released:
            return super().draw(places, count, rng)
        old = self.released.draw(*places, count, rng)
        if not self._trust:
            return old
        old -= self._explain(places)[0][:, None]
        new = super().draw(places, count, rng) - super().predict(places)[0][0, :, None]
        mean = self.predict(places)[0][0, :, None]
        return mean + np.sqrt(1 - self._trust) * old + np.sqrt(self._trust) * new

    def follow(
        self,
        places: Places,
        groups: np.ndarray,
        weights: np.ndarray,
        times: np.ndarray,
        base: int,
        quick: bool,
    ) -> History:
        if not self.released:
            return super().follow(places, groups, weights, times, base, quick)
        mean, *old = self.released.basket_history(*places[:2], groups, times, base, weights)
        if not self._trust:
            return History(mean, *old)
        moved, *new = super().follow(places, groups, weights, times, base, quick)
        variances = (1 - self._trust) * np.square(old) + self._trust * np.square(new)
        return History(mean + self._trust * moved, *np.sqrt(variances))

    def error_quantiles(self, shares: np.ndarray) -> np.ndarray:
        if self._trust > 0.5:
            return super().error_quantiles(shares)
        return self.released.error_quantiles(shares)

    def learned(self, time: float) -> Fields:
        new = super().learned(time) if self._trust else {}
        if not self.released:
            return new
        fields = dataset.learned(self.released)
        for name, share in (("effect", self._trust), ("n_outliers", 1)):
            if name in new:
                fields[name] = (
                    fields[name][0],
                    fields[name][1] + share * new[name][1],
                    fields[name][2],
                )
        return fields

    def coarse_maps(self, axes: list[np.ndarray], time: float) -> dict[str, np.ndarray]:
        new = super().coarse_maps(axes, time) if self._trust else {}
        if not self.released:
            return new
        maps = dataset.coarse_maps(self.released, self.frame.place(self.frame.grid(axes)))
        maps["scatter"] *= 1 - self._trust
        return {name: old + self._trust * new.get(name, 0.0) for name, old in maps.items()}

    def summary(self, dated: bool, names: list[str]) -> str:
        note = f"{_EARLIER}, which kept no table of terms."
        if not self._trust:
            return f"{note} Fit it again to get one."
        return f"{note} These are of its errors since.\n" * bool(self.released) + super().summary(
            dated, names
        )

    def flatten(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        saved, arrays = super().flatten()
        if self.released:
            saved["released"] = self.released.state.settings
            arrays |= {_PREFIX + name: array for name, array in self.released.state.arrays.items()}
        return saved, arrays

    def _explain(self, places: Places) -> tuple[np.ndarray, ...]:
        if (places.covariates >= LEVEL).any():
            raise InputError(f"{_EARLIER}, which took no text or blanks. Fit it again to use them.")
        return self.released.explain(*places)

    @property
    def _trust(self) -> float:
        """The share of the answer that rests on today's filter."""
        size = self.stream.archive.size if self.stream.n_learned else 0
        return size / (size + _HALF_TRUSTED) if self.released else 1.0


def restore(state: SavedState) -> tuple[dict[str, Any], Posterior]:
    """The estimator's settings and its posterior, from a file that holds a released model."""
    if state.version > 2:
        posterior = Posterior.restore(state)
        own = {k.removeprefix(_PREFIX): v for k, v in state.arrays.items() if k.startswith(_PREFIX)}
        released = ReleasedModel(
            SavedState(state.estimator, state.settings["stream"]["released"], own, 2)
        )
        posterior.model = ContinuedModel(released, posterior.model.stream)
        return state.settings, posterior
    released = ReleasedModel(state)
    saved, count = released.state.settings, released.n_covariates
    settings = arguments.make_settings(
        saved["design_params"] | {"cycles": "auto"}, released.frame, count
    )
    stream = Stream(settings, np.random.default_rng())
    stream.rng.bit_generator.state = saved["generator"]
    further, names = released.n_further, released.covariate_names
    labels = arguments.label_covariates(saved["columns"]["names"], further, names, count - further)
    latest = [released.clock.last] * 3
    return saved, Posterior(
        ContinuedModel(released, stream), released.clock, labels, further, names, latest
    )


def _widened(ids: np.ndarray, count: int) -> np.ndarray:
    return np.pad(ids, [(0, 0), (0, max(count - ids.shape[1], 0))])
