"""The model as a table: each term's share of the variance, its range and its memory."""

import math

from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.terms.term import Stage, Term

_UNITS = {"years": 1.0, "days": 1 / 365.25, "hours": 1 / 8766, "minutes": 1 / 525_960}


def summarise(stream: Stream, unit: tuple[float, str], dated: bool) -> str:
    """`unit` is the factor that turns lengths into the user's, and their name."""
    prior = stream.filter.prior
    terms = [term for stage in Stage for term in prior.held_by(stage)]
    sizes = [_seen(prior, term) for term in terms]
    noise = prior.noise / prior.data.weight
    total, square = sum(sizes) + noise, prior.data.unit**2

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
    rows.append(row("noise", noise, "", ""))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, each, widths)).rstrip() for each in rows]
    count = f"{stream.archive.size:,} rows, {stream.filter.n_outliers:,} of them set aside."
    return "\n".join([count, *lines])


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
