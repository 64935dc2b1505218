"""The model's terms at given values of their parameters, in the form that the kernels take."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOISE, ONE, SIZE, TIME, Covariance
from gpenkf_nb.filters.local.lattice import Extent
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.survey import Survey
from gpenkf_nb.filters.local.terms import MODEL
from gpenkf_nb.filters.local.terms.term import Learned, Number, Stage, Term

WARPS = "stretch along x", "stretch along the diagonal"


class Prior:
    """`logs` are the parameters' logarithms by name. One that is missing has its first guess.

    Variances are in units of the survey's. The covariates' `noise_effects` scale the local terms
    as well as the noise, and their `relevances` weigh them in the unlikeness of two rows.
    """

    def __init__(
        self, data: Survey, logs: Mapping[str, Number], dropped: Collection[str] = ()
    ) -> None:
        self.data, self.logs, learned, given = data, dict(logs), Learned(logs), data.settings
        self.terms = [term for part in MODEL for term in part.terms(data, learned)]
        self.terms = [term for term in self.terms if term.name not in dropped]
        self.dropped = sorted(dropped)
        self.scales = [t for t in self.terms if t.stage is Stage.ENSEMBLE and t.key is None]
        self.grid_error = 0.0
        if given.noise_variance is None:
            self.noise = learned("noise", 0.1 * data.weight, 2 * tuning.VAGUE)
            finest = sum(term.variance for term in self.scales[:3])
            self.grid_error = tuning.TAPER_ERROR * finest
            self.noise = self.noise + data.weight * tuning.LEAST_NOISE * finest
        else:
            self.noise = given.noise_variance / data.unit**2
        self.pooled_noise = learned("pooled noise", 1.0)
        covariates = range(data.n_covariates)
        self.noise_effects = [np.log(learned(f"noise effect {p}", 1.0, 0.3)) for p in covariates]
        self.relevances = [learned(f"relevance {p}", 1 / len(covariates), 1.5) for p in covariates]
        self.warp = [0.0, 0.0]
        if given.lengthscales is None and given.extent[1]:
            # Slants of up to 20 to 1.
            self.warp = [np.log(learned(name, 1.0, 0.5, 0.22, 4.5)) for name in WARPS]
        self.beliefs = learned.beliefs

    def held_by(self, stage: Stage) -> list[Term]:
        """Less those too faint to matter."""
        least = tuning.NEGLIGIBLE * self.noise / self.data.weight
        own = [term for term in self.terms if term.stage is stage]
        return [
            term
            for term in own
            if stage is Stage.ENSEMBLE or term.variance > least or term.name == "level"
        ]

    @cached_property
    def matrix(self) -> np.ndarray:
        """Lengths are distances after points are multiplied by this."""
        along, slant = self.warp
        size = np.hypot(along, slant)
        shear = np.array([[along, slant], [slant, -along]]) * (np.sinh(size) / size if size else 0)
        return np.cosh(size) * np.eye(2) + shear

    @cached_property
    def extent(self) -> Extent:
        """Of the bounds, once warped."""
        width, height = np.abs(np.array(self.data.settings.extent)[:, None] * self.matrix).sum(0)
        return float(width), float(height)

    @cached_property
    def columns(self) -> dict[Any, slice]:
        """Where the features hold each kind of column."""
        widths: dict[Any, int] = {"covariates": self.data.n_covariates, "time": 1}
        for period in self.data.periods:  # a harmonic needs over two ticks to a turn
            widths[period] = 2 * int(np.clip(period / (2.01 * self.data.tick), 1, tuning.HARMONICS))
        widths["effects"] = len(self.data.basis.owners)
        limits = (KEYS + len(self.data.repeated) + np.cumsum([0, *widths.values()])).tolist()
        return {None: slice(ONE, ONE + 1)} | dict(
            zip(widths, map(slice, limits, limits[1:]), strict=True)
        )

    def features(self, rows: Rows, *, effects: bool = True) -> np.ndarray:
        """The rows as `kernels.covariance` takes them, and then the columns of the `effects`."""
        data, last = self.data, self.columns["effects"]
        table = np.empty((rows.size, last.stop if effects else last.start))
        data.basis.fill(table, rows.covariates, self.columns["covariates"], last)
        table[:, TIME], table[:, ONE] = rows.times, 1.0
        for key in range(len(data.repeated)):
            keys = rows.keys(key) >> np.uint64(11)  # as many bits as a float holds
            table[:, KEYS + key] = np.where(keys, keys.view(np.int64), np.nan)
        self.refresh(table, rows)
        spans = (rows.times[:, None] - data.middle) / (data.span or 1.0)
        table[:, self.columns["time"]] = spans.clip(-tuning.CLIMB_REACH, tuning.CLIMB_REACH)
        times, own = np.unique(rows.times, return_inverse=True) if data.periods else ((), ())
        for period in data.periods:
            part = self.columns[period]
            turns = np.arange(1, (part.stop - part.start) // 2 + 1)
            angles, heights = np.outer(times, 2 * np.pi * turns / period), _harmonic_heights(turns)
            waves = np.stack([heights * np.cos(angles), heights * np.sin(angles)], axis=2)
            table[:, part] = waves.reshape(len(waves), 2 * len(turns))[own]
        return table

    def refresh(self, features: np.ndarray, rows: Rows) -> None:
        """Fill the features that depend on the parameters."""
        features[:, :2], louder = self.warped(rows.points), np.zeros(rows.size)
        main = features[:, self.columns["covariates"]].T
        for effect, column in zip(self.noise_effects, main, strict=True):
            louder += effect * column
        features[:, SIZE] = np.exp(louder.clip(-7, 7) / 2)
        features[:, NOISE] = self.noise_of(features, rows) + rows.doubt

    def warped(self, points: np.ndarray) -> np.ndarray:
        (x, y), matrix = points.T, self.matrix
        corner = np.minimum(np.array(self.data.settings.extent)[:, None] * matrix, 0).sum(axis=0)
        # Unlike a matrix product, this gives the same digits in any batch.
        return np.array([x * matrix[0, i] + y * matrix[1, i] - corner[i] for i in range(2)]).T

    def noise_of(self, features: np.ndarray, rows: Rows) -> np.ndarray:
        """Without their doubt."""
        return self.noise * features[:, SIZE] ** 2 / rows.weights

    def own_variance(self, features: np.ndarray, rows: Rows) -> np.ndarray:
        """Of the noise and the offsets, which no other site or id shares."""
        offsets = sum(
            term.variance for term in self.held_by(Stage.NEIGHBOURS) if term.key is not None
        )
        return self.noise_of(features, rows) + offsets * features[:, SIZE] ** 2

    def standard(self, values: np.ndarray) -> np.ndarray:
        return (values - self.data.level) / self.data.unit

    def components(self, terms: Sequence[Term]) -> list[tuple[list[Number], list[int]]]:
        """The rates and kinds of a `Covariance`. A term with a trend is two exponentials."""
        found = []
        for term in terms:
            space = 0.0 if term.length is None else term.length ** (-1.0 if term.rough else -2.0)
            likeness = 0.0 if term.likeness is None else term.likeness
            parts = [(term.variance, 0.0 if term.memory is None else 1 / term.memory)]
            if term.trend is not None:
                whole = term.variance / (term.memory - term.trend)
                parts = [
                    (whole * term.memory, 1 / term.memory),
                    (-whole * term.trend, 1 / term.trend),
                ]
            own = slice(0, 0) if term.columns is None else self.columns[term.columns]
            if term.stage is Stage.NEIGHBOURS and self.relevances:
                own = slice(SIZE, SIZE + 1)
            kinds = [term.rough, 0 if term.key is None else KEYS + term.key, own.start, own.stop]
            found += [([variance, space, decay, likeness], kinds) for variance, decay in parts]
        return found

    def covariance(self, terms: Sequence[Term]) -> Covariance:
        parts = self.components(terms)
        return Covariance(
            np.array([rates for rates, _ in parts], np.float64).reshape(-1, 4),
            np.array([kinds for _, kinds in parts], np.int64).reshape(-1, 4),
            np.array(self.relevances, np.float64),
            self.columns["covariates"].start,
            max([self.columns["covariates"].stop, *(kinds[-1] for _, kinds in parts)]),
        )


def _harmonic_heights(turns: np.ndarray) -> np.ndarray:
    """They fall as those of a sawtooth do, and their squares add up to one."""
    return 1 / turns / np.linalg.norm(1 / turns)
