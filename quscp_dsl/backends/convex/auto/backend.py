"""`--backend auto`: each subproblem goes to the quickest solver that can take it."""

from typing import Any

import numpy as np

from quscp_dsl.backends.convex.auto.active_set import ActiveSetSolver
from quscp_dsl.backends.convex.auto.banded.method import BandedSolver
from quscp_dsl.backends.convex.auto.piqp_solver import PiqpSolver
from quscp_dsl.backends.convex.backend import ContinuousBackend
from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend
from quscp_dsl.backends.convex.settings import PIQP, WORKING_SET
from quscp_dsl.backends.convex.standard_form import standard_form
from quscp_dsl.core.subproblem import Solution, Subproblem

_PIQP_OVERHEAD = 60.0  # the cost of sparse indexing for each entry of a matrix, in multiplications


class AutoBackend(ContinuousBackend):
    """Tries the solvers in order, until one gives an answer that passes `certificates`.

    1. Without cones, a few active-set steps, if there are multipliers to start from.
    2. For a large subproblem, the banded interior-point method.
    3. Without cones, PIQP.
    4. Clarabel, whose verdict is final.
    """

    def __init__(self) -> None:
        self._piqp, self._clarabel = PiqpSolver(), ClarabelBackend()
        self._active_set = ActiveSetSolver()
        self._banded = BandedSolver()
        self._names = {
            "piqp": self._piqp.name,
            "clarabel": self._clarabel.describe(),
            "active set": self._active_set.name,
            "banded": self._banded.name,
        }
        self._used: set[str] = set()

    def describe(self) -> str:
        """The solvers whose answers were used."""
        names = [name for key, name in self._names.items() if key in self._used]
        *first, last = names or ["none: no subproblem was solved"]
        return f"{', '.join(first)} and {last}" if first else last

    def snapshot(self) -> dict[str, Any]:
        return {"used": sorted(self._used)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """The snapshot of `--backend clarabel` is empty."""
        self._used = set(snapshot.get("used", ["clarabel"])) & self._names.keys()

    def solve(self, subproblem: Subproblem) -> Solution:
        if subproblem.cones.sizes:
            key, solution = "banded", self._banded.solve(subproblem)
        else:
            key, solution = self._without_cones(subproblem)
        if solution is None:
            key, solution = "clarabel", self._clarabel.solve(subproblem)
        self._used.add(key)
        return solution

    def _without_cones(self, subproblem: Subproblem) -> tuple[str, Solution | None]:
        """The key of the last of the first three solvers that was tried, and its answer if any."""
        program, iterations = standard_form(subproblem), _piqp_iterations(subproblem)
        size, estimate = len(subproblem.gradient), subproblem.multipliers
        is_plain = len(program.gradient) == size  # slack variables would have no estimate
        if is_plain and size >= WORKING_SET.least_size and (estimate.any() or not iterations):
            with np.errstate(all="ignore"):  # a wrong working set may have no finite minimum
                if solution := self._active_set.solve(program, estimate):
                    return "active set", solution
        if solution := self._banded.solve(subproblem):
            return "banded", solution
        return "piqp", self._piqp.solve(program, iterations) if iterations else None


def _piqp_iterations(subproblem: Subproblem) -> int:
    """The iterations that PIQP can make in about a second; 0 if they are too few to try.

    PIQP cannot be interrupted. An iteration factorises a band matrix whose width is the number of
    unknowns at a node, which takes about `size * width²` multiplications.
    """
    size, layout = len(subproblem.gradient), subproblem.layout
    band = (size + subproblem.cones.equalities) / (layout.segments + 1 if layout else 1)
    work = size * band * (band + _PIQP_OVERHEAD) + _PIQP_OVERHEAD * subproblem.rows.nnz
    iterations = min(PIQP.most_iterations, int(PIQP.most_work / max(work, 1.0)))
    return iterations if iterations >= PIQP.least_iterations else 0
