"""A table as plain data, so that a compiled model can carry it."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.errors import Location
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.tables.interpolant import Interpolant


@dataclass(frozen=True, eq=False)
class Table:
    """A function of one or two arguments, given by its values.

    Attributes:
        arguments: The name of each.
        axes: The rising values of each argument, in SI.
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
    rows: int
    location: Location
