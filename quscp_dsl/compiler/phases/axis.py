"""The axis on which a model's phases lie end to end.

The axis runs from 0 to 1, and each of P phases has 1/P of it, however long the phase lasts. So no
boundary ever moves on the grid, and a phase can shrink to nothing. In phase k, which lasts from
t[k] to t[k+1], the time at the point s of the axis is

    t = t[k] + (P s - k) (t[k+1] - t[k]).

A model that declares no phases has one, and s is then the fraction of its span.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise

import sympy

from quscp_dsl.language.model import Select
from quscp_dsl.language.walk import parts_of

FRACTION = sympy.Symbol("fraction", real=True)  # the point s of the axis
# Up to this many phases, a term for each phase in an expression or a list of rows costs little.
FEW_PHASES = 5
PhaseSet = tuple[int, ...]


class Axis:
    """`times` are those of the first start and of each phase's end, in params and frees.

    Attributes:
        tests: For each boundary between phases, an expression that is positive before it.
        time: The time at `FRACTION`.
        time_in: For each phase, a shorter expression for that time, which holds only there.
        speed: The derivative of that time by `FRACTION`.
    """

    def __init__(self, times: Sequence[sympy.Expr]) -> None:
        self.times, self.count = tuple(times), len(times) - 1
        self.tests = [sympy.Rational(k, self.count) - FRACTION for k in range(1, self.count)]
        self._phase_after = {test: k for k, test in enumerate(self.tests, 1)}
        self.durations = [_difference(end, start) for start, end in pairwise(times)]
        self.speed = self.by_phase([self.count * duration for duration in self.durations])
        self.time_in = [
            sympy.Add(times[k], (self.count * FRACTION - k) * it, evaluate=self.count == 1)
            for k, it in enumerate(self.durations)
        ]
        self.time = self.by_phase(self.time_in)

    @property
    def has_many_phases(self) -> bool:
        return self.count > FEW_PHASES

    def by_phase(self, branches: Sequence[sympy.Expr]) -> sympy.Expr:
        """The branch of the phase in which `FRACTION` lies, chosen by bisection."""

        def chosen(firsts: list[int]) -> sympy.Expr:
            if len(firsts) == 1:
                return sympy.S(branches[firsts[0]])
            half = len(firsts) // 2
            test = self.tests[firsts[half] - 1]
            return Select(test, chosen(firsts[:half]), chosen(firsts[half:]))

        return chosen([k for k in range(self.count) if not k or branches[k] != branches[k - 1]])

    def factored(self, branches: Mapping[int, sympy.Expr]) -> sympy.Expr:
        """An expression that equals each phase's branch there, and is arbitrary in other phases.

        A kernel evaluates every branch of a choice at every node. So where branches have one form,
        the choice is moved inside it: a x², b x², c x² become (a, b or c) x².
        """
        done: dict[tuple[tuple[int, sympy.Expr], ...], sympy.Expr] = {}

        def visit(items: tuple[tuple[int, sympy.Expr], ...]) -> sympy.Expr:
            if items not in done:
                alike: dict[Hashable, list[tuple[int, sympy.Expr]]] = {}
                for phase, part in items:
                    alike.setdefault(_form_of(part), []).append((phase, part))
                chosen: dict[int, sympy.Expr] = {}
                for own in alike.values():
                    phases, parts = zip(*own, strict=True)
                    whole = parts[0]
                    if len(set(parts)) > 1:
                        columns = zip(*(part.args for part in parts), strict=True)
                        inner = (visit(tuple(zip(phases, it, strict=True))) for it in columns)
                        whole = whole.func(*inner, evaluate=False)
                    chosen |= dict.fromkeys(phases, whole)
                filled = [chosen[items[0][0]]]
                for phase in range(1, self.count):
                    filled.append(chosen.get(phase, filled[-1]))
                done[items] = self.by_phase(filled)
            return done[items]

        return visit(tuple(sorted(branches.items())))

    def refactored(self, expression: sympy.Expr) -> sympy.Expr:
        """The same function, `factored` if there are many phases."""
        if not self.has_many_phases:
            return expression
        return self.factored({k: self.in_phase(expression, k) for k in range(self.count)})

    def only_in(self, phases: PhaseSet, inside: sympy.Expr, outside: float) -> sympy.Expr:
        """`inside` in these phases, and `outside` in the others."""
        other = sympy.S(outside)
        return self.by_phase([inside if k in phases else other for k in range(self.count)])

    def in_phase(self, expression: sympy.Expr, phase: int) -> sympy.Expr:
        """The expression with each choice that `by_phase` made replaced by this phase's branch."""
        done: dict[sympy.Expr, sympy.Expr] = {}

        def visit(part: sympy.Expr) -> sympy.Expr:
            if part not in done:
                if later := self._first_later_phase(part):
                    done[part] = visit(part.args[1 if phase < later else 2])
                elif (arguments := tuple(map(visit, part.args))) != part.args:
                    done[part] = part.func(*arguments, evaluate=False)
                else:
                    done[part] = part
            return done[part]

        return visit(expression)

    def phases_of_parts(self, expressions: Iterable[sympy.Expr]) -> dict[sympy.Expr, PhaseSet]:
        """The phases in which each part of these expressions counts."""
        roots = list(expressions)
        found = {root: set(range(self.count)) for root in roots}
        for part in reversed(parts_of(roots)):
            own = [found[part]] * len(part.args)
            if later := self._first_later_phase(part):
                own[1:] = found[part] & set(range(later)), found[part] - set(range(later))
            for argument, phases in zip(part.args, own, strict=True):
                found.setdefault(argument, set()).update(phases)
        return {part: tuple(sorted(phases)) for part, phases in found.items()}

    def _first_later_phase(self, part: sympy.Expr) -> int | None:
        """If `part` chooses by phase, the first phase that takes its second branch."""
        return self._phase_after.get(part.args[0]) if isinstance(part, Select) else None


def _difference(end: sympy.Expr, start: sympy.Expr) -> sympy.Expr:
    """`end - start`. Their common terms are struck out first, which is quicker than SymPy's way."""
    later, earlier = (Counter(sympy.Add.make_args(it)) for it in (end, start))
    return sympy.Add(*(later - earlier).elements()) - sympy.Add(*(earlier - later).elements())


def _form_of(part: sympy.Expr) -> Hashable:
    """Equal for expressions that differ only in their arguments, and may share their operation."""
    if part.is_Pow:  # an exponent must stay a plain number, if it is one
        return part.func, part.exp
    return (part.func, len(part.args)) if part.args else part
