"""A table as plain data, so that a compiled model can carry it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.errors import Location
from quscp_dsl.core.unit import Unit
from quscp_dsl.core.wording import counted
from quscp_dsl.language.tables.interpolant import Interpolant


@dataclass(frozen=True)
class Tally:
    """How many rows of a file were read as data, and how many lines were skipped, by their kind."""

    rows: int
    skipped: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of(cls, rows: int, skipped: Mapping[str, int]) -> "Tally":
        return cls(rows, tuple((kind, count) for kind, count in skipped.items() if count))


@dataclass(frozen=True, eq=False)
class Table:
    """A function of up to four arguments, given by its values.

    Attributes:
        arguments: The name of each.
        axes: The rising values of each argument, in SI. A curve has the place of a step twice.
        values: In SI, with a dimension for each argument. An empty cell is NaN.
        path: The file, as the model names it; empty for a table that is written in place.
    """

    name: str
    arguments: tuple[str, ...]
    argument_units: tuple[Unit, ...]
    unit: Unit
    axes: tuple[Array, ...]
    values: Array
    interpolant: Interpolant
    path: str
    location: Location
    tally: Tally | None = None  # of the file

    @property
    def method(self) -> str:
        return self.interpolant.method

    def empty_share(self, *arguments: Array) -> Array:
        """From 0 to 1, the weight that empty cells would have in a linear lookup."""
        corners: list[tuple[tuple[Indices, ...], Array | float]] = [((), 1.0)]
        for axis, values in zip(self.axes, arguments, strict=True):
            place = np.interp(np.nan_to_num(values), axis, np.arange(len(axis)))
            lower = np.minimum(place.astype(int), len(axis) - 2)
            share = np.floor(place - lower) if self.method == "held" else place - lower
            corners = [
                ((*index, lower + step), weight * own)
                for index, weight in corners
                for step, own in enumerate((1 - share, share))
            ]
        return np.sum([weight * np.isnan(self.values[index]) for index, weight in corners], axis=0)


@dataclass(frozen=True)
class Data:
    """What a `data` statement read."""

    name: str
    path: str
    columns: tuple[str, ...]  # as the header has them
    tally: Tally
    location: Location
    empty_cells: int = 0

    @property
    def rows(self) -> int:
        return self.tally.rows


def file_entries(tables: tuple[Table, ...], data: tuple[Data, ...]) -> list[dict[str, Any]]:
    """What each statement read of its file, as `check` and a result list it."""
    counts: list[tuple[Table | Data, int, int]] = [(it, it.empty_cells, 0) for it in data]
    counts[:0] = [(it, int(np.isnan(it.values).sum()), len(it.interpolant.steps)) for it in tables]
    return [
        {
            "name": it.name,
            "file": it.path,
            "rows": it.tally.rows,
            "skipped": dict(it.tally.skipped),
            "empty_cells": empty_cells,
            "steps": steps,
        }
        for it, empty_cells, steps in counts
        if it.tally
    ]


def file_entry_text(entry: Mapping[str, Any]) -> str:
    """One of `file_entries`, in words."""
    parts = [f"{counted(entry['rows'], 'row')} from {entry['file']}"]
    parts += [counted(entry["empty_cells"], "empty cell")] * bool(entry["empty_cells"])
    parts += [counted(entry["steps"], "step")] * bool(entry["steps"])
    skipped = ", ".join(counted(count, kind) for kind, count in entry["skipped"].items())
    return f"{', '.join(parts)}; skipped {skipped or 'none'}"
