"""The time of day on an axis of dates, whose zero, J2000, is at noon."""

from quscp_dsl.core.dates import DAY
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import Fault
from quscp_dsl.language.units.measure import DATE
from quscp_dsl.language.values.algebra import ZERO, number
from quscp_dsl.language.values.value import Scalar, Value, agree, each, mismatch, single

_LONGEST_SHIFT = 31 * DAY  # t less a longer constant counts from some date, and is no date itself


def time_of_day(scope: Scope, call: Node) -> Value:
    """`mod(TIME + 12 h, 24 h)`, in the unit of TIME."""
    (node,) = call.children

    def since_midnight(time: Scalar) -> Scalar:
        if not agree(time.measure, DATE):
            raise mismatch("a date", DATE, scope.quoted(node), time.measure)
        measure = (time.measure or DATE).elapsed()
        if "time" in scope.kinds_in([time.expression]) and not scope.has_dates:
            raise Fault(
                'time_of_day needs an axis of dates, as in \'time t [h] from date("2030-01-01") '
                "to ...'; where t = 0 is midnight, write mod(t, 24 [h])"
            )
        shifted = Scalar(scope.algebra.add(time.expression, number(DAY / 2)), measure)
        day = Scalar(number(DAY), measure)
        (rest,) = scope.functions.modulo("time_of_day", single(shifted), single(day)).expressions
        scope.times_of_day.add(rest)
        return Scalar(rest, measure, is_variable=True)

    return each(scope.evaluate(node), since_midnight)


def note_cycle_from_noon(scope: Scope, call: Node, dividend: Value, period: Value) -> None:
    """Warn of `mod(t, 24)` on an axis of dates, unless noon and midnight start a cycle alike."""
    time, algebra = dividend.scalars[0], scope.algebra
    is_date = bool(time.measure and time.measure.is_date)
    if scope.has_dates and not is_date:
        elapsed = algebra.add(time.expression, algebra.negate(scope.time.symbol))
        shift = scope.current_values([elapsed])
        is_date = elapsed == ZERO or bool(
            shift and abs(shift[0]) < _LONGEST_SHIFT and shift[0] % DAY != DAY / 2
        )
    length = scope.current_values(
        [scope.arithmetic.read_against(period.scalars[0], time).expression]
    )
    if is_date and not (length and length[0] and (DAY / 2) % length[0] == 0):
        scope.note(
            f"counts the cycles of {scope.quoted(call)} from noon on 2000-01-01, where dates have "
            f"their zero; write time_of_day({scope.time.name if scope.has_dates else 'DATE'}) for "
            'the time since midnight, or subtract a date("...") at which a cycle starts',
            call,
        )
