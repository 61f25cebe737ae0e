"""The fixed-point grid of one QUBO.

A coordinate y with b bits takes the values `lower + step * k` for k from 0 to 2^b - 1. Its grid
reaches about as far as the distance e at which moving it alone uphill would cost a common energy E:

    |g| e + ½ h e² = E,

where g is its entry of the gradient and h its diagonal entry of the Hessian. E is `3 zoom²` times
the most that any one coordinate could gain.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.backends.qubo.form import Encoding
from quscp_dsl.backends.qubo.nullspace.settings import ACTIVE_SET, Settings
from quscp_dsl.core.arrays import Array, Indices


@dataclass(frozen=True)
class BoxProblem:
    """Minimise `½ yᵀ hessian y + gradientᵀ y` over `-below <= y <= above`."""

    hessian: Array
    gradient: Array
    below: Array
    above: Array

    @property
    def diagonal(self) -> Array:
        return np.maximum(np.diag(self.hessian), 1e-300)

    @property
    def downhill_slack(self) -> Array:
        """How far each coordinate can move against its gradient before it meets its bound."""
        return np.where(self.gradient > 0, self.below, self.above)

    def value(self, point: Array) -> float:
        return float(point @ (self.gradient + self.hessian @ point / 2))

    def gains(self) -> Array:
        """How far each coordinate alone could lower the cost."""
        slope, diagonal = np.abs(self.gradient), self.diagonal
        length = np.minimum(slope, self.downhill_slack * diagonal) / diagonal
        return length * (slope - diagonal * length / 2)

    def promise(self) -> Array:
        """A score of how much each coordinate is worth sampling.

        It is the coordinate's gain over the largest gain, plus the square of its term of the
        optimality gap over the largest such term.
        """
        gaps = np.abs(self.gradient) * np.minimum(self.downhill_slack, 1.0)
        gains = self.gains()
        return gains / gains.max(initial=1e-300) + (gaps / gaps.max(initial=1e-300)) ** 2


def lay_grid(
    problem: BoxProblem, zoom: float, bits: int, random: np.random.Generator, settings: Settings
) -> tuple[Indices, Encoding]:
    """The coordinates that get bits, and their grid.

    Each coordinate's grid ends where moving it alone uphill would cost the same energy, so all
    bits weigh about the same, which is what survives a chip's noise. At a `zoom` of 1 the most
    promising coordinate can just reach its own minimum. Zero is on the grid, and so is a
    downhill bound within its range.
    """
    energy = 3 * problem.gains().max(initial=0.0) * zoom**2
    if energy <= 0:
        return np.zeros(0, dtype=np.intp), Encoding(np.zeros(0), np.zeros(0), bits)
    levels, half = 2**bits - 1, 2 ** (bits - 1)
    slope = np.abs(problem.gradient)
    extent = 2 * energy / (slope + np.sqrt(slope**2 + 2 * problem.diagonal * energy))
    downhill = problem.downhill_slack
    uphill = problem.below + problem.above - downhill
    extent = np.minimum(extent, problem.below + problem.above)
    if not settings.scaled_grid:
        extent = np.full(len(extent), np.median(extent))
    at_bound = downhill < ACTIVE_SET.negligible * extent
    downhill = np.where(at_bound, 0.0, downhill)
    step = np.minimum(extent / half, (downhill + uphill) / levels)
    useful = step > 1e-15
    step = np.where(useful, step, 1.0)

    # The number of levels is even. A coin, not the gradient, says which side gets the spare one.
    up = np.minimum(half - random.integers(2, size=len(step)), np.floor(uphill / step + 1e-9))
    down = levels - up
    beyond = down * step > downhill
    down = np.where(beyond, np.minimum(np.ceil(downhill / step - 1e-9), levels), down)
    step = np.where(beyond & (down > 0), downhill / np.maximum(down, 1), step)
    lower = -step * np.where(problem.gradient > 0, down, levels - down)

    if settings.leave_out:
        moving = useful & ~at_bound
        coupling = np.linalg.norm(problem.hessian[:, moving] * extent[moving], axis=1) / 2
        useful &= ~(at_bound & (slope > coupling))
    kept = np.flatnonzero(useful)
    return kept, Encoding(lower[kept], step[kept], bits)
