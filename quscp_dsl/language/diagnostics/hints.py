"""How to write what other languages have and this one leaves out."""

from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import SourceText, shortened
from quscp_dsl.language.values.value import Value

Operand = tuple[Node, Value]

_SMOOTH_STEP = "(1 + tanh(x / width)) / 2"
CONDITIONALS = ("ifelse", "if_else", "where", "piecewise")
NO_JUMPS = (
    "the solver cannot follow a jump that it moves itself; split the problem into phases there, "
    f"or write a smooth step, a + (b - a) * {_SMOOTH_STEP}, or max or min for a corner"
)
CONDITIONS = (
    "a condition is written if(t < 5, a, b), on time, params and discrete variables, with <, <=, "
    ">, >= or = alone or in a chain; on a state, write max(a, b) or min(a, b) for a corner, "
    f"or a + (b - a) * {_SMOOTH_STEP} to go from a to b as x passes 0"
)
MATRICES = "a matrix is written (1, 0; 0, 1), with ';' between rows, and its size as A[2, 2]"
_TABLES = 'declare a table, as in table f(x) = "f.csv" or table f(x) = (0, 1; 2, 3), and write f(x)'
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
    "sgn": "write sign(x)",
    "ceil": "write -floor(-x)",
    "round": "write floor(x + 0.5)",
    **dict.fromkeys(("rem", "fmod"), "write mod(x, period)"),
    **dict.fromkeys(("len", "length", "size"), "keep the size in a param, as in state x[n]"),
    **dict.fromkeys(("zeros", "ones"), "write (1 for i in 1 .. n) for a vector, or 0 * eye(n)"),
    "flyby": 'it follows a jump, as in jump v by flyby("venus", 7000 [km])',
    "trace": "write sum(diag(A))",
    "inverse": "write inv(A)",
    **dict.fromkeys(
        ("step", "heaviside"), f"write if(t < 5, 0, 1) of time, or {_SMOOTH_STEP} of a state"
    ),
    **dict.fromkeys(("clamp", "sat", "saturate"), "write clip(x, lo, hi)"),
    **dict.fromkeys(("interp", "interp1", "interp2", "interp1d", "interpolate"), _TABLES),
    **dict.fromkeys(("interpolant", "table", "lookup", "spline", "pchip"), _TABLES),
    **dict.fromkeys(CONDITIONALS, CONDITIONS),
}


def quoted(source: SourceText, node: Node) -> str:
    """The expression as written, for a message."""
    return f"'{shortened(source.excerpt(node.start, node.end))}'"


def sum_hint(source: SourceText, *terms: Operand) -> str:
    """The tail of the message for two terms of different sizes."""
    (short_node, short), (long_node, long) = sorted(terms, key=lambda term: len(term[1]))
    if len(short) > 1:
        return ""
    if long.is_matrix:
        return "; a sum does not repeat a scalar, so write it times eye(n) for the diagonal"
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
    first = _operand_text(source, left[0]) if left else "1"
    fits = left is None or len(left[1]) == size
    by_component = f"write {first} .{operator} {second} for each component, or " * fits
    if operator == "/" or left is None:
        other = "use inv() or solve()" if right[1].is_matrix else "divide by its norm()"
        return f"cannot divide by '{second}', {right[1].shape}; {by_component}{other}"
    reason = f"cannot multiply {left[1].shape} by {right[1].shape}"
    if fits:
        return f"{reason}; {by_component}use dot(){' or cross()' * (size <= 3)}"
    if len(left[1]) % size == 0:  # nested parentheses look like a matrix, but are joined
        return f"{reason}; {MATRICES}"
    return f"{reason}; dot() and cross() need two vectors of one size"


def _operand_text(source: SourceText, node: Node) -> str:
    """The expression in a form that an index can follow."""
    text = shortened(source.excerpt(node.start, node.end))
    return text if node.kind in ("name", "call", "group", "index") else f"({text})"


def _written_out(components: list[str]) -> str:
    shown = components if len(components) <= 3 else [*components[:2], "..."]
    return f"({', '.join(shown)})"
