"""Values of the variables on a grid, in SI units."""

from dataclasses import dataclass, field, replace

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.holds import Holds, locate


def interpolated(new_mesh: Array, mesh: Array, values: Array) -> Array:
    """`values` (nodes, k), linear between the nodes of `mesh`, at `new_mesh`."""
    if len(mesh) == 1:
        return np.repeat(values, len(new_mesh), axis=0)
    segments, shares = locate(new_mesh, mesh)
    return (1 - shares[:, None]) * values[segments] + shares[:, None] * values[segments + 1]


def node_weights(mesh: Array) -> Array:
    """The share of the span that each node stands for."""
    padded = np.concatenate([mesh[:1], mesh, mesh[-1:]])
    return (padded[2:] - padded[:-2]) / 2


def uniform_mesh(segments: int) -> Array:
    return np.linspace(0.0, 1.0, segments + 1)


@dataclass(frozen=True)
class Trajectory:
    """The user's own variables. `mesh` holds each node's fraction of the span."""

    mesh: Array  # (nodes,)
    states: Array  # (nodes, states)
    controls: Array  # (nodes, controls)
    frees: Array

    def on(self, mesh: Array, holds: Holds) -> "Trajectory":
        """The same trajectory on another grid: states are linear between nodes, and controls follow
        their holds.
        """
        states = interpolated(mesh, self.mesh, self.states)
        controls = holds.sample(mesh, self.mesh, self.controls)
        return replace(self, mesh=mesh, states=states, controls=controls)


@dataclass(frozen=True)
class Values:
    """A program's variables: the user's, running integrals and helpers."""

    nodes: Array  # (nodes, width)
    frees: Array
    # The places in the flattened `nodes` of the values at the phases' boundaries.
    at_boundaries: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @property
    def at_nodes(self) -> Array:
        """(width + frees, nodes): the inputs of a function of one node."""
        inputs = np.empty((self.nodes.shape[1] + len(self.frees), len(self.nodes)))
        inputs[: self.nodes.shape[1]] = self.nodes.T
        inputs[self.nodes.shape[1] :] = self.frees[:, None]
        return inputs

    @property
    def at_ends(self) -> Array:
        """The inputs of a function of the ends."""
        return np.concatenate(
            [self.nodes[0], self.nodes[-1], self.frees, self.nodes.take(self.at_boundaries)]
        )
