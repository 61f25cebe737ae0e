"""The guesses of the phases' own free variables."""

from collections.abc import Sequence
from dataclasses import replace

from sympy import Expr, Integer, Rational, oo

from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.phases.timing import Timing
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.values.algebra import HALF, ZERO


def is_duration_guess(timing: Timing, statement: Statement) -> bool:
    return statement.title == "duration" and not timing.phase.resolve("duration")


def guess_durations(timings: Sequence[Timing]) -> None:
    """Give each free duration or end the guess that is written, or else one that fits the rest."""
    for index, timing in enumerate(timings):
        written = _written(timing, [it.free.symbols[0] for it in timings[index:] if it.free])
        if timing.free is None:
            continue
        algebra = timing.scope.algebra
        if written is not None:
            guess = algebra.add(timing.start, written) if timing.by_end else written
        else:
            guess = _fitting(timings[index:])
        timing.free = replace(timing.free, guess=None if guess is None else (guess,))


def _written(timing: Timing, later: list[Expr]) -> Expr | None:
    scope = timing.scope
    found = [it for it in timing.phase.all("guess") if is_duration_guess(timing, it)]
    if len(found) > 1:
        line = scope.source.location(found[0].start).line
        reason = f"'duration' already has its guess, on line {line}"
        raise scope.source.error(reason, found[1].name_start)
    if not found:
        return None
    ends = []
    with scope.reading(timing.phase), scope.standing(found[0]):
        for node in found[0].operands:
            value = fitted(scope, timing.as_duration(ZERO), "duration", node)
            scope.require_finite(value, node)
            rule = "the guess of a duration may use only params, free variables and earlier phases"
            scope.require_only(value, {"param", "free"}, node, rule)
            if not scope.algebra.symbols(value.expressions[0]).isdisjoint(later):
                raise scope.source.error(rule, node.start)
            if scope.numbers(value.expressions[0]) < 0:
                raise scope.source.error("a duration cannot be negative", node.start)
            ends.append(value.expressions[0])
    return scope.algebra.multiply(Rational(1, len(ends)), scope.algebra.add(*ends))


def _fitting(timings: Sequence[Timing]) -> Expr | None:
    """A guess for the first of these, which are all the phases that remain.

    Where the end of time is given, the phases that can change share what is left equally.
    """
    first, *later = timings
    assert first.free
    algebra, (lower,), (upper,) = first.scope.algebra, first.free.lower, first.free.upper

    def less(total: Expr, *parts: Expr) -> Expr:
        return algebra.add(total, *map(algebra.negate, parts))

    def clipped(value: Expr, low: Expr, high: Expr) -> Expr:
        return algebra.negate(
            algebra.largest(*map(algebra.negate, (algebra.largest(value, low), high)))
        )

    if not timings[-1].closes:
        if not first.by_end or upper == oo:
            return None
        return algebra.multiply(HALF, algebra.add(algebra.largest(lower, first.start), upper))
    ranges = [_lengths(timing) for timing in later]
    left = less(first.scope.time.end, first.start)
    fixed = [low for low, high in ranges if low == high]
    share = algebra.multiply(less(left, *fixed), 1 / Integer(len(timings) - len(fixed)))
    lows, highs = zip(*ranges, strict=True)
    share = clipped(share, -oo if oo in highs else less(left, *highs), less(left, *lows))
    return clipped(algebra.add(first.start, share) if first.by_end else share, lower, upper)


def _lengths(timing: Timing) -> tuple[Expr, Expr]:
    is_known = timing.scope.kinds_in([timing.lower, timing.upper]) <= {"param"}
    return (timing.lower, timing.upper) if is_known and not timing.by_end else (ZERO, oo)
