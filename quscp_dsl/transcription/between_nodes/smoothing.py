"""A small cost on the slopes of controls that chatter: Tikhonov regularisation.

Where the states answer a control within a segment, an optimum can swing that control from node to
node, so that a limit holds at the nodes and is broken between them. A finer grid swings faster. The
swings gain very little, so a cost far below the objective's tolerance removes them:

    Σ over controls c and segments k of  weight[c] · (u[k+1, c] - u[k, c])² / length[k]
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.settings import BREAKS


def inverse_lengths(mesh: Array) -> Array:
    """(segments, 1), with zero for a segment that only carries a jump, where controls may too."""
    lengths = np.diff(mesh)[:, None]
    return np.where(lengths > BREAKS.short, 1 / lengths, 0.0)


class Smoothing:
    """The cost on one grid, in SI. `weights` are for the controls from column `first` of a node."""

    def __init__(self, weights: tuple[float, ...], mesh: Array, first: int) -> None:
        self._columns = first + np.arange(len(weights))
        self._weights = np.array(weights) * inverse_lengths(mesh)  # (segments, controls)

    def cost(self, nodes: Array) -> float:
        return float(np.sum(self._weights * np.diff(nodes[:, self._columns], axis=0) ** 2))

    def gradient(self, nodes: Array) -> Array:
        """By the (nodes, width) variables."""
        pulls = 2 * self._weights * np.diff(nodes[:, self._columns], axis=0)
        gradient = np.zeros_like(nodes)
        gradient[:, self._columns] = -np.diff(np.pad(pulls, ((1, 1), (0, 0))), axis=0)
        return gradient

    def add_curvature(self, blocks: Array, first: int, last: int, factor: float) -> None:
        """Add `factor` times the Hessian to each segment's block.

        The controls of its two nodes begin at the rows `first` and `last` of a block.
        """
        own, entries = np.arange(len(self._columns)), 2 * factor * self._weights
        for row, column, sign in (
            (first, first, 1),
            (last, last, 1),
            (first, last, -1),
            (last, first, -1),
        ):
            blocks[:, row + own, column + own] += sign * entries
