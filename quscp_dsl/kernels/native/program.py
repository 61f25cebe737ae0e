"""A kernel's tape as native code, on eight points at a time.

One interpreter, compiled once for each machine, runs any tape, so a new model waits for nothing.
Once the interpreter has spent as long on a tape as compiling that tape would take, the tape is
compiled to machine code of its own. Both give the same bits, so a result never depends on which of
them ran, or on what was in the cache.
"""

from collections.abc import Callable
from functools import lru_cache
from types import FunctionType
from typing import Any

import numpy as np

from quscp_dsl.kernels.function import Function, Root
from quscp_dsl.kernels.native import linear, newton
from quscp_dsl.kernels.native.code import Code as Code
from quscp_dsl.kernels.native.code import Program as Program
from quscp_dsl.kernels.native.code import prepare as prepare
from quscp_dsl.kernels.native.code import run as run
from quscp_dsl.kernels.native.machine import Compiled, compiled, is_enabled, usually_needed
from quscp_dsl.kernels.native.operations import NAMES, OPERATIONS
from quscp_dsl.kernels.native.subset import Vectors
from quscp_dsl.kernels.native.tables import Tables, look_up, packed
from quscp_dsl.kernels.tape import KEPT, OF_SYSTEMS, Instructions, Tape
from quscp_dsl.language.tables.interpolant import Interpolant

CODES = {name: code for code, name in enumerate([*OPERATIONS, "lookup", *OF_SYSTEMS])}
_NAMES = NAMES | {"look_up": look_up, "linear": linear, "newton": newton}
# The operations that are no single expression: statements in the three operands and the result.
_STATEMENTS = {
    "lookup": "look_up(code.tables, {2}, r + {0}, r + {1}, r + {3})",
    "inverse": "linear.invert(r + {0}, {2}, r + {3})",
    "solved": "linear.solved(r + {0}, r + {1}, {2}, r + {3})",
    "solved_transposed": "linear.solved_transposed(r + {0}, r + {1}, {2}, r + {3})",
    "root_of": "newton.root_of(code.roots[{2}], r + {0}, r + {3}, r + code.scratch)",
    KEPT: "pass",
}
# The cost of compiling a tape, as a fixed part and a part for each instruction. The unit is the
# time that the interpreter takes for one instruction, about 2 ns.
_COMPILING = 2e7, 1e5
_LONGEST_COMPILED = 4000  # instructions, which take LLVM a second; it cannot be interrupted


def _routine(parameters: str, body: list[str], names: dict[str, Any]) -> Callable[..., Any]:
    """A routine for the translator, from the lines of its body.

    It is annotated as taking `(code, r)`, so one with other parameters can only be called from
    another routine, and not compiled by itself.
    """

    def routine(code: Code, r: Vectors) -> None: ...

    made: Any = FunctionType(routine.__code__, names)
    made.__annotations__, made.__module__ = routine.__annotations__, __name__
    made.source = "\n    ".join([f"def kernel({parameters}):", *body])
    return made


def dispatching(
    parameters: str, first: list[str], each: str, cases: dict[str, str], names: dict[str, Any]
) -> Callable[..., Any]:
    """A routine that runs the statement in `cases` for every operation `at` of `code`.

    The routine takes `parameters`, and begins with the statements `first`. For each instruction,
    `at` points to its code and operands and `result` is its register; the statement `each` runs,
    and then the case of that operation. `names` are the routine's globals.
    """
    body = [*first, "for i in range(code.length):"]
    body += ["    at, result = code.operations + 4 * i, code.first_result + i", f"    {each}"]
    for number, (name, statement) in enumerate(cases.items()):
        body.append(f"    {'elif' if number else 'if'} at[0] == {CODES[name]}:")
        body += [f"        {line}" for line in statement.splitlines()]
    return _routine(parameters, body, names)


def _statement(name: str, result: object, *operands: object) -> str:
    """One instruction in the native subset, where `r` is the array of registers."""
    if name in _STATEMENTS:
        return _STATEMENTS[name].format(*operands, result)
    return f"r[{result}] = " + OPERATIONS[name].format(*(f"r[{each}]" for each in operands))


_CASES = {name: _statement(name, "result", "at[1]", "at[2]", "at[3]") for name in CODES}
_interpret = dispatching("code, r", [], "", _CASES, _NAMES)
usually_needed(_interpret)


class NativeKernel:
    """The native code of a kernel's value, Jacobian and Hessian, which serves for any params."""

    def __init__(
        self,
        tape: Tape,
        tables: Tables,
        interpreter: Compiled,
        roots: list[tuple["NativeKernel", newton.System]],
    ) -> None:
        """`roots` has each nonlinear system that the tape solves, with its residual's kernel."""
        self.tape, self._residuals = tape, [kernel for kernel, _ in roots]
        self._systems = [system for _, system in roots]
        self._scratch = tape.first_result + max(len(it.operations) for it in tape.functions)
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
            solves=any(name in OF_SYSTEMS for name, *_ in function.operations),
            roots=[system.address for system in self._systems],
            scratch=self._scratch,
        )

    def program(self, function: Function) -> Program:
        """The kernel with the values of its invariants at the params of `function`."""
        tape, (value, jacobian, hessian) = self.tape, self.codes
        return Program(
            value=value,
            jacobian=jacobian,
            hessian=hessian,
            inputs=tape.inputs,
            first_invariant=tape.first_invariant,
            invariants=np.array(function.invariants, dtype=float).reshape(tape.invariants),
            first_result=tape.first_result,
            registers=self._scratch + max(map(newton.scratch_for, self._systems), default=0),
        )

    def compile_what_pays(self) -> None:
        """Compile each function on which the interpreter has spent the cost of compiling it."""
        for kernel in self._residuals:
            kernel.compile_what_pays()
        for number, code in enumerate(self.codes):
            if (
                code.runner[1] * code.length > _COMPILING[0] + _COMPILING[1] * code.length
                and code.length <= _LONGEST_COMPILED
            ):
                self.compile(number)

    def compile_all(self) -> None:
        """Compile each function that is not too long, whether or not that has paid yet."""
        for kernel in self._residuals:
            kernel.compile_all()
        for number, code in enumerate(self.codes):
            if code.length <= _LONGEST_COMPILED:
                self.compile(number)

    def compile(self, number: int) -> None:
        """Replace the interpreter for the value (0), the Jacobian (1) or the Hessian (2)."""
        if number not in self._compiled:
            operations = enumerate(self.tape.functions[number].operations, self.tape.first_result)
            body = [_statement(name, result, *rest) for result, (name, *rest) in operations]
            found = self._compiled[number] = compiled(
                _routine("code, r", [*body, "return"], _NAMES)
            )
            if found:
                self.codes[number].runner[0] = found.address


def native_system(root: Root) -> tuple[NativeKernel, newton.System] | None:
    """The kernel of a nonlinear system's residual, and the system, which needs that kept alive."""
    residual, size = root.residual, len(root.typical)
    if (kernel := native_kernel(residual)) is None:
        return None
    places = residual.jacobian_rows * size + residual.jacobian_columns
    program = kernel.program(residual)
    return kernel, newton.System(residual=program, size=size, typical=root.typical, places=places)


def native_kernel(function: Function) -> NativeKernel | None:
    """The function's native code; None if it has an operation or table that needs NumPy."""
    kernel, tape = function.kernel, function.kernel.tape
    return _native_kernel(tape, kernel.tables, kernel.roots) if tape and is_enabled() else None


@lru_cache(maxsize=32)
def _native_kernel(
    tape: Tape, tables: tuple[Interpolant, ...], roots: tuple[Root, ...]
) -> NativeKernel | None:
    names = {name for function in tape.functions for name, *_ in function.operations}
    if names - CODES.keys() or any(type(it).__call__ is not Interpolant.__call__ for it in tables):
        return None
    interpreter = compiled(_interpret)
    solved = list(filter(None, map(native_system, roots)))
    if interpreter is None or len(solved) < len(roots):
        return None
    return NativeKernel(tape, packed(tables), interpreter, solved)
