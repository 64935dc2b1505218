"""What a model says of homes. The workflow scores what this gives, and `gpenkf price` prints it."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.past import with_past
from gpenkf_nb.housing.rows import Rows
from gpenkf_nb.scores.measures import LEVELS

if TYPE_CHECKING:
    from gpenkf_nb import GPEnKF
    from gpenkf_nb.filters.local.posterior import Posterior

# What a prediction rests on.
NOTHING, AREA, POSTCODE, HOME = range(4)
# What is said of log price before the first sale: 95% between about £20,000 and £1 million.
VAGUE_MEAN, VAGUE_SD = np.log(150_000), 1.0

# Every half of a percent, which holds the ends of each range, and a little of the far tails.
PROBABILITIES = np.array([1e-4, 1e-3, *(np.arange(1, 200) / 200), 1 - 1e-3, 1 - 1e-4])
NORMAL = np.array([NormalDist().inv_cdf(each) for each in PROBABILITIES])


class Prediction(NamedTuple):
    """Of the log price of each of some homes."""

    mean: np.ndarray
    variance: np.ndarray  # of the typical price of such a home
    scatter: np.ndarray  # what one sale adds
    basis: np.ndarray
    last_sale: np.ndarray  # the time of the home's own, or NaN
    errors: np.ndarray = NORMAL  # quantiles of a sale's error, in standard deviations

    @classmethod
    def plain(
        cls, mean: np.ndarray, variance: np.ndarray, scatter: Any, basis: int
    ) -> "Prediction":
        """With normal errors, and no knowledge of postcodes or homes."""
        each = np.ones(len(mean))
        return cls(mean, variance, scatter * each, np.full(len(mean), basis), np.nan * each)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.variance + self.scatter)

    @property
    def log_expected(self) -> np.ndarray:
        """Of the mean price, which is above the typical one: prices have a long upper tail."""
        errors = self.errors[2:-2]
        sds = np.geomspace(self.sd.min(initial=1) + 1e-9, self.sd.max(initial=1), 200)
        excess = np.log(np.exp(np.outer(sds, errors)).mean(axis=1))
        return self.mean + np.interp(self.sd, sds, excess)

    def sale_range(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        ends = np.interp([(1 - level) / 2, (1 + level) / 2], PROBABILITIES, self.errors)
        sd = self.sd
        return self.mean + ends[0] * sd, self.mean + ends[1] * sd

    def table(self, log_price: np.ndarray) -> dict[str, np.ndarray]:
        """Columns for scoring. `rank` is the probability of a price below the one paid."""
        columns = {"mean": self.mean, "sd": self.sd, "log_expected": self.log_expected}
        for level in LEVELS:
            columns[f"low{level}"], columns[f"high{level}"] = self.sale_range(level / 100)
        errors = (log_price - self.mean) / columns["sd"]
        columns["rank"] = np.interp(errors, self.errors, PROBABILITIES)
        columns = {name: values.astype("float32") for name, values in columns.items()}
        return {**columns, "basis": self.basis.astype("int8")}


def vague(count: int) -> Prediction:
    return Prediction.plain(np.full(count, VAGUE_MEAN), np.full(count, VAGUE_SD**2), 0.0, NOTHING)


def ask_local(posterior: "Posterior", coding: Coding, homes: Rows, time: Any) -> Prediction:
    """`time` is None, one time in years, or one for each home."""
    covariates = coding.to_ask(with_past(posterior, coding, homes, time))
    said = posterior.explain(homes.points, covariates, time=time, ids=homes.ids)
    scatter = said.scatter
    if coding.further:
        scatter = scatter + coding.unknown_scatter(homes.covariates, posterior.learned["effect"])
    site, home, kind_in_postcode = np.isfinite(said.last_time.T)
    # A typical price is a median, and bargains are commoner than as great an overpayment.
    errors = posterior.error_quantiles(PROBABILITIES)
    middle = errors[len(errors) // 2] * coding.knows_past
    return Prediction(
        said.mean + middle * np.sqrt(said.variance + scatter),
        said.variance,
        scatter,
        np.select([home, site | kind_in_postcode], [HOME, POSTCODE], AREA),
        said.last_time[:, 1],
        errors - middle,
    )


def ask_paper(model: "GPEnKF", points: np.ndarray) -> Prediction:
    """The paper's filters know a home by its place alone."""
    mean, sd = model.predict(points, return_std=True)
    sale_sd = model.predict(points, return_std=True, include_noise=True)[1]
    return Prediction.plain(mean, sd**2, sale_sd**2 - sd**2, AREA)
