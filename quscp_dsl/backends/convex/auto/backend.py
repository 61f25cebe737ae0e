"""`--backend auto`: each subproblem goes to the quickest solver that can take it."""

from typing import Any

from quscp_dsl.backends.convex.auto.piqp_solver import PiqpSolver
from quscp_dsl.backends.convex.backend import ContinuousBackend
from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend
from quscp_dsl.backends.convex.settings import PIQP
from quscp_dsl.backends.convex.standard_form import standard_form
from quscp_dsl.core.subproblem import Solution, Subproblem


class AutoBackend(ContinuousBackend):
    """PIQP where there are no cones, and Clarabel for whatever that leaves unsettled.

    Args:
        time_limit: Seconds of the whole run, after which a large subproblem is given up.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        self._piqp, self._clarabel = PiqpSolver(), ClarabelBackend(time_limit)
        self._names = {"piqp": self._piqp.name, "clarabel": self._clarabel.describe()}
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
        iterations = 0 if subproblem.cones.sizes else _piqp_iterations(subproblem)
        if iterations and (solution := self._piqp.solve(standard_form(subproblem), iterations)):
            self._used.add("piqp")
            return solution
        self._used.add("clarabel")
        return self._clarabel.solve(subproblem)


def _piqp_iterations(subproblem: Subproblem) -> int:
    """PIQP cannot be interrupted, so it gets a second's worth, or none if that is too few."""
    size, layout = len(subproblem.gradient), subproblem.layout
    band = (size + subproblem.cones.equalities) / (layout.segments + 1 if layout else 1)
    work = size * band * (band + PIQP.overhead) + PIQP.overhead * subproblem.rows.nnz
    iterations = min(PIQP.most_iterations, int(PIQP.most_work / max(work, 1.0)))
    return iterations if iterations >= PIQP.least_iterations else 0
