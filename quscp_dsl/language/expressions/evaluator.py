"""Evaluate an expression's syntax tree to SymPy scalars in SI, checking shapes and units.

There is a method for each kind of node. Vectors and matrices are written out as they are met, so
that everything after this stage sees scalars alone.
"""

import sympy

from quscp_dsl.core.dates import is_date_text, parse_date
from quscp_dsl.core.errors import Location, suggestion
from quscp_dsl.core.wording import counted
from quscp_dsl.language.diagnostics.hints import OTHER_FUNCTIONS, quoted
from quscp_dsl.language.expressions.operators import added, multiplied
from quscp_dsl.language.limits import MAX_DEPTH, MAX_VECTOR_LENGTH
from quscp_dsl.language.primitives import ORBIT, PRIMITIVES
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import Fault, SourceText, Undefined, shortened
from quscp_dsl.language.units.measure import BARE, DATE, Measure
from quscp_dsl.language.units.parser import is_unit, parse_unit
from quscp_dsl.language.values import matrices
from quscp_dsl.language.values.algebra import Algebra, number
from quscp_dsl.language.values.arithmetic import Arithmetic
from quscp_dsl.language.values.constants import Constants
from quscp_dsl.language.values.functions import Functions
from quscp_dsl.language.values.indexing import Subscript, indexed
from quscp_dsl.language.values.value import Scalar, Value, agree, each, joined, single

_PI, _INFINITY = single(Scalar(sympy.pi, BARE)), single(Scalar(sympy.oo, None))
CONSTANT_VALUES = {"pi": _PI, "π": _PI, "inf": _INFINITY, "∞": _INFINITY}
_UNIT_AFTER_NAME = "a unit follows only a number or a parenthesised expression"


class Evaluator(Constants):
    """Knows only `pi` and `inf`. `Scope` adds a model's names."""

    def __init__(self, source: SourceText, algebra: Algebra) -> None:
        super().__init__(algebra)
        self.source = source
        self.arithmetic = Arithmetic(algebra)
        self.functions = Functions(self.arithmetic, self)
        self.written_dates: list[tuple[float, Location]] = []
        self._depth = 0

    def evaluate(self, node: Node, may_be_empty: bool = False) -> Value:
        """Only a loop can be empty, and only among other components or arguments."""
        self._depth += 1
        try:
            if self._depth > MAX_DEPTH:
                raise Fault(f"with its functions written out, nesting is limited to {MAX_DEPTH}")
            value: Value = getattr(self, f"_{node.kind}")(node)
            self.algebra.spend(1 if node.kind in ("name", "local") else len(value))
            if not (value.scalars or may_be_empty):
                raise Undefined("this loop never runs, so the vector is empty")
        except Fault as fault:
            raise self.source.placed(fault, node.start) from None
        except RecursionError:
            raise self.source.error("this is nested beyond the limit", node.start) from None
        finally:
            self._depth -= 1
        return value

    def whole(self, node: Node, what: str) -> int:
        """The value of a size, an index or an end of a loop, which messages call `what`."""
        value = self.evaluate(node)
        with self.source.at(node.start):
            return self.whole_number(value, what)

    def measure(self, unit: Node) -> Measure:
        with self.source.at(unit.start):
            return parse_unit(unit.text)

    def quoted(self, node: Node) -> str:
        return quoted(self.source, node)

    def lookup(self, name: str) -> Value:
        if name not in CONSTANT_VALUES:
            raise Fault(f"unknown name '{shortened(name)}'{suggestion(name, ['pi', 'inf'])}")
        return CONSTANT_VALUES[name]

    def declares(self, name: str) -> bool:
        return False

    def callables(self) -> list[str]:
        return list(PRIMITIVES)

    def fixed_exponent(self, exponent: Scalar) -> Scalar:
        """The exponent of a base that has a dimension."""
        return exponent

    def _needs_a_model(self, node: Node) -> Value:
        raise Fault(f"{self.quoted(node)} has a meaning only inside a model")

    def _generator(self, node: Node) -> Value:
        return self._needs_a_model(node)

    def _field(self, node: Node) -> Value:
        return self._needs_a_model(node)

    def _string(self, node: Node) -> Value:
        hint = f"; a date is written date({self.quoted(node)[1:-1]})" * is_date_text(node.text)
        raise Fault(f"expected a value, not the text {self.quoted(node)[1:-1]}{hint}")

    def _condition(self, node: Node) -> Value:
        raise Fault("a comparison is no value: it is the first argument of the built-in if()")

    def _name(self, node: Node) -> Value:
        return self.lookup(node.text)

    def _number(self, node: Node) -> Value:
        value = float(node.text)
        if value == 0 and node.text.lower().partition("e")[0].strip("+-0."):
            raise Fault("this number is too small: the limit is about 5e-324")
        return single(Scalar(number(value), BARE if value else None, is_plain=True))

    def _pass(self, node: Node) -> Value:
        return single(Scalar(sympy.Integer(node.text), BARE, is_plain=True))

    def _absent(self, node: Node) -> Value:
        raise Undefined(f"there is no phase {shortened(node.text)}")

    def _group(self, node: Node) -> Value:
        if len(node.children) == 1:
            return self.evaluate(node.children[0])
        items = tuple(it for child in node.children if (it := self.evaluate(child, True)).scalars)
        if any(item.is_matrix for item in items):
            return matrices.side_by_side(items)
        if sum(map(len, items)) > MAX_VECTOR_LENGTH:
            raise Fault(f"a vector is limited to {MAX_VECTOR_LENGTH:,} components")
        return Value(tuple(joined(items)), True, items)

    def _matrix(self, node: Node) -> Value:
        rows: list[tuple[Scalar, ...]] = []
        for child in node.children:
            block = self.evaluate(child)
            rows += block.rows if block.is_matrix else [block.scalars]
            if len(rows[-1]) != len(rows[0]):
                raise self.source.error(
                    f"shape mismatch: this row has {counted(len(rows[-1]), 'column')}, but the "
                    f"first has {len(rows[0])}",
                    child.start,
                )
            matrices.check_size(len(rows), len(rows[0]))
        return matrices.matrix(rows)

    def _sign(self, node: Node) -> Value:
        operand = self.evaluate(node.children[0])
        return each(operand, self.arithmetic.negated) if node.text == "-" else operand

    def _sum(self, node: Node) -> Value:
        return self.sum_of(node, list(map(self.evaluate, node.children)))

    def sum_of(self, node: Node, terms: list[Value]) -> Value:
        return added(self.source, self.arithmetic, node, terms)

    def _product(self, node: Node) -> Value:
        factors = list(map(self.evaluate, node.children))
        return multiplied(self.source, self.arithmetic, node, factors)

    def _power(self, node: Node) -> Value:
        base, exponent = map(self.evaluate, node.children)
        if len(exponent) > 1:
            raise Fault(f"shape mismatch: an exponent must be a scalar, not {exponent.shape}")
        if min(base.layout) > 1:
            raise Fault("a power of a matrix is ambiguous: write A * A, A .* A or inv(A)")
        (power,) = exponent.scalars
        if not all(agree(scalar.measure, BARE) for scalar in base.scalars):
            power = self.fixed_exponent(power)
        return each(base, lambda scalar: self.arithmetic.power(scalar, power))

    def _index(self, node: Node) -> Value:
        child, *subscripts = node.children
        value = self.evaluate(child)
        if value.is_vector or value.columns:
            return indexed(value, list(map(self.subscript, subscripts)), self.quoted(child))
        is_a_unit = is_unit(node.text) and node.text != "1"
        if is_a_unit and child.kind in ("local", "pass"):  # `i [s]`, in a model that declares an s
            return self.with_unit(child, value, parse_unit(node.text))
        raise Fault(
            f"shape mismatch: {self.quoted(child)} is a scalar, and has no components"
            + f"; {_UNIT_AFTER_NAME}" * is_a_unit
        )

    def subscript(self, node: Node) -> Subscript:
        if node.kind != "slice":
            return self.whole(node, "an index")
        given = (self.whole(child, "an end of a slice") for child in node.children)
        return slice(*(next(given) if mark else None for mark in node.text.split(":")))

    def _quantity(self, node: Node) -> Value:
        child, unit = node.children
        value = self.evaluate(child)
        is_choice = child.kind == "index" and child.children[0].kind in ("group", "matrix")
        is_named = child.kind in ("name", "index", "member") and not is_choice
        if is_named and child.text not in CONSTANT_VALUES:
            reason = f"expected a whole number as an index; {_UNIT_AFTER_NAME}"
            raise self.source.error(reason, unit.start)
        measure, first = self.measure(unit), value.scalars[0]
        if child.kind == "field" and not first.is_plain and agree(first.measure, measure):
            return single(Scalar(first.expression, measure))  # the header has a unit too
        return self.with_unit(child, value, measure)

    def with_unit(self, child: Node, value: Value, measure: Measure) -> Value:
        for scalar in value.scalars:
            # A ratio of two lengths may take a unit; an angle in degrees may not take another.
            if scalar.measure and (scalar.measure.unit.factor != 1 or scalar.measure.si_text):
                raise Fault(f"{self.quoted(child)} already has the unit {scalar.measure}")
        return each(value, lambda scalar: self.arithmetic.in_measure(scalar, measure))

    def _call(self, node: Node) -> Value:
        self.check_built_in(node)
        if PRIMITIVES[node.text].rule in ("over_time", "in_model"):
            return self._needs_a_model(node)
        if node.text == "date":
            return self._date(node.children[0])
        return self.functions(node.text, self.arguments(node))

    def _date(self, text: Node) -> Value:
        if text.kind != "string":
            raise self.source.error('expected a date in quotes: date("2030-01-01")', text.start)
        try:
            seconds = parse_date(text.text)
        except ValueError as error:
            raise self.source.error(str(error), text.start) from None
        self.written_dates.append((seconds, self.source.location(text.start)))
        return single(Scalar(number(seconds), DATE))

    def arguments(self, call: Node) -> list[Value]:
        """The values of a built-in function's arguments."""
        return [self.evaluate(it, PRIMITIVES[call.text].arity is None) for it in call.children]

    def check_built_in(self, call: Node) -> None:
        name = call.text
        if name not in PRIMITIVES:
            raise Fault(self._unknown_function(name))
        if (arity := PRIMITIVES[name].arity) is not None:
            check_count(call, arity, PRIMITIVES[name].signature)

    def _unknown_function(self, name: str) -> str:
        shown = shortened(name)
        if self.declares(name) or name in CONSTANT_VALUES:
            return (
                f"'{shown}' is not a function: write {shown} * (...) for a product, {shown}[0] "
                f"for a component, or initial({shown}), final({shown}) and at(TIME, {shown}) for "
                "its value at a time"
            )
        if name == ORBIT.name:
            return f"an orbit is declared first, as in 'body bennu = {ORBIT.signature}'"
        if name.lower() in OTHER_FUNCTIONS:
            return f"unknown function '{name}': {OTHER_FUNCTIONS[name.lower()]}"
        return f"unknown function '{shown}'" + (
            suggestion(shown, self.callables()) or f": expected one of {', '.join(PRIMITIVES)}"
        )


def check_count(call: Node, arity: int, signature: str) -> None:
    """Refuse a call with another number of arguments."""
    if len(call.children) != arity:
        nouns = {1: "one argument", 2: "two arguments", 3: "three arguments"}
        wanted = nouns.get(arity, f"{arity} arguments")
        raise Fault(
            f"{shortened(call.text)} takes {wanted}, not {len(call.children)}: "
            + shortened(signature)
        )
