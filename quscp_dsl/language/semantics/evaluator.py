"""Evaluate an expression's syntax tree to SymPy scalars in SI, checking shapes and units."""

import sympy

from quscp_dsl.core.errors import suggestion
from quscp_dsl.language.diagnostics.hints import OTHER_FUNCTIONS, product_hint, sum_hint
from quscp_dsl.language.limits import MAX_VECTOR_LENGTH
from quscp_dsl.language.primitives import PRIMITIVES, SPAN_FUNCTIONS
from quscp_dsl.language.semantics.algebra import ZERO, Algebra, number
from quscp_dsl.language.semantics.arithmetic import Arithmetic
from quscp_dsl.language.semantics.functions import Functions
from quscp_dsl.language.semantics.value import Scalar, Value, agree, each, mismatch, single
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import Fault, SourceText, shortened
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.units.parser import parse_unit

_PI, _INFINITY = single(Scalar(sympy.pi, BARE)), single(Scalar(sympy.oo, None))
CONSTANT_VALUES = {"pi": _PI, "π": _PI, "inf": _INFINITY, "∞": _INFINITY}


class Evaluator:
    """Knows only `pi` and `inf`. `Scope` adds a model's names."""

    def __init__(self, source: SourceText, algebra: Algebra) -> None:
        self.source = source
        self.algebra = algebra
        self.arithmetic = Arithmetic(algebra)
        self.functions = Functions(self.arithmetic)

    def evaluate(self, node: Node) -> Value:
        try:
            value: Value = getattr(self, f"_{node.kind}")(node)
            self.algebra.spend(len(value))
        except Fault as fault:
            raise self.source.error(str(fault), node.start) from None
        return value

    def measure(self, unit: Node) -> Measure:
        with self.source.at(unit.start):
            return parse_unit(unit.text)

    def quoted(self, node: Node) -> str:
        return f"'{shortened(self.source.excerpt(node.start, node.end))}'"

    def in_measure(self, scalar: Scalar, measure: Measure) -> Scalar:
        """The scalar, read as a count of this unit."""
        expression = self.algebra.multiply(number(measure.unit.factor), scalar.expression)
        return Scalar(expression, measure)

    def lookup(self, name: str) -> Value:
        if name not in CONSTANT_VALUES:
            raise Fault(f"unknown name '{shortened(name)}'{suggestion(name, ['pi', 'inf'])}")
        return CONSTANT_VALUES[name]

    def declares(self, name: str) -> bool:
        return False

    def fixed_exponent(self, exponent: Scalar) -> Scalar:
        """The exponent of a base that has a dimension."""
        return exponent

    def over_span(self, node: Node, argument: Value) -> Value:
        raise Fault(f"{node.text}() has a meaning only inside a model")

    def _name(self, node: Node) -> Value:
        return self.lookup(node.text)

    def _number(self, node: Node) -> Value:
        value = float(node.text)
        if value == 0 and node.text.lower().partition("e")[0].strip("+-0."):
            raise Fault("this number is too small: the limit is about 5e-324")
        return single(Scalar(number(value), BARE if value else None, is_plain=True))

    def _group(self, node: Node) -> Value:
        items = tuple(map(self.evaluate, node.children))
        if len(items) == 1:
            return items[0]
        if sum(map(len, items)) > MAX_VECTOR_LENGTH:
            raise Fault(f"a vector is limited to {MAX_VECTOR_LENGTH:,} components")
        return Value(tuple(scalar for item in items for scalar in item.scalars), True, items)

    def _sign(self, node: Node) -> Value:
        operand = self.evaluate(node.children[0])
        return each(operand, self.arithmetic.negated) if node.text == "-" else operand

    def _sum(self, node: Node) -> Value:
        terms = list(map(self.evaluate, node.children))
        # A bare 0 is the zero of any shape.
        kept = [index for index, term in enumerate(terms) if not is_bare_zero(term)] or [0]
        lead, size = node.children[kept[0]], len(terms[kept[0]])
        columns: list[list[Scalar]] = [[] for _ in range(size)]
        for index in kept:
            child, term = node.children[index], terms[index]
            if len(term) != size:
                hint = sum_hint(self.source, (lead, terms[kept[0]]), (child, term))
                raise self.source.error(
                    f"shape mismatch: {self.quoted(lead)} is {terms[kept[0]].shape}, but "
                    f"{self.quoted(child)} is {term.shape}{hint}",
                    child.start,
                )
            for column, scalar in zip(columns, term.scalars, strict=True):
                if column and not agree(column[0].measure, scalar.measure):
                    names = self.quoted(lead), self.quoted(child)
                    fault = mismatch(names[0], column[0].measure, names[1], scalar.measure)
                    raise self.source.error(str(fault), child.start)
                column.append(
                    self.arithmetic.negated(scalar) if node.text[index] == "-" else scalar
                )
        scalars = tuple(map(self.arithmetic.total, columns))
        return Value(scalars, any(term.is_vector for term in terms))

    def _product(self, node: Node) -> Value:
        factors: list[Scalar] = []
        vector: tuple[Node, Value] | None = None
        is_vector = False
        for operator, child in zip(node.text, node.children, strict=True):
            value = self.evaluate(child)
            is_vector |= value.is_vector
            if len(value) > 1 and (operator == "/" or vector is not None):
                reason = product_hint(self.source, vector, operator, (child, value))
                raise self.source.error(f"shape mismatch: {reason}", child.start)
            if len(value) > 1:
                vector = child, value
                continue
            with self.source.at(child.start):
                scalar = value.scalars[0]
                factors.append(self.arithmetic.reciprocal(scalar) if operator == "/" else scalar)
        scale = self.arithmetic.product(*factors)
        if vector is None:
            return Value((scale,), is_vector)
        return each(vector[1], lambda component: self.arithmetic.product(scale, component))

    def _power(self, node: Node) -> Value:
        base, exponent = map(self.evaluate, node.children)
        if len(exponent) > 1:
            raise Fault(f"shape mismatch: an exponent must be a scalar, not {exponent.shape}")
        (power,) = exponent.scalars
        if not all(agree(scalar.measure, BARE) for scalar in base.scalars):
            power = self.fixed_exponent(power)
        return each(base, lambda scalar: self.arithmetic.power(scalar, power))

    def _index(self, node: Node) -> Value:
        (child,) = node.children
        vector = self.evaluate(child)
        if node.text == "1" and child.kind == "number":
            return self._with_unit(child, vector, BARE)
        if not vector.is_vector:
            raise Fault(f"shape mismatch: {self.quoted(child)} is a scalar, and has no components")
        size = len(vector)
        outside = Fault(
            f"[{shortened(node.text)}] is outside {self.quoted(child)}, whose components are "
            f"0 to {size - 1}"
        )
        if len(node.text) > 30:
            raise outside
        numbers = [int(part) if part else None for part in node.text.split(":")]
        if len(numbers) == 1:
            position = int(node.text)
            if not -size <= position < size:
                raise outside
            return single(vector.scalars[position])
        if any(abs(end or 0) > size for end in numbers[:2]):
            raise outside
        if numbers[2:] == [0] or not vector.scalars[slice(*numbers)]:
            raise Fault(f"the slice [{node.text}] is empty: it stops before its second number")
        return Value(vector.scalars[slice(*numbers)], is_vector=True)

    def _quantity(self, node: Node) -> Value:
        child, unit = node.children
        value = self.evaluate(child)
        if child.kind in ("name", "index") and child.text not in CONSTANT_VALUES:
            raise self.source.error(
                "expected a whole number as an index; a unit follows only a number or a "
                "parenthesised expression",
                unit.start,
            )
        return self._with_unit(child, value, self.measure(unit))

    def _with_unit(self, child: Node, value: Value, measure: Measure) -> Value:
        for scalar in value.scalars:
            # A ratio of two lengths may take a unit; an angle in degrees may not take another.
            if scalar.measure and (scalar.measure.unit.factor != 1 or scalar.measure.si_text):
                raise Fault(f"{self.quoted(child)} already has the unit {scalar.measure}")
        return each(value, lambda scalar: self.in_measure(scalar, measure))

    def _call(self, node: Node) -> Value:
        name = node.text
        if name not in PRIMITIVES:
            raise Fault(self._unknown_function(name))
        arity = PRIMITIVES[name].arity
        if arity is not None and len(node.children) != arity:
            noun = "one argument" if arity == 1 else "two arguments"
            raise Fault(f"{name} takes {noun}, not {len(node.children)}")
        if name in SPAN_FUNCTIONS:
            return self.over_span(node, self._group(node))
        return self.functions(name, list(map(self.evaluate, node.children)))

    def _unknown_function(self, name: str) -> str:
        shown = shortened(name)
        if self.declares(name) or name in CONSTANT_VALUES:
            return (
                f"'{shown}' is not a function: write {shown} * (...) for a product, {shown}[0] "
                f"for a component, or initial({shown}) and final({shown}) for its end values"
            )
        if name.lower() in OTHER_FUNCTIONS:
            return f"unknown function '{name}': {OTHER_FUNCTIONS[name.lower()]}"
        return f"unknown function '{shown}'" + (
            suggestion(shown, list(PRIMITIVES)) or f": expected one of {', '.join(PRIMITIVES)}"
        )


def is_bare_zero(value: Value) -> bool:
    first = value.scalars[0]
    return not value.is_vector and first.measure is None and first.expression == ZERO
