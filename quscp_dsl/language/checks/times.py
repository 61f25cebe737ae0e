"""Refuse ranges of time that cannot meet, and times outside the span or the ephemeris."""

import math
from collections import Counter
from collections.abc import Iterator

from sympy import Expr

from quscp_dsl.core.dates import DATE_UNIT, date_text
from quscp_dsl.core.errors import Location, ModelError
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.checks.ranges import Ranges
from quscp_dsl.language.ephemeris import de421
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Constraint, Model
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.values.numeric import Numbers
from quscp_dsl.language.walk import symbols_of

_ROUNDING = 1e-9  # the same value written in two units differs by far less
_REACHES = "this can reach a date too early or too late: "


def check_ranges(model: Model, scope: Scope, numbers: Numbers) -> Ranges:
    """Returns what is left to the free variables."""
    ranges = Ranges(model, numbers)
    if any(not lower <= upper for lower, upper in ranges.bounds.values()):
        ranges.bounds.clear()  # a contradiction of its own, which is reported as one
    elif model.phases or scope.ephemeris_times or scope.own_body_times:
        _check_meeting(model, scope, ranges)
        _check_dates(model, scope, ranges)
    return ranges


def _check_meeting(model: Model, scope: Scope, ranges: Ranges) -> None:
    if failure := ranges.narrow(_on_times(model, scope), rounds=2 * len(model.phases) + 2):
        constraint, miss = failure
        unit, own = scope.time_measure.elapsed().unit, constraint.relations[0].unit
        amount = shown(float(f"{miss:.9g}"), unit if own.si_text == unit.si_text else own)
        raise ModelError(
            f"the ranges of time cannot meet: '{shortened(constraint.text)}' is missed by "
            f"{amount} or more, since the other ranges leave no room for it",
            constraint.location,
        )


def _check_dates(model: Model, scope: Scope, ranges: Ranges) -> None:
    for seconds, location, what in _dates(model, scope, ranges) if scope.ephemeris_times else ():
        try:
            if math.isfinite(seconds):
                de421.check_date(seconds)
        except ValueError as error:
            raise ModelError(f"{what}{error}", location) from None
    for (body, time), location in scope.own_body_times.items():
        for seconds in filter(math.isfinite, _reach(model, scope, ranges, time)):
            if reason := body.outside(seconds):
                raise ModelError(_REACHES + reason, location)


def _reach(model: Model, scope: Scope, ranges: Ranges, time: Expr) -> Iterator[float]:
    """The earliest and latest values of a date, with time at each end of the span."""
    for own in (model.time.start, model.time.end):
        yield from ranges.of(scope.algebra.substitute(time, {model.time.symbol: own}))


def check_times(model: Model, numbers: Numbers, ranges: Ranges) -> None:
    """The times of `at` must lie in their span or phase, and a window must meet it."""
    unit = model.time.unit
    for sample in model.samples:
        earliest, latest, span = _extent(model, sample.phase, ranges)
        known = {symbol: numbers(symbol) for symbol in symbols_of(sample.time)}
        for row in sample.rows:
            own = Numbers(known | dict(zip(sample.columns, row, strict=True)))(sample.time)
            if exceeds(own, latest) or exceeds(earliest, own):
                raise ModelError(f"the time {shown(own, unit)} is outside {span}", sample.location)
    listings = Counter(constraint.location for constraint in model.constraints)
    runs_back = numbers(model.time.end) < numbers(model.time.start)
    for constraint in (it for it in model.constraints if it.window and not it.is_from_condition):
        phase = constraint.phase if listings[constraint.location] == 1 else None
        earliest, latest, span = _extent(model, phase, ranges)
        ends = first, last = tuple(map(numbers, constraint.window or ()))
        window = f"the window {shown(first, unit)} .. {shown(last, unit)}"
        if exceeds(first, last) and not runs_back:
            reason = f"{window} is empty: the earlier time comes first"
            raise ModelError(reason, constraint.location)
        if all(exceeds(it, latest) for it in ends) or all(exceeds(earliest, it) for it in ends):
            raise ModelError(f"{window} is outside {span}", constraint.location)


def _extent(model: Model, phase: int | None, ranges: Ranges) -> tuple[float, float, str]:
    """The earliest and latest times of a phase or of the whole, and those in words."""
    time, own = model.time, model.time if phase is None else model.phases[phase]
    start, end = ranges.numbers(own.start), ranges.numbers(own.end)
    if model.phases:
        start, end = ranges.of(own.start)[0], ranges.of(own.end)[1]
    # With a free end, nothing exceeds these.
    earliest, latest = (math.nan, math.nan) if math.isnan(start - end) else sorted((start, end))
    name = f"the span of {time.name}," if phase is None else f"phase {own.name}, which lies within"
    return earliest, latest, f"{name} {shown(start, time.unit)} to {shown(end, time.unit)}"


def exceeds(first: float, second: float) -> bool:
    return first > second and not math.isclose(first, second, rel_tol=_ROUNDING)


def shown(value: float, unit: Unit) -> str:
    if unit.text == DATE_UNIT and math.isfinite(value):
        return date_text(value, "auto")
    return f"{value / unit.factor:.12g} {unit.text}".rstrip()


def _on_times(model: Model, scope: Scope) -> list[Constraint]:
    """Those that the phases add, and then the model's own that bear on their times."""
    times = [model.time.start, *(phase.end for phase in model.phases or [model.time])]
    symbols = {
        it for time in times for it in scope.algebra.symbols(time) if scope.kinds[it] == "free"
    }
    lines = {phase.location.line for phase in model.phases}
    added = [it for it in model.constraints if it.location.line in lines]
    return added + [
        entry
        for entry in model.constraints
        if entry.location.line not in lines
        and any(
            symbols & scope.algebra.symbols(side)
            for it in entry.relations
            for side in (it.left, it.right)
        )
    ]


def _dates(model: Model, scope: Scope, ranges: Ranges) -> Iterator[tuple[float, Location, str]]:
    """Each date that is written or can be reached, the plainest causes first."""
    for seconds, location in scope.written_dates:
        yield seconds, location, ""
    for param in model.params:
        if param.unit.text == DATE_UNIT:
            yield from ((ranges.numbers(value), param.location, "") for value in param.value)
    for free in model.frees:
        if free.unit.text == DATE_UNIT:
            ends = (end for symbol in free.symbols for end in ranges.of(symbol))
            yield from ((end, free.location, _REACHES) for end in ends)
    for time, location in scope.ephemeris_times.items():
        yield from ((end, location, _REACHES) for end in _reach(model, scope, ranges, time))
