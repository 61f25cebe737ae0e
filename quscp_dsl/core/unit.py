"""A unit as plain data, so that a compiled model needs no unit library."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    text: str  # as the user wrote it; "" for none
    factor: float  # one of it, in SI base units (angles in radians)
    si_text: str  # the SI unit of the same dimension, such as "m/s^2"; "" if dimensionless


NO_UNIT = Unit("", 1.0, "")
