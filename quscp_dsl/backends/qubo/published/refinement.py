"""The inner loop of the paper's Algorithm 1: QUBOs on ever finer grids around the best sample."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.backends.qubo.published.box import Box
from quscp_dsl.backends.qubo.published.penalties import PenaltyProblem
from quscp_dsl.core.arrays import Array
from quscp_dsl.options import Options

Sampler = Callable[[PenaltyForm, Encoding], Array]  # (reads, size) points, lowest energy first

STOP_RULES = ("fine_grid", "no_improvement", "small_step", "box_calls")
EVENTS = ("shrunk", "not_better", "not_feasible", "at_edge", "outside_trust_region")


class Refinement:
    """One subproblem's loop. `tally` counts the outcome of each call, by its name in `EVENTS`."""

    def __init__(
        self, problem: PenaltyProblem, options: Options, bits: int, tally: Counter[str]
    ) -> None:
        self._problem, self._options, self._bits, self._tally = problem, options, bits, tally
        self.best: Array | None = None  # the paper's y*
        self._best_is_feasible = False
        self._share = 1.0  # of the first box
        widest = problem.first_widths[problem.steps].max(initial=options.least_box)
        self._least_share = min(options.least_box / widest, 1.0)
        self._trust = problem.first_trust_weight(options.penalty_margin)
        self._rejections = 0
        self._edges = 0  # samples in a row at the edge of their box

    def run(self, sample: Sampler) -> str:
        """Refine `best`, and return the name of the rule that ends the loop."""
        problem, options = self._problem, self._options
        for _ in range(options.box_calls):
            centre = problem.reference() if self.best is None else self.best
            box = Box.around(centre, self._share, self._trust, problem, options, self._bits)
            form = problem.form(box.weights)
            points = np.clip(sample(form, box.encoding), problem.lower, problem.upper)
            feasible = box.feasible(points)
            first = int(feasible.argmax())  # the lowest energy of all, if none is feasible
            event = self._judged(points[first], bool(feasible[first]), box, form)
            self._tally[event] += 1
            if event == "outside_trust_region":
                self._trust *= options.trust_penalty_growth
            elif stop := self._resize(event, points[first], bool(feasible[first])):
                return stop
        return "box_calls"

    def _judged(self, point: Array, is_feasible: bool, box: Box, form: PenaltyForm) -> str:
        """The outcome of a call. A sample and `best` are compared under the present weights."""
        if not self._problem.respects_trust_region(point):
            return "outside_trust_region"
        if self.best is not None:
            if self._best_is_feasible and not is_feasible:
                return "not_feasible"
            if form.value(point) >= form.value(self.best):
                return "not_better"
        self._edges = self._edges + 1 if box.is_at_edge(point) else 0
        return "at_edge" if self._edges > 1 else "shrunk"

    def _resize(self, event: str, point: Array, is_feasible: bool) -> str | None:
        """Set the next box, or name the stopping rule that holds."""
        options, steps = self._options, self._problem.steps
        if event in ("not_feasible", "not_better"):
            self._rejections += 1
            self._share = min(self._share / options.box_shrink, 1.0)
            return "no_improvement" if self._rejections >= options.box_patience else None
        previous, self.best, self._best_is_feasible = self.best, point, is_feasible
        if previous is not None and np.abs(point - previous)[steps].sum() <= options.stop_step:
            return "small_step"
        if event == "at_edge":
            self._edges = 0
            self._share = min(self._share / options.box_shrink, 1.0)
            return None
        if self._share <= max(options.box_tolerance, self._least_share):
            return "fine_grid"
        self._share = max(options.box_shrink * self._share, self._least_share)
        return None
