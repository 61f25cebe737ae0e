"""The subspaces in which one sweep samples: one for each window of consecutive nodes.

A dense basis of the whole null space would grow with the square of the grid. A window's moves may
change its own variables in any way that the equalities allow. Elsewhere they are as short as can
be, and hardly move a constraint that is near its bound.

Such a move is the solution of a `SaddlePoint` system whose right side is random inside the window
and zero outside, and enough of them span the window's subspace. One sparse factorisation serves all
windows, and no matrix has more columns than one window has freedoms.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.nullspace.equalities import SaddlePoint, orthonormal_range
from quscp_dsl.backends.qubo.nullspace.region import ConstraintFunctions, Region
from quscp_dsl.backends.qubo.nullspace.settings import ACTIVE_SET, NULL_SPACE, SWEEPS
from quscp_dsl.core.arrays import Array, Indices, Mask


def window_size(region: Region, block: int) -> int:
    """The most freedoms of a window, for a device that takes `block` coordinates in a call."""
    wanted = max(NULL_SPACE.least_window, NULL_SPACE.border_ratio * _border(region))
    offered = int(SWEEPS.usual_offer * max(block, 1))
    largest = max(wanted, NULL_SPACE.most_entries // max(region.size, 1))
    return min(offered * -(-wanted // offered), largest)


def window_bases(
    region: Region,
    constraints: ConstraintFunctions,
    step_length: float,
    active: Mask,
    size: int,
    random: np.random.Generator,
) -> Iterator[Array]:
    """An orthonormal basis (p, about `size`) for each window. Their borders are `random`.

    A constraint is near its bound if a step of `step_length` could meet that. If it is on the
    bound and `active`, no window moves it.
    """
    slack, sensitivities = constraints.slack, region.sensitivities(constraints)
    near = np.flatnonzero((slack < step_length * sensitivities) & (sensitivities > 1e-9))
    slack = slack[near] / step_length
    has_no_room = (constraints.below + constraints.above)[near] < ACTIVE_SET.at_bound * step_length
    held = (slack < ACTIVE_SET.at_bound) & (active[near] | has_no_room)
    softness = np.maximum(slack**2, NULL_SPACE.least_softness)
    softness[held] = NULL_SPACE.held_softness
    equalities = region.equalities.rows
    count = equalities.shape[0]
    rows = sparse.vstack([equalities, constraints.slopes[near]], format="csr")
    system = SaddlePoint(rows, np.append(np.full(count, NULL_SPACE.softness), softness))

    row_nodes = _last_nodes(rows, region.nodes)
    is_kept = np.append(np.ones(count, dtype=bool), held)
    held_nodes = row_nodes[count:][held]
    row_sizes = np.append(np.zeros(count), sensitivities[near]) * ~is_kept
    for inside, freedoms in _windows(region, held_nodes, size - _border(region), random):
        variables = np.flatnonzero(inside[region.nodes])
        movers = np.flatnonzero(inside[row_nodes] & ~is_kept)

        def draw(columns: int, variables: Indices = variables, movers: Indices = movers) -> Array:
            top, bottom = np.zeros((columns, system.width)).T, np.zeros((columns, system.height)).T
            top[variables] = random.standard_normal((len(variables), columns))
            bottom[movers] = row_sizes[movers, None] * random.standard_normal(
                (len(movers), columns)
            )
            return system.solve(top, bottom)[0]

        yield orthonormal_range(draw, freedoms + _border(region), NULL_SPACE.least_window_move)


def _border(region: Region) -> int:
    """The freedoms that every window has: its first states, the frees and the previous step."""
    return region.defects + int((region.nodes < 0).sum()) + 1


def _last_nodes(rows: sparse.csr_array, nodes: Indices) -> Indices:
    """For each row, the last node among its variables'; -1 if it has only frees."""
    last = np.full(rows.shape[0], -1)
    filled = np.flatnonzero(np.diff(rows.indptr))
    last[filled] = np.maximum.reduceat(nodes[rows.indices], rows.indptr[filled])
    return last


def _windows(
    region: Region, held_nodes: Indices, size: int, random: np.random.Generator
) -> Iterator[tuple[Mask, int]]:
    """Each window's nodes and freedoms, given the node of each constraint that is held.

    The mask has one more entry, so that node -1, a free variable's, is in every window.
    """
    count = region.nodes.max() + 2
    freedoms = np.bincount(region.nodes % count, region.leverages, count)
    freedoms -= np.bincount(held_nodes % count, minlength=count)
    order = np.roll(np.arange(count - 1), random.integers(max(count - 1, 1)))
    so_far = np.maximum.accumulate(np.append(0.0, np.cumsum(freedoms[order])))
    windows = max(1, math.ceil(so_far[-1] / size))
    owner = np.empty(count - 1, dtype=np.intp)
    owner[order] = so_far[:-1] * windows // (so_far[-1] + 1)
    for window in range(owner.max(initial=0) + 1):
        inside = np.append(owner == window, True)
        yield inside, round(freedoms[inside].sum())
