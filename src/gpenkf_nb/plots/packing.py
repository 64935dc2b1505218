"""Numbers as compact text for map.html. page/content.js unpacks them.

Neighbouring numbers are alike, so each is stored as its step from the one before. The sign goes
in the lowest bit and like bytes go together, which leaves long runs of zeros to deflate.
"""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.cubes.grids import Cells, cell_edges
from gpenkf_nb.plots.fields import Field

# A field's means are kept to this share of their range, and its standard deviations to 1%.
_MEAN_PRECISION, _LOG_VARIANCE_QUANTUM = 1 / 2000, 0.04
_FURTHER_PRECISION = 1 / 500


def pack_integers(values: np.ndarray) -> str:
    return _as_text(zlib.compress(_steps_as_bytes(np.ravel(values), "<i4"), 4))


def pack_lines(lines: Sequence[np.ndarray], unit: float) -> dict[str, Any]:
    """Lines of (x, y) points, in whole multiples of `unit` metres."""
    x, y = np.rint(np.concatenate([np.empty((0, 2)), *lines]) / unit).T
    columns = {"x": x, "y": y, "lengths": np.array([len(line) for line in lines])}
    return {"unit": unit, **{name: pack_integers(each) for name, each in columns.items()}}


def pack_grid(cells: Cells) -> dict[str, list[float]]:
    """The first centre, the spacing and the number of cells, on each axis."""
    return {
        name: [float(centres[0]), float(np.ptp(cell_edges(centres)) / len(centres)), len(centres)]
        for name, centres in zip("xy", cells, strict=True)
    }


def pack_texts(texts: pa.Array) -> dict[str, Any]:
    """The distinct ones in order, and the position among them of each."""
    distinct = pc.unique(texts).sort()
    positions = pc.index_in(texts, distinct).to_numpy()
    return {"distinct": distinct.to_pylist(), "positions": pack_integers(positions)}


def pack_field(field: Field) -> dict[str, Any]:
    spreads = np.ptp(field.patterns, axis=(1, 2)) if field.patterns.size else np.zeros(3)
    quanta = [_MEAN_PRECISION * spreads[0] or 1.0, _LOG_VARIANCE_QUANTUM, _LOG_VARIANCE_QUANTUM]
    quanta += [_FURTHER_PRECISION * spread or 1.0 for spread in spreads[3:]]
    return {
        "grid": field.cells and pack_grid(field.cells),
        "numbers": pack_integers(field.numbers),
        "knots": field.knots,
        "level": pack_numbers(field.level, 6),
        "channels": list(map(_pack_channel, field.patterns, quanta)),
    }


def pack_readings(series: np.ndarray) -> dict[str, Any]:
    """Each site in its own quantum. The readings and ranges go as steps from the estimate."""
    usual = np.quantile(series[2], 0.9, axis=1) - np.quantile(series[1], 0.1, axis=1)
    quanta = 10.0 ** np.floor(np.log10(np.where(usual > 0, usual, 1) / 100))
    mean, low, high, value = np.rint(series / quanta[:, np.newaxis]).clip(-(2**29), 2**29)
    is_read = np.isfinite(value)
    columns = {
        "means": mean,
        "lows": low - mean,
        "highs": high - mean,
        "values": np.where(is_read, value - mean, 0),
        "isRead": is_read,
    }
    return {"quanta": quanta.tolist(), **{k: pack_integers(v) for k, v in columns.items()}}


def pack_numbers(values: np.ndarray, figures: int) -> list[float]:
    return [float(f"{value:.{figures}g}") for value in values]


def _pack_channel(patterns: np.ndarray, quantum: float) -> dict[str, Any]:
    """Each pattern as its change from the one before."""
    base = float(patterns.min()) if patterns.size else 0.0
    changes = np.diff(np.rint((patterns - base) / quantum).astype("int16"), axis=0, prepend=0)
    # Such small steps have few long repeats, so runs alone compress better, and much faster.
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    pieces = [compressor.compress(_steps_as_bytes(change, "<i2")) for change in changes]
    packed = _as_text(b"".join([*pieces, compressor.flush()]))
    return {"base": base, "quantum": quantum, "patterns": packed}


def _steps_as_bytes(values: np.ndarray, dtype: str) -> bytes:
    """A step that overflows wraps round, and wraps back in the page's arrays of the same width."""
    steps = values.astype(dtype)
    steps[1:] -= steps[:-1].copy()
    folded = ((steps << 1) ^ (steps >> (8 * steps.itemsize - 1))).astype(dtype)
    return folded.view("uint8").reshape(-1, steps.itemsize).T.tobytes()


def _as_text(packed: bytes) -> str:
    return base64.b64encode(packed).decode()
