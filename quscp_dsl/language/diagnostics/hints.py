"""How to write what other languages have and this one leaves out."""

from quscp_dsl.language.semantics.value import Value
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import SourceText, shortened

Operand = tuple[Node, Value]

_SMOOTH_STEP = "(1 + tanh(x / width)) / 2"
CONDITIONALS = ("if", "ifelse", "if_else", "where", "piecewise")
NO_CONDITIONS = (
    "an expression has no conditions, because the solver needs its slope; write max(a, b) or "
    f"min(a, b) for a corner, or a + (b - a) * {_SMOOTH_STEP} to go from a to b as x passes 0"
)
NO_MATRICES = (
    "there are no matrices; declare each row as a vector, and write the product with r as "
    "(dot(row0, r), dot(row1, r))"
)
_NO_TABLES = (
    "there are no tables or interpolation; fit a formula to the data, or join straight lines, as "
    "in y0 + slope0 * (x - x0) + (slope1 - slope0) * max(x - x1, 0)"
)
_NO_JUMPS = "the solver cannot follow a jump; write"
OTHER_FUNCTIONS = {
    "ln": "write log(x)",
    "log10": "write log(x) / log(10)",
    "arcsin": "write asin(x)",
    "arccos": "write acos(x)",
    "arctan": "write atan(x)",
    "arctan2": "write atan2(y, x)",
    "pow": "write x^y",
    "hypot": "write norm(x, y)",
    "int": "write integral(x)",
    **dict.fromkeys(("sign", "sgn"), f"{_NO_JUMPS} tanh(x / width), which is smooth"),
    **dict.fromkeys(("step", "heaviside"), f"{_NO_JUMPS} {_SMOOTH_STEP}, which is smooth"),
    **dict.fromkeys(
        ("clip", "clamp", "sat", "saturate"),
        "write min(max(x, lo), hi), or keep a variable within limits with 'in LO .. HI'",
    ),
    **dict.fromkeys(("interp", "interp1", "interp2", "interp1d", "interpolate"), _NO_TABLES),
    **dict.fromkeys(("interpolant", "table", "lookup", "spline", "pchip"), _NO_TABLES),
    **dict.fromkeys(CONDITIONALS, NO_CONDITIONS),
}


def sum_hint(source: SourceText, *terms: Operand) -> str:
    """The tail of the message for two terms of different sizes."""
    (short_node, short), (long_node, long) = sorted(terms, key=lambda term: len(term[1]))
    if len(short) > 1:
        return ""
    repeated = _written_out(
        [shortened(source.excerpt(short_node.start, short_node.end))] * len(long)
    )
    return (
        f"; a sum does not repeat a scalar, so write {repeated} for every component, or take one "
        f"component, {_operand_text(source, long_node)}[0]"
    )


def product_hint(source: SourceText, left: Operand | None, operator: str, right: Operand) -> str:
    """Why the vector `right` cannot be a divisor, or a factor after the vector `left`."""
    second, size = _operand_text(source, right[0]), len(right[1])
    first = _operand_text(source, left[0]) if left else ""
    components = _written_out(
        [f"{f'{first}[{n}]' if left else 1} {operator} {second}[{n}]" for n in range(size)]
    )
    fits = left is None or len(left[1]) == size
    if operator == "/" or left is None:
        by_component = f"write it by component, {components}, or " * fits
        return f"cannot divide by '{second}', {right[1].shape}; {by_component}divide by its norm()"
    reason = f"cannot multiply {left[1].shape} by {right[1].shape}"
    if fits:
        others = "dot() or cross()" if size <= 3 else "dot()"
        return f"{reason}; write it by component, {components}, or use {others}"
    if len(left[1]) % size == 0:  # nested parentheses look like a matrix, but are joined
        return f"{reason}; {NO_MATRICES}"
    return f"{reason}; dot() and cross() need two vectors of one size"


def _operand_text(source: SourceText, node: Node) -> str:
    """The expression in a form that an index can follow."""
    text = shortened(source.excerpt(node.start, node.end))
    return text if node.kind in ("name", "call", "group", "index") else f"({text})"


def _written_out(components: list[str]) -> str:
    shown = components if len(components) <= 3 else [*components[:2], "..."]
    return f"({', '.join(shown)})"
