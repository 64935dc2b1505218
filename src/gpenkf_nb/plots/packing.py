"""Numbers as compact text for map.html. page/content.js unpacks them.

Neighbouring numbers are alike, so each is stored as its step from the one before. The sign goes
in the lowest bit and like bytes go together, which leaves long runs of zeros to deflate.
"""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpenkf_nb.cubes.grids import Cells, cell_edges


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


class Field:
    """A quantity through time: a weighted mean at each date, and a pattern about it at some.

    Patterns change slowly, so the page can interpolate those that are left out.
    """

    def __init__(self, cells: Cells, kept: np.ndarray, weights: np.ndarray, quantum: float) -> None:
        """Only the cells that are `kept` are stored, to the nearest `quantum`."""
        self._cells, self._quantum = cells, quantum
        self._kept = np.flatnonzero(kept)
        self._weights = (weights[kept] / weights.sum()).astype("float32")
        self._levels: list[float] = []
        self._patterns: dict[int, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._kept)

    def add(self, values: np.ndarray, *, with_pattern: bool) -> None:
        """Append the next date's (y, x) map."""
        values = values.ravel()[self._kept]
        level = round(float((values * self._weights).sum()), 4)
        if with_pattern:
            quanta = np.rint((values - level) / self._quantum).clip(-(2**15), 2**15 - 1)
            self._patterns[len(self._levels)] = quanta.astype("int16")
        self._levels.append(level)

    def pack(self, stored: Sequence[int]) -> dict[str, Any]:
        """With the patterns of the `stored` dates, each as its change from the one before."""
        # Such small steps have few long repeats, so runs alone compress better, and much faster.
        compressor = zlib.compressobj(strategy=zlib.Z_RLE)
        pieces, before = [], np.zeros(len(self), "int16")
        for pattern in map(self._patterns.__getitem__, stored):
            pieces.append(compressor.compress(_steps_as_bytes(pattern - before, "<i2")))
            before = pattern
        return {
            "grid": pack_grid(self._cells),
            "cells": pack_integers(self._kept),
            "levels": self._levels,
            "stored": list(stored),
            "quantum": self._quantum,
            "patterns": _as_text(b"".join([*pieces, compressor.flush()])),
        }


def _steps_as_bytes(values: np.ndarray, dtype: str) -> bytes:
    """A step that overflows wraps round, and wraps back in the page's arrays of the same width."""
    steps = values.astype(dtype)
    steps[1:] -= steps[:-1].copy()
    folded = ((steps << 1) ^ (steps >> (8 * steps.itemsize - 1))).astype(dtype)
    return folded.view("uint8").reshape(-1, steps.itemsize).T.tobytes()


def _as_text(packed: bytes) -> str:
    return base64.b64encode(packed).decode()
