"""What the filter says of each of some rows by itself."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOBODY, NOISE, SIZE, TIME
from gpenkf_nb.filters.local.neighbours import Kriged
from gpenkf_nb.filters.local.rows import Rows, by_place
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.terms.term import Stage

ROWS_AT_ONCE = 1 << 15


class Local(NamedTuple):
    """The neighbours' part of a prediction, in the filter's units.

    `latest` (1 + K, S) is the last time among the neighbours of the same site, and of each id, or
    NaN. The offset of a site not yet seen, or of an id not given, is no part of what is estimated:
    `nameless` is their variance. `factor` multiplies the local variances.
    """

    kriged: Kriged
    latest: np.ndarray
    nameless: np.ndarray
    factor: np.ndarray


def ask_neighbours(stream: Stream, asked: Rows, *, quick: bool = False) -> Local:
    """A `quick` answer takes only a few neighbours, and only near ones."""
    model, rows = stream.filter, stream.archive.rows
    prior, features = model.prior, model.prior.features(asked)
    near = (
        model.neighbours.find_few(rows, features)
        if quick
        else model.neighbours.find(rows, features)
    )
    kriged = model.krige(rows, features, near)
    latest = np.full((len(prior.data.repeated), asked.size), np.nan)
    mates = kriged.near[:, : 0 if quick else model.neighbours.n_mates]
    row, place = np.nonzero(mates != NOBODY)
    others = kriged.features[:, : KEYS + len(latest)][mates[row, place]]
    for key, own in enumerate(latest):
        same = others[:, KEYS + key] == features[row, KEYS + key]
        np.fmax.at(own, row[same], others[same, TIME])
    nameless = np.zeros(asked.size)
    for term in prior.held_by(Stage.NEIGHBOURS):
        if term.key is not None:
            unknown = asked.ids[:, term.key - 1] == 0 if term.key else np.isnan(latest[0])
            nameless += term.variance * features[:, SIZE] ** 2 * unknown
    factor = np.full(asked.size, model.widening) if quick else model.factor(kriged)
    return Local(kriged, latest, nameless, factor)


def predict(stream: Stream, asked: Rows, *, quick: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """(3, S): the mean, its variance, and the further variance of a new observation. Then `latest`,
    as in `Local`."""
    model, data = stream.filter, stream.filter.prior.data
    moments, latest = np.empty((3, asked.size)), np.empty((len(data.repeated), asked.size))
    for part in _in_parts(asked):
        kriged, latest[:, part], nameless, factor = ask_neighbours(
            stream, asked.take(part), quick=quick
        )
        features = kriged.asked
        scatter = nameless + features[:, NOISE] + model.surface.site_variance
        scatter[model.surface.sites.find(features[:, KEYS])[0]] -= model.surface.site_variance
        moments[0, part] = model.mean(features) + kriged.mean
        moments[1, part] = factor * ((kriged.variance - nameless).clip(0) + model.prior.grid_error)
        moments[1, part] += model.wide_factor(factor) * model.variance(kriged)
        moments[2, part] = factor * scatter
    moments[0] = data.level + data.unit * moments[0]
    moments[1:] *= data.unit**2
    return moments, latest


def _in_parts(asked: Rows) -> Iterator[np.ndarray]:
    """Rows that are near one another, and so share their neighbours."""
    order = by_place(asked.points)
    order = order[np.argsort(asked.times[order], kind="stable")]
    for start in range(0, asked.size, ROWS_AT_ONCE):
        yield order[start : start + ROWS_AT_ONCE]
