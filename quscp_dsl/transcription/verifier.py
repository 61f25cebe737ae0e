"""A second integrator, which shares no code or coefficients with the one that the solve used.

The path is searched for anything that was stepped over, and integrated again with stops there.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.continuous.dense_output import DenseOutput
from quscp_dsl.transcription.continuous.hidden_features import missed_features
from quscp_dsl.transcription.continuous.integration import Integration
from quscp_dsl.transcription.continuous.settings import VERIFIER
from quscp_dsl.transcription.events.grid import at_following_node
from quscp_dsl.transcription.events.phases import boundary_nodes, crossing_segments
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.events.slopes import slopes_of
from quscp_dsl.transcription.rounding_noise import state_noise
from quscp_dsl.transcription.trajectory import Trajectory


class Integrated(NamedTuple):
    dense: DenseOutput
    features: Array  # fractions of the span, inside narrow features that a first pass missed
    is_complete: bool  # it is certain that nothing was stepped over


@dataclass(frozen=True)
class Verifier:
    """Integrates a trajectory's controls from each of its nodes."""

    instance: Instance
    trajectory: Trajectory
    integrals: Array  # over the whole span, then the sums of samples

    def inputs(self, states: Array, fractions: Array) -> Array:
        """(inputs, k) for the model's own kernels, from states (k, states) at these fractions."""
        path = self.trajectory
        ends = [np.concatenate([path.states[k], path.controls[k]]) for k in (0, -1)]
        slopes = np.zeros((len(fractions), 0))
        if self.instance.model.exact.sloped:
            before = np.searchsorted(path.mesh[1:], fractions, side="right")
            slopes = slopes_of(self.instance, path)[before]
        controls = self.instance.holds.sample(fractions, path.mesh, path.controls)
        # A saved result may list the values at boundaries too, after the integrals and the sums.
        model = self.instance.model
        integrals = self.integrals[: model.rates.outputs - self.instance.states.stop + model.sums]
        nodes, variables = boundary_nodes(self.instance, path.mesh)
        at_boundaries = np.hstack([path.states[nodes], path.controls[nodes]])[
            np.arange(len(nodes)), variables
        ]
        totals, at_ends = (
            np.tile(np.concatenate(part), (len(fractions), 1))
            for part in ([path.frees, integrals, at_boundaries], ends)
        )
        return np.hstack([states, controls, totals, slopes, at_ends]).T.copy()

    def sums(self, dense: DenseOutput) -> Array:
        """Each of the model's sums of samples on this path; NaN if a time is outside the span."""
        instance, frees, sums = self.instance, self.trajectory.frees, []
        mesh = self.trajectory.mesh
        for sample in instance.model.events.samples:
            fractions = instance.sample_fractions(sample, frees)
            is_inside = np.all(np.abs(fractions - 0.5) <= 0.5 + BREAKS.short)
            fractions = at_following_node(np.nan_to_num(fractions).clip(0, 1), mesh)
            inputs = np.vstack([dense.inputs(dense.moments(fractions)), sample.cells])
            terms = instance.function(sample.terms).value(inputs, fractions)
            sums.append(terms.sum() if is_inside else np.nan)
        return np.array(sums)

    def ends(self, dense: DenseOutput) -> Array:
        """(segments, flowing): where each segment ends, or at a boundary, where its jump leads."""
        path, phases, ends = self.trajectory, self.instance.model.phases, dense.ends.copy()
        if phases:
            last = crossing_segments(self.instance, path.mesh)
            inputs = self.inputs(path.states[last], path.mesh[last])
            gains = self.instance.function(phases.jumps).value(inputs, path.mesh[last]).T
            ends[last, self.instance.states] = path.states[last] + gains
        return ends

    def integrate(self, scales: Array) -> Integrated:
        """The path between the nodes.

        `scales` are those of the states and then of the running integrals: one row, or one for
        each segment. The path is NaN in a segment that cannot be integrated.
        """
        rates, mesh = self.instance.function(self.instance.model.rates), self.trajectory.mesh
        scales, features = np.broadcast_to(scales, (len(mesh) - 1, scales.shape[-1])), np.zeros(0)
        first = self.inputs(self.trajectory.states[:-1], mesh[:-1])
        integration = partial(Integration, self.instance, self.trajectory, first, scales)
        dense = integration(mesh).run()
        for _ in range(VERIFIER.passes):
            if not np.isfinite(dense.flowing).all():
                break
            missed, ended = missed_features(rates, dense, scales)
            if not len(missed):
                return Integrated(dense, features, ended)
            features, before = np.append(features, missed), dense
            dense = integration(np.sort(np.append(mesh, features))).run()
            # Stiff rates magnify rounding into what looks like a feature, and changes nothing.
            if np.all(np.abs(dense.ends - before.ends) <= VERIFIER.hidden_area / 100 * scales):
                return Integrated(dense, features, ended)
        return Integrated(dense, features, False)

    def sample(self, fractions: Array) -> Array:
        """(inputs, k) at these fractions. Raises `ValueError` if `integrals` do not fit."""
        path, rates = self.trajectory, self.instance.model.rates
        if len(self.inputs(path.states[:1], path.mesh[:1])) != rates.inputs:
            raise ValueError("the integrals are of another model")
        dense = self._dense
        states = dense.inputs(dense.moments(fractions))[self.instance.states].T
        nodes = np.searchsorted(path.mesh, fractions - 1e-14)
        at_node = path.mesh[nodes] <= fractions + 1e-14
        states[at_node] = path.states[nodes[at_node]]
        return self.inputs(states, fractions)

    @cached_property
    def _dense(self) -> DenseOutput:
        """The path with each state resolved relative to its own size, and the integrals not at all.

        A state that is zero, exactly or up to rounding, has the scale 1. No state is resolved more
        finely than the rounding of its rate allows, since the steps would then shrink without end.
        """
        path, rates = self.trajectory, self.instance.function(self.instance.model.rates)
        sizes = np.abs(path.states).max(axis=0)
        noise, is_noise = state_noise(rates, self.inputs(path.states, path.mesh), path.mesh, sizes)
        scales = np.full(self.instance.model.rates.outputs, np.inf)
        scales[self.instance.states] = np.maximum(
            np.where((sizes > 0) & ~is_noise, sizes, 1.0),
            noise * VERIFIER.longest_step / VERIFIER.tolerance,
        )
        return self.integrate(scales).dense
