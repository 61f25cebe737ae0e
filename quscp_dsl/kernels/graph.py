"""SymPy expressions as a graph of shared operations, and the chain rule on it.

This is algorithmic differentiation (Griewank and Walther, Evaluating Derivatives). Each operation
knows its own partial derivatives. Jacobians come from the forward mode, and Hessians from the
forward mode applied to the reverse. On the graph, unlike on whole expression trees, second
derivatives of large models stay small and quick to make. `implicit.py` has the rule for the
solution of a system of equations.
"""

import math
from collections.abc import Container
from functools import cache

import sympy

from quscp_dsl.kernels.implicit import Coupling, Gradient, Linearisation, Solution, Systems
from quscp_dsl.kernels.nodes import Node
from quscp_dsl.language.implicit import Component, LinearSystem, NonlinearSystem
from quscp_dsl.language.model import AtLeast, Compare, Floor, Largest, Lookup, Norm, Select
from quscp_dsl.language.operations import OrbitCoordinate
from quscp_dsl.language.primitives import ELEMENTARY
from quscp_dsl.language.tables.interpolant import Interpolant

_PLACEHOLDERS = sympy.symbols("a b", real=True)

_NAMED = {AtLeast: "at_least", Compare: "compare", Floor: "floor", Select: "select"}


@cache
def _elementary_partial(name: str, position: int) -> sympy.Expr:
    arguments = {symbol.name: symbol for symbol in _PLACEHOLDERS}
    return sympy.sympify(ELEMENTARY[name].partials[position], arguments)


class Graph(Systems):
    """The nodes of expressions, and of their derivatives."""

    def __init__(self) -> None:
        super().__init__()
        self.guarded: list[Node] = []  # arguments whose derivatives blow up at zero
        self.tables: dict[Node, Interpolant] = {}
        self.roots: dict[NonlinearSystem, Node] = {}
        self._table_nodes: dict[tuple[int, tuple[int, ...]], Node] = {}
        self._gradients: dict[Node, Gradient] = {}

    def variable(self, index: int) -> Node:
        """An input with respect to which derivatives are taken."""
        node = self.input(f"v[{index}]")
        self._gradients[node] = {index: self.one}
        return node

    def floor_of(self, node: Node) -> Node:
        """The size below which `node` counts as zero. `Function.calibrated` gives its value."""
        if node not in self.guarded:
            self.guarded.append(node)
        return self.input(f"floors[{self.guarded.index(node)}]", varies=False)

    def lookup(self, table: Interpolant, *arguments: Node) -> Node:
        """The table's value. Each table, and each derivative of one, is an input of the kernel."""
        if table.is_zero:
            return self.zero
        key = id((table.rounded or table).base), table.orders
        if key not in self._table_nodes:
            self._table_nodes[key] = self.input(f"tables[{len(self.tables)}]", varies=False)
            self.tables[self._table_nodes[key]] = table
        return self.apply("lookup", self._table_nodes[key], *arguments)

    def convert(self, expression: sympy.Expr, known: dict[sympy.Expr, Node]) -> Node:
        """The node of an expression. `known` holds the symbols' nodes, and grows."""
        if expression not in known:
            known[expression] = self._convert_new(expression, known)
        return known[expression]

    def _convert_new(self, expression: sympy.Expr, known: dict[sympy.Expr, Node]) -> Node:
        if expression.is_Atom:
            return self.number(float(expression) if expression.is_extended_real else math.nan)
        if expression.is_Pow and isinstance(expression.base, Norm) and expression.exp.is_even:
            # An even power of a norm is smooth at zero, so it is written without the square root.
            squares = sympy.Add(*(part**2 for part in expression.base.args))
            return self.power(self.convert(squares, known), self.number(expression.exp / 2))
        if isinstance(expression, OrbitCoordinate):
            return self.convert(expression.args[1], known)
        if isinstance(expression, Component):
            whole, index = expression.args
            if whole not in known:
                operands = [self.convert(argument, known) for argument in whole.args]
                for number, part in enumerate(self._solution(whole.system, operands)):
                    known[Component(whole, number)] = part
                known[whole] = self.zero  # marks it as done
            return known[Component(whole, index)]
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

    def _solution(self, system: LinearSystem | NonlinearSystem, operands: list[Node]) -> list[Node]:
        """The nodes of the unknowns of a system."""
        if isinstance(system, LinearSystem):
            return self.solved(*system.split(operands, self.zero))
        if system not in self.roots:
            self.roots[system] = self.input(f"roots[{len(self.roots)}]", varies=False)
        node = self.apply("root_of", self.roots[system], *operands)
        parts, arguments = self.parts_of(node, system.size), operands[: len(system.arguments)]

        def linearise() -> Linearisation:
            """The residuals' partial derivatives, as nodes that depend on the root in turn."""
            # Each `same` node equals its operand, and keeps apart the two ways in which an
            # argument acts on the residual: directly, and through the root.
            own = [
                self.apply("same", it, self.number(node), self.number(place))
                for place, it in enumerate((*parts, *arguments))
            ]
            known = dict(zip((*system.unknowns, *system.arguments), own, strict=True))
            matrix, couplings = [], []
            for row, residual in enumerate(system.residuals):
                slopes = self.adjoints(self.convert(residual, known), set(own))
                matrix += [slopes.get(it, self.zero) for it in own[: system.size]]
                couplings += [
                    Coupling(row, argument, self.negative(slopes[it]))
                    for it, argument in zip(own[system.size :], arguments, strict=True)
                    if it in slopes
                ]
            return Linearisation(matrix, couplings)

        self.solutions.setdefault(node, Solution(parts, linearise))
        return parts

    def partial(self, node: Node, position: int) -> Node:
        """The derivative of an operation with respect to one of its operands."""
        name, *operands = self.operations[node]
        own = operands[position]
        match name:
            case "add" | "same":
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
            case "maximum":  # 1 for the larger operand, 0 for the smaller, and a half at a tie
                lead = self.add(own, self.negative(operands[1 - position]))
                sign = self.apply("guarded_sign", lead, self.floor_of(lead))
                return self.multiply(self.number(0.5), self.add(sign, self.one))
            case "at_least":
                return self.apply("exceeds", own, operands[1 - position])
            case "select" if position:
                shares = (self.one, self.zero) if position == 1 else (self.zero, self.one)
                return self.apply("select", operands[0], *shares)
            case "lookup":  # a linear table's slope is taken with its corners rounded
                table = self.tables[operands[0]]
                return self.lookup((table.rounded or table).derivative(position - 1), *operands[1:])
            case "guarded_sign" | "exceeds" | "compare" | "floor" | "select":
                return self.zero
        known = dict(zip(_PLACEHOLDERS, operands, strict=False))
        return self.convert(_elementary_partial(name, position), known)

    def gradient(self, output: Node) -> Gradient:
        """The derivatives that are not zero, by variable index (forward mode)."""
        for node in self.needed([output], self._gradients):
            if node in self.widths:  # only the parts of a vector or a matrix have gradients
                self._gradients[node] = {}
                if (solution := self.solutions.get(node)) and self.varies[node]:
                    own = self.forward(solution, self._gradients)
                    self._gradients.update(zip(solution.parts, own, strict=True))
            if node in self._gradients:
                continue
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

    def adjoints(self, output: Node, inputs: Container[Node] = ()) -> dict[Node, Node]:
        """The derivative of `output` by each node beneath it, down to `inputs` (reverse mode).

        Beneath a `select`, products are gated: the branch that is not taken may hold a NaN.
        """
        adjoints = {output: self.one}
        in_branches: set[Node] = set()
        for node in reversed(self.needed([output], inputs)):
            times = self.gated if node in in_branches else self.multiply
            if node in in_branches or self.operations[node][0] == "select":
                in_branches.update(self.operands(node))
            if node in self.solutions and self.varies[node]:
                self.reverse(self.solutions[node], adjoints, times)
            if node in self.widths or self.operations[node][0] == "part":
                continue
            for position, operand in enumerate(self.operands(node)):
                if node in adjoints and self.varies[operand]:
                    term = times(adjoints[node], self.partial(node, position))
                    adjoints[operand] = self.add(adjoints.get(operand, self.zero), term)
        return adjoints
