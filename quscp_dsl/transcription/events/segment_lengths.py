"""The length of the segment after each node, for the path rows that tie a held control's slope."""

import numpy as np

from quscp_dsl.compiler.compiled import Program
from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels.signals import Signals
from quscp_dsl.options import Options


def path_signals(program: Program, clock: Signals | None, mesh: Array | None) -> Signals | None:
    """The `clock`'s signals, and then that length if the program's path rows take it.

    The length is in the grid's coordinate, and zero at the last node. Without a `mesh`, it is that
    of the default grid, which serves for scales and guesses.
    """
    if not program.has_held_slopes:
        return clock
    nodes = np.linspace(0, 1, Options.segments + 1) if mesh is None else mesh
    lengths = np.append(np.diff(nodes), 0.0)

    def signals(coordinates: Array) -> tuple[Array, Array]:
        seen, others = clock(coordinates) if clock else (coordinates, np.zeros(0))
        own = lengths[np.searchsorted(nodes[1:], coordinates, side="right")][None]
        return seen, np.concatenate([others, own]) if len(others) else own

    return signals
