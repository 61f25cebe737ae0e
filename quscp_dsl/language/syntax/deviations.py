"""Split the value of `param NAME = 5 ± 0.1 [m]` into two expressions: mean and deviation."""

from dataclasses import replace

from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import SourceText

_CONTAINERS = ("group", "matrix", "generator", "quantity")
_PLAIN = ("number", "sign", "group", "matrix")
MISPLACED = (
    "a standard deviation follows only a param's whole value, or a component of it, as in "
    "'param length = 5 ± 0.1 [m]'"
)


def with_deviation_apart(source: SourceText, statement: Statement) -> Statement:
    """The statement with the mean as its operand. A `±` anywhere else is an error."""
    if statement.keyword == "param":
        mean, deviation = _split(statement.operands[0])
        statement = replace(statement, operands=(mean,), deviation=deviation)
    for node in statement.walk():
        if node.kind == "uncertain":
            raise source.error(MISPLACED, node.children[0].end)
    return statement


def shares_unit(mean: Node, deviation: Node) -> bool:
    """Whether one unit was written for both, as in `5 ± 0.1 [m]`."""
    return mean.kind == deviation.kind == "quantity" and mean.children[1] is deviation.children[1]


def _split(node: Node) -> tuple[Node, Node | None]:
    if node.kind == "uncertain":
        mean, deviation = node.children
        if deviation.kind == "quantity" and all(part.kind in _PLAIN for part in mean.walk()):
            mean = replace(mean, kind="quantity", text="", children=(mean, deviation.children[1]))
        return mean, deviation
    if node.kind not in _CONTAINERS:
        return node, None
    count = len(node.children) if node.kind in ("group", "matrix") else 1
    pairs, rest = list(map(_split, node.children[:count])), node.children[count:]
    if not any(deviation for _, deviation in pairs):
        return node, None
    means = (mean for mean, _ in pairs)
    deviations = (deviation or _zero_like(mean) for mean, deviation in pairs)
    return replace(node, children=(*means, *rest)), replace(node, children=(*deviations, *rest))


def _zero_like(node: Node) -> Node:
    """The deviation of a component that has none. `0 * node` has the component's shape."""
    zero = replace(node, kind="number", text="0", children=())
    if node.kind in ("group", "matrix"):
        return replace(node, children=tuple(map(_zero_like, node.children)))
    is_scalar = all(part.kind in (*_PLAIN, "quantity", "unit") for part in node.walk()) and not any(
        part.kind in ("group", "matrix") for part in node.walk()
    )
    return zero if is_scalar else replace(node, kind="product", text="**", children=(zero, node))
