"""Which grids a solve uses: the first, and those that bring its error within the tolerance."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.refinement import bisected, refined_mesh
from quscp_dsl.engine.state import SolverState
from quscp_dsl.engine.warm_start import WarmStart
from quscp_dsl.options import Options
from quscp_dsl.options.general import MAX_SEGMENTS
from quscp_dsl.transcription.trajectory import uniform_mesh

_ROUNDS = 12
_FREE_ROUNDS = 4  # after these a grid only gains nodes, so that it cannot go round in circles

SolveOn = Callable[[Array, WarmStart, str], SolverState]  # a grid, a start, a label for the log


def first_mesh(instance: Instance, options: Options) -> Array:
    return uniform_mesh(options.segments)


class MeshAdaptation:
    """Compares each solution with that on a grid twice as fine, and moves the nodes."""

    def __init__(self, options: Options, solve_on: SolveOn) -> None:
        self._tolerance, self._solve_on = options.tolerance, solve_on
        self._rounds = 0
        self.grid_error: float | None = None

    @property
    def has_started(self) -> bool:
        return self._rounds > 0

    def snapshot(self) -> dict[str, Any]:
        return {"refinements": self._rounds}

    def restore(self, saved: dict[str, Any]) -> None:
        self._rounds = int(saved["refinements"])

    def solutions(self, best: SolverState, unfinished: Array | None) -> Iterator[SolverState]:
        """Ever better converged solutions.

        `unfinished` is the grid on which a resumed run stopped. The first solve continues that one.
        """
        if not self._tolerance:
            return
        self._rounds += unfinished is None
        if unfinished is not None and not np.array_equal(unfinished, bisected(best.stage.mesh)):
            finer = self._solve_on(unfinished, best.warm_start, "refined grid")
            yield (best := finer if finer.converged else best)
        while True:
            check = self._solve_on(bisected(best.stage.mesh), best.warm_start, "error estimate")
            if not check.converged:
                self.grid_error = None
                return
            self.grid_error, mesh = refined_mesh(
                best, check, self._tolerance, self._rounds <= _FREE_ROUNDS
            )
            if mesh is None or self._rounds >= _ROUNDS or 2 * len(mesh) > MAX_SEGMENTS:
                return
            finer = self._solve_on(mesh, check.warm_start, "refined grid")
            yield (best := finer if finer.converged else check)
            self._rounds += 1
