"""What happens at a moment: jumps and corners in time, the edges of windows, and samples."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import sympy

from quscp_dsl.compiler.events.clock import MovingTime
from quscp_dsl.compiler.events.compiled import Break, Events, SampleSum, Switching
from quscp_dsl.compiler.phases.axis import FRACTION, Axis
from quscp_dsl.compiler.phases.joined import JoinedModel
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import Location, ModelError
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.language.ephemeris.lookups import BodyLookup
from quscp_dsl.language.model import Compare, Floor, Largest, Lookup, Model, Norm, Sample
from quscp_dsl.language.semantics.usage import problem_expressions
from quscp_dsl.language.walk import parts_of, replaced, symbols_of

_UNFOLLOWED = -1  # in place of a slot
_SATURATING = (sympy.tanh, sympy.exp, sympy.cosh, sympy.atan)
_SATURATED = np.array([-30.0, 30.0])  # arguments between which such a function does its changing
_SWITCHES = (Compare, Floor, Lookup, Largest, Norm, *_SATURATING)
_LEVEL = sympy.Symbol("level", real=True)


@dataclass(frozen=True)
class _Found:
    """A function of time, and the levels at which it switches something; None for whole numbers."""

    function: sympy.Expr
    size: sympy.Expr
    levels: Array | None
    kind: Break
    location: Location


class EventFinder:
    """`moving` lists the times that depend on free variables, a phase's start and end first."""

    def __init__(self, model: Model, samples: Sequence[Sample], axis: Axis) -> None:
        """`samples` are those that the problem itself uses, and not only its outputs."""
        self._model, self._time, self._axis = model, model.time.symbol, axis
        self._params = [symbol for param in model.params for symbol in param.symbols]
        self._frees = [symbol for free in model.frees for symbol in free.symbols]
        starts, ends = axis.times[:-1], list(axis.times[1:])
        if axis.has_many_phases:  # a start may become a helper, which must not alter the duration
            ends = [
                sympy.Add(*it, evaluate=False) for it in zip(starts, axis.durations, strict=True)
            ]
        self.moving = [MovingTime(axis.by_phase(starts)), MovingTime(axis.by_phase(ends))]
        self._switchings = [(it, self._crossing(it)) for it in self._switching_functions()]
        self._windows = [it.window for it in model.constraints if it.window]
        edges = [edge for window in self._windows for edge in window]
        self._edge_slots = tuple(self._slot(MovingTime(edge)) for edge in edges)
        self._sample_slots = {it: self._slot(MovingTime(it.time, it.columns)) for it in samples}
        has_breaks = any(found.kind is not Break.SMOOTH_KNOT for found, _ in self._switchings)
        is_free = any(self._moves(it.expression) for it in self.moving)
        self.needs_clock = is_free and bool(has_breaks or edges or samples)

    def compiled(self, reported: Sequence[sympy.Symbol], anchor_time: Kernel | None) -> Events:
        """`reported` are the inputs of the model's own kernels."""
        switchings = []
        for found, slot in self._switchings:
            outputs = [found.function, found.size, *self._steps_in(found.function)]
            kernel = self._kernel(outputs, [self._time, *self._frees])
            switchings.append(
                Switching(
                    kernel,
                    found.levels,
                    found.kind,
                    None if slot == _UNFOLLOWED else slot,
                    slot != _UNFOLLOWED,
                    found.location,
                )
            )
        sums = []
        for sample in dict.fromkeys([*self._model.samples, *self._sample_slots]):
            moving = {s for it in self._model.controls for s in (*it.symbols, *it.slopes)}
            uses_controls = not moving.isdisjoint(symbols_of(sample.expression))
            has_phases = isinstance(self._model, JoinedModel)  # then states too may jump
            sums.append(
                SampleSum(
                    text=sample.text,
                    location=sample.location,
                    cells=np.array(sample.rows, dtype=float).reshape(len(sample.rows), -1).T,
                    times=self._kernel([sample.time], [*self._frees, *sample.columns]),
                    terms=self._kernel([sample.expression], [*reported, *sample.columns]),
                    slot=self._sample_slots.get(sample),
                    is_in_problem=sample in self._sample_slots,
                    uses_controls=uses_controls,
                    is_later=uses_controls or has_phases,
                    phase=sample.phase,
                )
            )
        edges = self._kernel([edge for window in self._windows for edge in window], self._frees)
        return Events(
            tuple(switchings),
            tuple(sums),
            edges,
            self._edge_slots,
            len(self.moving),
            max(len(it.cells) for it in self.moving),
            anchor_time,
            tuple(k / self._axis.count for k in range(1, self._axis.count)),
        )

    def _kernel(self, outputs: Iterable[sympy.Expr], inputs: Sequence[sympy.Symbol]) -> Kernel:
        return make_kernel(list(outputs), inputs, self._params, FRACTION, derivatives=False)

    def _moves(self, expression: sympy.Expr) -> bool:
        return not symbols_of(expression).isdisjoint(self._frees)

    def _slot(self, time: MovingTime) -> int | None:
        """The time's place among those that move, if it is one."""
        if not self._moves(time.expression):
            return None
        if time.expression in (span := (self._axis.times[0], self._axis.times[-1])):
            return span.index(time.expression)
        if time not in self.moving:
            self.moving.append(time)
        return self.moving.index(time)

    def _switching_functions(self) -> Iterator[_Found]:
        """Each after those inside it."""
        seen, allowed = set(), {self._time, *self._params, *self._frees}
        is_free = any(map(self._moves, self._axis.times))
        for expression, location in problem_expressions(self._model):
            for part in parts_of([expression]):
                if part in seen or not isinstance(part, _SWITCHES):
                    continue
                seen.add(part)
                for found in _switched_by(part, location):
                    used = symbols_of(found.function)
                    if (
                        self._time in used
                        and used <= allowed
                        and (found.kind != Break.CORNER or is_free)
                    ):
                        yield found

    def _steps_in(self, function: sympy.Expr) -> list[sympy.Expr]:
        """Its parts that are constant between their own jumps in time."""
        return [
            part
            for part in parts_of([function])
            if isinstance(part, Compare | Floor)
            or (isinstance(part, Lookup) and part.table.method == "held")
            if self._time in symbols_of(part)
        ]

    def _crossing(self, found: _Found) -> int | None:
        """The slot of the time at which a function reaches a level, if that time moves."""
        if found.kind is Break.SMOOTH_KNOT:
            return _UNFOLLOWED
        steps = self._steps_in(found.function)
        cells = sympy.symbols(f"step:{len(steps)}", real=True)
        function = replaced(found.function, dict(zip(steps, cells, strict=True)))
        if not self._moves(function):
            return None
        slope = _slope_in(self._time, function)
        if slope is None and found.kind is not Break.JUMP:
            return _UNFOLLOWED  # the rates are continuous there, so no node need follow it
        if slope is None:
            raise ModelError(
                "a jump that a free variable moves must depend on time linearly, as in "
                "t < t_switch or mod(t - t0, period) < width",
                found.location,
            )
        if slope == 0:
            return None
        offset = replaced(function, {self._time: sympy.S.Zero})
        return self._slot(MovingTime((_LEVEL - offset) / slope, (_LEVEL, *cells)))


def _switched_by(part: sympy.Expr, location: Location) -> list[_Found]:
    if isinstance(part, Compare):
        first, second = part.args
        size = Largest(Norm(first), Norm(second))
        return [_Found(first - second, size, np.zeros(1), Break.JUMP, location)]
    if isinstance(part, Floor):
        return [_Found(part.args[0], Norm(part.args[0]), None, Break.JUMP, location)]
    if isinstance(part, _SATURATING):
        return [_Found(part.args[0], Norm(part.args[0]), _SATURATED, Break.CORNER, location)]
    if isinstance(part, Largest | Norm):
        gaps = [a - b for a, b in combinations(part.args, 2)] if isinstance(part, Largest) else []
        gaps = gaps or list(part.args if len(part.args) == 1 else ())
        return [_Found(gap, Norm(gap), np.zeros(1), Break.CORNER, location) for gap in gaps]
    if isinstance(part, BodyLookup):  # it is smooth, and needs no node
        return []
    kind = {"held": Break.JUMP, "linear": Break.KNOT}.get(part.table.method, Break.SMOOTH_KNOT)
    found = [
        _Found(argument, Norm(argument), knots[1:] if kind is Break.JUMP else knots, kind, location)
        for argument, knots in zip(part.args, part.table.interpolant.knots, strict=True)
    ]
    if steps := part.table.interpolant.steps:
        found.append(_Found(part.args[0], found[0].size, np.array(steps), Break.JUMP, location))
    return found


def _slope_in(time: sympy.Symbol, function: sympy.Expr) -> sympy.Expr | None:
    """The factor of `time`, or None unless the function is linear in it."""
    if time not in symbols_of(function):
        return sympy.S.Zero
    if function == time:
        return sympy.S.One
    timed = [part for part in function.args if time in symbols_of(part)]
    slopes = [_slope_in(time, part) for part in timed]
    if any(slope is None for slope in slopes):
        return None
    if function.is_Add:
        return sympy.Add(*slopes)
    if function.is_Mul and len(timed) == 1:
        return sympy.Mul(*slopes, *(part for part in function.args if part is not timed[0]))
    return None
