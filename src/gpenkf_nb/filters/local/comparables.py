"""The rows that a prediction rests on: its neighbours, with their kriging weights.

A prediction is the wide terms' mean at the point, plus each neighbour's weight times how far that
row lies from the wide terms' mean at its own place and time.
"""

from typing import Any, NamedTuple

import numpy as np

from gpenkf_nb.filters.local.kernels.covariance import NOBODY
from gpenkf_nb.filters.local.keys import id_keys
from gpenkf_nb.filters.local.model import Model, Places

_ROWS_AT_ONCE = 1 << 14


class Comparables(NamedTuple):
    """An entry for each pair of a row that was asked about and one that was learned."""

    asked: np.ndarray  # the position of the first
    weights: np.ndarray
    is_own: np.ndarray  # whether the two have the same first id
    coordinates: np.ndarray
    times: np.ndarray
    values: np.ndarray
    moved: np.ndarray  # the value, plus the wide terms' change there up to the time asked about
    keys: np.ndarray  # of its ids

    def have_ids(self, entries: np.ndarray, ids: Any) -> np.ndarray:
        """Whether each of these `entries` was learned with that row of `ids`."""
        return (id_keys(ids, len(entries))[:, : self.keys.shape[1]] == self.keys[entries]).all(1)


def comparables(model: Model, places: Places) -> Comparables:
    """For a model in the plane."""
    asked, state, rows = model._place(places)[0], model.stream.filter, model.stream.archive.rows
    pairs = [_with_first_id(asked.ids[:, :1], rows.ids[:, :1])]
    weights = [np.zeros(pairs[0].shape[1])]
    for start in range(0, asked.size, _ROWS_AT_ONCE):
        features = state.prior.features(asked.take(slice(start, start + _ROWS_AT_ONCE)))
        near = state.neighbours.find(rows, features)
        used = near != NOBODY
        pairs.append(np.array([np.nonzero(used)[0] + start, near[used]]))
        weights.append(state.krige(rows, features, near).weights[used])
    codes, inverse = np.unique(np.array([rows.size, 1]) @ np.hstack(pairs), return_inverse=True)
    question, positions = np.divmod(codes, rows.size)
    learned, first_ids = rows.take(positions), asked.ids[question, :1]
    then, now = (
        state.mean(state.prior.features(learned._replace(times=times)))
        for times in (learned.times, asked.times[question])
    )
    corner = model.frame.bounds[:, 0]
    return Comparables(
        question,
        np.bincount(inverse, np.concatenate(weights)),
        ((first_ids == learned.ids[:, :1]) & (first_ids != 0)).any(axis=1),
        learned.points[:, : len(corner)] + corner,
        learned.times,
        learned.values,
        learned.values + state.prior.data.unit * (now - then),
        learned.ids,
    )


def _with_first_id(asked: np.ndarray, learned: np.ndarray) -> np.ndarray:
    """(2, pairs): the positions of equal ids. Only a few of them are among a row's neighbours."""
    asked, learned = asked.ravel(), learned.ravel()
    rows = np.flatnonzero(np.isin(learned, asked[asked != 0]))
    rows = rows[np.argsort(learned[rows])]
    first, end = (np.searchsorted(learned[rows], asked, side) for side in ("left", "right"))
    counts = end - first
    places = np.arange(counts.sum()) + np.repeat(end - counts.cumsum(), counts)
    return np.array([np.repeat(np.arange(len(asked)), counts), rows[places]])
