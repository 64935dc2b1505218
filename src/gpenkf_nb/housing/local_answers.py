"""The local filter's predictions, split into their parts. It knows no ids, and only the present."""

from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import numpy as np


class Explained(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray
    scatter: np.ndarray
    known: np.ndarray
    last_time: np.ndarray


class Answers:
    def __init__(self, model: Any) -> None:
        self._model = model

    @classmethod
    def of(cls, model: Any) -> Self:
        return cls(model)

    @classmethod
    def load(cls, path: Path) -> Self:
        from gpenkf_nb import load

        return cls(load(path))

    @property
    def effects(self) -> np.ndarray:
        return self._model._stream.surface.effects

    def explain(self, X: np.ndarray, covariates: Any, time: Any, ids: np.ndarray) -> Explained:
        mean, sd = self._model.predict(X, True, False, covariates)
        sale_sd = self._model.predict(X, True, True, covariates)[1]
        none = np.zeros((len(X), 1 + ids.shape[1]), int)
        return Explained(mean, sd**2, sale_sd**2 - sd**2, none, none * np.nan)

    def error_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return np.array([NormalDist().inv_cdf(each) for each in probabilities])
