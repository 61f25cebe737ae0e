"""Where a grid needs more nodes, judged by the solution on a grid twice as fine.

The objective's error is taken to be of second order in the segments' length, so Richardson's
estimate is 4/3 |coarse cost - fine cost|. The fine grid's Lagrangian gives each coarse segment k a
part e[k] of the error. Cutting a segment into n pieces divides its error by n², and the fewest
segments that reach a total error E are

    n[k] = e[k]^(1/3) · sqrt(Σ e^(1/3) / E).

A segment is cut further if it breaks a limit, and each switch gets one short segment of its own.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.holds import locate
from quscp_dsl.core.layout import PATH
from quscp_dsl.engine.mesh.broken_limits import with_nodes_at
from quscp_dsl.engine.mesh.inspection import Inspection, verifier_of
from quscp_dsl.engine.mesh.settings import ADAPTATION, REFINEMENT, SWITCHES
from quscp_dsl.engine.mesh.switches import find_switches
from quscp_dsl.engine.optimality import lagrangian_gradient
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.problem import Evaluation, Problem
from quscp_dsl.transcription.trajectory import interpolated


def bisected(mesh: Array) -> Array:
    """The grid with a node in the middle of each segment, except the tiny ones that carry jumps."""
    middles = (mesh[:-1] + mesh[1:])[np.diff(mesh) > BREAKS.short] / 2
    return np.sort(np.append(mesh, middles))


def integrated_start(state: SolverState, mesh: Array) -> WarmStart:
    """The solution as a start on `mesh`, with its states integrated to the new nodes.

    A coast may be one long segment, and a straight line across it is far from the dynamics.
    """
    start, form = state.warm_start, state.problem.form
    start = start.moved(form, with_nodes_at(start.trajectory.mesh, mesh))
    path = start.trajectory
    states = verifier_of(state).sample(path.mesh)[form.instance.states].T
    states = np.where(np.isfinite(states), states, path.states)
    return replace(start, trajectory=replace(path, states=states))


def concentrations(look: Inspection) -> Array:
    """Fractions of the span around each large error that lies in a small part of its segment.

    A grid twice as fine cannot follow so narrow a feature either, and so would not show the error.
    """
    gap, mesh = look.gap, look.mesh
    segments, _ = locate(gap.fractions, mesh)
    means = np.bincount(segments, gap.errors, len(mesh) - 1) / np.diff(mesh)
    errors = gap.errors * (gap.errors > REFINEMENT.concentrated * means[segments] * gap.widths)
    found, least = [np.zeros(0)], REFINEMENT.narrow_share * look.tolerance * look.objective_size
    for k in np.flatnonzero(np.bincount(segments, errors) > least):
        running, fractions = np.cumsum(errors[segments == k]), gap.fractions[segments == k]
        moments = fractions[np.searchsorted(running, running[-1] * np.array(REFINEMENT.quantiles))]
        margin = (moments[-1] - moments[0]) / 2
        around = np.append(moments, [moments[0] - margin, moments[-1] + margin])
        found.append(around[(around > mesh[k]) & (around < mesh[k + 1])])
    return np.concatenate(found)


def refined_mesh(
    look: Inspection, fine: SolverState, is_asked_for: bool, may_coarsen: bool, most_segments: int
) -> tuple[float, Array | None]:
    """The error of a solution, and a better grid unless it is good enough or may not grow.

    `is_asked_for` says that the user gave the tolerance. Each switch is then resolved too, and an
    offset in the objective does not make its error look small.
    """
    coarse, mesh, tolerance = look.state, look.mesh, look.tolerance
    scale = fine.problem.scales.cost
    size = max(abs(fine.cost), ADAPTATION.least_objective * scale)
    size = max(min(size, scale) if is_asked_for else size, look.size_if_zero)
    cost_errors = _segment_errors(look, fine) * scale / size
    path_errors = look.violations.shares.max(axis=0, initial=0.0)
    change = 4 / 3 * abs(coarse.cost - fine.cost) / size
    # A ramp that is centred on a switch gains nothing from a node in its middle.
    unseen = np.maximum(_ramp_errors(look) / size - cost_errors, 0.0)
    error = float(max(max(change, cost_errors.sum() / 2) + unseen.sum(), path_errors.max()))
    cost_errors += unseen
    jumps = find_switches(fine.problem, fine.evaluation.values)
    width = REFINEMENT.switch_width * np.sqrt(tolerance) / max(len(jumps) / 4, 1.0)
    switches = [jump.fraction for jump in jumps if jump.length > width / 4]
    sharp = mesh[:-1][np.diff(mesh) < 1.5 * width] + width / 2
    are_sharp = all(np.any(np.abs(sharp - at) < width / 2) for at in switches)
    if error <= tolerance and (are_sharp or not is_asked_for):
        return error, None
    cost_errors *= max(1.0, change / (cost_errors.sum() + 1e-300))
    for at in switches:  # its own pair of nodes will deal with the error at a switch
        near = (mesh[:-1] < at + width) & (mesh[1:] > at - width)
        cost_errors[near] = np.minimum(cost_errors[near], cost_errors[~near].max(initial=0.0))
    # In n pieces a segment's error falls by n²; these counts spread the error evenly.
    roots = np.cbrt(cost_errors)
    pieces = roots * np.sqrt(roots.sum() / (REFINEMENT.aim * tolerance))
    pieces = np.maximum(pieces, np.sqrt(path_errors / (REFINEMENT.aim * tolerance)))
    kept = _edges_of_clusters(mesh, pieces)
    fewest = REFINEMENT.fewest_pieces if is_asked_for else 1.0
    pieces = np.clip(pieces, fewest, REFINEMENT.most_pieces)
    if not may_coarsen:  # whole numbers keep every node where it is
        pieces = np.ceil(pieces - 0.05)
    pieces[carries_a_jump(fine.problem.form.instance, mesh)] = 0.0
    finer = _mesh_of(mesh, pieces, kept, switches, width)
    if len(finer) > most_segments + 1:
        if len(mesh) > REFINEMENT.nearly_full * most_segments:
            return error, None
        finer = _mesh_of(mesh, pieces * (most_segments - 1e-6) / pieces.sum(), mesh[:0], [], width)
    return error, finer


def _ramp_errors(look: Inspection) -> Array:
    """In SI, the duality gap of each segment over which a control makes much of a jump."""
    controls, segments = look.path.controls, locate(look.gap.fractions, look.mesh)[0]
    is_ramp = np.abs(np.diff(controls, axis=0)) > SWITCHES.jump / 2 * np.ptp(controls, axis=0)
    problem = look.state.problem
    scales = problem.scales.variables[problem.program.flowing :][: controls.shape[1]]
    is_ramp &= np.ptp(controls, axis=0) > SWITCHES.least_range * scales
    gaps = np.bincount(segments, look.gap.errors, len(is_ramp))
    return REFINEMENT.gap_share * gaps * is_ramp.any(axis=1)


def _segment_errors(look: Inspection, fine: SolverState) -> Array:
    """Each coarse segment's part of the scaled cost's error.

    The part is the rise of the fine grid's Lagrangian over that segment, to second order, when the
    coarse solution takes the place of the fine one.
    """
    problem, multipliers, coarse = fine.problem, fine.rule.multipliers, look.mesh
    layout, mesh, by_node = problem.layout, problem.mesh, problem.index.at_nodes
    there = _on_fine_grid(look, problem)
    step = there.point - fine.evaluation.point
    on_path = layout.row_kinds == PATH
    slack = np.bincount(layout.row_nodes[on_path], (multipliers * there.rows)[on_path], len(mesh))
    slack = slack + by_node(lagrangian_gradient(fine.linearisation, multipliers) * step).sum(axis=1)
    # The second-order term uses only the part of the step that the coarse grid cannot represent:
    # the offset of each new node from the line between its neighbours.
    moves, bends = by_node(step), np.zeros_like(step)
    by_node(bends)[:] = moves - interpolated(mesh, coarse, interpolated(coarse, mesh, moves))
    derivatives = Derivatives(problem)
    blocks = derivatives.hessian_blocks(fine.linearisation, multipliers)[0]
    own = bends[derivatives.block_variables[0]]
    curved = np.abs(np.einsum("ki,kij,kj->k", own, blocks, own)) / 2
    segments, count = locate((mesh[:-1] + mesh[1:]) / 2, coarse)[0], len(coarse) - 1
    linear = np.bincount(segments, (slack[:-1] + slack[1:]) / 2, count)
    return np.abs(linear) + np.bincount(segments, curved, count)


def _on_fine_grid(look: Inspection, problem: Problem) -> Evaluation:
    rough, program, mesh = look.evaluation.values, problem.program, problem.mesh
    controls = slice(program.flowing, None)
    nodes = interpolated(mesh, look.mesh, rough.nodes)
    nodes[:, controls] = problem.form.holds.sample(mesh, look.mesh, rough.nodes[:, controls])
    nodes[:, : program.states] = look.dense.inputs(look.dense.moments(mesh))[: program.states].T
    return problem.evaluate(problem.index.joined(nodes, rough.frees) / problem.scale)


def _edges_of_clusters(mesh: Array, pieces: Array) -> Array:
    """The nodes between a long segment and a far shorter one that is needed.

    If such a node moved, the long segment would reach into whatever the short ones follow.
    """
    lengths, needed = np.diff(mesh), pieces > REFINEMENT.fewest_pieces
    ratios = lengths[1:] / lengths[:-1]
    steep = REFINEMENT.cluster_ratio
    return mesh[1:-1][(ratios > steep) & needed[:-1] | (ratios < 1 / steep) & needed[1:]]


def _mesh_of(mesh: Array, pieces: Array, kept: Array, switches: list[float], width: float) -> Array:
    """Nodes at the density that `pieces` asks for, with one short segment across each switch."""
    counted = np.concatenate([[0.0], np.cumsum(pieces)])
    edges = [0.0]
    for at in sorted(switches):
        if edges[-1] + width < at < 1 - width:
            edges += [at - width / 2, at + width / 2]
    parts: list[Array | list[float]] = []
    for begin, end in zip(edges[::2], [*edges[1::2], 1.0], strict=True):
        margins = 2 * width * (begin > 0), 2 * width * (end < 1)
        inside = kept[(kept > begin + margins[0]) & (kept < end - margins[1])]
        for left, right in pairwise([begin, *inside, end]):
            first, last = np.interp([left, right], mesh, counted)
            even = np.linspace(first, last, max(int(np.ceil(last - first - 1e-9)), 1) + 1)
            parts += [[left], np.interp(even[1:-1], counted, mesh)]
        parts.append([end])
    return np.concatenate(parts)
