"""NumPy source for a vector function and its first two derivatives.

The source holds only generated names and numbers: nothing that the user typed reaches it.
"""

from collections.abc import Sequence

import sympy

from quscp_dsl.kernels.function import Kernel
from quscp_dsl.kernels.graph import Graph, Node

_INFIX = {"add": "{} + {}", "multiply": "{} * {}"}


def make_kernel(
    expressions: Sequence[sympy.Expr],
    variables: Sequence[sympy.Symbol],
    constants: Sequence[sympy.Symbol],
    fraction: sympy.Symbol,
    derivatives: bool = True,
    signals: Sequence[sympy.Symbol] = (),
) -> Kernel:
    """Generate the code of a vector function.

    Args:
        expressions: Its components.
        variables: The inputs by which it is differentiated.
        constants: The params, whose values are bound later.
        fraction: The share of the span that has passed. No derivative is taken along it.
        derivatives: Whether to generate the Jacobian and the Hessian too.
        signals: More inputs, after the variables, by which it is not differentiated.
    """
    graph = Graph()
    inputs = [graph.variable(index) for index in range(len(variables))]
    known: dict[sympy.Expr, Node] = dict(zip(variables, inputs, strict=True))
    known |= {symbol: graph.input(f"c[{i}]", varies=False) for i, symbol in enumerate(constants)}
    known[fraction] = graph.input("s")
    known |= {symbol: graph.input(f"v[{i}]") for i, symbol in enumerate(signals, len(variables))}
    values = [graph.convert(sympy.S(expression), known) for expression in expressions]
    jacobian: dict[tuple[int, int], Node] = {}
    hessian: dict[tuple[int, int], Node] = {}
    if derivatives:
        for row, value in enumerate(values):
            jacobian |= {(row, j): node for j, node in sorted(graph.gradient(value).items())}
        weighted = (graph.multiply(graph.input(f"w[{i}]"), node) for i, node in enumerate(values))
        adjoints = graph.adjoints(graph.total(weighted))
        for row, node in enumerate(inputs):
            second = graph.gradient(adjoints.get(node, graph.zero))
            hessian |= {(row, j): entry for j, entry in sorted(second.items()) if j <= row}
    functions = {
        "value": values,
        "jacobian": list(jacobian.values()),
        "hessian": list(hessian.values()),
        "guarded": graph.guarded,
    }
    sizes = len(inputs), len(values), len(graph.guarded)
    entries = tuple(jacobian), tuple(hessian)
    return Kernel(_source(graph, functions), *sizes, *entries, tuple(graph.tables.values()))


def _source(graph: Graph, functions: dict[str, list[Node]]) -> str:
    """A factory that works out what depends on params alone, then returns the functions."""
    everything = graph.needed(node for outputs in functions.values() for node in outputs)
    lines = ["def make(c, floors, tables=()):"]
    lines += [f"    {_assignment(graph, node)}" for node in everything if not graph.varies[node]]
    for name, outputs in functions.items():
        lines.append(f"    def {name}(v, s, w, out):")
        body = [_assignment(graph, node) for node in graph.needed(outputs) if graph.varies[node]]
        body += [f"out[{index}] = n{node}" for index, node in enumerate(outputs)]
        lines += [f"        {line}" for line in [*body, "return out"]]
    lines.append(f"    return {', '.join(functions)}")
    return "\n".join(lines)


def _assignment(graph: Graph, node: Node) -> str:
    name, payload = graph.operations[node][:2]
    operands = [f"n{operand}" for operand in graph.operands(node)]
    if name == "number":
        return f"n{node} = number({payload!r})"
    if name == "input":
        return f"n{node} = {payload}"
    if name in _INFIX:
        return f"n{node} = {_INFIX[name].format(*operands)}"
    return f"n{node} = {name}({', '.join(operands)})"
