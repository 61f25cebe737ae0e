"""The solver-neutral binary problem of a discrete search, and what its back end must offer."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from quscp_dsl.core.arrays import Array, Mask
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


@runtime_checkable
class DiscreteBackend(Backend, Protocol):
    """Solves convex subproblems exactly, and has a sampler for binary problems."""

    @property
    def capacity(self) -> int | None:
        """The most bits of one problem; `None` for no limit."""

    def sample(self, problem: BinaryProblem) -> Mask:
        """One call: (reads, n) bits, lowest energy first. It may raise `BudgetSpentError`."""
