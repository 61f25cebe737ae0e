"""One stage of a solve: a program on a grid."""

import math
from dataclasses import dataclass

from quscp_dsl.core.arrays import Array, Mask


@dataclass(frozen=True)
class Stage:
    """One of the problems on the way to an answer."""

    mesh: Array
    relaxed: bool = False  # slack controls stand for the nonsmooth terms
    coarse: bool = False  # solved loosely, only to start a finer grid
    on_nonsmooth: Mask | None = (
        None  # (nodes, path rows): where a nonsmooth term is held at its corner
    )
    largest_cost_scale: float = math.inf  # in SI; see `rescaling.stricter_start`

    @property
    def segments(self) -> int:
        return len(self.mesh) - 1

    @property
    def is_preliminary(self) -> bool:
        """Its answer is not one of the model as written, on the grid that was asked for."""
        return self.coarse or self.relaxed
