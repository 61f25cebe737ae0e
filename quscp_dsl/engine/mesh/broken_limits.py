"""What to do about limits that are broken between the nodes: the next grid and its rows."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.corners import broken_corners
from quscp_dsl.engine.mesh.detours import Crossing
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.mesh.settings import LIMITS, REFINEMENT
from quscp_dsl.transcription.between_nodes.closest_approach import can_be_leapt
from quscp_dsl.transcription.between_nodes.control_points import control_shares
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.between_nodes.smoothing import inverse_lengths


def rows_between_nodes(look: Inspection) -> BetweenNodes:
    """The limits to impose between the nodes: those that were, and the broken ones that can be."""
    form = look.state.problem.form
    program, limits = form.instance.model.exact, form.instance.model.path_limits
    at_points, at_closest = [*form.between.at_control_points], [*form.between.at_closest_approach]
    corners = [*look.state.warm_start.between.corners]
    for number, shares in enumerate(look.violations.shares):
        if shares.max() <= look.tolerance or number in at_closest:
            continue
        if found := broken_corners(look, number):
            corners += found
        elif number in at_points:
            continue
        elif (
            all(corner.limit != number for corner in corners)
            and can_be_leapt(program, limits[number])
            and _is_obstacle(look, number)
        ):
            at_closest.append(number)
        elif control_shares(program, limits[number]) and _is_spread(shares, look.tolerance):
            at_points.append(number)
    sizes = look.violations.sizes[at_closest].tolist()
    return BetweenNodes(
        tuple(at_points),
        tuple(at_closest),
        tuple(sizes),
        form.between.smoothing,
        tuple(sorted(corners)),
    )


def smoothing_weights(look: Inspection) -> tuple[float, ...]:
    """Each control's weight in a `Smoothing`; empty if no control chatters.

    A control chatters if its slope changes sign at many of the nodes beside broken segments. All
    controls then get weights, or else the next would take its place. With those weights, their
    courses without the chatter cost a small share of the objective's tolerance.
    """
    is_broken = look.violations.shares.max(axis=0) > look.tolerance
    is_beside = is_broken[:-1] | is_broken[1:]
    controls, holds = look.path.controls, look.state.problem.form.instance.holds
    changes = np.diff(controls, axis=0)
    turns = (changes[:-1] * changes[1:] < 0)[is_beside].sum(axis=0)
    is_linear = holds.weights(np.ones(())) > 0  # a held control cannot swing within a segment
    if not np.any(
        turns[is_linear] > max(LIMITS.chatter_share * is_beside.sum(), LIMITS.least_turns)
    ):
        return ()
    for _ in range(LIMITS.filter_passes):  # of the weights (1, 2, 1) / 4
        changes = np.diff(np.pad(controls, ((1, 1), (0, 0)), mode="edge"), n=2, axis=0)
        controls = controls + changes / 4
    roughness = np.sum(np.diff(controls, axis=0) ** 2 * inverse_lengths(look.mesh), axis=0)
    budget = LIMITS.smoothing * look.tolerance * look.objective_size / is_linear.sum()
    return tuple(np.where(is_linear & (roughness > 0), budget / roughness, 0.0).tolist())


def _is_spread(shares: Array, tolerance: float) -> bool:
    """Is a limit broken along an arc? A lone violation needs no more than a node on it."""
    return bool(np.sum(shares > tolerance) > LIMITS.lone)


def _is_obstacle(look: Inspection, number: int) -> bool:
    """Does the path dip into the limit and out again, both at its worst and wherever it touches?

    Where the path slides along a limit, every point of its tangent is equally close. The closest
    approach then has no derivative, and cannot be imposed.
    """
    instance = look.state.problem.form.instance
    inputs = look.dense.inputs(look.dense.moments(look.mesh))
    sides = instance.function(instance.model.limit_sides).value(inputs, look.mesh)
    room = (sides[2 * number + 1] - sides[2 * number]) / look.violations.sizes[number]
    touches = room < LIMITS.touching
    sliding = np.flatnonzero(touches[:-2] & touches[1:-1] & touches[2:]) + 1
    moments = [look.violations.fractions[number, look.violations.shares[number].argmax()]]
    moments += [*look.mesh[sliding[:: len(sliding) // 3 + 1]]]
    return all(Crossing(look, number, moment).dips for moment in moments)


def mesh_for_limits(look: Inspection, between: BetweenNodes) -> Array:
    """The grid with more nodes where limits are broken, one of them at each worst moment.

    A violation falls with the square of a segment's length. The neighbouring segments are cut too,
    since the next optimum will move the violation into them.
    """
    problem, violations = look.state.problem, look.violations
    mesh, shares = look.mesh, violations.shares.copy()
    # A limit that is about to gain control points may need no nodes besides.
    had_points = problem.form.between.at_control_points
    shares[[number for number in between.at_control_points if number not in had_points]] = 0
    worst = shares.max(axis=0)
    broken = worst > look.tolerance
    wanted = np.sqrt(worst / (LIMITS.aim * look.tolerance)) * (worst > LIMITS.aim * look.tolerance)
    lengths = np.diff(mesh) / np.clip(wanted, 1.0, REFINEMENT.most_pieces)
    allowed = np.pad(np.where(broken, LIMITS.grading * lengths, np.inf), 1, constant_values=np.inf)
    lengths = np.minimum(lengths, np.minimum(allowed[:-2], allowed[2:]))
    finer = subdivided(mesh, np.minimum(np.diff(mesh) / lengths, REFINEMENT.most_pieces))
    moments = violations.fractions[shares.argmax(axis=0), np.arange(len(worst))]
    least = LIMITS.large if _is_spread(worst, look.tolerance) else look.tolerance
    return with_nodes_at(finer, moments[worst > least])


def subdivided(mesh: Array, pieces: Array) -> Array:
    """The grid with each segment cut into equal parts, at least as many as `pieces` says."""
    counted = np.append(0.0, np.cumsum(np.maximum(np.ceil(pieces - 1e-6), 1.0)))
    return np.interp(np.arange(counted[-1] + 1), counted, mesh)


def with_nodes_at(mesh: Array, fractions: Array) -> Array:
    """The grid with a node at each of these fractions, unless one is there already."""
    nodes = np.sort(np.append(mesh, fractions))
    is_new = ~np.isin(nodes, mesh) | np.append(False, np.diff(nodes) == 0)
    crowded = np.diff(nodes) < LIMITS.closest_nodes
    return nodes[~(is_new & (np.append(False, crowded) | np.append(crowded & ~is_new[1:], False)))]
