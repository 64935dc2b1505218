"""Choosing the lengthscales from the points, as fine as they can show and memory allows."""

import math
from dataclasses import replace

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.hyperparameters import Hyperparameters
from gpenkf_nb.filters.local.kernels.ensemble import BLOCK
from gpenkf_nb.filters.local.lattice import Extent, Lattice
from gpenkf_nb.filters.local.scale import Scale

_POINTS_TO_MEASURE = 1024


def rungs(finest: float, side: float, ratio: float = tuning.LADDER_RATIO) -> np.ndarray:
    """Lengthscales from `finest` up to at least half of `side`."""
    count = max(math.ceil(math.log(side / (2 * finest), ratio)), 0) + 1
    return finest * ratio ** np.arange(count)


def choose(extent: Extent, batch: Batch) -> np.ndarray:
    from scipy.spatial import KDTree

    sites = batch.points[np.sort(np.unique(batch.keys[:, 0], return_index=True)[1])]
    finest = max(extent) / tuning.FEWEST_LENGTHS
    if len(sites) > 1:
        tree = KDTree(sites, balanced_tree=False, compact_nodes=False)
        gap = np.median(tree.query(sites[:: -(-len(sites) // _POINTS_TO_MEASURE)], [2])[0])
        finest = min(finest, tuning.SPACINGS_PER_LENGTH * gap)
    finest = max(finest, shortest(extent))
    while _count_nodes(extent, sites, finest) > node_budget(len(sites)):
        finest *= 1.25
    return rungs(finest, max(extent), tuning.CHOSEN_RATIO)


def shortest(extent: Extent) -> float:
    return max(extent) * tuning.NODES_PER_LENGTHSCALE / tuning.LONGEST_SIDE[2 if extent[1] else 1]


def node_budget(n_sites: int) -> int:
    return min(tuning.NODES_PER_POINT * n_sites + tuning.SPARE_NODES, tuning.MOST_NODES)


def n_cells(n_rows: int) -> float:
    """For what varies slowly in space. A settled stream keeps these however long it goes on."""
    return tuning.MOST_CELLS if n_rows >= tuning.SETTLED else max(n_rows / tuning.ROWS_PER_CELL, 1)


def affordable(finest: Scale, n_sites: int) -> np.ndarray:
    """The rungs below `finest`, finest first, whose nodes `n_sites` would justify."""
    extent, lengthscale = finest.lattice.extent, finest.lengthscale
    covered = min(finest.n_slots / math.prod(finest.lattice.shape), 1.0)
    found: list[float] = []
    while (lengthscale := lengthscale / tuning.CHOSEN_RATIO) >= shortest(extent):
        lattice = Lattice(extent, lengthscale / tuning.NODES_PER_LENGTHSCALE, 0)
        if covered * math.prod(lattice.shape) > node_budget(n_sites):
            break
        found.insert(0, lengthscale)
    return np.array(found)


def trimmed(learned: Hyperparameters, weight: float, most: int) -> Hyperparameters:
    """Less up to `most` finest scales that add nothing beside the noise of a row of `weight`."""
    matters = learned.scales[:most] >= tuning.NEGLIGIBLE * learned.noise / weight
    kept = slice(int(np.append(matters, True).argmax()), None)
    return replace(learned, scales=learned.scales[kept], lengthscales=learned.lengthscales[kept])


def _count_nodes(extent: Extent, sites: np.ndarray, lengthscale: float) -> int:
    """About how many nodes a scale would keep: those of the blocks within reach of a site."""
    blocks = (sites * (tuning.NODES_PER_LENGTHSCALE / lengthscale / BLOCK) + 0.5).astype(np.int64)
    corners = np.unique(blocks[:, 0] << 32 | blocks[:, 1])
    if not extent[1]:
        return 4 * BLOCK * len(corners)
    return BLOCK**2 * len(np.unique(corners[:, None] + np.array([0, 1, 1 << 32, 1 + (1 << 32)])))
