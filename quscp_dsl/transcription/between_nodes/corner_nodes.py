"""Rows that hold a node on each corner of a limit, such as the knot of a table of position.

Where a path passes such a corner, the limit is tightest at that one moment. A node beside the
corner leaves the limit broken, and a node that is free to cross it meets a gradient that jumps. So
the node is held on the plane `normal · states = level` along which the corner runs. On each side of
that node the limit is then smooth. The node's time is chosen by stretching the grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quscp_dsl.compiler.compiled import Block, Statement
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.transcription.between_nodes.tangents import Tangents
from quscp_dsl.transcription.events.settings import BREAKS

_APART = 10 * BREAKS.short  # a corner's node is at least this far from a break point


class Corner(NamedTuple):
    """A plane in the states, and the fraction of the span at which the path crosses it."""

    fraction: float
    normal: tuple[float, ...]
    level: float
    limit: int  # the number of the path limit that has this corner


def with_room_for(corners: Sequence[Corner], mesh: Array) -> Array:
    """The grid with a node at each corner, less the inner nodes that would crowd those."""
    if not corners:
        return mesh
    fractions, lengths = np.array([corner.fraction for corner in corners]), np.diff(mesh)
    room = np.maximum(BREAKS.crowded * np.minimum(lengths[:-1], lengths[1:]), _APART)
    is_clear = np.abs(mesh[1:-1, None] - fractions).min(axis=1) > room
    return with_corner_nodes(mesh[np.pad(is_clear, 1, constant_values=True)], corners)


def with_corner_nodes(mesh: Array, corners: Sequence[Corner]) -> Array:
    """The grid with a node at each corner, unless another node is within a hair of it."""
    if not corners:
        return mesh
    fractions = np.array([corner.fraction for corner in corners])
    is_clear = np.abs(mesh[:, None] - fractions).min(axis=0) > _APART
    return np.sort(np.append(mesh, fractions[is_clear]))


class CornerRows:
    """One equality, in force at the node of each corner. `corners` are in order of time."""

    def __init__(self, instance: Instance, corners: Sequence[Corner], mesh: Array) -> None:
        limit = instance.model.path_limits[corners[0].limit]
        statement = Statement(f"a corner of {limit.statement.text}", limit.statement.location)
        self.blocks = [Block("zero", 1, statement, limit.unit)]
        self._fractions = np.array([corner.fraction for corner in corners])
        self._normals = np.array([corner.normal for corner in corners])
        self._levels = np.array([corner.level for corner in corners])
        self._in_force = np.isin(mesh, self._fractions)

    def pattern(self, tangents: Tangents) -> Array:
        pattern = np.zeros((1, tangents.path.kernel.inputs))
        pattern[0, : tangents.states] = self._normals.any(axis=0)
        return pattern

    def in_force(self, _: Mask) -> Mask:
        return self._in_force[:, None]

    def value(self, tangents: Tangents, inputs: Array, fraction: Array) -> Array:
        own = self._nearest(fraction)
        products = np.einsum("kx,xk->k", self._normals[own], inputs[: tangents.states])
        return (products - self._levels[own])[None]

    def jacobian(self, tangents: Tangents, inputs: Array, fraction: Array) -> Array:
        slopes = np.zeros((len(fraction), 1, len(inputs)))
        slopes[:, 0, : tangents.states] = self._normals[self._nearest(fraction)]
        return slopes

    def hessian(self, _: Tangents, inputs: Array, fraction: Array, weights: Array) -> Array:
        return np.zeros((len(fraction), len(inputs), len(inputs)))

    def _nearest(self, fraction: Array) -> Indices:
        """The corner nearest to each fraction. Its row there shows the scaling a typical size."""
        return np.searchsorted((self._fractions[1:] + self._fractions[:-1]) / 2, fraction)
