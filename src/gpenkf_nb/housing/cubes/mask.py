"""Where the sales say anything: the cells within reach of one."""

import numpy as np

from gpenkf_nb.cubes.grids import Cells

# A sale reaches a sixtieth of the map's longer side: 1 km in a town or city, where prices change
# from street to street, and up to 10 km in the country, where the gaps between sales are moors.
_SHARE_OF_SIDE = 1 / 60
_SHORTEST_REACH, _LONGEST_REACH = 1_000.0, 10_000.0
# However coarse the cells, it reaches the eight round its own.
_FEWEST_CELLS = 1.5


def reach(cells: Cells) -> float:
    """In metres, between the centres of cells."""
    west, east, south, north = cells.extent
    by_size = max(east - west, north - south) * _SHARE_OF_SIDE
    return max(min(max(by_size, _SHORTEST_REACH), _LONGEST_REACH), _FEWEST_CELLS * cells.side)


class SalesMask:
    """`values` is (y, x). It only grows, and does not depend on the order of the sales."""

    def __init__(self, cells: Cells, start: np.ndarray | None = None) -> None:
        self._cells = cells
        self._sold = np.zeros((len(cells.y), len(cells.x)), bool)
        self.values = self._sold.copy() if start is None else start
        west, east, south, north = cells.extent
        width, height = (east - west) / len(cells.x), (north - south) / len(cells.y)
        radius = reach(cells) * (1 + 1e-9)
        self._rows = np.arange(-int(radius / height), int(radius / height) + 1)
        half_chords = np.sqrt(radius**2 - (self._rows * height) ** 2)
        self._half_widths = (half_chords / width).astype(int)

    def add(self, x: np.ndarray, y: np.ndarray) -> None:
        """Replace `values` by a mask that holds these sales too."""
        n_rows, n_columns = self._sold.shape
        row, column = self._cells.locate(x, y)
        new = np.unique((row * n_columns + column)[~self._sold[row, column]])
        if not len(new):
            return
        self._sold.flat[new] = True
        row, column = np.divmod(new, n_columns)
        # A disc is a run of cells in each row: mark where each run starts and stops, and sum.
        edges = np.zeros((n_rows, n_columns + 1), np.int32)
        for step, half_width in zip(self._rows, self._half_widths, strict=True):
            inside = (row + step >= 0) & (row + step < n_rows)
            rows, centres = row[inside] + step, column[inside]
            np.add.at(edges, (rows, np.maximum(centres - half_width, 0)), 1)
            np.add.at(edges, (rows, np.minimum(centres + half_width + 1, n_columns)), -1)
        self.values = self.values | (edges.cumsum(axis=1, dtype=np.int32)[:, :-1] > 0)
