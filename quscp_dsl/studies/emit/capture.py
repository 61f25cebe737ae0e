"""Catching what a solve sends to its solver or sampler, on this machine alone."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from quscp_dsl import api
from quscp_dsl.api.result import Result
from quscp_dsl.api.solving import backend_for
from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend
from quscp_dsl.backends.discrete import open_discrete_backend
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.compiler.loading import instantiate, overrides_from
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.status import Status
from quscp_dsl.core.subproblem import Backend, Solution, Subproblem
from quscp_dsl.engine.mesh.first_grid import first_mesh
from quscp_dsl.options import Options

Qubo = tuple[PenaltyForm, Encoding]
_HAVE_A_LOCAL_SAMPLER = ("neal", "tabu", "lattice", "hybrid", "qpu")


@dataclass(frozen=True)
class Job:
    """What a command line asks to solve."""

    model: Any  # a CompiledModel
    options: Options
    params: dict[str, Any]
    guess: str | None = None
    progress: Callable[[dict[str, Any]], None] | None = None

    def changed(self, **options: Any) -> "Job":
        """The same job with other values of these `options`."""
        return replace(self, options=replace(self.options, **options))

    def on_local_sampler(self) -> "Job":
        """The job where it costs nothing. A user's own sampler may be a paid one, so not there."""
        backend = self.options.backend
        usual = "hybrid" if self.model.discrete else "neal"
        return self.changed(
            backend=backend if backend in _HAVE_A_LOCAL_SAMPLER else usual, local=True
        )

    def solve(self, observer: Callable[[PenaltyForm, Encoding], None] | None = None) -> Result:
        """Solve it on the back end of its options. `observer` is shown each QUBO."""
        return self.solve_on(backend_for(self.model, self.options, observer))

    def solve_on(self, backend: Any) -> Result:
        """Solve it on `backend`, which is then closed."""
        with closing(backend):
            return api.solve_on(
                backend,
                self.model,
                self.options,
                params=self.params,
                guess=self.guess,
                progress=self.progress,
            )


class _Caught(BaseException):
    """Carries the catch out of the solve, past any handler of errors."""


def qubo_of_call(job: Job, call: int) -> Qubo:
    """The QUBO of sampler call number `call` of `job`. The calls before it are really made."""
    seen = 0

    def observe(form: PenaltyForm, encoding: Encoding) -> None:
        nonlocal seen
        seen += 1
        if seen == call:
            raise _Caught(form, encoding)

    try:
        result = job.on_local_sampler().solve(observe)
    except _Caught as caught:
        return caught.args[0], caught.args[1]
    raise ended_early(result, seen, call, "QUBO")


class _Watched(ClarabelBackend):
    def __init__(self, segments: int, wanted: int) -> None:
        super().__init__()
        self.seen, self._segments, self._wanted = 0, segments, wanted

    def solve(self, subproblem: Subproblem) -> Solution:
        solution = super().solve(subproblem)
        # Not counted: a warm-up on a coarse grid, and a try that the engine will relax.
        if subproblem.layout.segments >= self._segments and solution.status != "infeasible":
            self.seen += 1
        if self.seen == self._wanted:
            raise _Caught(subproblem)
        return solution


def subproblem_of_call(job: Job, call: int) -> Subproblem:
    """The convex subproblem number `call` of `job`. Clarabel solves those before.

    With discrete variables, those of the relaxed problem come first.
    """
    job = job.changed(backend="clarabel")
    instance = instantiate(job.model, overrides_from(job.model, job.params))
    several = len(instance.boundaries)
    watched = _Watched(len(first_mesh(instance, job.options)) - 1 - several, call)
    backend: Backend = watched
    if job.model.discrete:
        backend = open_discrete_backend(job.options, convex=watched)
    try:
        result = job.solve_on(backend)
    except _Caught as caught:
        return caught.args[0]
    raise ended_early(result, watched.seen, call, "subproblem")


def ended_early(result: Result, seen: int, call: int, noun: str) -> BaseException:
    """The error for a `result` that had `seen` of `noun`, when number `call` was wanted."""
    if result.status == Status.INTERRUPTED:
        return KeyboardInterrupt()
    return OptionError(
        f"there is no {noun} number {call}: the solve ended ({result.status}) after {seen}. "
        + result.message
    )
