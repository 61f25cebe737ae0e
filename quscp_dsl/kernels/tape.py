"""A kernel as lists of instructions on numbered registers, for native code to run.

Instruction i writes register `first_result + i`, and reads only earlier registers. So a tape is run
by one pass from first to last, and every intermediate value stays available afterwards.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

KEPT = "kept"  # does nothing: its register holds a further value of the operation before it
OF_SYSTEMS = ("inverse", "solved", "solved_transposed", "root_of", KEPT)


class Instructions(NamedTuple):
    """One function. Each operation has a name and three operands, which as a rule are registers.

    The third operand of `lookup` is the number of its table, and that of `root_of` the number of
    its system. That of `inverse`, `solved` and `solved_transposed` is the number of unknowns. These
    read a matrix or a list from consecutive registers, and write their values likewise.
    """

    operations: tuple[tuple[str, int, int, int], ...]  # each fills the next free register
    outputs: tuple[int, ...]  # the register of each


@dataclass(frozen=True, eq=False)
class Tape:
    """The registers are: inputs, the fraction, a weight for each output, invariants, results.

    Invariants are the values that depend on params alone, which NumPy works out.
    """

    inputs: int  # with the signals
    invariants: int  # how many registers they fill
    value: Instructions
    jacobian: Instructions
    hessian: Instructions
    nonlinear: tuple[int, ...]  # the variables on which the Jacobian depends
    is_affine: (
        bool  # for dynamics: each state that a rate depends on has a rate affine in the states
    )

    @property
    def first_invariant(self) -> int:
        return self.inputs + 1 + len(self.value.outputs)

    @property
    def first_result(self) -> int:
        return self.first_invariant + self.invariants

    @cached_property
    def solves_linear_system(self) -> bool:
        return any(operation[0] == "solved" for operation in self.value.operations)

    @property
    def functions(self) -> tuple[Instructions, ...]:
        return self.value, self.jacobian, self.hessian
