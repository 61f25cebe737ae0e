"""The lookups that a solution makes in its tables, and warnings where a table has no data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quscp_dsl.compiler.compiled import Quantity, TableLookups
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.dates import DATE_UNIT, date_text
from quscp_dsl.core.wording import quantity
from quscp_dsl.language.tables.table import Table
from quscp_dsl.transcription.verifier import Verifier

_BETWEEN_NODES = 7  # points looked at inside each segment
_MOST_ROWS = 5_000  # of one sum over data; beyond it, evenly chosen ones stand for the rest
# Of an argument's range, or of a lookup's weight, what may lie where there is no data. A bound at a
# table's very edge is met at the nodes, but only nearly between them.
_SLACK_AT_NODES, _SLACK_BETWEEN = 1e-6, 1e-3


@dataclass(frozen=True)
class Trace:
    """Lookups in one table, in SI.

    Attributes:
        times: When each is made; NaN for one that does not depend on time.
        arguments: (arguments, lookups).
        slack: How far each may lie outside the data unremarked.
    """

    table: Table
    times: Array
    arguments: Array
    slack: Array

    @property
    def beyond(self) -> Array:
        """(arguments, lookups): how far outside its range each is, as a share of that range."""
        first, last = np.array([knots[[0, -1]] for knots in self.table.axes]).T[:, :, None]
        return np.maximum(first - self.arguments, self.arguments - last) / (last - first)

    @property
    def lacks_data(self) -> NDArray[np.bool_]:
        """Whether each lookup lies outside the range or rests on an empty cell."""
        empty = self.table.empty_share(*self.arguments)
        return np.maximum(self.beyond.max(axis=0), empty) > self.slack


def table_traces(verifier: Verifier) -> list[Trace]:
    """A trace for each table that the solution of `verifier` looks up."""
    instance, mesh = verifier.instance, verifier.trajectory.mesh
    if not instance.model.lookups:
        return []
    shares = np.linspace(0, 1, _BETWEEN_NODES + 1, endpoint=False)
    fractions = np.append(mesh[:-1, None] + np.diff(mesh)[:, None] * shares, mesh[-1])
    slack = np.where(np.arange(len(fractions)) % len(shares), _SLACK_BETWEEN, _SLACK_AT_NODES)
    dense = verifier.sample(fractions)
    pieces: dict[Table, list[Array]] = {}
    for group in instance.model.lookups:
        chosen = {"always": slice(None), "final": slice(-1, None)}.get(group.when, slice(1))
        own, inputs, allowed = fractions[chosen], dense[:, chosen], slack[chosen]
        if group.when == "samples":
            own, inputs = _at_samples(verifier, group, dense[:, :1])
            allowed = np.full(len(own), _SLACK_AT_NODES)
        times = instance.times(own, verifier.trajectory.frees) + (
            np.nan if group.when == "once" else 0
        )
        values = instance.function(group.kernel).value(inputs, own)
        for is_made, *arguments in values.reshape(-1, 1 + len(group.table.axes), len(own)):
            rows = np.array([times, allowed, *arguments])
            kept = (is_made > 0) & np.isfinite(rows[2:]).all(axis=0)
            pieces.setdefault(group.table, []).append(rows[:, kept])
    joined = ((table, np.hstack(parts)) for table, parts in pieces.items())
    return [Trace(table, rows[0], rows[2:], rows[1]) for table, rows in joined if rows.size]


def _at_samples(verifier: Verifier, group: TableLookups, first: Array) -> tuple[Array, Array]:
    """The fractions of the span at which the rows lie, and the kernel's inputs there."""
    assert group.times is not None and group.cells is not None
    cells = group.cells[:, :: 1 + group.cells.shape[1] // _MOST_ROWS]
    constant = np.vstack([np.repeat(first, cells.shape[1], axis=1), cells])
    (times,) = verifier.instance.function(group.times).value(constant)
    fractions = verifier.instance.as_fractions(times, verifier.trajectory.frees)
    fractions = np.clip(np.nan_to_num(fractions), 0, 1)
    return fractions, np.vstack([verifier.sample(fractions), cells])


def table_warnings(verifier: Verifier) -> list[str]:
    """A sentence for each way in which the solution rests on what a table does not hold."""
    time = verifier.instance.model.time
    found: list[str] = []
    beyond: dict[str, str] = {}
    for trace in table_traces(verifier):
        if (table := trace.table).method == "ephemeris":
            (dates,), body = trace.arguments, table.name.rpartition("_")[0]
            covered = " to ".join(date_text(end, "days") for end in table.axes[0])
            for moment in dates[np.isnan(table.interpolant(dates))][:1]:
                beyond.setdefault(
                    body,
                    f'"{body}" is looked up at {date_text(moment)}, where it has no value: '
                    f"{table.path} covers {covered}.",
                )
        else:
            found += _warnings(trace, time)
    return [*found, *beyond.values()]


def _warnings(trace: Trace, time: Quantity) -> Iterator[str]:
    table = trace.table
    head = f"The table {table.name} (line {table.location.line}) is looked up"

    def shown(axis: int, value: float) -> str:
        unit = table.argument_units[axis]
        return (
            date_text(value) if unit.text == DATE_UNIT else quantity(value / unit.factor, unit.text)
        )

    def where(axes: range, index: int) -> str:
        values = (f"{table.arguments[i]} = {shown(i, trace.arguments[i, index])}" for i in axes)
        moment = quantity(trace.times[index] / time.unit.factor, time.unit.text)
        when = f" at {time.name} = {moment}" if np.isfinite(trace.times[index]) else ""
        return f"with {' and '.join(values)}{when}"

    for axis, (knots, beyond) in enumerate(zip(table.axes, trace.beyond, strict=True)):
        if (beyond > trace.slack).any():
            rule = "its nearest value is held" if table.method == "held" else "it is extrapolated"
            yield (
                f"{head} {where(range(axis, axis + 1), int(beyond.argmax()))}, outside its range "
                f"of {shown(axis, knots[0])} to {shown(axis, knots[-1])}, so {rule}; extend the "
                f"table, or keep {table.arguments[axis]} within it."
            )
    share = table.empty_share(*trace.arguments)
    if (share > trace.slack).any():
        yield (
            f"{head} {where(range(len(table.axes)), int(share.argmax()))}, which rests on an empty "
            "cell, so the value is estimated from the cells near it; fill the cell, or keep the "
            "solution away from it."
        )
