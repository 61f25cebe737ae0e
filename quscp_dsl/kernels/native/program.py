"""A kernel's tape as native code, on eight points at a time.

One interpreter, compiled once for each machine, runs any tape, so a new model waits for nothing.
A tape that has run for longer than it would take to compile is compiled. Both give the same bits,
so a result never depends on which of them ran, or on what was in the cache.
"""

from collections.abc import Callable
from functools import lru_cache
from types import FunctionType
from typing import Any

import numpy as np

from quscp_dsl.kernels.function import Function
from quscp_dsl.kernels.native.machine import Compiled, compiled, is_enabled, usually_needed
from quscp_dsl.kernels.native.operations import NAMES, OPERATIONS
from quscp_dsl.kernels.native.subset import Floats, Ints, Struct, Vectors, invoke
from quscp_dsl.kernels.native.tables import Tables, look_up, packed
from quscp_dsl.kernels.tape import Instructions, Tape
from quscp_dsl.language.tables.interpolant import Interpolant

CODES = {name: code for code, name in enumerate([*OPERATIONS, "lookup"])}
_NAMES = NAMES | {"look_up": look_up}
# In the time that the interpreter takes for one instruction, about 2 ns.
_COMPILING = 2e7, 1e5  # at all, and for each instruction
_LONGEST_COMPILED = 4000  # instructions: LLVM cannot be interrupted, and this takes it a second


class Code(Struct):
    """One function of a kernel."""

    runner: Ints  # the address of what runs it, and then how often it has been run
    operations: Ints  # (length, 4): the code of each, and its operands
    length: int
    first_result: int
    outputs: Ints  # their registers
    count: int
    tables: Tables


class Program(Struct):
    """A kernel at given params."""

    value: Code
    jacobian: Code
    hessian: Code
    inputs: int  # with the signals. The fraction's register follows, and then the weights'.
    first_invariant: int
    invariants: Floats
    first_result: int
    registers: int


def prepare(program: Program, registers: Vectors) -> None:
    """Put the invariants in their registers."""
    for i in range(program.first_invariant, program.first_result):
        registers[i] = program.invariants[i - program.first_invariant]


def run(code: Code, registers: Vectors) -> None:
    """Fill the registers `code.outputs` from those of the inputs."""
    code.runner[1] += 1
    invoke(code.runner[0], code, registers)


def _routine(parameters: str, body: list[str], names: dict[str, Any]) -> Callable[..., Any]:
    """A routine from its text. Only one of `(code, r)` can be compiled by itself."""

    def routine(code: Code, r: Vectors) -> None: ...

    made: Any = FunctionType(routine.__code__, names)
    made.__annotations__, made.__module__ = routine.__annotations__, __name__
    made.source = "\n    ".join([f"def kernel({parameters}):", *body])
    return made


def dispatching(
    parameters: str, first: list[str], each: str, cases: dict[str, str], names: dict[str, Any]
) -> Callable[..., Any]:
    """A routine that runs the statement in `cases` for every operation `at` of `code`.

    It begins with the statements `first`, and `each` comes before every case.
    """
    body = [*first, "for i in range(code.length):"]
    body += ["    at, result = code.operations + 4 * i, code.first_result + i", f"    {each}"]
    for number, (name, statement) in enumerate(cases.items()):
        body.append(f"    {'elif' if number else 'if'} at[0] == {CODES[name]}:")
        body += [f"        {line}" for line in statement.splitlines()]
    return _routine(parameters, body, names)


def _statement(name: str, result: object, *operands: object) -> str:
    if name == "lookup":
        first, second, table = operands
        return f"look_up(code.tables, {table}, r + {first}, r + {second}, r + {result})"
    return f"r[{result}] = " + OPERATIONS[name].format(*(f"r[{each}]" for each in operands))


_CASES = {name: _statement(name, "result", "at[1]", "at[2]", "at[3]") for name in CODES}
_interpret = dispatching("code, r", [], "", _CASES, _NAMES)
usually_needed(_interpret)


class NativeKernel:
    """What all the functions of one kernel share, whatever their params."""

    def __init__(self, tape: Tape, tables: Tables, interpreter: Compiled) -> None:
        self.tape = tape
        self._compiled: dict[int, Compiled | None] = {}
        self.codes = [self._code(each, tables, interpreter) for each in tape.functions]

    def _code(self, function: Instructions, tables: Tables, interpreter: Compiled) -> Code:
        return Code(
            runner=[interpreter.address, 0],
            operations=[(CODES[name], *operands) for name, *operands in function.operations],
            length=len(function.operations),
            first_result=self.tape.first_result,
            outputs=function.outputs,
            count=len(function.outputs),
            tables=tables,
        )

    def program(self, function: Function) -> Program:
        """At the params of `function`."""
        tape, (value, jacobian, hessian) = self.tape, self.codes
        return Program(
            value=value,
            jacobian=jacobian,
            hessian=hessian,
            inputs=tape.inputs,
            first_invariant=tape.first_invariant,
            invariants=np.array(function.invariants, dtype=float).reshape(tape.invariants),
            first_result=tape.first_result,
            registers=tape.first_result + max(code.length for code in self.codes),
        )

    def compile_what_pays(self) -> None:
        """Compile each function on which the interpreter has spent what that would cost."""
        for number, code in enumerate(self.codes):
            if (
                code.runner[1] * code.length > _COMPILING[0] + _COMPILING[1] * code.length
                and code.length <= _LONGEST_COMPILED
            ):
                self.compile(number)

    def compile(self, number: int) -> None:
        """Replace the interpreter for one of the value, the Jacobian and the Hessian."""
        if number not in self._compiled:
            operations = enumerate(self.tape.functions[number].operations, self.tape.first_result)
            body = [_statement(name, result, *rest) for result, (name, *rest) in operations]
            found = self._compiled[number] = compiled(
                _routine("code, r", [*body, "return"], _NAMES)
            )
            if found:
                self.codes[number].runner[0] = found.address


def native_kernel(function: Function) -> NativeKernel | None:
    """None if it has an operation or a kind of table that only NumPy evaluates."""
    tape = function.kernel.tape
    return _native_kernel(tape, function.kernel.tables) if tape and is_enabled() else None


@lru_cache(maxsize=32)
def _native_kernel(tape: Tape, tables: tuple[Interpolant, ...]) -> NativeKernel | None:
    names = {name for function in tape.functions for name, *_ in function.operations}
    if names - CODES.keys() or any(type(it).__call__ is not Interpolant.__call__ for it in tables):
        return None
    interpreter = compiled(_interpret)
    return NativeKernel(tape, packed(tables), interpreter) if interpreter else None
