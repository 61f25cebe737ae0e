"""The root of a nonlinear system as generated NumPy code calls it.

Newton's method takes dozens of array operations for each iteration, which on a few points would be
most of the cost of a verification. So it runs as native code wherever that can be had.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels import newton
from quscp_dsl.kernels.function import Function, Kernel
from quscp_dsl.kernels.linear import stacked
from quscp_dsl.kernels.native.machine import compiled, is_enabled
from quscp_dsl.kernels.native.newton import roots_of_rows, scratch_for
from quscp_dsl.kernels.native.program import native_system
from quscp_dsl.kernels.native.subset import vectors

_MOST_AT_ONCE = 2048  # points in one native call, which cannot be interrupted


@dataclass(frozen=True, eq=False)
class NewtonRoot:
    """A `function.Root`. The unknowns are the variables of `kernel`, the arguments its signals."""

    kernel: Kernel
    typical: tuple[float, ...]

    @property
    def residual(self) -> Function:
        return _residual(self)

    def __call__(self, *operands: Any) -> Array:
        native = _native_system(self) if is_enabled() else None
        routine = compiled(roots_of_rows) if native else None
        if native is None or routine is None:
            return newton.root_of(self.residual, np.array(self.typical), *operands)
        system, size, given = native[1], len(self.typical), stacked(operands)
        rows = given.reshape(-1, len(operands))
        roots, work = (
            np.empty((len(rows), size)),
            vectors(len(operands) + size + scratch_for(system)),
        )
        for first in range(0, len(rows), _MOST_AT_ONCE):
            own = slice(first, first + _MOST_AT_ONCE)
            routine(system.address, rows[own], len(rows[own]), roots[own], work)
        return roots.T.reshape(size, *given.shape[:-1])


@lru_cache(maxsize=256)
def _residual(root: NewtonRoot) -> Function:
    return Function(root.kernel, np.zeros(0))


_native_system = lru_cache(maxsize=256)(native_system)
