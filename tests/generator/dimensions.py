"""Dimensions of quantities, and units to write them in."""

import math
from dataclasses import dataclass, replace

# Each unit's size in SI, by definition, so that the package's own table is not relied on.
LENGTH_UNITS = {"m": 1.0, "km": 1e3, "mm": 1e-3, "ft": 0.3048, "nmi": 1852.0}
MASS_UNITS = {"kg": 1.0, "g": 1e-3, "lb": 0.45359237}
TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0, "ms": 1e-3}


@dataclass(frozen=True)
class Dimension:
    """Powers of length, mass and time. An instant is a time that moves with the origin of time."""

    length: int = 0
    mass: int = 0
    time: int = 0
    is_instant: bool = False

    @property
    def powers(self) -> tuple[int, int, int]:
        return self.length, self.mass, self.time

    def __mul__(self, other: "Dimension") -> "Dimension":
        return Dimension(*(a + b for a, b in zip(self.powers, other.powers, strict=True)))

    def __pow__(self, exponent: int) -> "Dimension":
        return Dimension(*(power * exponent for power in self.powers))

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1

    def factor(self, base_sizes: tuple[float, ...]) -> float:
        """The size of this dimension's unit, given those of length, mass and time."""
        return math.prod(size**power for size, power in zip(base_sizes, self.powers, strict=True))


ONE = Dimension()
LENGTH = Dimension(length=1)
MASS = Dimension(mass=1)
TIME = Dimension(time=1)
INSTANT = replace(TIME, is_instant=True)
RATE = ONE / TIME
SPEED = LENGTH / TIME
ACCELERATION = SPEED / TIME
FLOW = MASS / TIME


@dataclass(frozen=True)
class Unit:
    text: str = ""
    size: float = 1.0

    @property
    def suffix(self) -> str:
        return f" [{self.text}]" if self.text else ""


def compose_unit(dimension: Dimension, length: str, mass: str, time: str) -> Unit:
    """The unit of `dimension` that is made of these base units."""
    factors = list(zip((length, mass, time), dimension.powers, strict=True))
    above = [_power(name, power) for name, power in factors if power > 0]
    below = [_power(name, -power) for name, power in factors if power < 0]
    text = "*".join(above)
    if below:
        text = f"{text or 1}/" + (below[0] if len(below) == 1 else f"({' '.join(below)})")
    return Unit(text, dimension.factor((LENGTH_UNITS[length], MASS_UNITS[mass], TIME_UNITS[time])))


def _power(name: str, power: int) -> str:
    return name if power == 1 else f"{name}^{power}"
