"""Finding error that the ensemble's spread does not own up to.

A filter that is right about its own error has independent innovations. Where those near one node
keep the same sign, the estimate there is off by more than the spread says.
"""

from dataclasses import dataclass

import numpy as np

ALARM = 3.5  # standard deviations
UFAC = 1.0
USD = 1.0
_CAP = 2.5  # on one innovation, so that no single outlier raises the alarm


@dataclass
class Misfit:
    # (3, K): for each node, the sums of capped innovations, innovations and ones, over variances.
    sums: np.ndarray

    def add(self, nodes: np.ndarray, surprise: np.ndarray, sd: np.ndarray) -> None:
        """Count innovations of `surprise` standard deviations `sd`, made near `nodes`."""
        terms = np.minimum(np.maximum(surprise, -_CAP), _CAP), surprise, 1 / sd
        for total, term in zip(self.sums, terms, strict=True):
            np.add.at(total, nodes, term / sd)

    def take_alarms(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that are plainly off, and by how much. Their counts start again."""
        capped, plain, weight = self.sums
        (nodes,) = (capped**2 > ALARM**2 * weight).nonzero()
        errors = plain[nodes] / weight[nodes]
        self.sums[:, nodes] = 0.0
        return nodes, errors

    def variance(self) -> float:
        """The mean square of errors too small to raise an alarm, less what chance explains."""
        capped, _, weight = self.sums
        squares = float(weight @ weight)
        excess = float(capped @ capped - weight.sum()) - USD * (2 * squares) ** 0.5
        return UFAC * excess / squares if excess > 0 else 0.0
