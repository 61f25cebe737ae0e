"""The solver-neutral convex subproblem, its solution, and what a back end must offer."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.layout import Layout
from quscp_dsl.core.status import StopRule


@dataclass(frozen=True)
class L1Ball:
    """The constraint `sum(weights * abs(step)) <= radius`."""

    weights: Array  # (n,)
    radius: float


@dataclass(frozen=True)
class Subproblem:
    """Over the step d from `point`, in scaled variables:

        minimise    ½ dᵀ hessian d + gradientᵀ d + Σ penalties * violation
        subject to  rows @ d + offsets in `cones`,  lower <= d <= upper,  d in `ball`

    A row whose penalty is infinite must hold exactly; another may be violated, with that weight.
    `cones.violations` defines the violation; a second-order cone's penalty is its first row's.
    """

    hessian: sparse.csc_array  # (n, n), both triangles, positive semidefinite
    gradient: Array  # (n,)
    rows: sparse.csr_array  # (m, n)
    offsets: Array  # (m,)
    cones: Cones
    penalties: Array  # (m,)
    lower: Array  # (n,) the model's bounds and the trust region together; equal where pinned
    upper: Array  # (n,)
    layout: Layout
    point: Array  # (n,) the reference trajectory
    multipliers: Array  # (m,) the estimate that the Hessian was built with
    ball: L1Ball | None = None

    def cost(self, step: Array) -> float:
        """The objective at `step`, with the penalties of the rows that may be violated."""
        soft = np.isfinite(self.penalties)
        violations = self.cones.violations(self.rows @ step + self.offsets)
        smooth = step @ (0.5 * (self.hessian @ step) + self.gradient)
        return float(smooth + self.penalties[soft] @ violations[soft])


class Outcome(StrEnum):
    """How the solve of one subproblem ended."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """A back end's answer.

    `multipliers` y lie in the dual cones and make `hessian @ d + gradient - rows.T @ y` vanish
    wherever d is off its bounds. A sampler's answer is `solved` although it is inexact.
    """

    status: Outcome
    step: Array  # (n,)
    multipliers: Array  # (m,)
    message: str = ""


class BudgetSpentError(Exception):
    """A back end may make no more calls. `stop_rule` names the limit."""

    def __init__(self, stop_rule: StopRule) -> None:
        super().__init__(stop_rule)
        self.stop_rule = stop_rule


class Backend(Protocol):
    """What the engine knows of a solver. It may raise `SolverUnavailableError` at any call."""

    @property
    def exact(self) -> bool:
        """Does `solve` return the subproblem's minimiser, rather than an improving step?"""

    @property
    def calls(self) -> int:
        """Sampler calls so far; 0 on continuous back ends."""

    def solve(self, subproblem: Subproblem) -> Solution: ...

    def describe(self) -> str:
        """What really ran, in a phrase."""

    def report(self) -> dict[str, Any] | None:
        """The `qubo` entry of the result file; `None` on continuous back ends."""

    def snapshot(self) -> dict[str, Any]:
        """JSON data from which `restore` continues the run."""

    def restore(self, snapshot: dict[str, Any]) -> None: ...

    def close(self) -> None:
        """Release worker processes and connections."""
