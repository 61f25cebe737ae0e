"""The solver-neutral problems of a discrete search, and what its back end must offer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.subproblem import Backend


@dataclass(frozen=True)
class Rule:
    """A penalty `weight * (½ bᵀ hessian b + gradientᵀ b + constant)`, under a label.

    The rule holds where the bracket is not positive.
    """

    label: str
    weight: float
    hessian: Array  # (n, n), symmetric
    gradient: Array  # (n,)
    constant: float = 0.0


@dataclass(frozen=True)
class BinaryProblem:
    """Minimise `½ bᵀ hessian b + gradientᵀ b + constant` plus the rules' penalties, over bits b."""

    names: tuple[str, ...]  # (n,) what each bit means
    hessian: Array  # (n, n), symmetric
    gradient: Array  # (n,)
    constant: float = 0.0
    rules: tuple[Rule, ...] = ()


@dataclass(frozen=True)
class MixedProgram:
    """Minimise `cost · x + offset`, with `least <= rows @ x <= most` and `lower <= x <= upper`."""

    cost: Array  # (n,)
    offset: float
    rows: sparse.csr_array  # (m, n)
    least: Array  # (m,)
    most: Array
    lower: Array  # (n,)
    upper: Array
    is_integer: Mask


@runtime_checkable
class DiscreteBackend(Backend, Protocol):
    """Solves convex subproblems exactly, and has a sampler for binary problems."""

    @property
    def capacity(self) -> int | None:
        """The most bits of one problem; `None` for no limit."""

    def sample(self, problem: BinaryProblem) -> Mask:
        """One call: (reads, n) bits, lowest energy first. It may raise `BudgetSpentError`."""

    def solve_mixed(
        self,
        program: MixedProgram,
        start: tuple[Indices, Array] | None,
        seconds: float,
        found: Callable[[Array], None],
    ) -> tuple[float, bool]:
        """Returns a lower bound on the cost, and whether the solve finished within `seconds`.

        The bound of an infeasible program is infinite. `start` gives some variables the values
        that they have in a feasible solution. `found` is called with each better solution, so the
        caller has those even if Ctrl-C or the run's deadline ends the solve.
        """
