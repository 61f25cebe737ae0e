"""The positions and velocities of bodies as SymPy functions of a time since J2000, in SI."""

from functools import cache
from typing import Any, ClassVar

import numpy as np
import sympy

from quscp_dsl.core.dates import DATE_UNIT, DAY
from quscp_dsl.core.errors import Location
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.ephemeris.de421 import NAME, SPAN, coordinate
from quscp_dsl.language.operations import Lookup
from quscp_dsl.language.tables.interpolant import Interpolant
from quscp_dsl.language.tables.table import Table


class BodyLookup(Lookup):
    """A coordinate of a body. Each body, axis and order of derivative is a subclass."""

    body: ClassVar[str]
    axis: ClassVar[int]

    @classmethod
    def interpolant(cls) -> Interpolant:
        return cls.table.interpolant

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return _made(self.body, self.axis, self.orders[0] + 1, *self.args)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _made, (self.body, self.axis, *self.orders, *self.args)


def position(body: str) -> tuple[type[BodyLookup], ...]:
    """The functions x, y and z of `body`. The Sun, which is the origin, has none."""
    return tuple(_function(body, axis, 0) for axis in range(3) if body != "sun")


def velocity(body: str) -> tuple[type[BodyLookup], ...]:
    """The rates of `position(body)`."""
    return tuple(_function(body, axis, 1) for axis in range(3) if body != "sun")


@cache
def _function(body: str, axis: int, order: int) -> type[BodyLookup]:
    name, unit = f"{body}_{'xyz'[axis]}", ("m", "m/s", f"m/s^{order}")[min(order, 2)]
    table = Table(
        name=name,
        arguments=("t",),
        argument_units=(Unit(DATE_UNIT, DAY, "s"),),
        unit=Unit(unit, 1.0, unit),
        axes=(np.array(SPAN),),
        values=np.zeros(2),  # only the span is of use, and that no cell is empty
        interpolant=coordinate(body, axis, order),
        path=NAME,
        location=Location(NAME, 0, 0),
    )
    attributes = {"table": table, "orders": (order,), "steered": (False,)}
    return type(f"{name}{order}", (BodyLookup,), {**attributes, "body": body, "axis": axis})


def _made(body: str, axis: int, order: int, time: sympy.Expr) -> BodyLookup:
    return _function(body, axis, order)(time, evaluate=False)
