"""Checks on GPEnKF's arguments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.validation import check_count, check_positive
from gpenkf_nb.filters.paper.grid import Grid
from gpenkf_nb.filters.paper.kernels.correlation import KERNELS

METHODS = ("joint", "dual", "liu_west")
ANALYSES = ("square_root", "perturbed")


@dataclass(frozen=True)
class Settings:
    """GPEnKF's arguments as they stood when learning began."""

    method: str
    n_members: int
    kernel: str
    isotropic: bool
    analysis: str
    variance: float | None
    lengthscale: list[float] | None  # one for each axis
    noise_variance: float | None
    drift: float
    as_published: bool = False

    @property
    def wholly_fixed(self) -> bool:
        return None not in (self.variance, self.lengthscale, self.noise_variance)


def check_settings(given: dict[str, Any], n_columns: int) -> Settings:
    if not isinstance(given["grid"], Grid | None):
        raise InputError(
            f"grid must be a Grid, such as Grid([(0, 10)], [51]), not {given['grid']!r}."
        )
    variance, noise = (
        None if given[name] is None else check_positive(name, given[name])
        for name in ("variance", "noise_variance")
    )
    as_published = bool(_check_choice("as_published", given["as_published"], (False, True)))
    isotropic = bool(_check_choice("isotropic", given["isotropic"], (False, True))) or as_published
    return Settings(
        method=_check_choice("method", given["method"], METHODS),
        n_members=check_count("n_members", given["n_members"], 2),
        kernel=_check_choice("kernel", given["kernel"], KERNELS),
        isotropic=isotropic,
        analysis=_check_choice("analysis", given["analysis"], ANALYSES),
        variance=variance,
        lengthscale=_check_lengthscale(given["lengthscale"], n_columns, isotropic),
        noise_variance=noise,
        drift=check_positive("drift", given["drift"], or_zero=True),
        as_published=as_published,
    )


def _check_choice(name: str, value: Any, choices: Sequence[Any]) -> Any:
    if np.ndim(value) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def _check_lengthscale(value: Any, n_columns: int, isotropic: bool) -> list[float] | None:
    if value is None:
        return None
    lengths = [check_positive("lengthscale", length) for length in np.ravel(value)]
    if len(lengths) not in (1, 1 if isotropic else n_columns):
        each = "" if isotropic else f", or one for each of the {n_columns} columns of X"
        raise InputError(f"lengthscale={value!r} must be one number{each}.")
    return lengths * (n_columns // len(lengths))
