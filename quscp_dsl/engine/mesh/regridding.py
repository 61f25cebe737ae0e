"""Making a grid again while the solver moves its break points.

A grid holds its break points in one order, within which the problem is smooth, and `OrderRows` keep
that order. Two break points are *pressed* if they have met and their order row has a multiplier:
the cost would fall if they passed each other. The solver then works through the orders:

1. Two pressed break points are swapped, and the grid is made again.
2. An optimum may lie just where two meet, as when a task ends at the moment that a price rises.
   So a swap that the solver undid is not repeated until it has converged.
3. The controls between two that meet have no effect, and may be so poor that parting the two only
   seems not to pay. So after convergence each of their two orders is solved once with the pair
   *held open*, a little apart, and then again with the pair free.

The best of the optima is kept. A grid is also made again if its segments have become very uneven,
or if a break point has entered the span.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.engine.mesh.settings import REGRIDDING
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.events.anchors import Anchors, parted
from quscp_dsl.transcription.events.settings import BREAKS

REGRID = Stop(Status.STALLED, StopRule.REGRID)
Order = tuple[bytes, ...]  # identifies two break points, and which of them comes first


class Swap(NamedTuple):
    """A start from which two break points are in a new order."""

    order: Order
    start: WarmStart


class Regridding:
    """The grids of one stage. `create` makes a solver state on a new grid."""

    def __init__(self, create: Callable[[Stage, WarmStart], SolverState]) -> None:
        self._create, self._count = create, 0
        self._swaps: Counter[Order] = Counter()  # how often each order has been swapped into
        self._settled: set[Order] = set()  # those tried after the solver had ended
        self._best: SolverState | None = None

    def interrupt(self, state: SolverState) -> Stop | None:
        """`REGRID`, if the solver should not go on with this grid."""
        if not self._may_change(state):
            return None
        is_due = _has_new_order(state) or _is_distorted(state, REGRIDDING.distorted)
        return REGRID if is_due or self._swap(state, has_ended=False) else None

    def following(self, state: SolverState) -> SolverState | None:
        """The state to go on from, once the solver has stopped; None if the stage is done."""
        if not self._may_change(state) or state.status in (Status.FAILED, Status.UNBOUNDED):
            return None
        has_ended, has_new_order = state.stop is not REGRID, _has_new_order(state)
        order = state.problem.form.order
        is_held = bool(order and order.holds_open)
        if has_ended and is_held and not state.converged and self._best:
            # Holding the pair open failed, so look for the next pair to try from the best optimum.
            state, is_held, has_new_order = self._best, False, False
        is_optimum = state.converged and not (has_new_order or is_held)
        if is_optimum and not (self._best and self._best.cost < state.cost):
            self._best = state
        is_due = has_new_order or (
            state.converged and (is_held or _is_distorted(state, REGRIDDING.uneven))
        )
        start = state.warm_start
        if not (is_held and has_ended) and (swap := self._swap(state, has_ended)):
            self._swaps[swap.order] += 1
            self._settled |= {swap.order} if has_ended else set()
            start = swap.start
        elif has_ended and not is_due:
            return None
        self._count += 1
        return self._create(state.stage, start)

    def best(self, last: SolverState) -> SolverState:
        """The answer of the stage, given the state that it ended with."""
        if self._best is None:
            return last
        margin = REGRIDDING.same_cost * last.problem.scales.cost
        order = last.problem.form.order
        is_optimum = last.converged and not (order and order.holds_open)
        return last if is_optimum and last.cost <= self._best.cost + margin else self._best

    def _may_change(self, state: SolverState) -> bool:
        grid = state.problem.form.grid
        return bool(grid and grid.moves) and self._count < REGRIDDING.most

    def _swap(self, state: SolverState, has_ended: bool) -> Swap | None:
        """The most strongly pressed pair that may still be tried, and a start with it in its new
        order.

        A sample never passes an end of the span, and the two ends never pass each other.
        """
        problem = state.problem
        form, frees = problem.form, state.evaluation.values.frees[: problem.form.user_frees]
        grid, order = form.grid, form.order
        if not (grid and order):
            return None
        own = slice(-len(order.blocks), None)
        multipliers = order.of_pairs(problem.by_family(state.rule.multipliers)[1][:, own])
        points, span = grid.followed, np.diff(form.instance.span(frees))[0]
        lengths = np.diff(Anchors(form.instance, points.signals).times(frees)) / span
        is_pressed = (lengths[order.pairs] < REGRIDDING.pressed) & (
            multipliers > REGRIDDING.least_price
        )
        for first in order.pairs[is_pressed][np.argsort(-multipliers[is_pressed])]:
            pair = points[np.array([first, first + 1])]
            is_end = pair.is_phase_edge & ~pair.is_boundary  # of the span
            if is_end.any() and (pair.is_required.any() or is_end.all()):
                continue
            # The pair is moved apart by less than the distance to its neighbours.
            beside = np.delete(lengths[max(first - 1, 0) : first + 2], min(first, 1))
            gap = min(BREAKS.clearance, beside[beside > REGRIDDING.pressed].min(initial=1.0) / 3)
            # Side -1 swaps the pair. Side 1 keeps its order, and only holds it open.
            for side in (-1, 1) if has_ended and state.converged else (-1,):
                key = tuple(np.float32(each).tobytes() for each in pair.signals.T)[::side]
                if key in self._settled if has_ended else self._swaps[key] >= REGRIDDING.swaps:
                    continue
                moved = parted(form.instance, frees, pair.signals, side * gap)
                apart = np.diff(Anchors(form.instance, pair.signals).times(moved))[0] / span
                if side * apart > gap / 2:
                    start = state.warm_start
                    path = replace(start.trajectory, mesh=grid.fractions(moved), frees=moved)
                    return Swap(key, replace(start, trajectory=path, holds_open=state.converged))
        return None


def _has_new_order(state: SolverState) -> bool:
    """Whether a break point has passed another, or has come into the span from afar."""
    form = state.problem.form
    frees = state.evaluation.values.frees[: form.user_frees]
    grid = form.grid
    return bool(grid and (grid.is_out_of_order(frees) or grid.has_been_entered(frees)))


def _is_distorted(state: SolverState, factor: float) -> bool:
    """Whether a segment has grown by this factor, or several have shrunk by its square."""
    problem = state.problem
    path = problem.trajectory(state.evaluation.point)
    lengths, mean = np.diff(path.mesh), 1 / problem.segments
    grown = lengths > factor * np.maximum(problem.lengths, mean / factor)
    shrunk = (lengths < problem.lengths / factor**2) & (problem.lengths > BREAKS.clearance)
    return bool(grown.any() or shrunk.sum() > 2)
