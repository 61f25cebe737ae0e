"""The inner loop of the paper's Algorithm 1: QUBOs on ever finer grids around the best sample.

Each call samples a box about the best point so far. An accepted sample becomes the centre of a
narrower box, a rejected one widens the box again, and one outside the trust region raises ρ3.
The loop ends when the grid is fine enough for the step: when the rows' residuals, which are
rounding errors, are small beside the gain that the ratio test will ask of the step.
"""

from collections import Counter
from collections.abc import Callable
from enum import StrEnum

import numpy as np

from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.backends.qubo.published.box import Box
from quscp_dsl.backends.qubo.published.penalties import PenaltyProblem
from quscp_dsl.backends.qubo.published.settings import box_settings
from quscp_dsl.core.arrays import Array
from quscp_dsl.options import Options

Sampler = Callable[[PenaltyForm, Encoding], Array]  # (reads, size) points, lowest energy first


class InnerStop(StrEnum):
    """Why an inner loop ended."""

    FINE_GRID = "fine_grid"
    NO_IMPROVEMENT = "no_improvement"
    SMALL_STEP = "small_step"
    BOX_CALLS = "box_calls"


class Event(StrEnum):
    """What came of one call."""

    SHRUNK = "shrunk"
    NOT_BETTER = "not_better"
    NOT_FEASIBLE = "not_feasible"
    AT_EDGE = "at_edge"
    OUTSIDE_TRUST_REGION = "outside_trust_region"
    TOO_COARSE = "too_coarse"


class Refinement:
    """One subproblem's loop, with `bits` for each variable. `tally` counts each call's `Event`."""

    def __init__(
        self, problem: PenaltyProblem, options: Options, bits: int, tally: Counter[str]
    ) -> None:
        self._problem, self._options, self._bits, self._tally = problem, options, bits, tally
        self.best: Array | None = None  # the paper's y*
        self._best_is_feasible = False
        self._beta = box_settings(options).shrink
        self._share = 1.0  # of the first box
        self._widest = problem.first_widths[problem.steps].max(initial=options.least_box)
        self._least_share = min(options.least_box / self._widest, 1.0)
        self._trust = problem.first_trust_weight(options.penalty_margin)
        self._rejections = 0
        self._edges = 0  # samples in a row at the edge of their box

    def run(self, sample: Sampler) -> InnerStop:
        """Refine `best` with calls of `sample`, and return the rule that ends the loop."""
        problem, options = self._problem, self._options
        for _ in range(options.box_calls):
            centre = problem.reference() if self.best is None else self.best
            box = Box.around(centre, self._share, self._trust, problem, options, self._bits)
            points = np.clip(
                sample(problem.form(box.weights), box.encoding), problem.lower, problem.upper
            )
            point = self._chosen(points, box)
            event = self._judged(point, box)
            self._tally[event] += 1
            if stop := self._followed(event, point, box):
                return stop
        return InnerStop.BOX_CALLS

    def _chosen(self, points: Array, box: Box) -> Array:
        """The point that stands for a call's samples, which come lowest energy first.

        The residuals are linear in the point, so the samples' independent errors shrink in their
        mean. The mean is off the grid, but the next grid is centred on it.
        """
        count = int(box_settings(self._options).averaged_share * len(points))
        if count > 1:
            return points[:count].mean(axis=0)
        return points[box.feasible(points).argmax()]  # the lowest of all, if none is feasible

    def _judged(self, point: Array, box: Box) -> Event:
        """The outcome of a call. A sample and `best` are compared under the present weights."""
        problem, best = self._problem, self.best
        if not problem.respects_trust_region(point):
            return Event.OUTSIDE_TRUST_REGION
        if best is not None:
            if not box.feasible(point) and (self._best_is_feasible or self._share < 1):
                return Event.NOT_FEASIBLE
            if not box.prefers(point, best):
                # No point of this grid can have residuals as small as such a centre's.
                return Event.TOO_COARSE if box.feasible(best) else Event.NOT_BETTER
        # A box that is small beside the step cannot be cutting that step short.
        matters = self._share > self._options.edge_share * problem.share_of_step(point)
        self._edges = self._edges + 1 if matters and box.is_at_edge(point) else 0
        return Event.AT_EDGE if self._edges > 1 else Event.SHRUNK

    def _followed(self, event: Event, point: Array, box: Box) -> InnerStop | None:
        """Set the next call's centre, box and ρ3, or name the stopping rule that holds."""
        options = self._options
        if event is Event.OUTSIDE_TRUST_REGION:
            self._trust *= options.trust_penalty_growth
            return None
        # While no sample has been feasible, the lowest is kept even if its shrink is rejected.
        is_lower = (
            self.best is not None and not self._best_is_feasible and box.prefers(point, self.best)
        )
        if is_lower or event in (Event.SHRUNK, Event.AT_EDGE):
            self.best, self._best_is_feasible = point, bool(box.feasible(point))
        if event in (Event.SHRUNK, Event.TOO_COARSE):
            return self._shrink()
        self._share, self._edges = min(self._share / self._beta, 1.0), 0
        self._rejections += event is not Event.AT_EDGE
        return InnerStop.NO_IMPROVEMENT if self._rejections >= options.box_patience else None

    def _shrink(self) -> InnerStop | None:
        options = self._options
        assert self.best is not None
        if self._share <= self._least_share or (
            self._share <= options.box_tolerance
            and self._problem.is_resolved(self.best, options.residual_share)
        ):
            return InnerStop.FINE_GRID
        # Two equal samples on a coarse grid prove nothing, so the box itself must be this small.
        if self._share * self._widest <= options.stop_step:
            return InnerStop.SMALL_STEP
        self._share = max(self._beta * self._share, self._least_share)
        return None
