"""Homes or sales as the arrays that a filter takes."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Rows(NamedTuple):
    """Made once a batch: in a town, slicing a DataFrame takes longer than the filter's step."""

    points: np.ndarray
    covariates: np.ndarray
    keys: np.ndarray  # 0 where there is none
    log_price: np.ndarray  # NaN for a home that is only asked about
    time: np.ndarray  # NaN where batches have no period

    @property
    def size(self) -> int:
        return len(self.points)

    @property
    def ids(self) -> np.ma.MaskedArray:
        return np.ma.masked_array(self.keys, self.keys == 0)

    def take(self, which: np.ndarray | slice) -> "Rows":
        return Rows(*(column[which] for column in self))

    def followed_by(self, others: "Rows") -> "Rows":
        return Rows(*map(np.concatenate, zip(self, others, strict=True)))


def points(homes: pd.DataFrame) -> np.ndarray:
    return np.column_stack([homes["x"].to_numpy(float), homes["y"].to_numpy(float)])
