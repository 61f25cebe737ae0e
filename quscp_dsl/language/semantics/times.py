"""Refuse ranges of time that cannot meet, and dates that the ephemeris does not cover."""

import math
from collections.abc import Iterator

from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.errors import Location, ModelError
from quscp_dsl.language.ephemeris import de421
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Constraint, Model
from quscp_dsl.language.semantics.ranges import Ranges
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.values.numeric import Numbers


def check_ranges(model: Model, scope: Scope, numbers: Numbers) -> None:
    if not (model.phases or scope.ephemeris_times):
        return
    ranges, unit = Ranges(model, numbers), scope.time_measure.elapsed().unit
    if any(not lower <= upper for lower, upper in ranges.bounds.values()):
        return  # a contradiction of its own
    if failure := ranges.narrow(_on_times(model, scope), rounds=2 * len(model.phases) + 2):
        constraint, miss = failure
        own = constraint.relations[0].unit
        unit = unit if own.si_text == unit.si_text else own
        amount = f"{miss / unit.factor:.6g} {unit.text}".rstrip()
        raise ModelError(
            f"the ranges of time cannot meet: '{shortened(constraint.text)}' is missed by "
            f"{amount} or more, whatever the solver chooses within the other ranges",
            constraint.location,
        )
    for seconds, location, what in _dates(model, scope, ranges) if scope.ephemeris_times else ():
        try:
            if math.isfinite(seconds):
                de421.check_date(seconds)
        except ValueError as error:
            raise ModelError(f"{what}{error}", location) from None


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
    reaches = "this can reach a date too early or too late: "
    for free in model.frees:
        if free.unit.text == DATE_UNIT:
            ends = (end for symbol in free.symbols for end in ranges.of(symbol))
            yield from ((end, free.location, reaches) for end in ends)
    for time, location in scope.ephemeris_times.items():
        for own in (model.time.start, model.time.end):
            moment = scope.algebra.substitute(time, {model.time.symbol: own})
            yield from ((end, location, reaches) for end in ranges.of(moment))
