"""How many segments refinement may give a grid."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.settings import ADAPTATION
from quscp_dsl.options import Options
from quscp_dsl.options.general import CONVEX_BACKENDS, MAX_SEGMENTS
from quscp_dsl.transcription.events.phases import phase_count
from quscp_dsl.transcription.problem import Problem


def most_segments(options: Options) -> int:
    """The size that refinement may take the grid to; 0 if the grid stays as it is.

    The paper's method has one grid. A device that may be paid for, or too small, gets no more
    work than was asked for.
    """
    if options.tolerance:
        return MAX_SEGMENTS // 2
    if options.segments_are_given or options.method == "published":
        return 0
    if options.backend in CONVEX_BACKENDS:
        return ADAPTATION.most_segments
    return ADAPTATION.most_sampled_segments if options.backend in ADAPTATION.local_samplers else 0


class SegmentBudget:
    """`most` is the present limit on segments. It starts at `most_segments`."""

    def __init__(self, options: Options) -> None:
        self._options, self.most = options, most_segments(options)

    def admits(self, mesh: Array) -> bool:
        return len(mesh) - 1 <= self.most

    def fit_to(self, problem: Problem) -> None:
        """Unasked, a large model is refined less, and one with many break points more."""
        if self.most and not self._options.tolerance:
            doubled = 2 * self._options.segments * phase_count(problem.form.instance)
            self.most = min(self.most, max(_affordable(problem), doubled))
            if problem.form.grid:
                self._allow(ADAPTATION.per_break * problem.form.grid.breaks)

    def allow_affordable(self, problem: Problem, wanted: float = np.inf) -> None:
        """Let the grid grow to `wanted` segments, or as far as a model of this size can afford."""
        self._allow(min(wanted, _affordable(problem)))

    def _allow(self, segments: float) -> None:
        """Let the grid grow to this size, on a back end that can take a grid of any size."""
        if self._options.backend in CONVEX_BACKENDS:
            self.most = max(self.most, int(min(segments, MAX_SEGMENTS // 2)))


def _affordable(problem: Problem) -> int:
    """The most segments that a model of this size is refined to unasked."""
    return ADAPTATION.most_variables // problem.program.width
