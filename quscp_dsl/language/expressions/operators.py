"""Sums and products as written, with an error at the operand that does not fit."""

from collections.abc import Sequence

from quscp_dsl.language.diagnostics.hints import product_hint, quoted, sum_hint
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import SourceText
from quscp_dsl.language.units.measure import DATE
from quscp_dsl.language.values import matrices
from quscp_dsl.language.values.algebra import ZERO
from quscp_dsl.language.values.arithmetic import Arithmetic
from quscp_dsl.language.values.value import Scalar, Value, agree, by_component, each, mismatch

_UNIT_OF_CELLS = "; a column's unit goes in the file's header, or after it: row.name [unit]"


def is_bare_zero(value: Value) -> bool:
    """Whether it is `0`, which is the zero of any shape and dimension."""
    first = value.scalars[0]
    return not value.is_vector and first.measure is None and first.expression == ZERO


def added(source: SourceText, arithmetic: Arithmetic, node: Node, terms: Sequence[Value]) -> Value:
    kept = [index for index, term in enumerate(terms) if not is_bare_zero(term)] or [0]
    lead, first = node.children[kept[0]], terms[kept[0]]
    columns: list[list[Scalar]] = [[] for _ in first.scalars]
    for index in kept:
        child, term = node.children[index], terms[index]
        if term.layout != first.layout:
            raise source.error(
                f"shape mismatch: {quoted(source, lead)} is {first.shape}, but "
                f"{quoted(source, child)} is {term.shape}"
                + sum_hint(source, (lead, first), (child, term)),
                child.start,
            )
        for column, scalar in zip(columns, term.scalars, strict=True):
            if column and not agree(column[0].measure, scalar.measure):
                names = quoted(source, lead), quoted(source, child)
                fault = mismatch(names[0], column[0].measure, names[1], scalar.measure)
                hint = _UNIT_OF_CELLS if "field" in (lead.kind, child.kind) else ""
                raise source.error(f"{fault}{hint}", child.start)
            column.append(arithmetic.negated(scalar) if node.text[index] == "-" else scalar)
    signs = [-1 if node.text[index] == "-" else 1 for index in kept]
    scalars = tuple(_dated(arithmetic.total(column), column, signs) for column in columns)
    is_vector, width = any(term.is_vector for term in terms), max(term.columns for term in terms)
    return Value(scalars, is_vector, columns=width)


def _dated(total: Scalar, terms: Sequence[Scalar], signs: Sequence[int]) -> Scalar:
    """A date and a duration make a date, and the difference of two dates is a duration."""
    dates = [
        sign for sign, it in zip(signs, terms, strict=True) if it.measure and it.measure.is_date
    ]
    if not dates or total.measure is None:
        return total
    return Scalar(total.expression, DATE if sum(dates) == 1 else total.measure.elapsed())


def multiplied(
    source: SourceText, arithmetic: Arithmetic, node: Node, values: Sequence[Value]
) -> Value:
    """Vectors and matrices combine from left to right. Scalars commute, so they are gathered."""
    factors: list[Scalar] = []
    array: tuple[Node, Value] | None = None
    is_vector, columns = False, 0
    for operator, child, value in zip(node.text, node.children, values, strict=True):
        with source.at(child.start):
            if len(value) == 1:
                is_vector, scalar = is_vector or value.is_vector, value.scalars[0]
                factors.append(arithmetic.reciprocal(scalar) if operator in "/⊘" else scalar)
                continue
            has_matrix = value.is_matrix or (array is not None and array[1].is_matrix)
            if operator == "/" or (operator == "*" and array and not has_matrix):
                reason = product_hint(source, array, operator, (child, value))
                raise source.error(f"shape mismatch: {reason}", child.start)
            if operator == "⊘":
                value = each(value, arithmetic.reciprocal)
            if array and operator == "*":
                value = matrices.multiplied(arithmetic, array[1], value)
            elif array:
                sign = "'.*'" if operator == "⊙" else "'./'"
                value = by_component(arithmetic.product, [array[1], value], sign)
            array = child, value
            if len(value) == 1:  # a row times a column
                array, columns = None, 1
                factors.append(value.scalars[0])
    scale = arithmetic.product(*factors)
    if array is None:
        return Value((scale,), is_vector, columns=columns)
    return each(array[1], lambda component: arithmetic.product(scale, component))
