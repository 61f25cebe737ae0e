"""SymPy expressions as a graph of shared operations, and the chain rule on it.

This is algorithmic differentiation (Griewank and Walther, Evaluating Derivatives). Each operation
knows its own partial derivatives. Jacobians come from the forward mode, and Hessians from the
forward mode applied to the reverse. On the graph, unlike on whole expression trees, second
derivatives of large models stay small and quick to make.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cache

import sympy

from quscp_dsl.language.model import AtLeast, Compare, Floor, Largest, Lookup, Norm, Select
from quscp_dsl.language.primitives import ELEMENTARY
from quscp_dsl.language.tables.interpolant import Interpolant

Node = int
Operation = tuple  # (name, *operand nodes), or ("number" | "input", payload)

_PLACEHOLDERS = sympy.symbols("a b", real=True)

_NAMED = {AtLeast: "at_least", Compare: "compare", Floor: "floor", Select: "select"}


@cache
def _elementary_partial(name: str, position: int) -> sympy.Expr:
    arguments = {symbol.name: symbol for symbol in _PLACEHOLDERS}
    return sympy.sympify(ELEMENTARY[name].partials[position], arguments)


class Graph:
    """Operations in an order in which they can be evaluated; equal ones are stored once."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self.varies: list[bool] = []  # false where a node depends on params alone
        self.guarded: list[Node] = []  # arguments whose derivatives blow up at zero
        self.tables: dict[Node, Interpolant] = {}
        self._table_nodes: dict[tuple[int, tuple[int, ...]], Node] = {}
        self._known: dict[Operation, Node] = {}
        self._gradients: dict[Node, dict[int, Node]] = {}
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

    def variable(self, index: int) -> Node:
        """An input with respect to which derivatives are taken."""
        node = self.input(f"v[{index}]")
        self._gradients[node] = {index: self.one}
        return node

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
        value = self.literal(exponent)
        if value is None or not value.is_integer() or abs(value) > 8:
            return self.apply("sqrt", base) if value == 0.5 else self.apply("power", base, exponent)
        if value < 0:
            return self.power(self.apply("reciprocal", base), self.number(-value))
        if value < 2:
            return base if value else self.one
        half = self.power(base, self.number(value // 2))
        return self.product(self.multiply(half, half), base if value % 2 else self.one)

    def floor_of(self, node: Node) -> Node:
        """The size below which `node` counts as zero. It is set once the scales are known."""
        if node not in self.guarded:
            self.guarded.append(node)
        return self.input(f"floors[{self.guarded.index(node)}]", varies=False)

    def lookup(self, table: Interpolant, *arguments: Node) -> Node:
        if table.is_zero:
            return self.zero
        key = id((table.rounded or table).base), table.orders
        if key not in self._table_nodes:
            self._table_nodes[key] = self.input(f"tables[{len(self.tables)}]", varies=False)
            self.tables[self._table_nodes[key]] = table
        return self.apply("lookup", self._table_nodes[key], *arguments)

    def gated(self, gate: Node, factor: Node) -> Node:
        """The product, but 0 where `gate` is: a branch that is not taken may hold a NaN."""
        if self.literal(gate) is not None or self.literal(factor) is not None:
            return self.multiply(gate, factor)
        return self.apply("gated", gate, factor)

    def convert(self, expression: sympy.Expr, known: dict[sympy.Expr, Node]) -> Node:
        """The node of an expression. `known` holds the symbols' nodes, and grows."""
        if expression not in known:
            known[expression] = self._convert_new(expression, known)
        return known[expression]

    def _convert_new(self, expression: sympy.Expr, known: dict[sympy.Expr, Node]) -> Node:
        if expression.is_Atom:
            return self.number(float(expression) if expression.is_extended_real else math.nan)
        if expression.is_Pow and isinstance(expression.base, Norm) and expression.exp.is_even:
            squares = sympy.Add(*(part**2 for part in expression.base.args))
            return self.power(self.convert(squares, known), self.number(expression.exp / 2))
        parts = [self.convert(argument, known) for argument in expression.args]
        if expression.is_Add:
            return self.total(parts)
        if expression.is_Mul:
            return self.product(*parts)
        if expression.is_Pow:
            base, exponent = parts
            value = self.literal(exponent)
            if self.varies[base] and value is not None and value > 0 and not value.is_integer():
                return self.apply("root", base, exponent, self.floor_of(base))
            return self.power(base, exponent)
        if isinstance(expression, Norm | sympy.Abs):
            return self.apply("norm", *parts) if len(parts) > 1 else self.apply("abs", *parts)
        if expression.func in _NAMED:
            return self.apply(_NAMED[expression.func], *parts)
        if isinstance(expression, Lookup):
            return self.lookup(expression.interpolant(), *parts)
        if isinstance(expression, Largest):
            largest = parts[0]
            for part in parts[1:]:
                largest = self.apply("maximum", largest, part)
            return largest
        name = type(expression).__name__
        if name not in ELEMENTARY:
            raise NotImplementedError(f"no numeric form for {name}")
        return self.apply(name, *parts)

    def partial(self, node: Node, position: int) -> Node:
        """The derivative of an operation with respect to one of its operands."""
        name, *operands = self.operations[node]
        own = operands[position]
        match name:
            case "add":
                return self.one
            case "multiply" | "gated":
                return operands[1 - position]
            case "reciprocal" | "guarded_reciprocal":
                return self.negative(self.multiply(node, node))
            case "sqrt":
                return self.multiply(self.number(0.5), self.apply("reciprocal", node))
            case "power" if position == 1:
                return self.multiply(node, self.apply("log", operands[0]))
            case "power" | "root":
                base = own if name == "power" else self.apply("at_least", own, operands[2])
                lower = self.add(operands[1], self.number(-1.0))
                return self.multiply(operands[1], self.power(base, lower))
            case "norm":
                inverse = self.apply("guarded_reciprocal", node, self.floor_of(node))
                return self.multiply(own, inverse)
            case "abs":
                return self.apply("guarded_sign", own, self.floor_of(own))
            case "maximum":
                lead = self.add(own, self.negative(operands[1 - position]))
                sign = self.apply("guarded_sign", lead, self.floor_of(lead))
                return self.multiply(self.number(0.5), self.add(sign, self.one))
            case "at_least":
                return self.apply("exceeds", own, operands[1 - position])
            case "select" if position:
                shares = (self.one, self.zero) if position == 1 else (self.zero, self.one)
                return self.apply("select", operands[0], *shares)
            case "lookup":
                table = self.tables[operands[0]]
                return self.lookup((table.rounded or table).derivative(position - 1), *operands[1:])
            case "guarded_sign" | "exceeds" | "compare" | "floor" | "select":
                return self.zero
        known = dict(zip(_PLACEHOLDERS, operands, strict=False))
        return self.convert(_elementary_partial(name, position), known)

    def needed(self, outputs: Iterable[Node], done: Mapping[Node, object] = {}) -> list[Node]:
        """The nodes that `outputs` are computed from, in order, short of those in `done`."""
        seen: set[Node] = set()
        pending = list(outputs)
        while pending:
            node = pending.pop()
            if node not in seen and node not in done:
                seen.add(node)
                pending.extend(self.operands(node))
        return sorted(seen)

    def gradient(self, output: Node) -> dict[int, Node]:
        """The derivatives that are not zero, by variable index (forward mode)."""
        for node in self.needed([output], self._gradients):
            terms: dict[int, list[Node]] = {}
            for position, operand in enumerate(self.operands(node)):
                if self._gradients[operand]:
                    partial, name = self.partial(node, position), self.operations[node][0]
                    for index, inner in self._gradients[operand].items():
                        pair = (inner, partial) if position == 0 else (partial, inner)
                        times = self.gated if name in ("select", "gated") else self.multiply
                        terms.setdefault(index, []).append(times(*pair))
            sums = {index: self.total(parts) for index, parts in terms.items()}
            self._gradients[node] = {i: total for i, total in sums.items() if total != self.zero}
        return self._gradients[output]

    def adjoints(self, output: Node) -> dict[Node, Node]:
        """The derivative of `output` with respect to each node beneath it (reverse mode)."""
        adjoints = {output: self.one}
        in_branches: set[Node] = set()
        for node in reversed(self.needed([output])):
            times = self.gated if node in in_branches else self.multiply
            if node in in_branches or self.operations[node][0] == "select":
                in_branches.update(self.operands(node))
            for position, operand in enumerate(self.operands(node)):
                if node in adjoints and self.varies[operand]:
                    term = times(adjoints[node], self.partial(node, position))
                    adjoints[operand] = self.add(adjoints.get(operand, self.zero), term)
        return adjoints
