"""Refuse a model that contradicts itself outright, with the params at their own values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import sympy

from quscp_dsl.core.errors import Location, ModelError
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.checks.times import check_ranges, check_times, exceeds, shown
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Model, Relation, Variable
from quscp_dsl.language.printing.names import symbol_names
from quscp_dsl.language.semantics.usage import all_variables, continuous_states
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.values.numeric import Numbers, at_defaults

_Subject = tuple[sympy.Expr, int | None]  # with the phase, if it is in time, which all phases share


@dataclass(frozen=True)
class _Bound:
    sense: str  # "=", "<=" or ">="
    value: float
    unit: Unit
    location: Location

    def __str__(self) -> str:
        return f"{self.sense} {shown(self.value, self.unit)}"


def check_consistency(model: Model, scope: Scope) -> None:
    numbers = at_defaults(model.params)
    _check_params(model, numbers)
    ranges = check_ranges(model, scope, numbers)
    _check_span(model, numbers)
    check_times(model, numbers, ranges)
    bounds: dict[_Subject, list[_Bound]] = {}
    for subject, bound in _bounds(model, scope, numbers):
        if math.isnan(bound.value):
            raise ModelError("this bound has no real value with these params", bound.location)
        bounds.setdefault(subject, []).append(bound)
    at_end_of = {end: symbol for ends in scope.ends.values() for symbol, end in ends.items()}
    if not model.phases:
        at_end_of |= dict.fromkeys((model.time.start, model.time.end), model.time.symbol)

    def on(subject: sympy.Expr, phase: int | None = None) -> list[_Bound]:
        inherited = bounds.get((at_end_of[subject], None), []) if subject in at_end_of else []
        return inherited + bounds.get((subject, phase), [])

    for subject, phase in bounds:
        _check_overlap(model, subject, on(subject, phase))
    for variable in (it for it in all_variables(model) if it.choices):
        for symbol in (*variable.symbols, *variable.initial, *variable.final):
            _check_choices(variable, list(map(numbers, variable.choices)), on(symbol))
    for before, after in continuous_states(model):
        for last, first in zip(before.final, after.initial, strict=True):
            remark = f", which carries over as {shortened(after.name)} does not jump,"
            _check_overlap(model, last, on(last) + on(first), remark)


def _check_params(model: Model, numbers: Numbers) -> None:
    for param in model.params:
        for expression in param.value:
            value = numbers(expression)
            overflows = math.isinf(value) and all(
                math.isfinite(numbers(atom)) for atom in expression.atoms()
            )
            if math.isnan(value) or overflows:
                raise ModelError(
                    f"the param '{shortened(param.name)}' has no finite real value: look for a "
                    "division by zero, an overflow, or a root or logarithm of a negative number",
                    param.location,
                )


def _check_span(model: Model, numbers: Numbers) -> None:
    time = model.time
    start, end = numbers(time.start), numbers(time.end)
    if time.start == time.end or start == end:
        raise ModelError(f"'{shortened(time.name)}' starts and ends at one value", time.location)
    if math.isinf(start) or math.isinf(end):
        raise ModelError("the ends of time must be finite", time.location)


def _bounds(model: Model, scope: Scope, numbers: Numbers) -> Iterator[tuple[_Subject, _Bound]]:
    """Each comparison of an expression with a constant."""
    for variable in all_variables(model):
        for sense, ends in ((">=", variable.lower), ("<=", variable.upper)):
            for symbol, end in zip(variable.symbols, ends, strict=True):
                yield (symbol, None), _Bound(sense, numbers(end), variable.unit, variable.location)
    for phase in model.phases:
        for jump in phase.jumps:
            state = next(it for it in phase.states if it.name == jump.state)
            for symbol, value in zip(state.initial, jump.values or (), strict=False):
                if scope.kinds_in([value]) <= {"param"}:
                    yield (symbol, None), _Bound("=", numbers(value), state.unit, jump.location)
    for constraint in model.constraints:
        for relation in () if constraint.window else constraint.relations:
            sides = (relation.left, relation.right)
            left_fixed, right_fixed = (scope.kinds_in([side]) <= {"param"} for side in sides)
            if left_fixed and right_fixed:
                _check_fixed_relation(relation, numbers, constraint.location)
            elif left_fixed or right_fixed:
                subject, constant = sides if right_fixed else sides[::-1]
                sense = relation.sense if right_fixed else relation.sense.replace("<", ">")
                in_phase = constraint.phase if "time" in scope.kinds_in([subject]) else None
                bound = _Bound(sense, numbers(constant), relation.unit, constraint.location)
                yield (subject, in_phase), bound


def _check_fixed_relation(relation: Relation, numbers: Numbers, location: Location) -> None:
    left, right = numbers(relation.left), numbers(relation.right)
    if math.isnan(left) or math.isnan(right):
        raise ModelError("this relation has no real value with these params", location)
    if exceeds(left, right) or (relation.sense == "=" and exceeds(right, left)):
        sides = shown(left, relation.unit), shown(right, relation.unit)
        raise ModelError(
            f"this can never hold: it asks for {sides[0]} {relation.sense} {sides[1]}", location
        )


def _check_choices(variable: Variable, values: list[float], bounds: list[_Bound]) -> None:
    for bound in bounds:
        values = [
            value
            for value in values
            if not (bound.sense != ">=" and exceeds(value, bound.value))
            and not (bound.sense != "<=" and exceeds(bound.value, value))
        ]
        if not values:
            reason = f"this leaves '{shortened(variable.name)}' none of its values"
            raise ModelError(reason, bound.location)


def _check_overlap(
    model: Model, subject: sympy.Expr, bounds: list[_Bound], remark: str = ""
) -> None:
    floor = max((b for b in bounds if b.sense != "<="), key=lambda b: b.value, default=None)
    ceiling = min((b for b in bounds if b.sense != ">="), key=lambda b: b.value, default=None)
    if floor and floor.value == math.inf:
        raise ModelError("contradictory bounds: no value reaches inf", floor.location)
    if ceiling and ceiling.value == -math.inf:
        raise ModelError("contradictory bounds: no value reaches -inf", ceiling.location)
    if floor and ceiling and exceeds(floor.value, ceiling.value):
        first, second = sorted((floor, ceiling), key=bounds.index)
        name = shortened(symbol_names(model).get(subject, "this expression"))
        elsewhere = "" if first.location == second.location else f" (line {first.location.line})"
        raise ModelError(
            f"contradictory bounds: {name}{remark} cannot be both {first}{elsewhere} and {second}",
            second.location,
        )
