"""NumPy source, and a tape for native code, of a vector function and its first two derivatives.

The source holds only generated names and numbers: nothing that the user typed reaches it. The
Jacobian is the gradient of each output. The Hessian is that of the weighted sum w · f: one reverse
sweep gives its gradient, and the forward mode differentiates each entry of that.
"""

import marshal
import math
from collections.abc import Sequence
from functools import lru_cache, partial, reduce
from itertools import accumulate, chain

import sympy

from quscp_dsl.kernels.function import Kernel
from quscp_dsl.kernels.graph import Graph
from quscp_dsl.kernels.nodes import Node
from quscp_dsl.kernels.roots import NewtonRoot
from quscp_dsl.kernels.tape import KEPT, Instructions, Tape
from quscp_dsl.language.implicit import NonlinearSystem

_INFIX = {"add": "{} + {}", "multiply": "{} * {}", "same": "{}"}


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
    tables, roots = tuple(graph.tables.values()), tuple(map(_root_kernel, graph.roots))
    return Kernel(source, bytecode, *sizes, *entries, tables, tape, roots)


@lru_cache(maxsize=64)
def _root_kernel(system: NonlinearSystem) -> NewtonRoot:
    residual = make_kernel(
        system.residuals, system.unknowns, (), sympy.Dummy(), signals=system.arguments
    )
    return NewtonRoot(residual, system.typical)


def _tape(
    graph: Graph, functions: list[list[Node]], inputs: int, jacobian: dict[tuple[int, int], Node]
) -> tuple[Tape, list[Node]]:
    """The tape, and the nodes of its invariants: the constants that varying operations read."""
    names = [f"v[{i}]" for i in range(inputs)] + ["s"]
    names += [f"w[{i}]" for i in range(len(functions[0]))]
    outputs = [node for function in functions for node in function]
    read = [
        it for node in graph.needed(outputs) if graph.varies[node] for it in graph.operands(node)
    ]
    constant = {it for it in (*outputs, *read, graph.one) if not graph.varies[it]}
    invariants = sorted(constant - {*graph.tables, *graph.roots.values()})
    given = [graph.input(name) for name in names] + invariants
    value, first, second = (_taped(graph, each, given) for each in functions)
    # If the kernel is a model's rates, its first inputs are the states. `used` are the inputs that
    # any rate depends on, and `slopes` the derivatives of those states' rates by the states.
    states, used = len(functions[0]), {column for _, column in jacobian}
    slopes = (node for (row, column), node in jacobian.items() if row in used and column < states)
    is_affine = set(graph.needed(slopes)).isdisjoint(given[:states])
    beneath = set(graph.needed(functions[1]))
    nonlinear = tuple(index for index in sorted(used) if given[index] in beneath)
    constants = sum(graph.widths.get(node, 1) for node in invariants)
    return Tape(inputs, constants, value, first, second, nonlinear, is_affine), invariants


def _taped(graph: Graph, outputs: list[Node], given: list[Node]) -> Instructions:
    """The instructions for `outputs`, where the nodes in `given` fill the first registers."""
    *starts, first_result = accumulate((graph.widths.get(it, 1) for it in given), initial=0)
    registers = dict(zip(given, starts, strict=True))
    for numbered in (graph.tables, graph.roots.values()):
        registers |= {node: number for number, node in enumerate(numbered)}
    operations = []

    def added(name: str, first: int = 0, second: int = 0, third: int = 0) -> int:
        operations.append((name, first, second, third))
        return first_result + len(operations) - 1

    def gathered(sources: list[int]) -> int:
        """The first of consecutive registers, to which a product with 1 copies these."""
        return min([added("multiply", it, registers[graph.one]) for it in sources])

    for node in graph.needed(outputs, registers):
        name, operands = graph.operations[node][0], [registers[it] for it in graph.operands(node)]
        width = graph.widths.get(node, 1)
        if name in ("part", "same"):  # these need no instruction
            index = graph.literal(graph.operands(node)[1]) if name == "part" else 0
            registers[node] = operands[0] + int(index or 0)
            continue
        if name == "norm":
            squares = [added("multiply", part, part) for part in operands]
            name, operands = "sqrt", [reduce(partial(added, "add"), squares)]
        elif name == "lookup":
            table, *at = operands
            operands = [at[0], gathered(at[1:]) if len(at) > 2 else at[-1], table]
        elif name == "inverse":
            operands = [gathered(operands), 0, math.isqrt(width)]
        elif name in ("solved", "solved_transposed"):
            operands = [operands[0], gathered(operands[1:]), width]
        elif name == "root_of":
            operands = [gathered(operands[1:]), 0, operands[0]]
        registers[node] = added(name, *operands[:3])
        operations += [(KEPT, 0, 0, 0)] * (width - 1)
    return Instructions(tuple(operations), tuple(registers[node] for node in outputs))


def _source(graph: Graph, functions: dict[str, list[Node]], invariants: list[Node]) -> str:
    """The source of `make`, which computes the nodes that depend on params alone, once.

    It returns the functions, which close over those nodes, and the values of the `invariants`.
    """
    everything = graph.needed(chain(invariants, *functions.values()))
    lines = ["def make(c, floors, tables, roots):"]
    lines += [f"    {_assignment(graph, node)}" for node in everything if not graph.varies[node]]
    for name, outputs in functions.items():
        lines.append(f"    def {name}(v, s, w, out):")
        body = [_assignment(graph, node) for node in graph.needed(outputs) if graph.varies[node]]
        body += [f"out[{index}] = n{node}" for index, node in enumerate(outputs)]
        lines += [f"        {line}" for line in [*body, "return out"]]
    listed = ", ".join(f"*n{it}.ravel()" if it in graph.widths else f"n{it}" for it in invariants)
    lines.append(f"    return {', '.join(functions)}, [{listed}]")
    return "\n".join(lines)


def _assignment(graph: Graph, node: Node) -> str:
    name, payload = graph.operations[node][:2]
    operands = [f"n{operand}" for operand in graph.operands(node)]
    if name == "number":
        return f"n{node} = number({payload!r})"
    if name == "input":
        return f"n{node} = {payload}"
    if name == "part":
        return f"n{node} = {operands[0]}[{graph.literal(graph.operands(node)[1]):.0f}]"
    if name in _INFIX:
        return f"n{node} = {_INFIX[name].format(*operands)}"
    return f"n{node} = {name}({', '.join(operands)})"
