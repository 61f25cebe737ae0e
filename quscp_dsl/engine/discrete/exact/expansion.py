"""A problem that is affine in its continuous variables once its discrete ones have values.

Discrete variables that act together nonlinearly form a *unit*. With q[c] = 1 where a unit takes the
combination c of its values, and 0 for its other combinations, each row and the cost are exactly

    offset + slopes · y + Σ over units and c of q[c] (constant[c] + change[c] · y).

The first two terms are the linearisation at one schedule. Those of a combination come from a
linearisation in which the unit takes it on every segment at once, since a row depends on the
discrete controls of one segment only. A variable that enters affinely belongs to no unit.
"""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.decisions import Decisions, Track
from quscp_dsl.engine.discrete.linearity import curved_rows, flow_kernels, node_inputs
from quscp_dsl.engine.discrete.rules.dwell import dwells_move
from quscp_dsl.engine.discrete.settings import EXACT
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.problem import Problem

_NOISE = 1e-9  # a scaled slope or constant that is only the integrator's error


@dataclass(frozen=True)
class Unit:
    """The terms of one unit. Rows are the problem's, followed by the cost.

    Attributes:
        combinations: (combinations, tracks) the numbers of the values.
        segments: (rows,) the segment whose combination each row sees.
        constants: (combinations, rows).
        changes: For each combination, (rows, variables).
    """

    tracks: list[Track]
    combinations: Indices
    segments: Indices
    constants: Array
    changes: list[sparse.csr_array]

    def taken(self, schedule: Indices) -> Indices:
        """(rows,) the combination that each row sees in `schedule`."""
        own = [schedule[it.slots][it.slot_at(self.segments)] for it in self.tracks]
        return np.asarray(np.ravel_multi_index(own, [len(it.values) for it in self.tracks]))


@dataclass(frozen=True)
class Expanded:
    """The formula above. It leaves out the rows that `is_curved` marks, as zeros."""

    offsets: Array
    slopes: sparse.csr_array
    units: list[Unit]
    is_curved: Mask

    def values(self, schedule: Indices, point: Array) -> Array:
        """The rows and the cost at `point`, which holds `schedule`."""
        total = self.offsets + self.slopes @ point
        for unit in self.units:
            terms = unit.constants + np.array([change @ point for change in unit.changes])
            total += terms[unit.taken(schedule), np.arange(len(total))]
        return total


def expanded(decisions: Decisions, point: Array, with_curved_cost: bool = False) -> Expanded | None:
    """None if the problem has no such form, or it is too large. `point` may be any finite one.

    `with_curved_cost` allows a nonlinear cost, and such rates of variables that feed nothing else.
    """
    problem, layout = decisions.problem, decisions.problem.layout
    is_continuous = ~decisions.is_discrete & (layout.lower < layout.upper)
    is_continuous[decisions.variables[decisions.counts]] = True
    is_curved = curved_rows(problem, is_continuous)
    is_wrong = is_curved & ~(_of_the_cost(problem) & with_curved_cost)
    if is_wrong.any() or dwells_move(decisions, point):
        return None
    members = _units(decisions)
    if any(prod(len(it.values) for it in own) > EXACT.most_combinations for own in members):
        return None
    derivatives, first = Derivatives(problem), np.zeros(decisions.slots, dtype=np.intp)

    def linearised(schedule: Indices) -> tuple[Array, sparse.csr_array, Array]:
        placed = decisions.placed(point, decisions.coordinates(schedule[None])[0])
        at = derivatives.linearise(problem.evaluate(placed))
        slopes = sparse.vstack([at.rows, sparse.csr_array(at.gradient[None])], format="csr")
        slopes.data[is_curved.repeat(np.diff(slopes.indptr))] = 0.0
        values = np.where(is_curved, 0.0, np.append(at.evaluation.rows, at.evaluation.cost))
        return values, slopes, at.evaluation.point

    values, slopes, origin = linearised(first)
    is_used = np.ones(len(point), dtype=bool)
    for track in (it for it in decisions.tracks if not it.variable.is_affine):
        is_used &= ~decisions.variables_of(track)  # its slopes may be infinite, as a root's at 0
    slopes = _only(slopes, is_used)
    offsets, units = values - slopes @ origin, []
    segments = decisions.acting_segments[np.append(layout.row_nodes, -1)]
    for tracks in members:
        combinations = np.array(list(product(*(range(len(it.values)) for it in tracks))))
        constants, changes = [], []
        for combination in combinations:
            schedule = first.copy()
            for track, value in zip(tracks, combination, strict=True):
                schedule[track.slots] = value
            there, own_slopes, own = linearised(schedule)
            changes.append(_only(own_slopes - slopes, is_continuous))
            constants.append(there - offsets - slopes @ own - changes[-1] @ own)
        table = np.where(np.abs(constants) < _NOISE, 0.0, constants)
        units.append(Unit(tracks, combinations, segments, table, changes))
    found = Expanded(offsets, slopes, units, is_curved)
    return found if _agrees(found, decisions, point, is_continuous) else None


def _of_the_cost(problem: Problem) -> Mask:
    """(rows + 1,) the defects of the variables that no rate or path row uses, and the cost."""
    kernels = (*flow_kernels(problem), problem.program.path)
    used = [column for kernel in kernels for _, column in kernel.jacobian_entries]
    found = np.zeros(len(problem.row_scale) + 1, dtype=bool)
    is_idle = ~np.isin(np.arange(problem.program.flowing), used)
    found[: problem.order.path_start], found[-1] = np.tile(is_idle, problem.segments), True
    return found


def _only(slopes: sparse.csr_array, variables: Mask) -> sparse.csr_array:
    """`slopes` without noise, and without the columns of the other variables."""
    kept = sparse.csr_array(slopes, copy=True)
    kept.data[~variables[kept.indices] | (np.abs(kept.data) < _NOISE / 1e3)] = 0.0
    kept.eliminate_zeros()
    return kept


def _units(decisions: Decisions) -> list[list[Track]]:
    """The tracks in which the problem is not affine, with those that interact in one list."""
    problem, tracks = decisions.problem, decisions.tracks
    owners = np.full(len(problem.scale), -1)
    for number, track in enumerate(tracks):
        owners[decisions.variables_of(track)] = number
    is_curved = np.array([not track.variable.is_affine for track in tracks])
    linked = np.outer(is_curved, is_curved)
    drives, bends = np.zeros(len(tracks), dtype=bool), is_curved.copy()
    of_nodes, flows = owners[node_inputs(problem)], flow_kernels(problem)
    kernels = [(it, of_nodes) for it in (*flows, problem.program.path)]
    kernels.append((problem.program.ends, owners[problem.index.end_indices][None]))
    for number, (kernel, inputs) in enumerate(kernels):
        is_flow = number < len(flows)
        for pair in kernel.hessian_entries:
            own = _tracks_among(inputs, pair)
            is_curved[own], linked[np.ix_(own, own)] = True, True
            bends[own] |= is_flow and min(pair) < problem.program.flowing
        if is_flow:
            drives[_tracks_among(inputs, tuple({it for _, it in kernel.jacobian_entries}))] = True
    # A variable that multiplies a state changes what every other one does within a segment.
    if (bends & drives).any():
        linked |= np.outer(drives, drives)
    for members in (it.variable.group for it in tracks if it.variable.group):
        linked[np.ix_(members, members)] = True
    labels = connected_components(linked, directed=False)[1]
    return [
        [track for track, own in zip(tracks, labels, strict=True) if own == label]
        for label in np.unique(labels[is_curved])
    ]


def _tracks_among(inputs: Indices, columns: tuple[int, ...]) -> Indices:
    """The tracks that own these columns of (nodes, inputs), in which -1 stands for none."""
    own = np.unique(inputs[:, [it for it in columns if it < inputs.shape[1]]])
    return own[own >= 0]


def _agrees(found: Expanded, decisions: Decisions, point: Array, is_continuous: Mask) -> bool:
    """Whether the formula gives the problem's own values, at random schedules and points.

    It does not where a row sees the controls of several segments, as `initial(w) * final(w)` does.
    """
    random = np.random.default_rng(0)
    for _ in range(EXACT.checks):
        own = [random.integers(len(it.values), size=len(it)) for it in decisions.tracks]
        schedule = np.concatenate(own)
        moved = point + is_continuous * random.uniform(-1, 1, len(point))
        at = decisions.problem.evaluate(
            decisions.placed(moved, decisions.coordinates(schedule[None])[0])
        )
        values, formula = np.append(at.rows, at.cost), found.values(schedule, at.point)
        is_same = np.abs(values - formula) <= EXACT.agreement * (1 + np.abs(values))
        if not (is_same | found.is_curved).all():
            return False
    return True
