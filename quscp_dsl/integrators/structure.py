"""Which derivatives of a segment's end can be other than zero, and how to take few of them.

Columns of the state-transition matrix that share no row are carried as one, which is Curtis,
Powell and Reid's colouring. States that do not act on each other then cost no more than one.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from quscp_dsl.core.arrays import Indices, Mask
from quscp_dsl.kernels.function import Function

Entries = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Structure:
    """A column is one of w = (first node, last controls, frees).

    Attributes:
        reach: (inputs, w): whether an input of the rates depends on a column within a segment.
        colours: (w,) the number of each column's group.
        curved: The columns that second derivatives can involve.
    """

    reach: Mask
    colours: Indices
    curved: Indices


def structure_of(rates: Function, controls: int) -> Structure:
    """Of rates whose inputs are what flows, so many controls, and then frees."""
    kernel = rates.kernel
    entries = kernel.jacobian_entries, kernel.hessian_entries
    return _structure(*entries, kernel.inputs, kernel.outputs, controls)


@lru_cache(maxsize=32)
def _structure(
    jacobian: Entries, hessian: Entries, inputs: int, flowing: int, controls: int
) -> Structure:
    direct = np.eye(inputs, dtype=bool)
    direct[tuple(np.array(jacobian, dtype=np.intp).reshape(-1, 2).T)] = True
    reach = closure(direct)[:, np.r_[: flowing + controls, flowing:inputs]]
    colours = np.zeros(reach.shape[1], dtype=np.intp)
    filled = np.zeros((len(colours), inputs), dtype=bool)  # the rows of each colour
    for column, rows in enumerate(reach.T):
        colours[column] = filled[:, rows].any(axis=1).argmin()
        filled[colours[column]] |= rows
    curved = reach[np.array(hessian, dtype=np.intp).ravel()].any(axis=0)
    return Structure(reach, colours, np.flatnonzero(curved))


def closure(direct: Mask) -> Mask:
    """(n, n) whether there is a path, from whether there is a link. The diagonal must be set."""
    while True:
        links = direct.astype(np.float32)
        direct, before = links @ links > 0, direct
        if np.array_equal(direct, before):
            return direct
