"""The work of a controller, in SI: its clock, its plan, and the ways to the next plan."""

from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from quscp_dsl.analysis.restart import guess_from
from quscp_dsl.analysis.simulation.course import Course, guessed_path
from quscp_dsl.analysis.simulation.draws import Draws
from quscp_dsl.analysis.simulation.simulator import Simulator
from quscp_dsl.api.replanning import Replanner, on_equal_segments, scales_of
from quscp_dsl.api.result import Result
from quscp_dsl.compiler.derived.compiled import StageLimit, Stages
from quscp_dsl.compiler.derived.source import derived, variant_instance
from quscp_dsl.compiler.derived.variants import (
    MEASURED,
    PAST,
    PREVIOUS,
    WEIGHTS,
    Span,
    Variant,
)
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.engine.receding.newton import FastPath, fast_path
from quscp_dsl.engine.receding.settings import RECEDING
from quscp_dsl.kernels.function import Function
from quscp_dsl.options import Options
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.trajectory import Trajectory, uniform_mesh

if TYPE_CHECKING:
    from quscp_dsl.language.model import Model

_START, _LENGTH, _PERIOD = -3, -2, -1  # the last of the stage kernels' constants


class Origin(StrEnum):
    """Where a step's control came from."""

    FAST = "fast path"
    ENGINE = "engine"
    OLDER = "older plan"
    GUESS = "guess"  # there has been no plan yet


class Planner:
    """A plan is `nodes`: a row for each node, of the states, the values that the sloped controls
    had before, and the controls.

    Attributes:
        written: The model as written, at the present params.
        steps: How many have been taken.
        clock: The time from the model's start to the latest step.
        period: The sample time; NaN until there is a plan, if the span is free.
        origin: Of the latest control.
        broken: The limits that the latest plan or its measurement breaks.
        refusal: Why the fast path is not used; empty if it is.
    """

    def __init__(
        self,
        written: Instance,
        span: Span,
        options: Options,
        guess: Result | Mapping[str, Any] | None,
        replanner: Replanner,
    ) -> None:
        self.span, self.options, self.guess, self.replanner = span, options, guess, replanner
        self.steps, self.clock, self.period, self.origin = 0, 0.0, np.nan, Origin.GUESS
        self.broken: list[StageLimit] = []
        self.written = written
        self._fast: FastPath | None = None
        self._hard = variant_instance(written, Variant(span), {})
        self._stages = stages = derived(self._hard.model, ("stages",), _compile)
        self.refusal = _refusal(self._hard, stages, options)
        self.states = written.states.stop
        self._carried = self.states + len(stages.sloped)
        self._sloped = self._carried + np.array(stages.sloped, dtype=np.intp)
        self.nodes = np.zeros((0, self._carried + len(written.holds)))
        self.frees = np.full(written.size - written.frees.start, np.nan)
        # An `initial` line of a control gives the value from which its first move is measured.
        form = Formulation(written, written.model.exact)
        self._previous = form.first[form.of_user[written.controls]]
        self._first, self._scales, self._units = np.zeros(self._carried), np.zeros(0), np.zeros(0)
        self._has_plan = False
        self._past = np.zeros(sum(it.size for it in self._hard.model.params if it.name == PAST))
        self.set_params(written)

    def fresh(self) -> "Planner":
        """The same controller before its first step, at the present params."""
        return Planner(self.written, self.span, self.options, self.guess, self.replanner)

    def set_params(self, written: Instance) -> None:
        """Go on at the params of `written`, which must have the same compiled model."""
        hard = variant_instance(written, Variant(self.span), {})
        self.written, self._hard = written, hard
        self._lower, self._upper = hard.lower[hard.controls], hard.upper[hard.controls]
        self._constants = np.append(hard.constants, np.full(3, np.nan))
        self._places = {it.name: it.span for it in hard.model.params}
        self._set_timing()

    def step(self, states: Array) -> Array:
        """The controls for the next period, within their ranges."""
        if self.steps:
            if len(self._past) > self.states:
                self._past[: -self.states] += self._first_integrals()
            self.clock += self.period
            self._shift()
        elif len(self._past):
            self._past[-self.states :] = states
        self._first[: self.states] = states
        try:
            self._plan()
        finally:  # the clock and the plan have moved on, even if the step was interrupted
            self.steps += len(self.nodes) > 0
        self._previous = np.minimum(
            np.maximum(self.nodes[0, self._carried :], self._lower), self._upper
        )
        return self._previous

    @property
    def segments(self) -> int:
        """Of the latest plan, or of the first."""
        return len(self.nodes) - 1 if len(self.nodes) else self.options.segments

    @property
    def start(self) -> float:
        """The model's first time; NaN until there is a plan, if that is free."""
        return float(self.written.span(self.frees)[0])

    def instance(self, is_soft: bool = False) -> Instance:
        """The horizon of the latest step."""
        remembers = bool(len(self._sloped)) and not np.isnan(self._first).any()
        added = {self.span: [self.clock], MEASURED: self._first[: self.states].tolist()}
        previous = np.zeros(len(self._previous))
        previous[self._sloped - self._carried] = np.nan_to_num(self._first[self.states :])
        if remembers:
            added[PREVIOUS] = previous.tolist()
        if len(self._past):
            added[PAST] = self._past.tolist()
        if is_soft:
            added[WEIGHTS] = self._soft_weights().tolist()
        return variant_instance(self.written, Variant(self.span, is_soft, remembers), added)

    def trajectory(self) -> Trajectory:
        """The plan."""
        states, controls = (
            self.nodes[:, : self.states].copy(),
            self.nodes[:, self._carried :].copy(),
        )
        controls[-1] = controls[-2]
        return Trajectory(uniform_mesh(self.segments), states, controls, self.frees)

    def _plan(self) -> None:
        """The fast path; else the engine; else the engine with soft limits; else the old plan."""
        self._first[self.states :] = self._previous[self._sloped - self._carried]
        if self._stages.follows_steps:
            self._follow_step()
        missed_end = any(it.is_final for it in self.broken)
        if self._has_plan and self._fast and self._solved_fast():
            self.origin = Origin.FAST
            # Linearised limits may give way where a distant plan would meet them. The engine looks
            # for one, unless it has just failed to.
            if missed_end or not any(it.is_final for it in self.broken) or not self._solved(False):
                return
        elif not (self._is_within_limits() and self._solved(False)):
            self._solve_softly()
        if self.origin is Origin.ENGINE:
            self._rescale()
            if self._fast and not np.isnan(self._first).any():
                self._solved_fast()  # which finds the multipliers for the next step

    def _solve_softly(self) -> None:
        self.origin, self.broken = Origin.OLDER if self._has_plan else Origin.GUESS, []
        if not len(self.nodes):
            self._take(self._guessed())
        if not len(self._scales):
            self._rescale()
        if any(it.may_give_way for it in self._stages.limits) and self._solved(True):
            if self._violations().max() < RECEDING.nearly_met and self._is_within_limits():
                self._solved(False)
            return
        if self._fast and not self._has_plan and not np.isnan(self._first).any():
            self._has_plan = self._solved_fast()
            self.origin = Origin.FAST if self._has_plan else self.origin

    def _solved_fast(self) -> bool:
        moves = np.abs(self._first - self.nodes[0, : self._carried]) / self._scales[: self._carried]
        if moves.max() > RECEDING.outgrown:
            self._rescale()
        found = self._fast.solve(self.nodes, self._first) if self._fast else None
        if self._fast is None or found is None:
            return False
        self.nodes[:] = found
        self.broken = self._limits_at(self._fast.broken())
        return True

    @np.errstate(all="ignore")  # a NaN is found and explained, not warned of
    def _solved(self, is_soft: bool) -> bool:
        """Whether the engine finds a plan."""
        instance, start = self.instance(is_soft), self.guess
        if self._has_plan:
            start = self.trajectory()  # type: ignore[assignment]
        elif isinstance(start, Result):
            start = guess_from(start, instance)  # type: ignore[assignment]
        path = self.replanner.solve(instance, self.segments, start)  # type: ignore[arg-type]
        if path is None:
            return False
        self._take(path)
        self.origin, self._has_plan, self.broken = Origin.ENGINE, True, []
        if is_soft:
            self.broken = self._limits_at(self._violations() > RECEDING.given_way)
        return True

    @np.errstate(all="ignore")
    def _guessed(self) -> Trajectory:
        """The model's guess, with each discrete control at its least value."""
        instance, discrete = self.instance(), self._hard.model.discrete
        path = guessed_path(instance, uniform_mesh(self.segments), self.frees)
        for variable in (it for it in (discrete.variables if discrete else ()) if not it.is_free):
            path.controls[:, variable.index] = self._lower[variable.index]
        return on_equal_segments(instance, path, self.segments)

    def _take(self, path: Trajectory) -> None:
        """Make `path` the plan."""
        own = path.controls[:, self._sloped - self._carried]
        before = np.where(np.isnan(self._first[self.states :]), own[0], self._first[self.states :])
        self.nodes = np.hstack([path.states, np.vstack([before, own[:-1]]), path.controls])
        self.frees = path.frees
        self._set_timing()

    @np.errstate(all="ignore")
    def _first_integrals(self) -> Array:
        """Each integral over the plan's first segment, which has now been flown."""
        path = self.trajectory()
        first = replace(
            path, mesh=path.mesh[:2], states=path.states[:2], controls=path.controls[:2]
        )
        simulator = Simulator(self.instance(), Course.along(first), np.zeros(0, dtype=np.intp))
        totals = simulator.run(Draws.nominal(simulator.instance)).inputs[simulator.totals, 0, 0]
        return np.nan_to_num(totals[: len(self._past) - self.states])

    def _shift(self) -> None:
        """Drop the plan's first segment. A receding one repeats its last."""
        if self.span is Span.SHRINKING:
            self.nodes = self.nodes[1:]
        else:
            self.nodes[-1, self._carried :] = self.nodes[-2, self._carried :]
            self.nodes[:-1] = self.nodes[1:]
        if self._fast:
            self._fast.shift()

    def _set_timing(self) -> None:
        """From the span at the present params. A free span keeps the period of its first plan."""
        first, last = self.written.span(self.frees)
        elapsed = self.clock * (self.span is Span.SHRINKING)
        period = (last - first - elapsed) / self.segments
        if np.isnan(self.period) or not len(self.frees):
            self.period = float(period)
        self._start = float(first)
        self._constants[_LENGTH], self._constants[_PERIOD] = period * self.options.segments, period
        self._follow_step()

    def _follow_step(self) -> None:
        """Put the clock and the measurement into the kernels' constants."""
        self._constants[self._places[self.span]] = self.clock
        self._constants[self._places[MEASURED]] = self._first[: self.states]
        self._constants[self._places.get(PAST, slice(0))] = self._past
        self._constants[_START] = self._start + self.clock
        if self._fast:
            self._fast.set_constants(self._constants)

    def _rescale(self) -> None:
        """Take scales that cover the plan and the measurement, and build the fast path in them.

        Scales only grow, as a plan at rest says nothing of how far a disturbance may take it.
        """
        path = self.trajectory()
        path.states[0] = self._first[: self.states]
        with np.errstate(all="ignore"):
            found, cost, has_local_scales = scales_of(self.instance(), path)
            if has_local_scales and not self.refusal:
                self._fast, self.refusal = None, "a state matters over many decades of its size"
            scales = np.insert(
                found, self.states, found[self.states + self._sloped - self._carried]
            )
            if len(self._scales):
                if (scales < 2 * self._scales).all() and (self._fast or self.refusal):
                    return
                scales, cost = np.maximum(scales, self._scales), max(cost, 1 / self._units[0])
            inputs, fractions = self._node_inputs(self.nodes)
            node = Function(self._stages.node, self._constants)
            sizes = np.nan_to_num(node.slope_sizes(inputs, fractions, scales)[1:], posinf=0.0).max(
                axis=1
            )
            self._scales, self._units = scales, 1 / np.append(cost, np.where(sizes > 0, sizes, 1.0))
            if not self.refusal:
                nodes = self.nodes[np.arange(self.options.segments + 1).clip(0, self.segments)]
                self._fast = fast_path(self._stages, self._constants, nodes, scales, self._units)
                self.refusal = "" if self._fast else "there is no native code for it"

    def _node_inputs(self, nodes: Array) -> tuple[Array, Array]:
        inputs = np.hstack([nodes, np.tile(self.frees, (len(nodes), 1))]).T
        return inputs, np.arange(len(nodes)) / self.options.segments

    def _rooms(self, nodes: Array) -> Array:
        """(rows, nodes) in SI."""
        with np.errstate(all="ignore"):
            return Function(self._stages.node, self._constants).value(*self._node_inputs(nodes))[1:]

    def _violations(self) -> Array:
        """(rows,) scaled: by how much the plan breaks each row that may give way."""
        rooms, limits = self._rooms(self.nodes) * self._units[1:, None], self._stages.limits
        least = np.where([it.is_final for it in limits], rooms[:, -1], rooms.min(axis=1))
        return np.where([it.may_give_way for it in limits], -least, 0.0)

    def _is_within_limits(self) -> bool:
        """Whether the measurement meets the limits on the states, as a hard horizon needs."""
        node = np.append(self._first, np.zeros(len(self._previous)))
        own = [it.may_give_way and not it.is_final for it in self._stages.limits]
        allowed = RECEDING.outside / self._units[1:] if len(self._units) else 0.0
        return not np.any(np.array(own, dtype=bool) & (self._rooms(node[None])[:, 0] < -allowed))

    def _soft_weights(self) -> Array:
        """`WEIGHTS`, such that a violation by a row's scale costs `soft_weight` cost scales."""
        span = abs(self._constants[_PERIOD]) * self.segments
        lengths = [1.0 if it.is_final else span for it in self._stages.limits]
        weights = self._units[1:] * np.sqrt(
            RECEDING.soft_weight / self._units[0] / np.array(lengths)
        )
        return np.append(weights, RECEDING.soft_margin / self._units[1:])

    def _limits_at(self, rows: Mask | None) -> list[StageLimit]:
        if rows is None:
            return []
        return list(dict.fromkeys(self._stages.limits[it] for it in np.flatnonzero(rows)))


def _compile(model: "Model") -> Stages:
    from quscp_dsl.compiler.derived.stages import compile_stages

    return compile_stages(model)


def _refusal(hard: Instance, stages: Stages, options: Options) -> str:
    if options.backend != "auto" or options.method != "default":
        return "another back end or method was asked for"
    if stages.refusal:
        return f"the model has {stages.refusal}"
    if any(it.is_nonsmooth for it in hard.model.exact.path_blocks):
        return "the model has a corner in its rates or its running cost"
    return ""
