"""JPL's DE421 as piecewise polynomials: heliocentric, in ecliptic J2000, in SI and TDB.

The ephemeris holds Chebyshev series on equal intervals, in equatorial axes. A body's heliocentric
place is a weighted sum of two or three of them, and their intervals all divide 32 days. So that sum
is itself a polynomial on each of the shortest intervals, which is an `Interpolant`. Nothing is
fitted, and the velocity is the exact derivative of the position.
"""

import math
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.dates import DAY, date_text
from quscp_dsl.core.errors import suggestion
from quscp_dsl.language.tables.interpolant import Interpolant

NAME, FRAME, TIME_SCALE = "DE421", "ecliptic J2000", "TDB"
SPAN = (-36552.5 * DAY, 73079.5 * DAY)  # the last moment is not included

# Sidereal periods about the Sun, in days. From Mars outwards a body is its system's barycentre.
PERIODS = {
    "mercury": 87.97,
    "venus": 224.70,
    "earth": 365.26,
    "emb": 365.26,
    "moon": 365.26,
    "mars": 686.98,
    "jupiter": 4332.6,
    "saturn": 10759.0,
    "uranus": 30689.0,
    "neptune": 60182.0,
    "pluto": 90560.0,
}
MONTH = 27.32  # the Moon's about the Earth
BODIES = ("sun", *PERIODS)

_GM_KEYS = dict(zip(BODIES, "S12BBB456789", strict=True))
_KNOTS_PER_TURN = 8
_OBLIQUITY = math.radians(84381.448 / 3600)
_COS, _SIN = math.cos(_OBLIQUITY), math.sin(_OBLIQUITY)
TO_ECLIPTIC = np.array([[1.0, 0.0, 0.0], [0.0, _COS, _SIN], [0.0, -_SIN, _COS]])


def body_named(text: str) -> str:
    """The name in `BODIES` that `text` gives, in either case; otherwise a ValueError."""
    if (name := text.strip().lower()) in BODIES:
        return name
    hint = suggestion(name, list(BODIES)) or f"; it has {', '.join(BODIES)}"
    raise ValueError(f"{NAME} has no body {text[:40]!r}{hint}")


def span_text() -> str:
    """The dates that the ephemeris covers, for messages."""
    return " to ".join(date_text(end, "days") for end in SPAN)


def check_date(seconds: float) -> None:
    """Raise a ValueError if this time since J2000 lies outside the ephemeris."""
    if not SPAN[0] <= seconds < SPAN[1]:
        raise ValueError(
            f"{date_text(seconds, 'auto')} is outside {NAME}, which covers {span_text()}"
        )


def gm(body: str) -> float:
    """The gravitational parameter of `body` in m³/s²; from Mars outwards, with its moons."""
    constants = _constants()
    share = {"earth": 1 - _moon_mass_share(), "moon": _moon_mass_share()}.get(body, 1.0)
    return share * constants[f"GM{_GM_KEYS[body]}"] * (1e3 * constants["AU"]) ** 3 / DAY**2


def body_state(body: str, seconds: Array | float, order: int = 0) -> Array:
    """(..., 3): the position of `body` at these times, or its derivative of this order."""
    times = np.asarray(seconds, dtype=float)
    if body == "sun":
        return np.zeros((*times.shape, 3))
    return np.stack([coordinate(body, axis, order)(times) for axis in range(3)], axis=-1)


def sun_from_barycentre(seconds: Array) -> Array:
    """(times, 6): the Sun's position and velocity about the solar system's barycentre."""
    series = _chebyshev_series("sun")
    length = (SPAN[1] - SPAN[0]) / len(series)
    cells, shares = np.divmod((seconds - SPAN[0]) / length, 1)
    own = series[cells.astype(int)].T  # (terms, axes, times)
    rates = np.polynomial.chebyshev.chebder(own, scl=2 / length)
    values = (np.polynomial.chebyshev.chebval(2 * shares - 1, it, False) for it in (own, rates))
    return np.vstack([1e3 * TO_ECLIPTIC @ it for it in values]).T


class Coordinate(Interpolant):
    """One coordinate of a body, or a derivative of it. It is NaN outside the span.

    Its numbers are read when they are first needed, and it is pickled by name.
    """

    body: str
    axis: int

    def __init__(self, body: str, axis: int, order: int) -> None:
        vars(self).update(body=body, axis=axis, method="ephemeris", orders=(order,))

    def __reduce__(self) -> tuple[Any, ...]:
        return coordinate, (self.body, self.axis, *self.orders)

    def __repr__(self) -> str:
        return f"Coordinate({self.body!r}, {self.axis}, {self.orders[0]})"

    def derivative(self, axis: int) -> Interpolant:
        return coordinate(self.body, self.axis, self.orders[0] + 1)

    @cached_property
    def knots(self) -> tuple[Array, ...]:
        period = MONTH if self.body == "moon" else PERIODS[self.body]
        return (np.arange(*SPAN, period * DAY / _KNOTS_PER_TURN),)

    @cached_property
    def breaks(self) -> tuple[Array, ...]:
        return (np.linspace(*SPAN, self.base.shape[-1] - 1),)

    @cached_property
    def base(self) -> Array:
        return _polynomials(self.body)[self.axis]


@cache
def coordinate(body: str, axis: int, order: int) -> Coordinate:
    """The derivative of this order of x, y or z (`axis` 0, 1 or 2) of a body other than the Sun."""
    return Coordinate(body, axis, order)


def _array(name: str) -> Any:
    """One of the NumPy files of the package `de421`."""
    with (resources.files("de421") / f"{name}.npy").open("rb") as file:
        return np.load(file)


@cache
def _constants() -> dict[str, float]:
    """The constants of the ephemeris by JPL's names, in km for AU and in AU³/day² for each GM."""
    return {name.decode("ascii"): float(value) for name, value in _array("constants")}


def _moon_mass_share() -> float:
    """The Moon's share of the mass of the Earth and the Moon together."""
    return 1 / (1 + _constants()["EMRAT"])


@cache
def _chebyshev_series(name: str) -> Array:
    """(intervals, axes, terms): the coefficients of a position, in km."""
    return _array(f"jpl-{name}")


@cache
def _polynomials(body: str) -> tuple[Array, ...]:
    """For each axis, (powers, cells) of the seconds since the start of the cell."""
    weights = {
        "emb": {"earthmoon": 1.0},
        "earth": {"earthmoon": 1.0, "moon": -_moon_mass_share()},  # its Moon is geocentric
        "moon": {"earthmoon": 1.0, "moon": 1 - _moon_mass_share()},
    }.get(body, {body: 1.0}) | {"sun": -1.0}
    series = [(weight, _chebyshev_series(name)) for name, weight in weights.items()]
    cells, _, terms = np.max([own.shape for _, own in series], axis=0)
    total = np.zeros((3, terms, cells + 2))
    for weight, own in series:
        parts, size = cells // len(own), own.shape[-1]
        turned = np.tensordot(1e3 * weight * TO_ECLIPTIC, own, axes=(1, 1)).swapaxes(1, 2)
        for part in range(parts):
            total[:, :size, 1 + part : -1 : parts] += _to_powers(size, part, parts) @ turned
    total /= ((SPAN[1] - SPAN[0]) / cells) ** np.arange(terms)[:, None]
    total[..., [0, -1]] = np.nan
    return tuple(total)


def _to_powers(size: int, part: int, parts: int) -> Array:
    """From Chebyshev terms to powers of s, which runs from 0 to 1 over one part of the interval."""
    start, width = 2 * part / parts - 1, 2 / parts
    argument = start * np.eye(size) + width * np.eye(size, k=-1)  # multiplies a polynomial by x
    columns = [np.eye(size)[0], argument[:, 0]]
    while len(columns) < size:
        columns.append(2 * argument @ columns[-1] - columns[-2])
    return np.array(columns).T
