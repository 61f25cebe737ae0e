"""The back end of a model with discrete variables: a sampler, a convex solver and HiGHS."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.backends.factory import open_backend
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.backends.qubo.runner import Observer, QuboRunner
from quscp_dsl.backends.qubo.samplers.factory import open_device
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.binary import BinaryProblem, MixedProgram
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.subproblem import Backend, Solution, Subproblem
from quscp_dsl.options import Options
from quscp_dsl.options.general import CONVEX_BACKENDS, QUBO_BACKENDS

# Many short runs: the search wants different good schedules more than the one lowest energy.
READS, SWEEPS = 24, 100
# These QUBOs are dense, and longer chains leave too little of a chip's range to tell edits apart.
QPU_CAPACITY = 20


class SamplingBackend:
    """A `DiscreteBackend`: `convex` solves continuous subproblems and `runner` samples QUBOs.

    `exact` is true because it describes the continuous subproblems, which no sampler sees. Closing
    this back end closes both parts.
    """

    exact = True

    def __init__(self, convex: Backend, runner: QuboRunner) -> None:
        self._convex, self._runner = convex, runner
        self._milp_solver = ""  # its name, once it has been used

    @property
    def calls(self) -> int:
        return self._runner.calls

    @property
    def capacity(self) -> int | None:
        return self._runner.device.capacity

    def solve(self, subproblem: Subproblem) -> Solution:
        return self._convex.solve(subproblem)

    def sample(self, problem: BinaryProblem) -> Mask:
        """One sampler call on `problem`: (reads, n) bits, lowest energy first."""
        form = PenaltyForm(
            problem.names, problem.hessian, problem.gradient, problem.constant, rules=problem.rules
        )
        count = len(problem.names)
        return self._runner.sample(form, Encoding(np.zeros(count), np.ones(count), 1)) > 0.5

    def solve_mixed(
        self,
        program: MixedProgram,
        start: tuple[Indices, Array] | None,
        seconds: float,
        found: Callable[[Array], None],
    ) -> tuple[float, bool]:
        from quscp_dsl.backends.highs_milp import highs_name, solve_milp

        self._milp_solver = highs_name()
        return solve_milp(program, start, seconds, found)

    def describe(self) -> str:
        """Only what has been used is named."""
        rest = f"{self._convex.describe()} for the relaxed problem and the continuous variables"
        used = filter(None, [self._milp_solver, self._runner.describe() if self.calls else ""])
        choosers = ", then ".join(used)
        return f"{choosers}, for the schedule; {rest}" if choosers else rest

    def report(self) -> dict[str, Any]:
        return self._runner.report()

    def snapshot(self) -> dict[str, Any]:
        return {"runner": self._runner.snapshot(), "milp_solver": self._milp_solver}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._runner.restore(snapshot["runner"])
        self._milp_solver = str(snapshot.get("milp_solver", ""))

    def close(self) -> None:
        try:
            self._runner.close()
        finally:
            self._convex.close()


def open_discrete_backend(
    options: Options, observer: Observer | None = None, convex: Backend | None = None
) -> SamplingBackend:
    """The sampler that `options` name, beside Clarabel; or their solver, beside a local annealer.

    `observer` is shown each QUBO before it is sampled. `convex` replaces the solver.
    """
    if options.method == "published":
        raise OptionError(
            "--method published has no place for discrete variables; use the default method"
        )
    named = options if options.backend in CONVEX_BACKENDS else replace(options, backend="clarabel")
    if options.backend not in QUBO_BACKENDS:
        options = replace(options, backend="hybrid", local=True)
    if options.builder == "auto":  # PyQUBO would take longer over these dense QUBOs than the search
        options = replace(options, builder="matrix")
    if options.backend == "qpu":
        options = replace(options, capacity=options.capacity or QPU_CAPACITY)
    else:
        own_sweeps = None if options.backend == "dimod" else SWEEPS
        options = replace(
            options, reads=options.reads or READS, sweeps=options.sweeps or own_sweeps
        )
    with ExitStack() as opened:
        solver = convex or open_backend(named)
        opened.callback(solver.close)
        backend = SamplingBackend(solver, QuboRunner(open_device(options), options, observer))
        opened.pop_all()
    return backend
