"""A batch of runs, integrated side by side from node to node.

Each run is a row for the solver's own `Propagator`, so it has its own steps and error control, and
stiff dynamics get implicit steps. Arrays have the runs on their last axis, and are in SI.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from quscp_dsl.analysis.simulation.course import Course, scales_along
from quscp_dsl.analysis.simulation.draws import Draws
from quscp_dsl.analysis.simulation.settings import SIMULATION
from quscp_dsl.compiler.derived.compiled import Plant
from quscp_dsl.compiler.derived.source import derived
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.integrators.factory import make_propagator
from quscp_dsl.transcription.events.grid import at_following_node, carries_a_jump
from quscp_dsl.transcription.events.phases import boundary_nodes, crossing_segments
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.events.slopes import slopes_of
from quscp_dsl.transcription.trajectory import Trajectory

if TYPE_CHECKING:
    from quscp_dsl.language.model import Model


class Policy(Protocol):
    """Chooses the controls from the states, node by node."""

    def steer(self, node: int, states: Array, controls: Array) -> None:
        """Change `controls` (2, controls, runs), of this node and the next, in place."""

    @property
    def warnings(self) -> list[str]:
        """Of the runs that it has steered."""


@dataclass(frozen=True)
class Batch:
    """Runs that have been integrated. A run that failed is NaN from there on.

    Attributes:
        inputs: (reported, points, runs) those of the model's `series`, at `Simulator.points`.
        is_settled: False if the rates use final values or integrals, and the passes disagree.
    """

    draws: Draws
    inputs: Array
    is_settled: bool


class Simulator:
    """One course, for runs that differ in the params at `varying`.

    Attributes:
        points: The nodes, and between them the points at which limits are checked.
        nodes: The place of each node among the points.
        scales: Of the states and then the integrals.
    """

    def __init__(self, instance: Instance, course: Course, varying: Indices) -> None:
        model, path = instance.model, course.path
        self.instance, self.course = instance, course
        self.plant = _plant(instance, tuple(varying.tolist()))
        self.scales, self.control_scales = scales_along(instance, path)
        lengths = np.diff(path.mesh)
        parts = np.ceil(lengths * SIMULATION.checks * bool(model.path_limits) - 1e-6).clip(1)
        self.nodes = np.append(0, np.cumsum(parts)).astype(np.intp)
        self.points = np.interp(np.arange(self.nodes[-1] + 1), self.nodes, path.mesh)
        self._crossings = set(crossing_segments(instance, path.mesh).tolist())
        # The reported inputs: states, controls, frees, totals, slopes, first and last values.
        self._count, moving = model.rates.outputs - instance.states.stop, instance.controls.stop
        self._last = slice(model.rates.inputs - moving, model.rates.inputs)
        self._first = slice(self._last.start - moving, self._last.start)
        self._slopes = slice(self._first.start - len(model.exact.sloped), self._first.start)
        self.totals = slice(instance.size, self._slopes.start)
        self._others = np.array(self.plant.others, dtype=np.intp)
        self._varying = instance.constants[varying]
        self.along = self._inputs_along(path)
        self.propagator = make_propagator(
            instance.function(self.plant.rates),
            instance.holds,
            instance.states.stop,
            SIMULATION.tolerance * self.scales,
            np.hstack(self.rows(self.along, self._varying[:, None])).T,
            path.mesh,
            float(np.diff(self.points).max()),
        )

    @property
    def batch_size(self) -> int:
        """How many runs to integrate together."""
        numbers = len(self.points) * self.instance.model.rates.inputs
        return int(np.clip(SIMULATION.batch_numbers // numbers, 1, SIMULATION.most_in_batch))

    def rows(self, inputs: Array, params: Array) -> tuple[Array, Array]:
        """The propagator's first nodes and frees, from (reported, k) inputs and varying params."""
        instance, flowing = self.instance, len(self.scales)
        nodes = np.zeros((flowing + len(instance.holds), inputs.shape[1]))
        nodes[instance.states], nodes[flowing:] = inputs[instance.states], inputs[instance.controls]
        frees = np.empty((len(self._others) + len(params), inputs.shape[1]))
        frees[: len(self._others)], frees[len(self._others) :] = inputs[self._others], params
        return nodes.T, frees.T

    def run(self, draws: Draws, policy: Policy | None = None) -> Batch:
        """Integrate these runs, with the course's controls as `policy` changes them."""
        inputs = np.empty((len(self.along), len(self.points), len(draws)))
        inputs[self.instance.controls.stop :] = self.along[self.instance.controls.stop :, :1, None]
        inputs[self.instance.states, 0] = self.start(draws)
        # An input of the rates that is known only after the run comes from the pass before.
        ahead = self._others[self._others >= self.totals.start]
        ahead = ahead[(ahead < self._slopes.start) | (ahead >= self._last.start)]
        for _ in range(SIMULATION.passes):
            before = inputs[ahead, 0]
            self._march(draws, inputs, policy)
            after = inputs[ahead, 0]
            if not np.any(np.abs(after - before) > SIMULATION.settled * np.abs(after)):
                return Batch(draws, inputs, True)
        return Batch(draws, inputs, False)

    def trajectory(self, batch: Batch, run: int = 0) -> Trajectory:
        """One run at the nodes."""
        instance, own = self.instance, batch.inputs[:, self.nodes, run].T
        parts = own[:, instance.states], own[:, instance.controls], own[-1, instance.frees]
        return Trajectory(self.course.path.mesh, *parts)

    def _inputs_along(self, path: Trajectory) -> Array:
        """(reported, nodes) on the course's own path, with zero for its integrals and sums."""
        instance, table = self.instance, np.hstack([path.states, path.controls]).T
        inputs = np.zeros((instance.model.rates.inputs, len(path.mesh)))
        inputs[: len(table)], inputs[instance.frees] = table, path.frees[:, None]
        inputs[self._first], inputs[self._last] = table[:, :1], table[:, -1:]
        nodes, variables = boundary_nodes(instance, path.mesh)
        inputs[self.totals.stop - len(nodes) : self.totals.stop] = table[variables, nodes][:, None]
        if instance.model.exact.sloped:
            inputs[self._slopes] = slopes_of(instance, path).T
        return inputs

    def start(self, draws: Draws) -> Array:
        """(states, runs): the course's first states, moved to meet the initial equalities.

        These are Gauss-Newton steps of least norm in scaled states.
        """
        course, count, kernel = self.course, self.instance.states.stop, self.plant.start
        inputs = np.repeat(self.along[: self.instance.size, :1], len(draws), axis=1)
        function, scales = draws.function(kernel), self.scales[:count]
        for _ in range(SIMULATION.start_steps if kernel.outputs else 0):
            entries = np.nan_to_num(function.jacobian(inputs), posinf=0.0, neginf=0.0)
            entries = entries[:, :1] if (entries == entries[:, :1]).all() else entries
            slopes = np.zeros((entries.shape[1], kernel.outputs, count))
            slopes[:, function.jacobian_rows, function.jacobian_columns] = entries.T
            slopes *= scales
            sizes = np.abs(slopes).max(axis=2, keepdims=True) + 1e-300
            residuals = function.value(inputs).T[..., None] / sizes
            steps = scales[:, None] * (np.linalg.pinv(slopes / sizes) @ residuals)[..., 0].T
            inputs[:count] -= steps
            if not np.any(np.abs(steps) > 1e-15 * (scales[:, None] + np.abs(inputs[:count]))):
                break
        return np.where(np.isnan(course.initial[:, None]), inputs[:count], course.initial[:, None])

    def _march(self, draws: Draws, inputs: Array, policy: Policy | None) -> None:
        """Fill in `inputs` from their first states."""
        instance, path, nodes = self.instance, self.course.path, self.nodes
        states, controls = instance.states, instance.controls
        steered = np.repeat(path.controls[..., None], len(draws), axis=2)
        integrals = np.zeros((self._count, len(draws)))
        durations = self._durations(draws)
        for k in range(len(path.mesh) - 1):
            first, last = nodes[k], nodes[k + 1]
            if policy:
                policy.steer(k, inputs[states, first], steered[k : k + 2])
            shares = np.arange(last - first + 1) / (last - first)
            weights = instance.holds.weights(shares).T[..., None]
            change = (steered[k + 1] - steered[k])[:, None] * weights
            inputs[controls, first : last + 1] = steered[k][:, None] + change
            if k == 0:
                inputs[self._first] = inputs[: controls.stop, :1]
            if durations is not None:
                inputs[self._slopes, first : last + 1] = self._slope(k, steered, durations)[:, None]
            if k in self._crossings:
                self._jump(k, draws, inputs)
                continue
            for point in range(first, last):
                starts, frees = self.rows(inputs[:, point], draws.values)
                starts[:, states.stop : len(self.scales)] = integrals.T
                begin, end = self.points[point : point + 2]
                ends = self._advance(
                    starts, inputs[controls, point + 1].T, frees, begin, end - begin
                )
                inputs[states, point + 1], integrals = ends[:, states].T, ends[:, states.stop :].T
        inputs[self._last] = inputs[: controls.stop, -1:]
        self._note_boundaries(inputs, len(path.mesh))
        self._count_switches(steered, inputs)
        inputs[self.totals][: self._count] = integrals[:, None]
        for number in range(instance.model.sums):
            inputs[self.totals][self._count + number] = self._sum(number, draws, inputs)

    def _durations(self, draws: Draws) -> Array | None:
        """(segments, runs) if the model uses the slope of a control."""
        path = self.course.path
        if not self.instance.model.exact.sloped:
            return None
        return draws.by_run(lambda own: np.diff(own.times(path.mesh, path.frees)))

    def _slope(self, k: int, steered: Array, durations: Array) -> Array:
        """(slopes, runs) on segment `k`: the course's own, and that of the policy's corrections."""
        path, sloped = self.course.path, list(self.instance.model.exact.sloped)
        is_held = self.instance.holds.weights(np.ones(()))[sloped] == 0
        later, earlier = k + 1 - is_held, np.maximum(k - is_held, 0)
        corrections = [
            steered[it, sloped] - path.controls[it, sloped, None] for it in (later, earlier)
        ]
        usual = np.diff(self.instance.times(path.mesh, path.frees))[earlier, None]
        rises = self.along[self._slopes, k, None] * usual + corrections[0] - corrections[1]
        is_jump = np.diff(path.mesh)[earlier, None] < BREAKS.short
        return np.where(is_jump, self.along[self._slopes, k, None], rises / durations[earlier])

    def _note_boundaries(self, inputs: Array, reached: int) -> None:
        """Fill in the values at the boundaries whose nodes are before `reached`."""
        nodes, variables = boundary_nodes(self.instance, self.course.path.mesh)
        for place in np.flatnonzero(nodes < reached):
            own = inputs[variables[place], self.nodes[nodes[place]]]
            inputs[self.totals.stop - len(nodes) + place] = own

    def _count_switches(self, steered: Array, inputs: Array) -> None:
        """Set the free variables that stand for `switches` and `starts`."""
        instance, mesh, discrete = (
            self.instance,
            self.course.path.mesh,
            self.instance.model.discrete,
        )
        for count in discrete.counts if discrete else ():
            variable = discrete.variables[count.variable]  # type: ignore[union-attr]
            segments = np.flatnonzero(~carries_a_jump(instance, mesh))
            phases = instance.phase_of(mesh[segments])
            exists = np.isin(phases, variable.phases) | (not variable.phases)
            values, phases = steered[segments[exists], variable.index], phases[exists]
            changes = ~np.isclose(values[1:], values[:-1], rtol=1e-9, atol=0.0)
            if count.value is not None:
                wanted = instance.function(variable.values).value(np.zeros(0))[count.value]
                changes &= np.isclose(values[1:], wanted, rtol=1e-9, atol=0.0)
            if count.phase is not None:
                is_inside = (phases[:-1] == count.phase) | count.with_start
                changes &= ((phases[1:] == count.phase) & is_inside)[:, None]
            inputs[instance.frees.start + count.index] = changes.sum(axis=0)

    def _jump(self, k: int, draws: Draws, inputs: Array) -> None:
        """Cross the boundary after node `k`.

        Where the solver chose a state's new value, the size of that jump is kept. Keeping the
        value itself would wipe out the run's error.
        """
        instance, phases, path = self.instance, self.instance.model.phases, self.course.path
        assert phases
        point, phase = self.nodes[k], instance.phase_of(path.mesh[k + 1])
        for state, own, free in phases.freed if self.course.is_flown else ():
            if own == phase:
                error = inputs[state, point] - path.states[k, state]
                inputs[instance.frees.start + free] = path.frees[free] + error
        self._note_boundaries(inputs, k + 1)
        gains = draws.value(phases.jumps, inputs[:, point], path.mesh[k])
        inputs[instance.states, point + 1] = inputs[instance.states, point] + gains

    def _sum(self, number: int, draws: Draws, inputs: Array) -> Array:
        """(runs,) a sum of samples. Each time is reached from the point before it."""
        instance, frees = self.instance, self.course.path.frees
        sample, total = instance.model.events.samples[number], np.zeros(len(draws))
        wanted = draws.by_run(lambda own: own.sample_fractions(sample, frees))
        is_inside = np.all(np.abs(wanted - 0.5) <= 0.5 + BREAKS.short, axis=0)
        wanted = at_following_node(np.nan_to_num(wanted).clip(0, 1), self.points)
        step = max(1, SIMULATION.most_in_batch // len(draws))
        for rows in (slice(first, first + step) for first in range(0, len(wanted), step)):
            fractions, copies = wanted[rows].ravel(), len(wanted[rows])
            runs = np.tile(np.arange(len(draws)), copies)
            before = np.searchsorted(self.points, fractions, side="right") - 1
            after = np.minimum(before + 1, len(self.points) - 1)
            own, lengths = inputs[:, before, runs], fractions - self.points[before]
            starts, others = self.rows(own, draws.values[:, runs])
            shares = lengths / np.maximum(self.points[after] - self.points[before], 1e-300)
            change = inputs[instance.controls][:, after, runs] - own[instance.controls]
            own[instance.controls] += instance.holds.weights(shares).T * change
            ends = self._advance(
                starts, own[instance.controls].T, others, self.points[before], lengths
            )
            own[instance.states] = ends[:, instance.states].T
            own = np.vstack([own, np.repeat(sample.cells[:, rows], len(draws), axis=1)])
            terms = draws.function(sample.terms, copies).value(own, fractions)
            total += terms.reshape(copies, -1).sum(axis=0)
        return np.where(is_inside, total, np.nan)

    def _advance(
        self, starts: Array, controls: Array, frees: Array, begins: Array, lengths: Array
    ) -> Array:
        """(rows, flowing): where each row ends, or NaN if it cannot be integrated.

        One such row fails a whole propagation, so the others are then done again without it.
        """
        count, scales = len(self.scales), self.scales
        sizes, rows = np.abs(starts.T[:count]), np.arange(len(starts))
        if not np.isfinite(starts.sum()):
            rows = np.flatnonzero(np.isfinite(starts).all(axis=1))
            sizes = sizes[:, rows]
        ends, waiting = np.full((len(starts), count), np.nan), [rows] * (len(rows) > 0)
        typical = np.minimum(sizes.max(axis=1, initial=0.0), scales)
        allowed = SIMULATION.tolerance * np.maximum(typical, SIMULATION.least_size * scales)
        allowed += SIMULATION.relative_tolerance * sizes.min(axis=1, initial=1e300)
        self.propagator.tolerance[:] = allowed
        arguments = (
            starts,
            controls,
            frees,
            np.full(len(starts), begins),
            np.full(len(starts), lengths),
        )
        while waiting:
            rows = waiting.pop()
            own = slice(None) if len(rows) == len(starts) else rows
            found = self.propagator.propagate(*(it[own] for it in arguments))  # type: ignore[arg-type]
            if found.failure is None:
                ends[own] = found.ends
            elif 0 < len(rest := np.delete(rows, found.failure.segments)) < len(rows):
                waiting += np.array_split(rest, 1 + len(rest) // SIMULATION.after_failure)
        return ends


def flown(simulator: Simulator) -> Course:
    """The simulator's course, with the states of a run at its own params."""
    if simulator.course.is_flown:
        return simulator.course
    path = simulator.trajectory(simulator.run(Draws.nominal(simulator.instance)))
    is_whole = bool(np.isfinite(path.states).all())
    return replace(simulator.course, path=path, is_flown=True) if is_whole else simulator.course


def _plant(instance: Instance, varying: tuple[int, ...]) -> Plant:
    def make(model: "Model") -> Plant:
        from quscp_dsl.compiler.derived.plant import compile_plant

        return compile_plant(model, varying)

    return derived(instance.model, ("plant", varying), make)
