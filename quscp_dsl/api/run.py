"""One solve, from a compiled model to its result, however it is stopped.

A run has one deadline, `time_limit` after its start, and one interrupt, `KeyboardInterrupt`. It
must end within 3 s of either. After the stop, that time is spent as follows:

- Until `CHECKS_SECONDS`, the best iterate is brought to the grid that was asked for, and verified.
- If that is not done by then, the result is made from an iterate that is at hand, without any
  check. That takes time in proportion to the size of the result, and cannot be interrupted.
- The rest is left to the caller, to save and draw the result.

A result is `converged` only if its verification was complete. Otherwise its status is that of the
stop, `limit` or `interrupted`, and it can be resumed.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from quscp_dsl.analysis.assemble import assemble
from quscp_dsl.analysis.restart import guess_from, resume_into, saved_state
from quscp_dsl.api.guesses import sampled_guess, with_guess
from quscp_dsl.api.result import Result
from quscp_dsl.api.screening import Workers, open_convex_solver
from quscp_dsl.backends.factory import costs_nothing
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.deadline import (
    PATIENCE_SECONDS,
    Deadline,
    TimeLimitReached,
    run_until,
    shielded,
)
from quscp_dsl.core.processes.signals import uninterrupted
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.iteration_log import IterationLog, Row
from quscp_dsl.engine.mesh.first_grid import first_mesh
from quscp_dsl.engine.search.screening import Screener
from quscp_dsl.engine.search.search import Search
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.options import Options
from quscp_dsl.results.record import Record
from quscp_dsl.results.shown_units import choose_objective_unit

CHECKS_SECONDS = 1.6  # after a stop, by which the work on the best iterate has been ended
_SAVING_SECONDS_PER_VARIABLE = 4e-6  # to make and write a result; the checks get that much less
_CHECKPOINT_SECONDS = 2.0  # the least time between two checkpoints
_CHECKPOINT_SHARE = 0.1  # the largest share of the run's time that checkpoints may take

OUT_OF_TIME = Stop(Status.LIMIT, StopRule.TIME_LIMIT)
INTERRUPTED = Stop(Status.INTERRUPTED, StopRule.INTERRUPTED)


def with_grace(stopped: Deadline) -> Deadline:
    """The deadline for work that a result needs, in a run that was to stop at `stopped`."""
    return stopped.extended(CHECKS_SECONDS - PATIENCE_SECONDS)


@dataclass(frozen=True)
class Listeners:
    """The caller's functions, as `solve` describes them. The time limit never cuts one short."""

    progress: Callable[[Row], None] | None = None
    checkpoint: Callable[[Result], None] | None = None


class Run:
    """A driver that is ready to run, and the making of its results.

    Args:
        start: The guess: an earlier result, or values by variable.
        earlier: The result of the run that this one resumes.
        history: The rows of that run.
        workers: Where starts are screened; by default, in this process.
    """

    def __init__(
        self,
        instance: Instance,
        options: Options,
        backend: Backend,
        start: Result | Mapping[str, Any] | None,
        earlier: Result | None,
        history: list[Row],
        listeners: Listeners,
        workers: Workers | None = None,
    ) -> None:
        self._workers = workers or Workers(1, None)
        relaxed = instance.model.convexified and Instance(
            instance.model.convexified, instance.overrides
        )
        if isinstance(start, Mapping):
            relaxed = relaxed and with_guess(relaxed, start, options.segments)
            self._workers.named_guess = sampled_guess(start, instance, options.segments)
            instance, start = with_guess(instance, start, options.segments), None
        # A run without a state to resume, such as one that ended badly, goes on from its iterate.
        start = start or (None if earlier and saved_state(earlier) else earlier)
        self._log = log = IterationLog(options, backend, self._tell_listeners, history)
        first = guess_from(start, instance) if start else None
        self._assemble: Callable[..., Record] = assemble
        own = replace(options, local=costs_nothing(options))  # as the engine is to see them
        if relaxed:
            from quscp_dsl.analysis.discrete import assemble_discrete
            from quscp_dsl.engine.discrete.driver import DiscreteDriver

            self._driver: Driver = DiscreteDriver(instance, relaxed, own, backend, log, first)
            options, self._assemble = replace(options, segments_are_given=True), assemble_discrete
        else:
            convex_solver = cache(open_convex_solver)
            search = None
            if options.method != "published":
                screener = Screener(instance, options, first, open_convex_solver)
                search = Search(screener, self._workers.screens)
            self._driver = Driver(instance, own, backend, log, first, convex_solver, search)
        if earlier:
            resume_into(self._driver, earlier)
        self._model, self._options, self._backend = instance.model, options, backend
        self._listeners = listeners
        variables = len(first_mesh(instance, options)) * instance.model.exact.width
        self._saving_seconds = _SAVING_SECONDS_PER_VARIABLE * variables
        self._checkpoint_due = time.perf_counter() + _CHECKPOINT_SECONDS

    def result(self, deadline: Deadline) -> Result:
        """Solve until the end, `deadline` or Ctrl-C.

        Raises:
            TimeLimitReached: The deadline came before there was an iterate.
            KeyboardInterrupt: So did Ctrl-C.
        """
        state = None
        try:
            state, stop = run_until(deadline, self._driver.run)
            return run_until(with_grace(deadline), lambda: self._result_of(state, stop))
        except TimeLimitReached:
            return self._after_stop(OUT_OF_TIME, deadline, state)
        except KeyboardInterrupt:
            return self._after_stop(
                INTERRUPTED, Deadline(min(time.monotonic(), deadline.end)), state
            )

    def _after_stop(self, stop: Stop, stopped: Deadline, state: SolverState | None) -> Result:
        """`state` is the driver's answer, if the stop came while that was being verified."""

        def verified() -> Result:
            nonlocal state
            state = self._driver.so_far()
            return self._result_of(state, stop)

        checks_end = with_grace(stopped).extended(-self._saving_seconds)
        if state is None and not checks_end.has_passed:
            try:
                with suppress(TimeLimitReached):
                    return run_until(checks_end, verified)
            except KeyboardInterrupt:
                stop = INTERRUPTED
        with uninterrupted():
            if state := state or self._driver.at_hand():
                return self._result_of(state, stop, is_checked=False)
        raise KeyboardInterrupt if stop is INTERRUPTED else TimeLimitReached

    def _result_of(self, state: SolverState, stop: Stop, is_checked: bool = True) -> Result:
        data = self._assemble(
            state, stop, self._driver, self._log, self._backend, self._options, is_checked
        ).data
        data["objective"]["shown"] = choose_objective_unit(self._model, data)
        return Result(data)

    def _tell_listeners(self, row: Row) -> None:
        progress, checkpoint = self._listeners.progress, self._listeners.checkpoint
        if progress:
            with shielded():
                progress(row)
        if checkpoint and (began := time.perf_counter()) >= self._checkpoint_due:
            unfinished = Stop(Status.INTERRUPTED, StopRule.CHECKPOINT)
            result = self._result_of(self._driver.so_far(), unfinished)
            with shielded():
                checkpoint(result)
            now = time.perf_counter()
            self._checkpoint_due = now + max(_CHECKPOINT_SECONDS, (now - began) / _CHECKPOINT_SHARE)
