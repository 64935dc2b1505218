"""Independent offsets, one for each distinct key, integrated out exactly.

A record is (age, Σ loading·row) over the rows seen at its key; rows are as in `local_update`.
"""

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inline_kernel, kernel, parallel_kernel

EMPTY = -1


@inline_kernel
def _slot(table: np.ndarray, keys: np.ndarray, a: int, b: int) -> int:
    """Where (a, b) is, or belongs, in an open-addressed `table` of indices into `keys`."""
    mixed = np.uint64(a)
    for word in (np.uint64(b), np.uint64(0)):
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15) + word
    slot = np.int64(mixed >> np.uint64(33)) & (len(table) - 1)
    while table[slot] != EMPTY and (keys[table[slot], 0] != a or keys[table[slot], 1] != b):
        slot = (slot + 1) & (len(table) - 1)
    return int(slot)


@kernel
def enter(
    table: np.ndarray, keys: np.ndarray, count: int, wanted: np.ndarray
) -> tuple[np.ndarray, int]:
    """The index of each `wanted` key, appending new ones to the `count` in use; the new count."""
    indices = np.empty(len(wanted), np.int64)
    for point in range(len(wanted)):
        a, b = wanted[point, 0], wanted[point, 1]
        slot = _slot(table, keys, a, b)
        if table[slot] == EMPTY:
            table[slot] = count
            keys[count, 0], keys[count, 1] = a, b
            count += 1
        indices[point] = table[slot]
    return indices, count


@inline_kernel
def _memory(records: np.ndarray, index: int, ratio: float, age: float) -> float:
    """The factor on a record's sums that gives back 1 − exp(−age since) of the variance lost."""
    if age == records[index, 0]:
        return 1.0
    kept = np.exp(records[index, 0] - age)
    return kept / (1.0 + (1.0 - kept) * ratio * records[index, 2])


@kernel
def update(
    records: np.ndarray, indices: np.ndarray, ratio: float, age: float, rows: np.ndarray
) -> None:
    """Add `rows` to their records, and replace each by its whitened innovation."""
    for point in range(len(rows)):
        index, loading = indices[point], rows[point, 1]
        memory = _memory(records, index, ratio, age)
        variance = ratio / (1.0 + ratio * memory * records[index, 2])
        whiten = 1.0 / np.sqrt(1.0 + loading**2 * variance)
        records[index, 0] = age
        for column in range(rows.shape[1]):
            known, value = memory * records[index, 1 + column], rows[point, column]
            records[index, 1 + column] = known + loading * value
            rows[point, column] = (value - loading * variance * known) * whiten


@parallel_kernel
def read(
    store: tuple[np.ndarray, np.ndarray, np.ndarray],
    wanted: np.ndarray,
    ratio: float,
    age: float,
    rows: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Take from `rows` what the records in `store` (table, keys, records) explain.

    The offsets' variance is added to `variances` (2, S): first for known keys, then for new ones.
    """
    table, keys, records = store
    for point in prange(len(rows)):
        index = table[_slot(table, keys, wanted[point, 0], wanted[point, 1])]
        loading = rows[point, 1]
        if index == EMPTY:
            variances[1, point] += loading**2 * ratio
        else:
            memory = _memory(records, index, ratio, age)
            variance = ratio / (1.0 + ratio * memory * records[index, 2])
            variances[0, point] += loading**2 * variance
            for column in range(rows.shape[1]):
                rows[point, column] -= loading * variance * memory * records[index, 1 + column]
