"""A time-varying linear-quadratic regulator about a trajectory.

The corrections have the controls' own holds. At node k the regulator knows z, the deviations of
the states and of the controls that are linear between nodes. It chooses v = -K[k] z: the held
controls of this segment, and the linear ones at the next node. With z[k+1] = A z + B v, the gains
come from the Riccati recursion (Bertsekas, Dynamic Programming and Optimal Control, section 4.1):

    K = (R + Bᵀ P B)⁻¹ Bᵀ P A,      P ← Q + Kᵀ R K + (A - B K)ᵀ P (A - B K).

Q and R are diagonal in scaled variables, which is Bryson's rule.
"""

import numpy as np

from quscp_dsl.analysis.simulation.settings import FEEDBACK
from quscp_dsl.analysis.simulation.simulator import Simulator
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.integrators.sensitivity import Sensitivity
from quscp_dsl.transcription.events.phases import crossing_segments
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.trajectory import node_weights

_NUDGE = 1e-6  # of a state's scale, for the derivatives of a jump


class Regulator:
    """Holds runs to the course of `nominal`, which is a simulator at the params of the design.

    The controls stay within the ranges that they have in `plant`, and discrete ones keep their
    schedule.
    """

    def __init__(self, nominal: Simulator, plant: Instance) -> None:
        instance, self._path = nominal.instance, nominal.course.path
        self._is_linear = instance.holds.weights(np.ones(())) > 0
        self._scales = np.append(
            nominal.scales[instance.states], nominal.control_scales[self._is_linear]
        )
        self._control_scales = nominal.control_scales.copy()
        for variable in instance.model.discrete.variables if instance.model.discrete else ():
            if not variable.is_free:
                self._control_scales[variable.index] = 0.0
        if not self._control_scales.any():
            raise OptionError("feedback needs a control that is not discrete")
        form = Formulation(plant, plant.model.exact)
        own = form.of_user[plant.controls]
        self._least, self._most = form.least[own, None], form.most[own, None]
        self.warnings: list[str] = []
        self._gains, self._first_gain = self._riccati(self._transitions(nominal))

    def steer(self, node: int, states: Array, controls: Array) -> None:
        """As `Policy` asks."""
        path, is_linear, count = self._path, self._is_linear, len(states)
        away = (states - path.states[node, :, None]) / self._scales[:count, None]
        if node == 0:
            controls[0, is_linear] -= self._scales[count:, None] * (self._first_gain @ away)
            controls[0] = controls[0].clip(self._least, self._most)
        moved = (controls[0] - path.controls[node, :, None])[is_linear] / self._scales[count:, None]
        changes = self._control_scales[:, None] * (self._gains[node] @ np.vstack([away, moved]))
        controls[0, ~is_linear] -= changes[~is_linear]
        controls[1, is_linear] -= changes[is_linear]
        controls[:] = controls.clip(self._least, self._most)

    def _transitions(self, nominal: Simulator) -> Array:
        """(segments, z, z + v): A and B side by side, scaled."""
        instance, mesh, is_linear = nominal.instance, self._path.mesh, self._is_linear
        count, controls, flowing = instance.states.stop, len(is_linear), len(nominal.scales)
        starts, frees = nominal.rows(nominal.along[:, :-1], np.zeros((0, 1)))
        lengths, crossings = np.diff(mesh), crossing_segments(instance, mesh)
        lengths[crossings] = 0.0
        propagator = nominal.propagator
        flow = propagator.propagate(starts, self._path.controls[1:], frees, mesh[:-1], lengths)
        if flow.failure:
            raise OptionError(
                "there are no gains for feedback: the trajectory cannot be integrated"
            )
        slopes = Sensitivity(propagator, flow, controls, frees.shape[1]).matrices[:, :count]
        for k in crossings:
            slopes[k, :, :count] += _jump_slopes(nominal, k)
        first, last = (slopes[..., flowing + it :][..., :controls] for it in (0, controls))
        above = [slopes[..., :count], first[..., is_linear], np.where(is_linear, last, first)]
        below = np.hstack([np.zeros((controls, len(self._scales))), np.eye(controls)])[is_linear]
        whole = np.hstack([np.dstack(above), np.broadcast_to(below, (len(lengths), *below.shape))])
        columns = np.append(self._scales, self._control_scales)
        return np.nan_to_num(whole, posinf=0.0, neginf=0.0) * columns / self._scales[:, None]

    def _riccati(self, transitions: Array) -> tuple[Array, Array]:
        """Each K, and the gain from the first states to the first node's linear controls."""
        mesh, size, count = self._path.mesh, len(self._scales), self._path.states.shape[1]
        shares = np.maximum(node_weights(mesh), FEEDBACK.least_share)
        room = np.minimum(self._path.controls - self._least.T, self._most.T - self._path.controls)
        weights = np.where(room < FEEDBACK.near_bound * self._control_scales, FEEDBACK.on_bound, 1)
        on_states = np.diag(np.arange(size) < count) * 1.0
        value = FEEDBACK.at_end * on_states
        gains = np.empty((len(transitions), len(self._is_linear), size))
        for k in reversed(range(len(transitions))):
            a, b = transitions[k, :, :size], transitions[k, :, size:]
            held = max(mesh[k + 1] - mesh[k], FEEDBACK.least_share)
            chosen = shares[k + 1] * weights[k + 1], held * weights[k]
            effort = np.diag(np.where(self._is_linear, *chosen))
            gains[k] = gain = np.linalg.solve(effort + b.T @ value @ b, b.T @ value @ a)
            closed = a - b @ gain
            value = closed.T @ value @ closed + gain.T @ effort @ gain
            value += FEEDBACK.along * shares[k] * on_states
        own = value[count:, count:] + shares[0] * np.eye(size - count)
        return gains, np.linalg.solve(own, value[count:, :count])


def _jump_slopes(nominal: Simulator, node: int) -> Array:
    """(states, states): the derivatives of the gains at a boundary, by central differences."""
    instance, phases = nominal.instance, nominal.instance.model.phases
    assert phases
    mesh, steps = nominal.course.path.mesh, _NUDGE * nominal.scales[instance.states]
    moves = np.eye(len(nominal.along), len(steps)) * steps
    jumps, at = instance.function(phases.jumps), nominal.along[:, node, None]
    slopes = (jumps.value(at + moves, mesh[node]) - jumps.value(at - moves, mesh[node])) / (
        2 * steps
    )
    for state, phase, _ in phases.freed:  # the simulator keeps the size of such a jump
        if phase == instance.phase_of(mesh[node + 1]):
            slopes[state] = 0.0
    return slopes
