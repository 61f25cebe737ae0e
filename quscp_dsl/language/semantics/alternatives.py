"""`A or B or C` and `RELATION when CONDITION`, restated as relations that always hold.

A condition is a *test*: an expression in time, params and discrete variables that is positive where
the condition holds. `L <= R when CONDITION` becomes `if(test, L, 0) <= if(test, R, slack)`.

`A or B` adds a discrete variable that says which alternative holds, and becomes
`(A's left side, B's)[choice] <= (A's right side, B's)[choice]`. An alternative that could be a
condition needs no such choice: `on = 0 or B` is `B when not on = 0`.

Each relation that is made here keeps those that were written as its `cases`. A solution is verified
against the cases, each in its own unit.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from sympy import Expr, Rational, Symbol

from quscp_dsl.core.unit import NO_UNIT
from quscp_dsl.language.definitions.variables import declare_variable
from quscp_dsl.language.expressions.conditions import comparison_test
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Case, Largest, Norm, Relation
from quscp_dsl.language.semantics.time_windows import Window, as_window
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.values.algebra import MINUS_ONE, ONE, ZERO, number

# Where its condition fails, an inequality holds by this share of its limit, or of its unit if the
# limit is zero. The row is then inactive, and has no multiplier.
_SLACK = Rational(1, 100)
Slot = dict[int, Relation]  # the relations that share a row, by the number of their alternative


class Alternatives:
    """Restates one statement, as the phase in view reads it.

    Attributes:
        window: Once `relations` has run: the times at which alone they hold, if the condition was
            an interval.
    """

    def __init__(self, scope: Scope, statement: Statement) -> None:
        self._scope, self._algebra, self._statement = scope, scope.algebra, statement
        self.window: Window | None = None

    def relations(self, alternatives: Sequence[Sequence[Relation]], test: Expr) -> list[Relation]:
        """Relations which say that one of the `alternatives` holds wherever `test` is positive."""
        remaining = [[it for it in own if not self._is_infinite(it)] for own in alternatives]
        for own in list(remaining):
            if len(remaining) > 1 and self._can_be_condition(own):
                remaining.remove(own)
                test = self._algebra.select(self._test_of(own), ZERO, test)
        written = [it for own in remaining for it in own]
        if not self._statement.window and all(map(self._has_a_variable, written)):
            self.window, test = as_window(self._scope, test)
        if not self._algebra.symbols(test) and self._algebra.constant_value(test) <= 0:
            return []
        rows = self._either(remaining) if len(remaining) > 1 else remaining[0]
        if self._algebra.symbols(test):
            rows = [gated for row in rows for gated in self._gated(row, test)]
        return rows

    def _has_a_variable(self, relation: Relation) -> bool:
        kinds = self._scope.kinds_in([relation.left, relation.right])
        return not kinds.isdisjoint(("state", "control", "slope"))

    def _is_infinite(self, relation: Relation) -> bool:
        """Whether a param makes it a limit of inf, which no weight may multiply."""
        for side, endless in ((relation.left, -math.inf), (relation.right, math.inf)):
            if relation.sense == "<=" and self._scope.current_values([side]) == [endless]:
                self._scope.rely_on([side])
                return True
        return False

    def _symbols(self, relations: Sequence[Relation]) -> set[Symbol]:
        sides = (side for it in relations for side in (it.left, it.right))
        return {symbol for side in sides for symbol in self._algebra.symbols(side)}

    def _can_be_condition(self, relations: Sequence[Relation]) -> bool:
        scope, symbols = self._scope, self._symbols(relations)
        kinds = scope.kinds_in(symbols)
        if "time" in kinds:
            return kinds <= {"time", "param", "free"}
        return scope.kinds_in(symbols - scope.choices.keys()) <= {"param"}

    def _test_of(self, relations: Sequence[Relation]) -> Expr:
        tests = (comparison_test(self._algebra, it.left, it.sense, it.right) for it in relations)
        return reduce(self._both, tests, ONE)

    def _both(self, first: Expr, second: Expr) -> Expr:
        return first if second == ONE else self._algebra.select(first, second, ZERO)

    def _either(self, alternatives: list[list[Relation]]) -> list[Relation]:
        """The rows of a choice among two or more alternatives."""
        algebra, count = self._algebra, len(alternatives)
        symbols = self._symbols([it for own in alternatives for it in own])
        choice = self._choice(count, self._scope.varies(symbols))
        self._hold_controls(symbols)
        if len({sum(it.sense == "=" for it in own) for own in alternatives}) > 1:
            alternatives = [[it for rel in own for it in _split(rel)] for own in alternatives]
        holding, rows = list(map(self._test_of, alternatives)), []

        def case_test(k: int) -> Expr:
            """Alternative k is chosen, and no other happens to hold."""
            test = comparison_test(algebra, choice, "=", number(k))
            for other in holding[:k] + holding[k + 1 :]:
                test = algebra.select(other, ZERO, test)
            return test

        tests = list(map(case_test, range(count)))
        for slot in self._slots(alternatives):
            first = next(iter(slot.values()))
            own = [slot.get(k) or self._filler(first, alternatives[k]) for k in range(count)]
            if len({it.unit.si_text for it in own}) > 1:
                own = list(map(self._dimensionless, own))
            rows.append(
                replace(
                    own[min(slot)],
                    left=self._chosen(choice, [it.left for it in own]),
                    right=self._chosen(choice, [it.right for it in own]),
                    cases=tuple(Case(tests[k], relation, k) for k, relation in slot.items()),
                )
            )
        return rows

    def _slots(self, alternatives: list[list[Relation]]) -> list[Slot]:
        """Relations with a side in common share a row, which then stays linear in the choice."""

        def shares_side(first: Relation, second: Relation) -> bool:
            pairs = (first.left, second.left), (first.right, second.right)
            return any(a == b and self._scope.current_values([a]) is None for a, b in pairs)

        slots: list[Slot] = []
        for k, relations in enumerate(alternatives):
            pending = list(relations)
            for needs_shared_side in (True, False):
                for slot in (it for it in slots if k not in it):
                    first = next(iter(slot.values()))
                    fitting = (
                        it
                        for it in pending
                        if it.sense == first.sense
                        and (shares_side(first, it) or not needs_shared_side)
                    )
                    if found := next(fitting, None):
                        slot[k] = found
                        pending.remove(found)
            slots += [{k: it} for it in pending]
        return slots

    def _filler(self, like: Relation, own: list[Relation]) -> Relation:
        """A relation that follows from an alternative's `own`, for a row that it does not need."""
        repeated = (it for it in own if it.sense == "<=")
        return self._by_range(like) or next(repeated, None) or _split(own[0])[0]

    def _dimensionless(self, relation: Relation) -> Relation:
        per_size = self._algebra.power(number(self._size(relation)), MINUS_ONE)
        sides = (self._algebra.multiply(per_size, it) for it in (relation.left, relation.right))
        return replace(relation, left=next(sides), right=next(sides), unit=NO_UNIT)

    def _size(self, relation: Relation) -> float:
        """That of the limit at the params' present values, or else one of the relation's unit."""
        sizes = (abs(self._scope.numbers(it)) for it in (relation.left, relation.right))
        return next((it for it in sizes if 0 < it < math.inf), relation.unit.factor)

    def _chosen(self, choice: Symbol, values: list[Expr], first: int = 0) -> Expr:
        """`values[choice - first]`, as a balanced tree."""
        if len(values) == 1:
            return values[0]
        half = len(values) // 2
        return self._algebra.select(
            self._algebra.compare(choice, Rational(2 * (first + half) - 1, 2)),
            self._chosen(choice, values[half:], first + half),
            self._chosen(choice, values[:half], first),
        )

    def _choice(self, count: int, varies: bool) -> Symbol:
        """A discrete control, or a free variable, named after the statement's label or line."""
        scope, statement = self._scope, self._statement
        key = statement.start, statement.passes, varies, count
        if key not in scope.choice_names:
            line = scope.source.location(statement.start).line
            name = stem = f"or_{statement.title.partition('[')[0] or line}"
            taken, copies = set(scope.choice_names.values()), 1
            while name in taken or any(it.resolve(name) for it in (scope.outer, *scope.phases)):
                copies += 1
                name = f"{stem}_{copies}"
            scope.choice_names[key] = name
        name, names = scope.choice_names[key], scope.view if varies else scope.outer
        if name not in names.variables:

            def node(kind: str, text: str = "", *children: Node) -> Node:
                return Node(kind, text, statement.start, statement.end, children)

            values = node("choices", "", *(node("pass", str(k)) for k in range(count)))
            keyword, ends = "control" if varies else "free", (statement.start, statement.end)
            declaration = Statement(keyword, *ends, node("name", name), choices=values)
            names.statements.append(declaration)
            names.declarations[name] = declaration
            names.values[name] = declare_variable(scope, declaration, False)
        return names.variables[name].symbols[0]

    def _hold_controls(self, symbols: set[Symbol]) -> None:
        """A control that a discrete one limits must be able to step with it."""
        variables = self._scope.view.variables
        for name, it in variables.items():
            is_control = self._scope.kinds[it.symbols[0]] == "control"
            if is_control and not symbols.isdisjoint(it.symbols):
                variables[name] = replace(it, held=True)

    def _gated(self, relation: Relation, test: Expr) -> list[Relation]:
        """Rows that are `relation` where `test` is positive, and that hold anyway elsewhere."""
        scope, select = self._scope, self._algebra.select
        cases = tuple(replace(it, test=self._both(test, it.test)) for it in relation.as_written)
        if discrete := self._algebra.symbols(test) & scope.choices.keys():
            if scope.varies(discrete):
                self._hold_controls(self._symbols([relation]))
            if relation.sense == "=" and any(map(self._by_range, _split(relation))):
                return [row for half in _split(relation) for row in self._gated(half, test)]
            if loose := self._by_range(relation):
                left = select(test, relation.left, loose.left)
                right = select(test, relation.right, loose.right)
                return [replace(relation, left=left, right=right, cases=cases)] * (
                    loose != relation
                )
        left, right = (self._times_gate(it, test) for it in (relation.left, relation.right))
        if relation.sense == "<=":
            slack = self._algebra.multiply(_SLACK, number(self._size(relation)))
            right = self._algebra.add(right, select(test, ZERO, slack))
        return [replace(relation, left=left, right=right, cases=cases)]

    def _by_range(self, relation: Relation) -> Relation | None:
        """For a limit on a lone control or free variable: the same end of its range, if finite."""
        scope = self._scope
        for variable in (*scope.view.variables.values(), *scope.outer.variables.values()):
            for symbol, lower, upper in zip(
                variable.symbols, variable.lower, variable.upper, strict=True
            ):
                if symbol in (relation.left, relation.right) and scope.kinds[symbol] != "state":
                    is_left = symbol == relation.left
                    if relation.sense == "<=" and math.isfinite(
                        scope.numbers(upper if is_left else lower)
                    ):
                        own = {"right": upper} if is_left else {"left": lower}
                        return replace(relation, **own)
        return None

    def _times_gate(self, side: Expr, test: Expr) -> Expr:
        """`side` where `test` is positive, and otherwise 0.

        The gate goes inside a `norm` or `max`, so that the compiler still finds the cone.
        """
        algebra, scope = self._algebra, self._scope
        if scope.current_values([side]) is None:
            if isinstance(side, Norm | Largest):
                gated = (algebra.select(test, it, ZERO) for it in side.args)
                return algebra.rebuilt(side, list(gated))
            if side.is_Add:
                return algebra.add(*(self._times_gate(it, test) for it in side.args))
            varying = [it for it in side.args if scope.current_values([it]) is None]
            if side.is_Mul and len(varying) == 1:
                constants = (it for it in side.args if it is not varying[0])
                return algebra.multiply(*constants, self._times_gate(varying[0], test))
        return algebra.select(test, side, ZERO)


def _split(relation: Relation) -> list[Relation]:
    """An equality as two inequalities."""
    if relation.sense != "=":
        return [relation]
    below = replace(relation, sense="<=")
    return [below, replace(below, left=relation.right, right=relation.left, flipped=True)]
