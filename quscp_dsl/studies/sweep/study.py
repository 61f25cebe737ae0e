"""A trade study: one solve for each point of a grid of params, each kept in its own file."""

import hashlib
import re
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from quscp_dsl.api.result import Result, load_result
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.compiler.instance import param_values
from quscp_dsl.compiler.loading import overrides_from
from quscp_dsl.core.errors import (
    FileError,
    ModelError,
    OptionError,
    QuscpError,
    SolverUnavailableError,
)
from quscp_dsl.core.signals import uninterrupted
from quscp_dsl.core.status import Status
from quscp_dsl.options import resolve_options
from quscp_dsl.results.files import result_text
from quscp_dsl.results.writing import cannot_write, check_writable
from quscp_dsl.studies.sweep.grid import Axis, Point, grid_points, nearest_point, parent_point
from quscp_dsl.studies.sweep.table import Row, Table, model_measures, result_row
from quscp_dsl.studies.sweep.task import Task, is_finished
from quscp_dsl.studies.sweep.workers import WorkerLostError, Workers
from quscp_dsl.version import __version__


@dataclass(frozen=True)
class Study:
    """`params` and `options` hold for every point. `guess` starts a point that has no neighbour."""

    model: CompiledModel
    axes: list[Axis]
    params: dict[str, Any]
    options: dict[str, Any]
    guess: Result | None = None
    warm: bool = True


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
        one = f"1 [{axis.unit}]" if axis.unit else 1.0
        (in_si,) = overrides_from(study.model, {axis.name: one})[axis.name]
        unit = declared[axis.name].unit
        checked.append(replace(axis, unit=axis.unit or unit.text, scale=in_si / unit.factor))
    return checked


class Sweep:
    """Making one checks the study and reads the points that `folder` already holds."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.study, self.folder = study, folder
        model, axes = study.model, _checked_axes(study)
        self.options = resolve_options(model.options, study.options)
        rows = dict.fromkeys(grid_points(axes), Row())
        self.table = Table(model.name, axes, model_measures(model), rows)
        overrides = overrides_from(model, study.params)
        # The model's guess was written for its own params, so the sweep starts nearest to them.
        own = param_values(model.params, model.param_values, overrides)
        self._root = nearest_point(
            axes, {p.name: own[p.start] / p.unit.factor for p in model.params}
        )
        guess = study.guess and result_text(study.guess)
        inputs = (
            __version__,
            model.text,
            self.options,
            sorted(overrides.items()),
            guess,
            study.warm,
        )
        self._inputs = hashlib.sha256(ascii(inputs).encode()).hexdigest()
        self._unfinished: set[Point] = set()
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
            if (result := self._stored(point)) is None:
                continue
            if is_finished(result):
                self.table.rows[point] = result_row(result, self.table.measures, self._path(point))
            elif result.data.get("resume"):
                self._unfinished.add(point)

    def _stored(self, point: Point) -> Result | None:
        """`None` if the file is absent or damaged: the point is then solved again."""
        try:
            result = load_result(self._path(point))
            result_row(result, self.table.measures, self.folder)
        except (FileError, LookupError, TypeError):
            return None
        return result

    def _parent(self, point: Point) -> Point | None:
        return parent_point(self.table.axes, point, self._root) if self.study.warm else None

    def _task(self, point: Point, shares_files: bool) -> Task:
        ancestor = self._parent(point)
        while ancestor and self.table.rows[ancestor].status != Status.CONVERGED:
            ancestor = self._parent(ancestor)
        study = self.study
        return Task(
            study.model.text,
            study.model.file,
            study.params | self._params(point),
            study.options,
            guess=self._stored(ancestor) if ancestor else study.guess,
            resume=self._stored(point) if point in self._unfinished else None,
            checkpoint=self._path(point).resolve() if shares_files else None,
        )

    def _settle(self, point: Point, collect: Callable[[], Result]) -> None:
        """Record the point's outcome. Raise only what would stop every other point too."""
        try:
            result = collect()
        except ModelError as error:
            self.table.rows[point] = Row(
                Status.FAILED, f"line {error.location.line}: {error.reason}"
            )
        except (QuscpError, WorkerLostError):
            raise
        except Exception as error:
            self.table.rows[point] = Row(Status.FAILED, f"{type(error).__name__}: {error}")
        else:
            with uninterrupted():
                result.save(self._path(point))
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            if not is_finished(result):
                raise SolverUnavailableError(result.message)
            self.table.rows[point] = result_row(result, self.table.measures, self._path(point))

    def run(self, workers: Workers, progress: Callable[[Point], None] = lambda point: None) -> None:
        """Solve the pending points into `table`, which stays valid if this raises."""
        rows = self.table.rows
        children: dict[Point | None, list[Point]] = defaultdict(list)
        for point in rows:
            children[self._parent(point)].append(point)
        ready, lost_once = deque(children[None]), set()
        running: dict[Future[Result], Point] = {}
        while ready or running:
            while ready and len(running) < workers.capacity:
                point = ready.popleft()
                if rows[point].status == "pending":
                    running[workers.submit(self._task(point, workers.shares_files))] = point
                else:
                    ready += children[point]
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                point = running.pop(future)
                try:
                    self._settle(point, partial(workers.collect, future))
                except WorkerLostError:
                    if point not in lost_once:
                        lost_once.add(point)
                        ready.append(point)
                        continue
                    rows[point] = Row(Status.FAILED, "its worker died each time; is memory short?")
                ready += children[point]
                progress(point)
