"""One pass over a grid, in blocks that fit the device. Each block is one call of the sampler.

This is block coordinate descent. The QUBO of a block B, when the earlier blocks have chosen y, is
`½ zᵀ H_BB z + (g_B + H_B y)ᵀ z` over that block's grid.
"""

import math
from typing import Protocol

import numpy as np

from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.backends.qubo.nullspace.grid import BoxProblem
from quscp_dsl.backends.qubo.nullspace.settings import SWEEPS
from quscp_dsl.core.arrays import Array, Indices


class Chooser(Protocol):
    """What picks a point of a grid: a sampler, or on `qup` a continuous solver."""

    @property
    def capacity(self) -> int:
        """The most binaries in one call."""

    @property
    def split_capacity(self) -> int:
        """The most binaries in one call, when a grid is split into windows."""

    def bits_for(self, coordinates: int) -> int: ...

    def choose(self, form: PenaltyForm, encoding: Encoding) -> Array: ...


def choose_by_blocks(
    chooser: Chooser,
    problem: BoxProblem,
    names: list[str],
    kept: Indices,
    grid: Encoding,
    capacity: int,
    random: np.random.Generator,
) -> Array:
    """A point of `problem` whose `kept` coordinates are on `grid`, and whose others are zero.

    A block has at most `capacity` binaries. Blocks are runs of neighbouring coordinates, which are
    the most strongly coupled, and their borders move from pass to pass. Where it saves calls, the
    coordinates that promise least are left out, since their samples would mostly be zero.
    """
    point = np.zeros(len(names))
    if not len(kept):
        return point
    size = max(1, capacity // grid.bits)
    count = math.ceil(len(kept) / (SWEEPS.most_offer * size))
    order = np.sort(np.argsort(-problem.promise()[kept], kind="stable")[: count * size])
    order = np.roll(order, random.integers(len(order)) if count > 1 else 0)
    for block in np.array_split(order, count):
        own = kept[block]
        form = PenaltyForm(
            tuple(names[index] for index in own),
            problem.hessian[np.ix_(own, own)],
            problem.gradient[own] + problem.hessian[own] @ point,
        )
        sample = chooser.choose(form, Encoding(grid.lower[block], grid.step[block], grid.bits))
        if form.value(sample) < 0:  # a sample that is worse than standing still is dropped
            point[own] = sample
    return point
