"""A kernel as native routines see it, and how they run one of its functions."""

from quscp_dsl.kernels.native.subset import Floats, Ints, Struct, Vectors, invoke
from quscp_dsl.kernels.native.tables import Tables


class Code(Struct):
    """One function of a kernel."""

    runner: Ints  # the address of the interpreter or of its own machine code, then a count of runs
    operations: Ints  # (length, 4): the code of each, and its operands
    length: int
    first_result: int
    outputs: Ints  # their registers
    count: int  # of the outputs
    tables: Tables
    solves: int  # 1 if any operation solves a system of equations, and otherwise 0
    roots: Ints  # the address of each `newton.System` that it solves
    scratch: int  # the first register after the results, from which those are solved


class Program(Struct):
    """A kernel at given params."""

    value: Code
    jacobian: Code
    hessian: Code
    inputs: int  # with the signals. The fraction's register follows, and then the weights'.
    first_invariant: int
    invariants: Floats
    first_result: int
    registers: int  # how many a caller must provide


def prepare(program: Program, registers: Vectors) -> None:
    """Put the invariants in their registers."""
    for i in range(program.first_invariant, program.first_result):
        registers[i] = program.invariants[i - program.first_invariant]


def run(code: Code, registers: Vectors) -> None:
    """Fill the registers `code.outputs` from those of the inputs."""
    code.runner[1] += 1
    invoke(code.runner[0], code, registers)
