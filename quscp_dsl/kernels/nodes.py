"""A list of operations in which equal ones are stored once, and arithmetic that builds it.

A node is the position of its operation, so every node comes after its operands. Sums and products
with 0 and 1, and those of two numbers, are worked out here and leave no operation.
"""

from collections.abc import Container, Iterable

Node = int
Operation = tuple  # (name, *operand nodes), or ("number" | "input", payload)


class Nodes:
    """The `operations`, in an order in which they can be evaluated."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self.varies: list[bool] = []  # false where a node depends on params alone
        self.widths: dict[Node, int] = {}  # the number of values of each vector or matrix node
        self._known: dict[Operation, Node] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def _store(self, operation: Operation, varies: bool) -> Node:
        if operation not in self._known:
            self._known[operation] = len(self.operations)
            self.operations.append(operation)
            self.varies.append(varies)
        return self._known[operation]

    def number(self, value: float) -> Node:
        return self._store(("number", float(value)), False)

    def input(self, source: str, varies: bool = True) -> Node:
        """A value that the generated function reads, such as `c[2]`."""
        return self._store(("input", source), varies)

    def apply(self, name: str, *operands: Node) -> Node:
        return self._store((name, *operands), any(self.varies[node] for node in operands))

    def operands(self, node: Node) -> tuple[Node, ...]:
        name, *rest = self.operations[node]
        return () if name in ("number", "input") else tuple(rest)

    def literal(self, node: Node) -> float | None:
        name, payload = self.operations[node][:2]
        return payload if name == "number" else None

    def add(self, left: Node, right: Node) -> Node:
        if self.zero in (left, right):
            return right if left == self.zero else left
        first, second = self.literal(left), self.literal(right)
        if first is not None and second is not None:
            return self.number(first + second)
        return self.apply("add", *sorted((left, right)))

    def multiply(self, left: Node, right: Node) -> Node:
        if self.zero in (left, right):
            return self.zero
        if self.one in (left, right):
            return right if left == self.one else left
        first, second = self.literal(left), self.literal(right)
        if first is not None and second is not None:
            return self.number(first * second)
        return self.apply("multiply", *sorted((left, right)))

    def total(self, terms: Iterable[Node]) -> Node:
        """The sum. Constant terms come first, so that their part of it is worked out once."""
        result = self.zero
        for term in sorted(terms, key=self.varies.__getitem__):
            result = self.add(result, term)
        return result

    def product(self, *factors: Node) -> Node:
        result = self.one
        for factor in sorted(factors, key=self.varies.__getitem__):
            result = self.multiply(result, factor)
        return result

    def negative(self, node: Node) -> Node:
        return self.multiply(self.number(-1.0), node)

    def power(self, base: Node, exponent: Node) -> Node:
        """Small whole powers become products, by repeated squaring."""
        value = self.literal(exponent)
        if value is None or not value.is_integer() or abs(value) > 8:
            return self.apply("sqrt", base) if value == 0.5 else self.apply("power", base, exponent)
        if value < 0:
            return self.power(self.apply("reciprocal", base), self.number(-value))
        if value < 2:
            return base if value else self.one
        half = self.power(base, self.number(value // 2))
        return self.product(self.multiply(half, half), base if value % 2 else self.one)

    def gated(self, gate: Node, factor: Node) -> Node:
        """The product, but 0 where `gate` is: a branch that is not taken may hold a NaN."""
        if self.literal(gate) is not None or self.literal(factor) is not None:
            return self.multiply(gate, factor)
        return self.apply("gated", gate, factor)

    def needed(self, outputs: Iterable[Node], done: Container[Node] = ()) -> list[Node]:
        """The nodes that `outputs` are computed from, in order, short of those in `done`."""
        seen: set[Node] = set()
        pending = list(outputs)
        while pending:
            node = pending.pop()
            if node not in seen and node not in done:
                seen.add(node)
                pending.extend(self.operands(node))
        return sorted(seen)
