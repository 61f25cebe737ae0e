"""The axis on which phases lie end to end.

It runs from 0 to 1, and each of P phases has 1/P of it, however long it lasts. So no boundary ever
moves on the grid, and a phase can shrink to nothing. Time is linear along the axis in each phase.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import sympy

from quscp_dsl.language.model import Compare, Select
from quscp_dsl.language.walk import parts_of

PhaseSet = tuple[int, ...]


class Axis:
    """`times` are those of the first start and of each phase's end, in params and frees.

    Attributes:
        tests: For each boundary, an expression that is positive before it.
        steps: The same as numbers: 1 before the boundary, and 0 after it.
        time: The time at `symbol`.
        speed: Its derivative.
    """

    def __init__(self, times: Sequence[sympy.Expr]) -> None:
        self.symbol = sympy.Symbol("axis", real=True)
        self.times, self.count = tuple(times), len(times) - 1
        self.boundaries = [sympy.Rational(k, self.count) for k in range(self.count + 1)]
        self.tests = [boundary - self.symbol for boundary in self.boundaries[1:-1]]
        self.steps = [Select(test, sympy.S.One, sympy.S.Zero) for test in self.tests]
        self._speeds = [self.count * (end - start) for start, end in pairwise(times)]
        self.speed = self.by_phase(self._speeds)
        # Written with steps, time is linear between them, so the events in it can be followed.
        inside = (
            after - before for before, after in pairwise([sympy.S.Zero, *self.steps, sympy.S.One])
        )
        lines = zip(inside, times, self._speeds, self.boundaries, strict=False)
        self.time = sympy.Add(
            *(gate * (start + speed * (self.symbol - edge)) for gate, start, speed, edge in lines)
        )

    def by_phase(self, branches: Sequence[sympy.Expr], at: sympy.Expr | None = None) -> sympy.Expr:
        """The branch of the phase in which `symbol` lies, or the place `at`."""
        place, chosen = self.symbol if at is None else at, sympy.S(branches[-1])
        for k in reversed(range(self.count - 1)):
            if branches[k] != branches[k + 1]:
                chosen = Select(self.boundaries[k + 1] - place, sympy.S(branches[k]), chosen)
        return chosen

    def only_in(self, phases: PhaseSet, inside: sympy.Expr, outside: float) -> sympy.Expr:
        """`inside` in these phases, and `outside` in the others."""
        other = sympy.S(outside)
        return self.by_phase([inside if k in phases else other for k in range(self.count)])

    def place_of(self, time: sympy.Expr, phase: int | None = None) -> sympy.Expr:
        """Where a time lies: in this phase, or else in the last one that it has reached."""
        if phase is not None:
            return self.boundaries[phase] + (time - self.times[phase]) / self._speeds[phase]
        place = self.place_of(time, self.count - 1)
        for k in reversed(range(self.count - 1)):
            place = Select(Compare(self.times[k + 1], time), self.place_of(time, k), place)
        return place


def phases_of_parts(
    expressions: Iterable[sympy.Expr], tests: Sequence[sympy.Expr]
) -> dict[sympy.Expr, PhaseSet]:
    """The phases in which each part of these expressions counts. `tests` are an axis's."""
    roots, boundary = list(expressions), {test: k for k, test in enumerate(tests, 1)}
    found = {root: set(range(len(tests) + 1)) for root in roots}
    for part in reversed(parts_of(roots)):
        own = [found[part]] * len(part.args)
        if isinstance(part, Select) and part.args[0] in boundary:
            before = set(range(boundary[part.args[0]]))
            own[1:] = found[part] & before, found[part] - before
        for argument, phases in zip(part.args, own, strict=True):
            found[argument] = found.get(argument, set()) | phases
    return {part: tuple(sorted(phases)) for part, phases in found.items()}
