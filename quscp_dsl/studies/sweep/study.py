"""A trade study: one solve for each point of a grid of params, each kept in its own file."""

import hashlib
import logging
import re
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from quscp_dsl.api.guesses import sampled_guess
from quscp_dsl.api.result import Result, load_result
from quscp_dsl.backends.qubo.samplers.cloud.budget import has_account, may_pay, paid_call_limit
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.compiler.instance import param_values
from quscp_dsl.compiler.loading import (
    check_settable,
    instantiate,
    overrides_from,
    param_in_si,
    specialised,
)
from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.errors import (
    FileError,
    ModelError,
    OptionError,
    QuscpError,
    SolverUnavailableError,
)
from quscp_dsl.core.processes.signals import uninterrupted
from quscp_dsl.core.status import Status, StopRule
from quscp_dsl.options import resolve_options
from quscp_dsl.results.files import result_text
from quscp_dsl.results.writing import cannot_write, check_writable
from quscp_dsl.studies.sweep.budget import Budget
from quscp_dsl.studies.sweep.grid import Axis, Point, grid_points, nearest_point, parent_point
from quscp_dsl.studies.sweep.table import PENDING, Row, Table, model_measures, result_row
from quscp_dsl.studies.sweep.task import Outcome, Task, is_finished
from quscp_dsl.studies.sweep.workers import WorkerLostError, Workers
from quscp_dsl.version import __version__


@dataclass(frozen=True)
class Study:
    """What to sweep.

    Attributes:
        params: Values that hold for every point.
        options: Options that hold for every point.
        guess: The start of a point that has no neighbour, as `solve` takes it.
        warm: Whether points start from their neighbours' results.
        budget: The most paid calls of the whole sweep; by default, a solve's limit for each point.
    """

    model: CompiledModel
    axes: list[Axis]
    params: dict[str, Any]
    options: dict[str, Any]
    guess: Result | Mapping[str, Any] | None = None
    warm: bool = True
    budget: int | None = None


def _checked_axes(study: Study) -> list[Axis]:
    """The axes with their units filled in."""
    declared = {param.name: param for param in study.model.params}
    checked: list[Axis] = []
    for axis in study.axes:
        if axis.name in (*study.params, *(other.name for other in checked)):
            raise OptionError(f"{axis.name} is given twice; vary it once, and do not --set it")
        if axis.name in declared and declared[axis.name].is_vector:
            raise OptionError(
                f"{axis.name} is a vector; define it from a single param and vary that"
            )
        one = f"1 [{axis.unit}]" if axis.unit not in ("", DATE_UNIT) else 1.0
        check_settable(study.model, [axis.name])
        unit = declared[axis.name].unit
        if axis.unit == DATE_UNIT != unit.text:
            raise OptionError(f"{axis.name} is not declared as a [date], so vary it by numbers")
        (in_si,) = param_in_si(declared[axis.name], one)
        checked.append(replace(axis, unit=axis.unit or unit.text, scale=in_si / unit.factor))
    return checked


class Sweep:
    """Making one checks `study` and reads the points that `folder` already holds."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.study, self.folder = study, folder
        model, axes = study.model, _checked_axes(study)
        self.options = options = resolve_options(model.options, study.options)
        rows = dict.fromkeys(grid_points(axes), Row())
        overrides = overrides_from(model, study.params)
        model = specialised(model, overrides)
        self.table = Table(model.name, axes, model_measures(model), rows)
        # The model's guess was written for its own params, so the sweep starts nearest to them.
        own = param_values(model.params, model.param_values, overrides)
        self._root = nearest_point(
            axes, {p.name: own[p.start] / p.unit.factor for p in model.params}
        )
        # Functions in a guess are sampled here, so that it can be hashed and sent to a worker.
        guess = study.guess
        if isinstance(guess, Mapping):
            instance = instantiate(model, overrides)
            guess = sampled_guess(guess, instance, self.options.segments)
        self._guess = guess
        inputs = (
            __version__,
            model.text,
            *sorted(model.files.items()),
            # `auto` gives Clarabel's answers, so each goes on with a sweep that the other began.
            replace(options, backend="clarabel") if options.backend == "auto" else options,
            sorted(overrides.items()),
            result_text(guess) if isinstance(guess, Result) else guess,
            study.warm,
            *["segments given"] * (options.segments_are_the_users and model.phases is not None),
            *[
                (it.name, getattr(options, it.name))
                for it in fields(options)
                if it.metadata and not it.repr and getattr(options, it.name) != it.default
            ],
        )
        self._inputs = hashlib.sha256(ascii(inputs).encode()).hexdigest()
        self._unfinished: set[Point] = set()
        self._out_of_budget = False
        self._is_announced = False  # has the user been told of the budget of paid calls?
        if study.budget is not None and study.budget < 0:
            raise OptionError(f"the budget is a number of paid calls, not {study.budget}")
        self._read_folder()

    def _params(self, point: Point) -> dict[str, float]:
        pairs = zip(self.table.axes, self.table.coordinates(point), strict=True)
        return {axis.name: value * axis.scale for axis, value in pairs}

    def _path(self, point: Point) -> Path:
        """Named by all that decides the answer, so that a changed study never finds it."""
        params = sorted(self._params(point).items())
        exact = [(name, f"{value:.14e}") for name, value in params]
        digest = hashlib.sha256(ascii((self._inputs, exact)).encode()).hexdigest()
        readable = re.sub(r"[^\w.+-]", "_", "_".join(f"{name}{value:g}" for name, value in params))
        return self.folder / f"{readable[:50]}_{digest[:12]}.json"

    def _read_folder(self) -> None:
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise cannot_write(self.folder, error) from None
        check_writable(self._path(self._root))
        for point in self.table.rows:
            if (result := self.stored(point)) is None:
                continue
            if is_finished(result):
                self.table.rows[point] = result_row(result, self.table.measures, self._path(point))
            elif result.data.get("resume"):
                self._unfinished.add(point)

    def stored(self, point: Point) -> Result | None:
        """The result of `point`; `None` if its file is absent or damaged."""
        try:
            result = load_result(self._path(point))
            result_row(result, self.table.measures, self.folder)
        except (FileError, LookupError, TypeError):
            return None
        return result

    def _parent(self, point: Point) -> Point | None:
        return parent_point(self.table.axes, point, self._root) if self.study.warm else None

    def _task(self, point: Point, shares_files: bool, allowance: int | None) -> Task:
        ancestor = self._parent(point)
        while ancestor and self.table.rows[ancestor].status != Status.CONVERGED:
            ancestor = self._parent(ancestor)
        study = self.study
        return Task(
            study.model.text,
            study.model.file,
            study.model.files,
            study.params | self._params(point),
            study.options,
            guess=self.stored(ancestor) if ancestor else self._guess,
            resume=self.stored(point) if point in self._unfinished else None,
            checkpoint=self._path(point).resolve() if shares_files else None,
            allowance=allowance,
            is_announced=self._is_announced,
        )

    def _open_budget(self, workers: Workers) -> Budget | None:
        """The budget, announced, if the sweep could make paid calls."""
        options = self.options
        # A cluster's workers have their own D-Wave accounts, which cannot be seen from here.
        on_cluster = not workers.shares_files and options.backend in ("hybrid", "qpu", "dimod")
        if not (may_pay(options) or (on_cluster and not options.local)):
            return None
        ledger = {point: self._path(point).with_suffix(".paid") for point in self.table.rows}
        per_point, total = paid_call_limit(options), self.study.budget
        budget = Budget(per_point * len(ledger) if total is None else total, per_point, ledger)
        # Most samplers of the user's own are local. If one is paid after all, its solves say so.
        self._is_announced = on_cluster or total is not None or has_account(options)
        if self._is_announced:
            logging.getLogger("quscp").warning(budget.notice())
        return budget

    def _settle(self, point: Point, result: Result | Exception) -> None:
        """Record how the point ended. Raise only what would stop every other point too."""
        rows = self.table.rows
        if isinstance(result, ModelError):
            rows[point] = Row(Status.FAILED, f"line {result.location.line}: {result.reason}")
        elif isinstance(result, QuscpError):
            raise result
        elif isinstance(result, Exception):
            rows[point] = Row(Status.FAILED, f"{type(result).__name__}: {result}")
        else:
            with uninterrupted():
                result.save(self._path(point))
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            if result.stop_rule == StopRule.SOLVER_UNAVAILABLE:
                raise SolverUnavailableError(result.message)
            if is_finished(result):
                rows[point] = result_row(result, self.table.measures, self._path(point))

    def _account_for(self, point: Point, given: int, outcome: Outcome, budget: Budget) -> None:
        """Refund what is left of the allowance. A point that had too small a one stays open."""
        budget.charge(point, outcome.paid_calls - given)
        if outcome.out_of_calls and given < budget.per_point and isinstance(outcome.result, Result):
            outcome.result.data["sweep_budget_spent"] = self._out_of_budget = True
            logging.getLogger("quscp").warning(
                "The sweep's budget of %d paid calls is spent. Run it again with a larger "
                "--budget to solve the points that are still pending.",
                budget.total,
            )

    def run(self, workers: Workers, progress: Callable[[Point], None] = lambda point: None) -> None:
        """Solve the pending points into `table`, which stays valid if this raises.

        Args:
            workers: Where to solve them.
            progress: Is told of each point as it ends.
        """
        rows, budget = self.table.rows, self._open_budget(workers)
        children: dict[Point | None, list[Point]] = defaultdict(list)
        for point in rows:
            children[self._parent(point)].append(point)
        ready, lost_once = deque(children[None]), set()
        running: dict[Future[Outcome], tuple[Point, int]] = {}
        while running or (ready and not self._out_of_budget):
            while ready and len(running) < workers.capacity and not self._out_of_budget:
                if budget and running and budget.next_allowance < budget.per_point:
                    break  # those that are running may refund enough for a whole allowance
                point = ready.popleft()
                if rows[point].status != PENDING:
                    ready += children[point]
                    continue
                allowance = budget.next_allowance if budget else None
                task = self._task(point, workers.shares_files, allowance)
                if budget:
                    budget.charge(point, allowance or 0)
                running[workers.submit(task)] = point, allowance or 0
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                point, given = running.pop(future)
                try:
                    outcome = workers.collect(future)
                except WorkerLostError:
                    if point not in lost_once:
                        lost_once.add(point)
                        ready.append(point)
                        continue
                    rows[point] = Row(Status.FAILED, "its worker died each time; is memory short?")
                except Exception as error:  # such as a task that cannot be sent to a worker
                    self._settle(point, error)
                else:
                    if budget:
                        self._account_for(point, given, outcome, budget)
                    self._settle(point, outcome.result)
                if rows[point].status != PENDING:
                    ready += children[point]
                    progress(point)
