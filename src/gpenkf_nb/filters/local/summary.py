"""The model as a table: each term's share of the variance, its range and its memory."""

import math
import textwrap
from itertools import compress

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.terms.term import Stage, Term

_UNITS = {"years": 1.0, "days": 1 / 365.25, "hours": 1 / 8766, "minutes": 1 / 525_960}
_SCALES = {
    "log": " Sizes are of the logarithm of y.",
    "sqrt": " Sizes are of the square root of y.",
    "poisson": " Sizes are of the logarithm of the rate, and the noise is the overdispersion.",
    "bernoulli": " Sizes are of the probit of the probability.",
}
_FAINT = 5e-4  # of the variance: a share that would print as 0.0%


def summarise(stream: Stream, unit: tuple[float, str], dated: bool, names: list[str]) -> str:
    """`unit` is the factor that turns lengths into the user's, and their name. `names` are the
    covariates'."""
    prior = stream.filter.prior
    terms = [term for stage in Stage for term in prior.held_by(stage)]
    sizes = [_seen(prior, term) for term in terms]
    noise = prior.noise / prior.data.weight
    together, effects = _effects(stream, names)
    total, square = sum(sizes) + noise + together, prior.data.unit**2

    def row(name: str, size: float, *more: str) -> tuple[str, ...]:
        return name, f"{size / total:.1%}", f"{math.sqrt(size * square):.3g}", *more

    rows: list[tuple[str, ...]] = [("term", "share", "sd", "range", "memory")]
    for size, term in sorted(zip(sizes, terms, strict=True), key=lambda pair: -pair[0]):
        reach = "everywhere" if term.key is None else f"one {'id' if term.key else 'site'}"
        if term.length:
            reach = f"{_figure(term.length * unit[0])} {unit[1]}".strip()
        lasts = term.memory and term.memory < 10 * prior.data.span
        memory = _duration(term.memory, dated) if lasts else "lasting"
        trend = f", with a trend of {_duration(term.trend, dated)}" if term.trend else ""
        rows.append(row(term.name, size, reach, memory + trend))
    rows += [row("effects", together, "everywhere", "lasting")] * bool(effects)
    rows.append(row("noise", noise, "", ""))
    count = f"{stream.archive.size:,} rows, {stream.filter.n_outliers:,} of them set aside."
    lines = [count + _SCALES.get(prior.data.settings.family, ""), *_aligned(rows)]
    if effects:
        matter = [row(name, size, shape) for size, name, shape in effects if size > _FAINT * total]
        lines += ["", *_aligned([("covariate", "share", "sd", "shape"), *matter])]
        if faint := [name for _, name, _ in effects[len(matter) :]]:
            lines += textwrap.wrap(f"Little or no effect: {', '.join(faint)}.", 100)
    return "\n".join(lines)


def _effects(stream: Stream, names: list[str]) -> tuple[float, list[tuple[float, str, str]]]:
    """The variance of all the shared effects; and from the largest, that of each covariate's, with
    its name and its shape."""
    basis, rows = stream.filter.prior.data.basis, stream.archive.rows
    columns = basis.columns(rows.covariates[:: rows.size // tuning.TAILS_MEMORY + 1])
    parts, found = columns * stream.filter.surface.linear[1:, None], []
    for covariate, name in enumerate(names):
        own = np.array([covariate in group.covariates for group in basis.groups])
        groups = list(compress(basis.groups, own))
        kinds = {group.kind for group in groups}
        shape = "curved" if "bend" in kinds else "straight" if "line" in kinds else "categories"
        others = sorted({p for group in groups for p in group.covariates} - {covariate})
        if others:
            shape += f", interacts with {', '.join(names[p] for p in others)}"
        found.append((float(parts[own[basis.owners]].sum(axis=0).var()), name, shape))
    return float(parts.sum(axis=0).var()), sorted(found, key=lambda each: -each[0])


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, each, widths)).rstrip() for each in rows]


def _seen(prior: Prior, term: Term) -> float:
    """A term's variance within the data: a pattern wider and slower than they are hardly shows."""
    data, kept = prior.data, 1.0
    if term.key is not None or term.columns:
        return term.variance * (data.n_covariates if term.columns == "covariates" else 1)
    if term.length:
        kept = math.exp(-((data.side / 3 / term.length) ** (1 if term.rough else 2)))
    parts = prior.components([term])
    return term.variance - kept * sum(
        v * math.exp(-rate * data.span / 3) for (v, _, rate, _), _ in parts
    )


def _duration(length: float, dated: bool) -> str:
    if not dated:
        return _figure(length)
    name = next((name for name, size in _UNITS.items() if length >= 2 * size), "minutes")
    return f"{_figure(length / _UNITS[name])} {name}"


def _figure(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"
