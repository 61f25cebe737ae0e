"""Jumps of the states from one phase to the next.

A boundary has two nodes, a hair apart. The jump takes the place of the states' flow between them,
so it is one more defect and the problem keeps its structure.
"""

from typing import Protocol

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.phases import crossing_segments
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.local_frees import local_form
from quscp_dsl.transcription.trajectory import Values


class SegmentDerivatives(Protocol):
    """Of where each segment ends, by w = (first node, last controls, local frees)."""

    @property
    def matrices(self) -> Array:
        """(segments, flowing, w)."""

    def curvature(self, adjoints: Array) -> Array:
        """(segments, w, w) Hessians of `adjoints · ends`."""


class Jumps:
    """The jumps of a program on a grid. `probes` at `fractions` set the floors of its norms."""

    def __init__(self, form: Formulation, mesh: Array, probes: Array, fractions: Array) -> None:
        assert form.jumps
        program = form.program
        self.function = form.jumps.calibrated(probes, fractions)
        self.segments = crossing_segments(form.instance, mesh)
        self.fractions, self.states = mesh[self.segments], program.states
        self.local, self._local_frees = local_form(self.function), form.local_frees
        inputs = np.arange(self.local.kernel.inputs)
        self.columns = inputs + program.controls * (inputs >= program.width)  # of each, in w

    def inputs(self, values: Values) -> Array:
        """Those of the `local` function, at the last node before each boundary."""
        inputs = Values(values.nodes[self.segments], values.frees).at_nodes
        return self._local_frees.inputs(inputs, self.fractions)

    def add_to(self, ends: Array, values: Values) -> None:
        """Put the states after each jump into the (segments, flowing) `ends` of a propagation."""
        inputs = self.inputs(values)
        gains = self.local.value(inputs, self.fractions)
        ends[self.segments, : self.states] = (inputs[: self.states] + gains).T

    def differentiated(self, flow: SegmentDerivatives, values: Values) -> SegmentDerivatives:
        """The derivatives of the segments' ends with the gains, from those without."""
        return _WithJumps(self, flow, self.inputs(values))


class _WithJumps:
    def __init__(self, jumps: Jumps, flow: SegmentDerivatives, inputs: Array) -> None:
        self._jumps, self._flow, self._inputs = jumps, flow, inputs
        self.matrices = flow.matrices.copy()
        own = np.ix_(jumps.segments, np.arange(jumps.states), jumps.columns)
        self.matrices[jumps.segments, : jumps.states] = np.eye(jumps.states, self.matrices.shape[2])
        self.matrices[own] += jumps.local.dense_jacobian(inputs, jumps.fractions)

    def curvature(self, adjoints: Array) -> Array:
        jumps, total = self._jumps, self._flow.curvature(adjoints)
        weights = adjoints[jumps.segments, : jumps.states].T
        own = np.ix_(jumps.segments, jumps.columns, jumps.columns)
        total[own] += jumps.local.dense_hessian(self._inputs, jumps.fractions, weights)
        return total
