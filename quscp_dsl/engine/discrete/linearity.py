"""Which functions of a problem are affine in some of its variables, read from their operations.

Each register of a kernel's tape gets a degree in the chosen variables: constant, affine or
nonlinear. A sum takes the larger degree of its terms, a product adds the degrees of its factors,
and any other function of a variable is nonlinear. Unlike a test at sample points, this cannot miss
a corner or a narrow feature.
"""

import numpy as np

from quscp_dsl.core.arrays import Indices, Mask
from quscp_dsl.core.layout import PATH
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.kernels.tape import OF_SYSTEMS
from quscp_dsl.language.primitives import ELEMENTARY
from quscp_dsl.transcription.problem import Problem

_CONSTANT, _AFFINE, _NONLINEAR = range(3)
_UNARY = {"reciprocal", "sqrt", "abs", "floor"}
_UNARY |= {name for name, entry in ELEMENTARY.items() if entry.arity == 1}


def node_inputs(problem: Problem) -> Indices:
    """(nodes, inputs): the problem's variables that each node's kernels take."""
    frees = problem.index.frees.start + problem.form.local_frees.at(problem.mesh)
    return np.hstack([problem.index.node_indices(), frees])


def flow_kernels(problem: Problem) -> list[Kernel]:
    """The kernels that make up the defects: the rates, the jumps and the terms of samples."""
    program = problem.program
    return [program.rates, *filter(None, [program.jumps]), *program.sample_terms]


def affine_path_rows(problem: Problem, variables: Mask) -> Mask:
    """(rows,) the path rows, other than cones, that are affine in `variables` together."""
    kernel, order = problem.form.base.program.path, problem.order
    is_affine = np.zeros(max(problem.program.path.outputs, 1), dtype=bool)
    is_variable = _of_any_node(problem, variables)
    is_affine[: kernel.outputs] = _affine_outputs(kernel, is_variable)
    found = (order.kinds == PATH) & is_affine[(order.picked - order.path_start) % len(is_affine)]
    found[problem.cones.linear :] = False
    return found


def curved_rows(problem: Problem, variables: Mask) -> Mask:
    """(rows + 1,) the rows that may not be affine in `variables` together, and last the cost.

    A defect counts if its own rate is not affine, though the others that it feeds be curved too.
    """
    program, order, grid = problem.program, problem.order, problem.form.grid
    of_nodes = _of_any_node(problem, variables)
    of_flows = _affine_outputs(program.rates, of_nodes)
    if program.jumps:
        of_flows[: program.states] &= _affine_outputs(program.jumps, of_nodes)
    of_flows[program.sums] = [_affine_outputs(it, of_nodes).all() for it in program.sample_terms]
    of_ends = _affine_outputs(program.ends, variables[problem.index.end_indices])
    found, at_ends = affine_path_rows(problem, variables), order.picked >= order.ends_start
    found[: order.path_start] = np.tile(of_flows, problem.segments)
    found[at_ends] = of_ends[1 + order.picked[at_ends] - order.ends_start]
    found[problem.cones.linear :] = False
    return ~np.append(found, of_ends[0]) | bool(grid and grid.moves)


def _of_any_node(problem: Problem, variables: Mask) -> Mask:
    """(inputs,) which inputs of a node's kernels are among `variables` at some node."""
    return np.asarray(variables[node_inputs(problem)].any(axis=0))


def _affine_outputs(kernel: Kernel, is_variable: Mask) -> Mask:
    """(outputs,) which are affine in the inputs that `is_variable` marks."""
    if (tape := kernel.tape) is None:
        return np.zeros(kernel.outputs, dtype=bool)
    degrees = [_CONSTANT] * tape.first_result
    degrees[: len(is_variable)] = np.where(is_variable, _AFFINE, _CONSTANT).tolist()
    for name, first, second, third in tape.value.operations:
        if name in OF_SYSTEMS or (name == "lookup" and len(kernel.tables[third].knots) > 2):
            degree = _NONLINEAR  # these read registers that the instruction does not list
        elif name == "add":
            degree = max(degrees[first], degrees[second])
        elif name in ("multiply", "gated"):
            degree = min(degrees[first] + degrees[second], _NONLINEAR)
        elif name == "select":
            degree = _NONLINEAR if degrees[first] else max(degrees[second], degrees[third])
        else:
            varies = degrees[first] or (name not in _UNARY and degrees[second])
            degree = _NONLINEAR if varies else _CONSTANT
        degrees.append(degree)
    return np.array([degrees[it] < _NONLINEAR for it in tape.value.outputs], dtype=bool)
