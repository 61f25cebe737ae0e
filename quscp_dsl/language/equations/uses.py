"""Which variables a line uses, and how often differentiated, read from the syntax alone."""

from collections.abc import Iterable, Sequence

from quscp_dsl.language.syntax.nodes import DECLARING, Node, Statement
from quscp_dsl.language.syntax.text import same_letters

Use = tuple[str, int]  # a name, and the order of its derivative
HIGHEST_ORDER = 8


class Uses:
    """Follows names through `let`s, outputs and functions, and rates through their dynamics.

    Attributes:
        lines: The `NAME' = ...` line of each state that has one.
    """

    def __init__(self, statements: Sequence[Statement]) -> None:
        self._declared: dict[str, list[Statement]] = {}
        for it in statements:
            if it.keyword in DECLARING:
                self._declared.setdefault(same_letters(it.title), []).append(it)
        dynamics = (it for it in reversed(statements) if it.keyword == "dynamics")
        self.lines = {same_letters(it.title): it for it in dynamics if self.is_a(it.title, "state")}
        self._equations = [it for it in statements if it.keyword == "equation"]
        self._written: dict[int, set[Use]] = {}

    def is_a(self, name: str, *keywords: str) -> bool:
        return any(it.keyword in keywords for it in self._declared.get(same_letters(name), ()))

    def of(self, nodes: Iterable[Node], order: int = 0, through_lines: bool = True) -> set[Use]:
        """All that these expressions use, once they are differentiated `order` times."""
        pending = [(name, own + order) for name, own in _names_in(nodes)]
        found: set[Use] = set()
        while pending:
            name, order = use = pending.pop()
            if use in found or order > 2 * HIGHEST_ORDER:
                continue
            found.add(use)
            sources = [(it, order) for it in self._declared.get(name, ())]
            sources = [pair for pair in sources if pair[0].keyword in ("let", "output")]
            if through_lines and (line := self.lines.get(name)) and order >= line.order:
                sources.append((line, order - line.order))
            for statement, more in sources:
                if id(statement) not in self._written:
                    self._written[id(statement)] = _names_in(statement.operands)
                pending += [(other, own + more) for other, own in self._written[id(statement)]]
        return found

    def rates(self, uses: Iterable[Use]) -> set[str]:
        """The states whose rates are among `uses`. Below its order, x' is itself a state."""
        return {
            name
            for name, order in uses
            if self.is_a(name, "state")
            and order >= (self.lines[name].order if name in self.lines else 1)
        }

    def unknowns(self, uses: set[Use]) -> set[str]:
        """The algebraic variables among `uses`, and the states with a rate there but no line."""
        algebraic = {name for name, _ in uses if self.is_a(name, "algebraic")}
        return algebraic | self.rates(uses) - self.lines.keys()

    def with_equations(self, uses: set[Use]) -> set[Use]:
        """`uses`; and with the rate of an algebraic variable, the equations differentiated too."""
        if not any(order and self.is_a(name, "algebraic") for name, order in uses):
            return uses
        return uses | self.of_equations()

    def of_equations(self) -> set[Use]:
        """All that the equations use once they are differentiated."""
        return self.of((side for it in self._equations for side in it.operands), 1)


def _names_in(nodes: Iterable[Node]) -> set[Use]:
    parts = (part for node in nodes for part in node.walk() if part.kind in ("name", "call"))
    return {(same_letters(it.text.rstrip("'")), it.text.count("'")) for it in parts}
