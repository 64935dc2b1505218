"""Independent offsets, one for each distinct key, integrated out exactly.

A record is (time, count, precision, Σ loading·row) over the rows seen at its key, which are as
in `ensemble`. An offset's correlation with itself falls as exp(−fade·Δt). The key zero means none.
"""

import numpy as np

from gpenkf_nb.filters.common.runtime import inline_kernel, kernel

EMPTY = -1
TIME, COUNT, PRECISION, SUMS = range(4)


@kernel
def find(
    table: np.ndarray, keys: np.ndarray, count: int, wanted: np.ndarray, found: np.ndarray
) -> int:
    """Write where each `wanted` key is among `keys`, through an open-addressed `table` of indices.

    New keys are appended to the `count` in use, or stay `EMPTY` if that is negative. Returns the
    new count. Keys are well mixed already.
    """
    mask = np.uint64(len(table) - 1)
    for point in range(len(wanted)):
        key, found[point] = wanted[point], EMPTY
        if not key:
            continue
        slot = (key >> np.uint64(20)) & mask
        while table[slot] != EMPTY and keys[table[slot]] != key:
            slot = (slot + np.uint64(1)) & mask
        if table[slot] == EMPTY and count >= 0:
            table[slot], keys[count] = count, key
            count += 1
        found[point] = table[slot]
    return count


@inline_kernel
def _aged(ratio: float, precision: float, age: float) -> tuple[float, float]:
    """What a record's sums are multiplied by for the offset's mean, and the offset's variance."""
    kept = np.exp(-abs(age)) if age else 1.0
    variance = ratio / (1.0 + ratio * precision)
    return kept * variance, ratio - kept * kept * (ratio - variance)


@kernel
def update(
    records: np.ndarray,
    found: np.ndarray,
    ratio: float,
    fade: float,
    times: np.ndarray,
    rows: np.ndarray,
    whitening: np.ndarray,
) -> None:
    """Add `rows` to their records, and replace each by its whitened innovation.

    `whitening` is multiplied by the factor that each row's own residual gets.
    """
    for point in range(len(rows)):
        index, loading = found[point], rows[point, 1]
        if index == EMPTY:
            whiten = 1.0 / np.sqrt(1.0 + loading * loading * ratio)
            for column in range(rows.shape[1]):
                rows[point, column] *= whiten
            whitening[point] *= whiten
            continue
        if not records[index, COUNT]:
            records[index, TIME] = times[point]
        age = fade * (times[point] - records[index, TIME])
        gain, variance = _aged(ratio, records[index, PRECISION], age)
        whiten = 1.0 / np.sqrt(1.0 + loading * loading * variance)
        kept = np.exp(-abs(age)) if age else 1.0
        lost = (1.0 - kept * kept) * ratio
        precision = records[index, PRECISION]
        if age > 0.0:  # the record moves on to this row's time
            carry, own = kept / (1.0 + lost * precision), 1.0
            precision = kept * carry * precision + loading * loading
        else:  # a late row says less of the offset as it is now
            carry, own = 1.0, kept / (1.0 + lost * loading * loading)
            precision += kept * own * loading * loading
        for column in range(rows.shape[1]):
            known, value = records[index, SUMS + column], rows[point, column]
            records[index, SUMS + column] = carry * known + own * loading * value
            rows[point, column] = (value - loading * gain * known) * whiten
        records[index, PRECISION] = precision
        records[index, TIME] = max(records[index, TIME], times[point])
        records[index, COUNT] += 1.0
        whitening[point] *= whiten


@kernel
def read(
    records: np.ndarray,
    found: np.ndarray,
    ratio: float,
    fade: float,
    times: np.ndarray,
    rows: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Take from `rows` what the records explain, and write each offset's share of the variance."""
    for point in range(len(rows)):
        index, loading = found[point], rows[point, 1]
        variance = ratio
        if index != EMPTY:
            age = fade * (times[point] - records[index, TIME])
            gain, variance = _aged(ratio, records[index, PRECISION], age)
            for column in range(rows.shape[1]):
                rows[point, column] -= loading * gain * records[index, SUMS + column]
        variances[point] = loading * loading * variance
