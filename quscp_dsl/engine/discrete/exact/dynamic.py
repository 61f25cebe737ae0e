"""Forward dynamic programming over the segments, for a model with no continuous variable to choose.

A *label* is the beginning of a schedule, with the states that it leads to. At each segment, every
label goes on with every combination of values that the rules allow, and is dropped if it breaks a
limit. Two labels with the same states, values, counts and dwell clocks have the same future, so
only the cheaper is kept (Bellman's principle). If nothing else is ever dropped, the best label at
the end is the best schedule on the grid.

Where too many labels remain, states in one cell of a coarser and coarser lattice count as the same.
Labels in a cell are compared by their cost so far plus the relaxed costates times their states. The
result is then only a good schedule.

An *accumulator* is a state, integral or count that only adds to the cost, linearly. It belongs to a
label's cost, and not to its states.
"""

from dataclasses import dataclass, fields, replace
from itertools import product
from math import prod

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.deadline import check_deadline
from quscp_dsl.core.layout import PATH
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.linearity import flow_kernels, node_inputs
from quscp_dsl.engine.discrete.rules.dwell import dwells_at
from quscp_dsl.engine.discrete.rules.logic import HOLDS, Logic
from quscp_dsl.engine.discrete.settings import EXACT
from quscp_dsl.engine.discrete.simulation import Simulator
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.problem import Evaluation
from quscp_dsl.transcription.trajectory import Values

_SAME = 1e-10  # scaled states that differ by less are the same
_SLACK = 10 * FEASIBLE  # by which a label may break a limit, since the trial has the last word


@dataclass(frozen=True)
class _Labels:
    """Each array has a row for each label."""

    flowing: Array  # the states and running integrals, in SI
    combination: Indices  # of values, on the last segment
    counts: Indices
    clocks: Indices  # for each dwell: the first slot at which the run may end, or the last
    parent: Indices  # among the labels at the node before

    def __getitem__(self, chosen: Indices | Mask) -> "_Labels":
        return _Labels(*(getattr(self, it.name)[chosen] for it in fields(self)))

    def __len__(self) -> int:
        return len(self.parent)


def suits_dynamic_programming(decisions: Decisions) -> bool:
    """Whether a label holds all that the rest of the problem depends on, and labels are few."""
    problem, tracks = decisions.problem, decisions.tracks
    if problem.sums or len(problem.index.at_boundaries):
        return False
    of_ends = problem.index.end_indices[problem.ends.jacobian_columns]
    first = problem.index.node_indices()[0]
    is_open = problem.layout.lower < problem.layout.upper
    path = problem.program.path.jacobian_entries + problem.program.rates.jacobian_entries
    along_path = node_inputs(problem)[:, [column for _, column in path]]
    return not (
        any(track.variable.is_free for track in tracks)
        or prod(len(track.values) for track in tracks) > EXACT.most_branches
        or np.isin(of_ends, first[is_open[first]]).any()
        or np.isin(along_path, decisions.variables[decisions.counts]).any()
    )


class DynamicProgram:
    """`relaxed` and its `multipliers` solve the problem of `decisions`.

    Attributes:
        is_exact: No label has been dropped that might have led to a better schedule.
    """

    def __init__(
        self, decisions: Decisions, logic: Logic, relaxed: Evaluation, multipliers: Array
    ) -> None:
        self._decisions, self._logic, self._relaxed = decisions, logic, relaxed
        self._problem = problem = decisions.problem
        self._simulator, self._dwells = (
            Simulator(problem, relaxed),
            dwells_at(decisions, relaxed.point),
        )
        self._values = np.array(list(product(*(range(len(it.values)) for it in decisions.tracks))))
        constant = self._values.repeat([len(it) for it in decisions.tracks], axis=1)
        points = decisions.placed(relaxed.point, decisions.coordinates(constant))
        self._nodes = (points * problem.scale)[:, problem.index.node_indices()]
        self._scales = problem.index.at_nodes(problem.scale)[:, : problem.program.flowing]
        self._costates = problem.by_family(multipliers)[0]
        self._is_needed, self._prices = self._accumulators()
        steps = max(relaxed.propagation.step_count, problem.segments) * len(self._values)
        self.width = int(min(EXACT.dynamic_work / steps, EXACT.most_states))
        self.is_exact, self._cells_across, self._reach = True, float(self.width), np.inf

    def best_schedules(self, count: int) -> Indices:
        """(schedules, slots): up to `count`, best first. Some may miss the end conditions."""
        decisions, zeros = self._decisions, np.zeros(1, dtype=np.intp)
        first = self._relaxed.values.nodes[:1, : self._problem.program.flowing]
        counts, clocks = (
            np.zeros((1, len(it)), np.intp) for it in (decisions.counted, self._dwells)
        )
        labels, history = _Labels(first, zeros, counts, clocks, zeros), []
        for segment in range(self._problem.segments):
            check_deadline()
            labels = self._branched(labels, segment)
            labels = labels[self._holds_at(labels, segment)]
            if len(labels):
                labels = self._advanced(labels, segment)
            if not len(labels):
                return np.zeros((0, decisions.slots), dtype=np.intp)
            labels = self._merged(labels, segment)
            history.append((labels.combination.astype(np.int16), labels.parent.astype(np.int32)))
        chosen, taken = self._ranked_at_end(labels)[:count], []
        for combinations, parents in reversed(history):
            taken.append(self._values[combinations[chosen]])
            chosen = parents[chosen].astype(np.intp)
        by_segment = np.array(taken[::-1])
        return np.hstack([by_segment[it.segments, :, k].T for k, it in enumerate(decisions.tracks)])

    def _branched(self, labels: _Labels, segment: int) -> _Labels:
        """Each label with each combination that the rules let it take on this segment."""
        decisions, logic, values = self._decisions, self._logic, self._values
        is_open = np.ones((len(labels), len(values)), dtype=bool)
        slots = {}  # of each track that has this segment, counted over all tracks
        for number, track in enumerate(decisions.tracks):
            if track.segments[slot := int(track.slot_at(np.array(segment)))] == segment:
                is_open &= logic.allowed[number][slot, values[:, number]]
                slots[number] = track.slots.start + slot
            else:
                is_open &= values[labels.combination, number, None] == values[:, number]
        parents, combinations = np.nonzero(is_open)
        before, after = values[labels.combination[parents]], values[combinations]
        labels = replace(labels[parents], combination=combinations, parent=parents)
        is_legal = np.ones(len(labels), dtype=bool)
        for clock, dwell in zip(labels.clocks.T, self._dwells, strict=True):
            number = dwell.rule.variable
            if not 0 <= (slot := slots.get(number, -1) - dwell.slots.start) < len(dwell.ends):
                continue
            begins = (before[:, number] != after[:, number]) | (slot == 0)
            is_limited = True if dwell.value is None else after[:, number] == dwell.value
            if dwell.rule.is_least:
                is_legal &= ~begins | (slot >= clock)
                clock[:] = np.where(begins, is_limited * dwell.ends[slot], clock).clip(slot + 1)
            else:
                latest = np.where(is_limited, dwell.ends[slot], len(dwell.ends))
                clock[:] = np.where(begins, latest, clock)
                is_legal &= slot < clock
        counted = zip(labels.counts.T, decisions.discrete.counts, decisions.counted, strict=True)
        for total, count, (_, compared) in counted:
            if slots.get(count.variable, -1) - 1 in compared:
                old, new = before[:, count.variable], after[:, count.variable]
                total += (old != new) & (True if count.value is None else new == count.value)
        limits = logic.matrix[logic.is_upper_limit][:, decisions.counts].toarray()
        rows = (
            logic.offsets[logic.is_upper_limit] + labels.counts / decisions.count_scales @ limits.T
        )
        return labels[is_legal & (rows >= -HOLDS).all(axis=1)]

    def _holds_at(self, labels: _Labels, node: int) -> Mask:
        """Which labels meet the path rows of a node."""
        problem, order = self._problem, self._problem.order
        rows = np.flatnonzero((order.kinds == PATH) & (order.nodes == node))
        if not (len(rows) and len(labels)):
            return np.ones(len(labels), dtype=bool)
        inputs = Values(self._at(labels, node), self._relaxed.values.frees).at_nodes
        values = problem.path.value(inputs, np.full(len(labels), problem.mesh[node]))
        own = values[(order.picked[rows] - order.path_start) % len(values)]
        return self._violations(own, rows) <= _SLACK

    def _violations(self, values: Array, rows: Indices) -> Array:
        """(labels,) the largest scaled violation, from the (rows, labels) values of whole cones."""
        cones, scaled = self._problem.cones, values / self._problem.row_scale[rows, None]
        missed = np.where(rows[:, None] < cones.equalities, np.abs(scaled), -scaled)
        missed[rows >= cones.linear] = 0.0
        for head in np.flatnonzero(np.isin(rows, cones.heads)):
            size = cones.sizes[np.searchsorted(cones.heads, rows[head])]
            missed[head] = np.linalg.norm(scaled[head + 1 : head + size], axis=0) - scaled[head]
        return np.nan_to_num(missed.max(axis=0, initial=0.0), nan=np.inf)

    def _advanced(self, labels: _Labels, segment: int) -> _Labels:
        """The labels at the segment's end, without those that leave a state's range."""
        problem, flowing = self._problem, self._problem.program.flowing
        is_state = self._is_needed[:flowing].copy()
        is_state[problem.program.states :] = False
        cells = _cells(labels.flowing[:, is_state] / self._scales[segment, is_state], _SAME)
        _, firsts, groups = np.unique(_keys(cells, labels.combination), True, True)
        starts = labels[firsts]  # labels that differ only in the rest share one integration
        pairs = np.stack([self._at(starts, segment), self._at(starts, segment + 1)], axis=1)
        pairs[:, :, problem.program.states : flowing] = 0.0
        ends = self._simulator.ends(pairs, self._relaxed.values.frees, segment)
        moved = labels.flowing + (ends - pairs[:, 0, :flowing])[groups]
        if not (is_finite := np.isfinite(moved).all(axis=1)).all():
            # Failed integrations are slow, so no label may again stray as far as these had.
            nearest = self._distances(labels.flowing[~is_finite], segment).min()
            self.is_exact, self._reach = False, min(self._reach, nearest)
        moved[~(self._distances(moved, segment + 1) < self._reach)] = np.nan
        scaled, own = moved / self._scales[segment + 1], problem.index.node_indices()[segment + 1]
        lower, upper = problem.layout.lower[own[:flowing]], problem.layout.upper[own[:flowing]]
        is_inside = (scaled >= lower - _SLACK) & (scaled <= upper + _SLACK) & np.isfinite(scaled)
        return replace(labels, flowing=moved)[is_inside.all(axis=1)]

    def _distances(self, flowing: Array, node: int) -> Array:
        """(labels,) how far the scaled states are from the relaxed solution's."""
        own = np.flatnonzero(self._is_needed[: self._problem.program.states])
        offsets = (flowing[:, own] - self._relaxed.values.nodes[node, own]) / self._scales[
            node, own
        ]
        return np.abs(offsets).max(axis=1, initial=0.0)

    def _merged(self, labels: _Labels, segment: int) -> _Labels:
        """The cheapest of each set of labels with the same future, or else of each cell."""
        if segment == self._problem.segments - 1:
            return labels
        of_flowing, of_counts = np.split(self._is_needed, [labels.flowing.shape[1]])
        states = (labels.flowing / self._scales[segment + 1])[:, of_flowing]
        costs = np.hstack([labels.flowing, labels.counts]) @ self._prices
        costs += states @ self._costates[segment, of_flowing]
        # The last values matter to the rules, and to a following node that repeats them.
        is_repeated = self._decisions.acting_segments[segment + 1] <= segment
        is_counted = of_counts.any() or self._prices[len(of_flowing) :].any()
        last = labels.combination * bool(self._dwells or is_counted or is_repeated)
        rest = _keys(last, labels.counts[:, of_counts], labels.clocks)
        order = np.argsort(costs, kind="stable")
        if self.is_exact:
            order, distinct = _cheapest(order, _cells(states, _SAME), rest)
            self.is_exact = distinct <= self.width and len(order) <= EXACT.most_labels
        if self.is_exact or len(order) <= self.width:
            return labels[order]
        spread = np.maximum(np.ptp(np.percentile(states, [5, 95], axis=0), axis=0), _SAME)
        self._cells_across *= EXACT.lattice_ratio
        while True:
            kept, _ = _cheapest(order, _cells(states, spread / self._cells_across), rest)
            if len(kept) <= self.width or self._cells_across < 1:
                return labels[kept[: self.width]]
            self._cells_across /= EXACT.lattice_ratio

    def _ranked_at_end(self, labels: _Labels) -> Indices:
        """By their violation of the last node's rows and the end rows, and then by their cost."""
        problem, order, last = self._problem, self._problem.order, self._problem.segments
        inputs = np.repeat(self._relaxed.values.at_ends[:, None], len(labels), axis=1)
        width, first_free = problem.program.width, problem.index.frees.start
        inputs[width : 2 * width] = self._at(labels, last).T
        counts = self._decisions.variables[self._decisions.counts] - first_free
        inputs[2 * width + counts] = labels.counts.T
        values = problem.ends.value(inputs)
        rows = np.flatnonzero(order.picked >= order.ends_start)
        missed = self._violations(values[1 + order.picked[rows] - order.ends_start], rows)
        missed += ~self._holds_at(labels, last)
        return np.lexsort((values[0], np.where(missed > FEASIBLE, missed, 0.0)))

    def _at(self, labels: _Labels, node: int) -> Array:
        """(labels, width): the variables of a node, with the labels' states and values."""
        table = self._nodes[labels.combination, node]
        table[:, : labels.flowing.shape[1]] = labels.flowing
        return table

    def _accumulators(self) -> tuple[Mask, Array]:
        """Over flowing and counts: which are no accumulators, and the scaled price of the rest."""
        problem, layout, ends = self._problem, self._problem.layout, self._problem.ends
        flowing, of_ends = problem.program.flowing, problem.index.end_indices
        own = np.append(
            problem.index.node_indices()[-1, :flowing],
            self._decisions.variables[self._decisions.counts],
        )
        tape = problem.program.ends.tape
        curved = np.arange(len(of_ends)) if tape is None else np.array(tape.nonlinear, np.intp)
        constrained = ends.jacobian_columns[ends.jacobian_rows > 0]
        is_needed = np.isin(own, of_ends[np.append(curved, constrained)])
        for kernel in (*flow_kernels(problem), problem.program.path):
            used = [column for _, column in kernel.jacobian_entries]
            is_needed[:flowing] |= np.isin(np.arange(flowing), used)
        is_needed[:flowing] |= (np.isfinite(layout.lower) | np.isfinite(layout.upper))[
            own[:flowing]
        ]
        gradient = Derivatives(problem).linearise(self._relaxed).gradient
        return is_needed, np.where(is_needed, 0.0, gradient[own] / problem.scale[own])


def _cheapest(order: Indices, cells: Indices, rest: Indices) -> tuple[Indices, int]:
    """The first in `order` of each set of labels that agree in both, and the number of cells."""
    keys = _keys(cells[order])
    firsts = np.unique(_keys(keys, rest[order]), return_index=True)[1]
    return order[np.sort(firsts)], len(np.unique(keys))


def _cells(states: Array, size: Array | float) -> Indices:
    return np.rint(states / size).clip(-1e18, 1e18).astype(np.int64)


def _keys(*columns: Indices) -> Indices:
    """(rows,) a 64-bit hash of each row of these whole numbers, put side by side."""
    keys = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in np.column_stack(columns).astype(np.uint64).T:
        keys = (keys + column + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys.view(np.int64)
