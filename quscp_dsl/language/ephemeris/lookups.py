"""The positions and velocities of bodies as SymPy functions of a time since J2000, in SI."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy

from quscp_dsl.core.dates import DATE_UNIT, DAY
from quscp_dsl.core.errors import Location
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.ephemeris.de421 import NAME, SPAN, coordinate
from quscp_dsl.language.ephemeris.sampled import SampledBody
from quscp_dsl.language.operations import BodyCoordinate, Lookup
from quscp_dsl.language.tables.interpolant import Interpolant
from quscp_dsl.language.tables.table import Table

DATE_SYMBOL = sympy.Symbol("date", real=True)  # in which a declared body's state is written
Source = str | SampledBody  # a body of DE421 by its name, or one from a SPICE kernel


class BodyLookup(Lookup, BodyCoordinate):
    """A coordinate that is a piecewise polynomial in the date."""

    source: ClassVar[Source]

    @classmethod
    def interpolant(cls) -> Interpolant:
        return cls.table.interpolant

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return _made(self.source, self.axis, self.orders[0] + 1, *self.args)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _made, (self.source, self.axis, *self.orders, *self.args)


def position(body: Source) -> tuple[type[BodyLookup], ...]:
    """The functions x, y and z of `body`. The Sun, which is the origin, has none."""
    return tuple(_function(body, axis, 0) for axis in range(3) if body != "sun")


def velocity(body: Source) -> tuple[type[BodyLookup], ...]:
    """The rates of `position(body)`."""
    return tuple(_function(body, axis, 1) for axis in range(3) if body != "sun")


@lru_cache(maxsize=1024)
def _function(source: Source, axis: int, order: int) -> type[BodyLookup]:
    interpolant: Interpolant
    if isinstance(source, str):
        body, path, span, interpolant = source, NAME, SPAN, coordinate(source, axis, order)
    else:
        body, path, span = source.name, source.path, source.span
        interpolant = replace(source.coordinates[axis], orders=(order,))
    name, unit = f"{body}_{'xyz'[axis]}", ("m", "m/s", f"m/s^{order}")[min(order, 2)]
    table = Table(
        name=name,
        arguments=("t",),
        argument_units=(Unit(DATE_UNIT, DAY, "s"),),
        unit=Unit(unit, 1.0, unit),
        axes=(np.array(span),),
        values=np.zeros(2),  # only the span is of use, and that no cell is empty
        interpolant=interpolant,
        path=path,
        location=Location(path, 0, 0),
    )
    attributes = {"table": table, "orders": (order,), "steered": (False,), "source": source}
    return type(f"{name}{order}", (BodyLookup,), {**attributes, "body": body, "axis": axis})


def _made(source: Source, axis: int, order: int, time: sympy.Expr) -> BodyLookup:
    return _function(source, axis, order)(time, evaluate=False)
