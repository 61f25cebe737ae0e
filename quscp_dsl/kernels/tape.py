"""A kernel as lists of instructions on numbered registers, which is what native code runs."""

from dataclasses import dataclass
from typing import NamedTuple


class Instructions(NamedTuple):
    """One function. A lookup's last operand is the number of its table, and not a register."""

    operations: tuple[tuple[str, int, int, int], ...]  # each fills the next free register
    outputs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Tape:
    """The registers are: inputs, the fraction, a weight for each output, invariants, results.

    Invariants are the values that depend on params alone, which NumPy works out.
    """

    inputs: int  # with the signals
    invariants: int
    value: Instructions
    jacobian: Instructions
    hessian: Instructions
    nonlinear: tuple[int, ...]  # the variables on which the Jacobian depends
    is_affine: bool  # as rates: those of the states that feed back are affine in the states

    @property
    def first_invariant(self) -> int:
        return self.inputs + 1 + len(self.value.outputs)

    @property
    def first_result(self) -> int:
        return self.first_invariant + self.invariants

    @property
    def functions(self) -> tuple[Instructions, ...]:
        return self.value, self.jacobian, self.hessian
