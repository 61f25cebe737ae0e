"""A sweep from Python: the function, and the results that it returns."""

import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

from quscp_dsl import api
from quscp_dsl.api.checks import PATH, check_type
from quscp_dsl.api.keywords import SolveOptions, lists_options
from quscp_dsl.api.result import Result
from quscp_dsl.api.solving import Guess, checked_guess
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.status import Status
from quscp_dsl.core.warning import QuscpWarning
from quscp_dsl.reporting.notebook import table_html
from quscp_dsl.results.frames import data_frame
from quscp_dsl.results.writing import write_atomically
from quscp_dsl.studies.sweep import text
from quscp_dsl.studies.sweep.grid import Point, axis_of
from quscp_dsl.studies.sweep.study import Study, Sweep
from quscp_dsl.studies.sweep.table import PENDING, Table
from quscp_dsl.studies.sweep.workers import open_workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from quscp_dsl.api.model import Model


class SweepResults(Sequence[Result]):
    """What `sweep` returns: a `Result` for each point, and their table.

    Points are in the order of the values given, and the first param changes slowest. A point that
    could not be solved at all has a result with no values, whose `message` says why.
    """

    def __init__(self, table: Table, results: dict[Point, Result], order: list[Point]) -> None:
        self._table, self._results, self._order = table, results, order

    def __len__(self) -> int:
        return len(self._order)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        if isinstance(index, slice):
            return [self._results[point] for point in self._order[index]]
        return self._results[self._order[index]]

    def __repr__(self) -> str:
        return f"<SweepResults of {text.verdict(self._table)}>"

    def _repr_html_(self) -> str:
        table = self._table
        headings, *rows = text.shown_rows(table) or [[]]
        return table_html(headings, rows, text.verdict(table), text.shown_warnings(table))

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each point, by the columns' names. What is missing is `None`.

        A date is ISO text.
        """
        names = self._table.names
        return [dict(zip(names, self._table.cells(point), strict=True)) for point in self._order]

    @property
    def units(self) -> dict[str, str]:
        """The unit of each column of values. The objective is in SI."""
        return self._table.units

    def summary(self) -> str:
        """The table and the warnings, as `quscp sweep` prints them."""
        return text.table_text(self._table)

    def to_dataframe(self) -> Any:
        """The table as a pandas `DataFrame`, indexed by the varied params. Needs pandas.

        The frame's `attrs["units"]` holds the units.
        """
        rows, names = self.table, self._table.names
        columns = {name: [row[name] for row in rows] for name in names}
        return data_frame(columns, self.units, names[: len(self._table.axes)])

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the table, as `quscp sweep` does.

        Args:
            path: Where to. It holds its old content until the new is complete.
        """
        check_type("path", path, PATH, "a file name")
        write_atomically(path, self._table.as_csv())

    def plot(self) -> "Figure":
        """The picture that `quscp sweep` draws, as a Matplotlib figure."""
        from quscp_dsl.reporting.plots.style import house_style
        from quscp_dsl.studies.sweep.plot import sweep_figure

        with house_style():
            return sweep_figure(self._table)


@lists_options
def sweep(
    model: "Model",
    vary: Mapping[str, Iterable[Any] | str],
    *,
    params: Mapping[str, Any] | None = None,
    guess: Guess | None = None,
    cold: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    folder: str | PathLike[str] | None = None,
    budget: int | None = None,
    **options: Unpack[SolveOptions],
) -> SweepResults:
    """Solve a model for every combination of some params' values: a trade study.

    A point that fails does not stop the others. Warnings are issued as `QuscpWarning`.

    Args:
        model: From `load` or `parse`.
        vary: The values of each varied param: numbers in its declared unit, or text as `--vary`
            takes it, such as `"200:300:21"` or `"150,200 [mN]"`. A `[date]` also takes dates.
        params: Other params, as `solve` takes them. They hold for every point.
        guess: The start of the first point, as `solve` takes it; with `cold`, of every point.
        cold: Start no point from a neighbour's result.
        jobs: How many processes to use; 0 is one for each core. With more than one, a script
            must call this under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to solve on.
        folder: Where to keep each point's result, so that a sweep that is run again solves only
            what is missing. By default nothing is kept on disk.
        budget: The most paid D-Wave calls of the whole sweep; by default, a solve's limit for
            each point.
        **options: Those of `solve`. They hold for every point.

    Raises:
        OptionError: An argument is unknown or wrong.
        SolverUnavailableError: The solver or the cluster is missing, or was lost.
    """
    check_type("vary", vary, Mapping, 'values by param, such as {"tof": [240, 260]}')
    check_type("params", params, Mapping | None, "values by param")
    check_type("cold", cold, bool, "True or False")
    check_type("jobs", jobs, int, "a whole number")
    check_type("scheduler", scheduler, str | None, "an address")
    check_type("folder", folder, PATH | None, "a folder's name")
    check_type("budget", budget, int | None, "a whole number")
    if not vary:
        raise OptionError('vary names no param; give one, as in {"tof": [240, 260]}')
    axes, places = zip(*(axis_of(name, values) for name, values in vary.items()), strict=True)
    study = Study(
        api.compiled(model),
        list(axes),
        dict(params or {}),
        dict(options),
        checked_guess(guess),
        not cold,
        budget,
    )
    with ExitStack() as stack:
        kept = stack.enter_context(tempfile.TemporaryDirectory()) if folder is None else folder
        run = Sweep(study, Path(kept))
        if any(row.status == PENDING for row in run.table.rows.values()):
            run.run(stack.enter_context(closing(open_workers(jobs, scheduler))))
        table = run.table
        results = {point: run.stored(point) or _unsolved(table, point) for point in table.rows}
    if folder is None:
        table.rows = {point: replace(row, file=None) for point, row in table.rows.items()}
    for warning in table.warnings():
        warnings.warn(warning, QuscpWarning, stacklevel=2)
    return SweepResults(table, results, list(product(*places)))


def _unsolved(table: Table, point: Point) -> Result:
    """Stands for a point that has no iterate, so that every point has a result."""
    row = table.rows[point]
    varied = zip(table.axes, table.coordinates(point), strict=True)
    return Result(
        {
            "format": 1,  # it has no phases
            "status": (Status.LIMIT if row.status == PENDING else Status.FAILED).value,
            "message": row.message or "The sweep's budget of paid calls was spent.",
            "objective": {"value": None, "unit": "", "sense": None},
            "params": {axis.name: {"value": value, "unit": axis.unit} for axis, value in varied},
            "time": {"values": [], "unit": ""},
            **{key: {} for key in ("outputs", "states", "controls", "free")},
            "violation": None,
            "verification": {"state_error": None, "path_violation": None},
            "iterations": 0,
            "solve_seconds": 0.0,
            "qubo": None,
        }
    )
