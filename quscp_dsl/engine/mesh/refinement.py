"""Where a grid needs more nodes, judged by the solution on a grid twice as fine."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import PATH
from quscp_dsl.engine.mesh.switches import find_switches
from quscp_dsl.engine.optimality import lagrangian_gradient
from quscp_dsl.engine.state import SolverState
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.problem import Evaluation, Problem
from quscp_dsl.transcription.trajectory import interpolated

_AIM = 0.7  # of the tolerance
_FEWEST_PIECES, _MOST_PIECES = 0.5, 6.0  # that a segment becomes in one round


def bisected(mesh: Array) -> Array:
    return np.interp(np.arange(2 * len(mesh) - 1) / 2, np.arange(len(mesh)), mesh)


def refined_mesh(
    coarse: SolverState, fine: SolverState, tolerance: float, may_coarsen: bool
) -> tuple[float, Array | None]:
    """The error of `coarse`, and a better grid unless that error is within the tolerance."""
    mesh = coarse.stage.mesh
    cost_errors, path_errors = _segment_errors(coarse, fine)
    costs = coarse.cost, fine.cost
    scale = fine.problem.scales.cost
    size = np.clip(abs(costs[1]), 1e-3 * scale, scale)
    cost_errors *= scale / size
    error = max(4 / 3 * abs(costs[0] - costs[1]) / size, cost_errors.sum() / 2, path_errors.max())
    switches = [switch.fraction for switch in find_switches(fine.problem, fine.evaluation.values)]
    width = np.sqrt(tolerance) / 10
    sharp = mesh[:-1][np.diff(mesh) < 1.5 * width] + width / 2
    if error <= tolerance and all(np.any(np.abs(sharp - at) < width / 2) for at in switches):
        return float(error), None
    for at in switches:  # its own pair of nodes will deal with the error at a switch
        near = (mesh[:-1] < at + width) & (mesh[1:] > at - width)
        cost_errors[near] = np.minimum(cost_errors[near], cost_errors[~near].max(initial=0.0))
    # In n pieces a segment's error falls by n²; these counts spread the error evenly.
    roots = np.cbrt(cost_errors)
    pieces = roots * np.sqrt(roots.sum() / (_AIM * tolerance))
    pieces = np.maximum(pieces, np.sqrt(path_errors / (_AIM * tolerance)))
    pieces = np.clip(pieces, _FEWEST_PIECES, _MOST_PIECES)
    if not may_coarsen:  # whole numbers keep every node where it is
        pieces = np.ceil(pieces - 0.05)
    return float(error), _mesh_of(mesh, pieces, switches, width)


def _segment_errors(coarse: SolverState, fine: SolverState) -> tuple[Array, Array]:
    """For each coarse segment: its share of the cost's error, and its violation at mid-point.

    The share is what the fine grid's Lagrangian charges for the coarse solution there.
    """
    problem, multipliers = fine.problem, fine.rule.multipliers
    layout, count, by_node = problem.layout, len(problem.mesh), problem.index.at_nodes
    there = _on_fine_grid(coarse, problem)
    step = there.point - fine.evaluation.point
    on_path = layout.row_kinds == PATH
    slack = np.bincount(layout.row_nodes[on_path], (multipliers * there.rows)[on_path], count)
    slack = slack + by_node(lagrangian_gradient(fine.linearisation, multipliers) * step).sum(axis=1)
    linear = np.abs(slack[1::2] + (slack[:-1:2] + slack[2::2]) / 2)
    # Of the curvature, only what a finer hold adds counts: the bend at each mid-point.
    moves, bends = by_node(step), np.zeros_like(step)
    by_node(bends)[1::2] = moves[1::2] - (moves[:-1:2] + moves[2::2]) / 2
    derivatives = Derivatives(problem)
    blocks = derivatives.hessian_blocks(fine.linearisation, multipliers)[0]
    own = bends[derivatives.block_variables[0]]
    curved = np.abs(np.einsum("ki,kij,kj->k", own, blocks, own)) / 2
    outside = np.maximum(layout.lower - there.point, there.point - layout.upper)
    is_users = [
        not block.is_nonsmooth for block in problem.program.path_blocks for _ in range(block.size)
    ]
    rows = problem.by_family(there.violations)[1][:, np.array(is_users, dtype=bool)]
    broken = np.hstack([by_node(outside), rows]).max(axis=1, initial=0.0)
    return linear + curved[::2] + curved[1::2], broken[1::2]


def _on_fine_grid(coarse: SolverState, problem: Problem) -> Evaluation:
    rough, flowing = coarse.evaluation.values, problem.program.flowing
    nodes = interpolated(problem.mesh, coarse.stage.mesh, rough.nodes)
    nodes[:, flowing:] = problem.form.holds.sample(
        problem.mesh, coarse.stage.mesh, rough.nodes[:, flowing:]
    )
    halves = problem.mesh[:-1:2], problem.lengths[::2]
    propagation = problem.propagator.propagate(
        nodes[:-1:2], nodes[1::2, flowing:], rough.frees, *halves
    )
    nodes[1::2, :flowing] = propagation.ends
    return problem.evaluate(problem.index.joined([nodes], rough.frees) / problem.scale)


def _mesh_of(mesh: Array, pieces: Array, switches: list[float], width: float) -> Array:
    """Nodes at the density that `pieces` asks for, with one short segment across each switch."""
    counted = np.concatenate([[0.0], np.cumsum(pieces)])
    edges = [0.0]
    for at in sorted(switches):
        if edges[-1] + width < at < 1 - width:
            edges += [at - width / 2, at + width / 2]
    parts = []
    for begin, end in zip(edges[::2], [*edges[1::2], 1.0], strict=True):
        first, last = np.interp([begin, end], mesh, counted)
        even = np.linspace(first, last, int(np.ceil(last - first - 1e-9)) + 1)
        parts.append(np.concatenate([[begin], np.interp(even[1:-1], counted, mesh), [end]]))
    return np.concatenate(parts)
