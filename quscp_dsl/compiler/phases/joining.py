"""From a model with phases to a `JoinedModel`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import sympy

from quscp_dsl.compiler.phases.axis import Axis
from quscp_dsl.compiler.phases.ends import PhaseEnds, jump_of
from quscp_dsl.compiler.phases.integrals import with_summed_integrals
from quscp_dsl.compiler.phases.joined import JoinedModel
from quscp_dsl.compiler.phases.variables import Shared, shared_variables
from quscp_dsl.language.model import (
    ByPhase,
    Constraint,
    Dwell,
    Dynamics,
    Exprs,
    Flyby,
    Integral,
    Model,
    Relation,
    Sample,
    Switches,
    Variable,
)
from quscp_dsl.language.semantics.usage import output_expressions, problem_expressions
from quscp_dsl.language.walk import parts_of, replaced, symbols_of
from quscp_dsl.options import Options

_ZERO = sympy.S.Zero
Rule = TypeVar("Rule", Dwell, Switches)


def joined(model: Model) -> Model:
    """The model with its phases joined; itself if it has none."""
    return _Joiner(with_summed_integrals(model)).model() if model.phases else model


class _Joiner:
    def __init__(self, model: Model) -> None:
        self._model, self._phases = model, model.phases
        self._numbers = range(len(model.phases))
        self._axis = Axis([model.phases[0].start, *(phase.end for phase in model.phases)])
        self._states, self._controls = shared_variables(model.phases)
        self._ends = PhaseEnds(model.phases, self._axis, self._states, self._controls)
        self._within: list[dict[sympy.Expr, sympy.Expr]] = [{} for _ in self._numbers]
        for shared in (*self._states, *self._controls):
            for k, own in shared.members.items():
                self._within[k] |= zip(own.symbols, shared.variable.symbols, strict=True)
                self._within[k] |= zip(own.slopes, shared.variable.slopes, strict=True)

    def model(self) -> JoinedModel:
        model, axis, goal = self._model, self._axis, self._model.objective
        own_frees = (phase.free for phase in self._phases if phase.free)
        options = dict(model.options)
        if any(phase.segments for phase in self._phases):  # the grid is then fixed
            options.setdefault("segments", Options.segments)
        changes: dict[str, Any] = {
            "time": replace(model.time, start=axis.times[0], end=axis.times[-1]),
            "frees": (*model.frees, *own_frees, *self._ends.frees),
            "states": tuple(map(self._with_guess, self._states)),
            "controls": tuple(map(self._with_guess, self._controls)),
            "dynamics": tuple(map(self._dynamics, self._states)),
            "integrals": tuple(map(self._integral, model.integrals)),
            "samples": tuple(map(self._sample, model.samples)),
            "constraints": (
                *self._merged([self._constraint(it) for it in model.constraints]),
                *self._own_ranges(),
                *self._first_values(),
                *self._first_slopes(),
                *self._samples_inside(),
            ),
            "objective": goal and replace(goal, expression=self._lowered(goal.expression)),
            "outputs": tuple(
                replace(output, expressions=self._each(output.expressions))
                for output in model.outputs
            ),
            "dwells": tuple(dict.fromkeys(it for own in model.dwells for it in self._of(own))),
            "switches": tuple(next(self._of(own)) for own in model.switches),
            "options": options,
            "phases": (),
        }
        whole = JoinedModel(
            **vars(model) | changes,
            axis=axis,
            written=self._phases,
            declared_frees=len(model.frees),
            jumps=self._jumps(),
            freed=tuple(self._ends.freed),
            flybys=tuple(self._flybys()),
            listed_as={it.variable.name: it.listed_as for it in (*self._states, *self._controls)},
        )
        used = symbols_of(
            *(it for it, _ in (*problem_expressions(whole), *output_expressions(whole))),
            *whole.jumps.values(),
            *(it for _, own in whole.flybys for it in own.measures),
        )
        at_boundaries = tuple(it for it in self._ends.boundary_values if it.symbol in used)
        return replace(whole, boundary_values=at_boundaries)

    def _lowered(self, expression: sympy.Expr, phase: int | None = None) -> sympy.Expr:
        """The expression, as it is read in `phase` if one is given, in the joined symbols."""
        expression, changes = sympy.S(expression), {}
        for part in parts_of([expression]):
            if isinstance(part, ByPhase) and phase is not None:
                changes[part] = self._lowered(part.args[phase], phase)
            elif isinstance(part, ByPhase):
                own = [self._lowered(branch, k) for k, branch in enumerate(part.args)]
                changes[part] = self._axis.by_phase(own)
            elif phase is not None and part in self._within[phase]:
                changes[part] = self._within[phase][part]
            elif part in self._ends.meaning:
                changes[part] = self._ends.meaning[part]
        return replaced(expression, changes)

    def _each(self, expressions: Exprs, phase: int | None = None) -> Exprs:
        return tuple(self._lowered(expression, phase) for expression in expressions)

    def _by_phase(self, own: dict[int, Exprs], elsewhere: sympy.Expr) -> Exprs:
        """A vector that some phases define."""
        others = (elsewhere,) * len(next(iter(own.values())))
        branches = [self._each(own[k], k) if k in own else others for k in self._numbers]
        return tuple(self._axis.by_phase(parts) for parts in zip(*branches, strict=True))

    def _with_guess(self, shared: Shared) -> Variable:
        own = {k: member.guess for k, member in shared.members.items() if member.guess}
        return replace(shared.variable, guess=self._by_phase(own, sympy.nan) if own else None)

    def _dynamics(self, state: Shared) -> Dynamics:
        own = {
            k: self._phases[k].dynamics[self._phases[k].states.index(member)]
            for k, member in state.members.items()
        }
        rates = self._by_phase({k: line.rates for k, line in own.items()}, _ZERO)
        return replace(own[min(own)], rates=rates)

    def _integral(self, integral: Integral) -> Integral:
        integrand = self._lowered(integral.integrand, integral.phase)
        if integral.phase is not None:
            integrand = self._axis.only_in((integral.phase,), integrand, 0)
        return replace(integral, integrand=integrand)

    def _sample(self, sample: Sample) -> Sample:
        return replace(sample, expression=self._lowered(sample.expression, sample.phase))

    def _constraint(self, constraint: Constraint) -> Constraint:
        relations = tuple(self._relation(it, constraint.phase) for it in constraint.relations)
        return replace(constraint, relations=relations)

    def _relation(self, relation: Relation, k: int | None) -> Relation:
        left, right = self._each((relation.left, relation.right), k)
        cases = (
            replace(it, test=self._lowered(it.test, k), relation=self._relation(it.relation, k))
            for it in relation.cases
        )
        return replace(relation, left=left, right=right, cases=tuple(cases))

    def _merged(self, constraints: list[Constraint]) -> list[Constraint]:
        """With many phases, a constraint that is the same in all of them is listed only once."""
        if not self._axis.has_many_phases:
            return constraints
        copies = Counter(replace(it, phase=None) for it in constraints if it.phase is not None)
        merged = (
            whole if copies[whole := replace(it, phase=None)] == self._axis.count else it
            for it in constraints
        )
        return list(dict.fromkeys(merged))

    def _own_ranges(self) -> Iterator[Constraint]:
        """Where a phase's range for a variable is narrower than the one that its phases share."""
        for shared in (*self._states, *self._controls):
            whole = shared.variable
            for k, own in shared.members.items():
                lows = zip(own.lower, whole.symbols, own.lower, whole.lower, strict=True)
                highs = zip(whole.symbols, own.upper, own.upper, whole.upper, strict=True)
                relations = tuple(
                    Relation(left, "<=", right, own.unit)
                    for left, right, bound, loosest in (*lows, *highs)
                    if bound != loosest
                )
                if relations:
                    text = f"the range of {own.name}"
                    yield Constraint(None, relations, text, own.location, phase=k)

    def _first_values(self) -> Iterator[Constraint]:
        """A jump of a state that the phase before lacks is a condition on its first value."""
        for state in self._states:
            k, whole = min(state.members), state.variable
            jump = jump_of(self._phases[k], state.members[k].name)
            if jump and jump.values:
                pairs = zip(whole.initial, self._each(jump.values), strict=True)
                relations = tuple(Relation(first, "=", it, whole.unit) for first, it in pairs)
                yield Constraint(None, relations, jump.text, jump.location)

    def _first_slopes(self) -> Iterator[Constraint]:
        """A held control that begins in a later phase has no slope on its first segment."""
        for control in self._controls:
            k, whole = min(control.members), control.variable
            if k and whole.held and whole.slopes:
                pairs = zip(whole.initial, self._each(control.members[k].initial), strict=True)
                relations = tuple(Relation(first, "=", it, whole.unit) for first, it in pairs)
                yield Constraint(None, relations, f"the slope of {whole.name}", whole.location)

    def _samples_inside(self) -> Iterator[Constraint]:
        """An `at` in a phase must lie in that phase, if the problem uses it."""
        model = self._model
        used = symbols_of(*(expression for expression, _ in problem_expressions(model)))
        seen = set()
        for sample in (it for it in model.samples if it.symbol in used):
            if sample.phase is None or (sample.time, sample.phase) in seen:
                continue
            seen.add((sample.time, sample.phase))
            phase, unit = self._phases[sample.phase], model.time.unit
            times = dict.fromkeys(
                replaced(sample.time, dict(zip(sample.columns, map(sympy.S, row), strict=True)))
                for row in sample.rows
            )
            if all(time.is_number for time in times):
                times = dict.fromkeys((min(times, key=float), max(times, key=float)))
            relations = [Relation(phase.start, "<=", time, unit) for time in times]
            relations += [Relation(time, "<=", phase.end, unit) for time in times]
            text = f"{sample.text} within phase {phase.name}"
            yield Constraint(None, tuple(relations), text, sample.location)

    def _jumps(self) -> dict[sympy.Symbol, sympy.Expr]:
        gains: dict[sympy.Symbol, list[sympy.Expr]] = {}
        for state in self._states:
            for k, own in list(state.members.items())[1:]:
                if jump := jump_of(self._phases[k], own.name):
                    pairs = zip(state.variable.symbols, jump.values or own.initial, strict=True)
                    for symbol, value in pairs:
                        new = self._lowered(replaced(value, self._at_last_node(k - 1)), k - 1)
                        gain = gains.setdefault(symbol, [_ZERO] * self._axis.count)
                        gain[k - 1] = sympy.Add(new, -symbol, evaluate=False)
        return {symbol: self._axis.by_phase(own) for symbol, own in gains.items()}

    def _at_last_node(self, k: int) -> dict[sympy.Expr, sympy.Expr]:
        """A jump sees the last node of the phase before it, and so needs no variable for that."""
        own = (it for it in (*self._phases[k].states, *self._phases[k].controls) if not it.held)
        return {last: now for it in own for last, now in zip(it.final, it.symbols, strict=True)}

    def _flybys(self) -> Iterator[tuple[int, Flyby]]:
        for k, phase in enumerate(self._phases):
            for own in phase.flybys:
                yield k, Flyby(own.body, *self._each(own.measures))

    def _of(self, rule: Rule) -> Iterator[Rule]:
        """A rule for each variable that its discrete control has become."""
        for k in self._numbers if rule.phase is None else (rule.phase,):
            if rule.control in self._within[k]:
                yield replace(rule, control=self._within[k][rule.control])
