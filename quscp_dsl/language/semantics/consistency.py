"""Refuse a model that contradicts itself outright, with the params at their own values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import sympy

from quscp_dsl.core.errors import Location, ModelError
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Model, Relation
from quscp_dsl.language.printing.names import symbol_names
from quscp_dsl.language.semantics.times import check_ranges
from quscp_dsl.language.semantics.usage import all_variables
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.values.numeric import Numbers, at_defaults
from quscp_dsl.language.walk import symbols_of

_ROUNDING = 1e-9  # the same value written in two units differs by far less


@dataclass(frozen=True)
class _Bound:
    sense: str  # "=", "<=" or ">="
    value: float
    unit: Unit
    location: Location

    def __str__(self) -> str:
        return f"{self.sense} {_shown(self.value, self.unit)}"


def check_consistency(model: Model, scope: Scope) -> None:
    numbers = at_defaults(model.params)
    _check_params(model, numbers)
    check_ranges(model, scope, numbers)
    _check_span(model, numbers)
    _check_times(model, numbers)
    bounds: dict[sympy.Expr, list[_Bound]] = {}
    for subject, bound in _bounds(model, scope, numbers):
        if math.isnan(bound.value):
            raise ModelError("this bound has no real value with these params", bound.location)
        bounds.setdefault(subject, []).append(bound)
    at_end_of = {end: symbol for ends in scope.ends.values() for symbol, end in ends.items()}
    if not model.phases:
        at_end_of |= dict.fromkeys((model.time.start, model.time.end), model.time.symbol)
    for subject, own in bounds.items():
        inherited = bounds.get(at_end_of[subject], []) if subject in at_end_of else []
        _check_overlap(model, subject, inherited + own)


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


def _check_times(model: Model, numbers: Numbers) -> None:
    """The times of `at` must lie in the span, and a window must meet it."""
    time = model.time
    start, end = numbers(time.start), numbers(time.end)
    # With a free end, nothing exceeds these.
    earliest, latest = (math.nan, math.nan) if math.isnan(start + end) else sorted((start, end))
    span = f"the span of {time.name}, {_shown(start, time.unit)} to {_shown(end, time.unit)}"
    for sample in model.samples:
        known = {symbol: numbers(symbol) for symbol in symbols_of(sample.time)}
        for row in sample.rows:
            own = Numbers(known | dict(zip(sample.columns, row, strict=True)))(sample.time)
            if _exceeds(own, latest) or _exceeds(earliest, own):
                reason = f"the time {_shown(own, time.unit)} is outside {span}"
                raise ModelError(reason, sample.location)
    for constraint in model.constraints:
        first, last = map(numbers, constraint.window or (time.start, time.end))
        window = f"the window {_shown(first, time.unit)} .. {_shown(last, time.unit)}"
        if constraint.window and _exceeds(first, last) and not end < start:
            raise ModelError(
                f"{window} is empty: the earlier time comes first", constraint.location
            )
        ends = (first, last)
        if all(_exceeds(it, latest) for it in ends) or all(_exceeds(earliest, it) for it in ends):
            raise ModelError(f"{window} is outside {span}", constraint.location)


def _bounds(model: Model, scope: Scope, numbers: Numbers) -> Iterator[tuple[sympy.Expr, _Bound]]:
    """Each comparison of an expression with a constant."""
    for variable in all_variables(model):
        for sense, ends in ((">=", variable.lower), ("<=", variable.upper)):
            for symbol, end in zip(variable.symbols, ends, strict=True):
                yield symbol, _Bound(sense, numbers(end), variable.unit, variable.location)
    for constraint in model.constraints:
        for relation in () if constraint.window else constraint.relations:
            sides = (relation.left, relation.right)
            left_fixed, right_fixed = (scope.kinds_in([side]) <= {"param"} for side in sides)
            if left_fixed and right_fixed:
                _check_fixed_relation(relation, numbers, constraint.location)
            elif left_fixed or right_fixed:
                subject, constant = sides if right_fixed else sides[::-1]
                sense = relation.sense if right_fixed else relation.sense.replace("<", ">")
                yield subject, _Bound(sense, numbers(constant), relation.unit, constraint.location)


def _check_fixed_relation(relation: Relation, numbers: Numbers, location: Location) -> None:
    left, right = numbers(relation.left), numbers(relation.right)
    if math.isnan(left) or math.isnan(right):
        raise ModelError("this relation has no real value with these params", location)
    if _exceeds(left, right) or (relation.sense == "=" and _exceeds(right, left)):
        sides = _shown(left, relation.unit), _shown(right, relation.unit)
        raise ModelError(
            f"this can never hold: it asks for {sides[0]} {relation.sense} {sides[1]}", location
        )


def _check_overlap(model: Model, subject: sympy.Expr, bounds: list[_Bound]) -> None:
    floor = max((b for b in bounds if b.sense != "<="), key=lambda b: b.value, default=None)
    ceiling = min((b for b in bounds if b.sense != ">="), key=lambda b: b.value, default=None)
    if floor and floor.value == math.inf:
        raise ModelError("contradictory bounds: no value reaches inf", floor.location)
    if ceiling and ceiling.value == -math.inf:
        raise ModelError("contradictory bounds: no value reaches -inf", ceiling.location)
    if floor and ceiling and _exceeds(floor.value, ceiling.value):
        first, second = sorted((floor, ceiling), key=bounds.index)
        name = shortened(symbol_names(model).get(subject, "this expression"))
        elsewhere = "" if first.location == second.location else f" (line {first.location.line})"
        raise ModelError(
            f"contradictory bounds: {name} cannot be both {first}{elsewhere} and {second}",
            second.location,
        )


def _exceeds(first: float, second: float) -> bool:
    return first > second and not math.isclose(first, second, rel_tol=_ROUNDING)


def _shown(value: float, unit: Unit) -> str:
    return f"{value / unit.factor:.12g} {unit.text}".rstrip()
