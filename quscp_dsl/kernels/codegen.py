"""NumPy source, and a tape for native code, of a vector function and its first two derivatives.

The source holds only generated names and numbers: nothing that the user typed reaches it.
"""

import marshal
from collections.abc import Sequence
from functools import partial, reduce
from itertools import chain

import sympy

from quscp_dsl.kernels.function import Kernel
from quscp_dsl.kernels.graph import Graph, Node
from quscp_dsl.kernels.tape import Instructions, Tape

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
    tape: Tape | None = None
    invariants: list[Node] = []
    if derivatives:
        taped = [functions[name] for name in ("value", "jacobian", "hessian")]
        tape, invariants = _tape(graph, taped, len(variables) + len(signals), jacobian)
    source = _source(graph, functions, invariants)
    bytecode = marshal.dumps(compile(source, "<generated kernel>", "exec"))
    return Kernel(source, bytecode, *sizes, *entries, tuple(graph.tables.values()), tape)


def _tape(
    graph: Graph, functions: list[list[Node]], inputs: int, jacobian: dict[tuple[int, int], Node]
) -> tuple[Tape, list[Node]]:
    """The tape, and the nodes of its invariants."""
    names = [f"v[{i}]" for i in range(inputs)] + ["s"]
    names += [f"w[{i}]" for i in range(len(functions[0]))]
    outputs = [node for function in functions for node in function]
    read = [
        it for node in graph.needed(outputs) if graph.varies[node] for it in graph.operands(node)
    ]
    constant = {it for it in (*outputs, *read, graph.one) if not graph.varies[it]}
    invariants = sorted(constant - graph.tables.keys())
    given = [graph.input(name) for name in names] + invariants
    value, first, second = (_taped(graph, each, given) for each in functions)
    states, used = len(functions[0]), {column for _, column in jacobian}
    slopes = (node for (row, column), node in jacobian.items() if row in used and column < states)
    is_affine = set(graph.needed(slopes)).isdisjoint(given[:states])
    beneath = set(graph.needed(functions[1]))
    nonlinear = tuple(index for index in sorted(used) if given[index] in beneath)
    return Tape(inputs, len(invariants), value, first, second, nonlinear, is_affine), invariants


def _taped(graph: Graph, outputs: list[Node], given: list[Node]) -> Instructions:
    registers = {node: place for place, node in enumerate(given)}
    registers |= {node: number for number, node in enumerate(graph.tables)}
    operations = []

    def added(name: str, first: int, second: int = 0, third: int = 0) -> int:
        operations.append((name, first, second, third))
        return len(given) + len(operations) - 1

    for node in graph.needed(outputs, registers):
        name, operands = graph.operations[node][0], [registers[it] for it in graph.operands(node)]
        if name == "norm":
            squares = [added("multiply", part, part) for part in operands]
            name, operands = "sqrt", [reduce(partial(added, "add"), squares)]
        elif name == "lookup":
            table, first, *others = operands
            if len(others) > 1:  # multiplying by 1 copies these arguments to consecutive registers
                others = [added("multiply", it, registers[graph.one]) for it in others]
            operands = [first, others[0] if others else first, table]
        registers[node] = added(name, *operands[:3])
    return Instructions(tuple(operations), tuple(registers[node] for node in outputs))


def _source(graph: Graph, functions: dict[str, list[Node]], invariants: list[Node]) -> str:
    """A factory that works out what depends on params alone, then returns the functions."""
    everything = graph.needed(chain(invariants, *functions.values()))
    lines = ["def make(c, floors, tables=()):"]
    lines += [f"    {_assignment(graph, node)}" for node in everything if not graph.varies[node]]
    for name, outputs in functions.items():
        lines.append(f"    def {name}(v, s, w, out):")
        body = [_assignment(graph, node) for node in graph.needed(outputs) if graph.varies[node]]
        body += [f"out[{index}] = n{node}" for index, node in enumerate(outputs)]
        lines += [f"        {line}" for line in [*body, "return out"]]
    listed = ", ".join(f"n{node}" for node in invariants)
    lines.append(f"    return {', '.join(functions)}, [{listed}]")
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
