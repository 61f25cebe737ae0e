"""Dimensions, and the units in which a quantity was written."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import zip_longest

from quscp_dsl.core.dates import DATE_UNIT, DAY
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.limits import MAX_EXPONENT
from quscp_dsl.language.syntax.text import Fault

SI_BASES = ("kg", "m", "s", "A", "K", "mol", "cd")
CURRENCIES = (  # by their ISO 4217 codes; each is a dimension of its own
    *("EUR", "USD", "GBP", "JPY", "CNY", "CHF", "CAD", "AUD", "NZD", "INR", "KRW", "SEK"),
    *("NOK", "DKK", "PLN", "CZK", "HUF", "BRL", "MXN", "ZAR", "SGD", "HKD", "TWD", "TRY"),
)
BASES = (*SI_BASES, *CURRENCIES)
Dimension = tuple[Fraction | int, ...]  # the power of each of BASES, up to the last currency used
DIMENSIONLESS: Dimension = (0,) * len(SI_BASES)


@dataclass(frozen=True)
class NamedUnit:
    name: str
    factor: float
    dimension: Dimension


Spelling = tuple[tuple[NamedUnit, Fraction | int], ...]


@dataclass(frozen=True)
class Measure:
    """A dimension, with the named units and powers that spell it, or None for plain SI."""

    dimension: Dimension = DIMENSIONLESS
    spelling: Spelling | None = ()
    written: str = ""  # the user's own text, until an operation changes the unit

    @property
    def is_dimensionless(self) -> bool:
        return self.dimension == DIMENSIONLESS

    @property
    def is_date(self) -> bool:
        return self.written == DATE_UNIT

    @property
    def is_money(self) -> bool:
        """Whether it is a unit with a currency, such as EUR/MWh, as the user wrote it."""
        return bool(self.written) and len(self.dimension) > len(SI_BASES)

    def elapsed(self) -> "Measure":
        """The unit of a difference, which for dates is days."""
        return replace(self, written="") if self.is_date else self

    @property
    def si_text(self) -> str:
        powers = list(zip(BASES, self.dimension, strict=False))
        return _unit_text(powers[len(SI_BASES) :] + powers[: len(SI_BASES)])

    @property
    def unit(self) -> Unit:
        si_text = self.si_text
        factor = _factor(self.spelling or ())
        if self.spelling is None or not 1e-200 < factor < 1e200:
            return Unit(si_text, 1.0, si_text)
        text = self.written or _unit_text([(named.name, power) for named, power in self.spelling])
        return Unit(text, factor, si_text)

    def in_si(self) -> "Measure":
        return Measure(self.dimension, () if self.is_dimensionless else None)

    def times(self, other: "Measure") -> "Measure":
        """The product. `km / s` keeps that spelling; `km * m` and `deg * m` fall back to SI."""
        if self == BARE or other == BARE:
            return (other if self == BARE else self).elapsed()
        pairs = zip_longest(self.dimension, other.dimension, fillvalue=0)
        product = Measure(_checked([first + second for first, second in pairs]), None)
        if self.spelling is None or other.spelling is None or product.is_dimensionless:
            return product.in_si()
        spelling = merged(self.spelling + other.spelling)
        kinds = {named.dimension for named, _ in spelling} - {DIMENSIONLESS}
        return Measure(product.dimension, spelling) if len(kinds) == len(spelling) else product

    def to_power(self, exponent: Fraction | int) -> "Measure":
        if self == BARE or exponent == 1:
            return self
        result = Measure(_checked([power * exponent for power in self.dimension]), None)
        if self.spelling is None or result.is_dimensionless:
            return result.in_si()
        return Measure(result.dimension, tuple((unit, n * exponent) for unit, n in self.spelling))

    def per(self, time: "Measure") -> "Measure":
        """The unit of a rate. Unlike a product it always keeps its spelling: `deg/s`, `km/h/s`."""
        below = tuple((named, -power) for named, power in time._spelled())
        return spelled(self._spelled() + below, "")

    def _spelled(self) -> Spelling:
        if self.spelling is not None:
            return self.spelling
        return tuple(
            (NamedUnit(name, 1.0, base_dimension(name)), power)
            for name, power in zip(BASES, self.dimension, strict=False)
        )

    def __str__(self) -> str:
        """For messages: the unit as written, and in SI where that differs."""
        unit = self.unit
        if self.is_dimensionless:
            return f"[{unit.text}] (dimensionless)" if unit.text else "dimensionless"
        return f"[{unit.text}]" + (f" ({unit.si_text})" if unit.text != unit.si_text else "")


BARE = Measure()
_TIME = tuple(int(base == "s") for base in SI_BASES)
DATE = Measure(_TIME, ((NamedUnit("day", DAY, _TIME), 1),), DATE_UNIT)


def base_dimension(name: str) -> Dimension:
    """The dimension of one of `BASES`."""
    return _checked([int(name == base) for base in BASES])


def spelled(spelling: Spelling, written: str) -> Measure:
    """The measure of a unit in square brackets."""
    each = ([own * power for own in named.dimension] for named, power in spelling)
    dimension = [sum(powers) for powers in zip_longest(DIMENSIONLESS, *each, fillvalue=0)]
    if not 1e-200 < _factor(spelling) < 1e200:
        raise Fault(f"the unit [{written}] is too large or too small")
    return Measure(_checked(dimension), merged(spelling), written)


def merged(spelling: Spelling) -> Spelling:
    powers: dict[NamedUnit, Fraction | int] = {}
    for named, power in spelling:
        powers[named] = powers.get(named, 0) + power
    return tuple((named, power) for named, power in powers.items() if power)


def _factor(spelling: Spelling) -> float:
    try:
        return math.prod((named.factor ** float(power) for named, power in spelling), start=1.0)
    except OverflowError:
        return math.inf


def _checked(powers: list[Fraction | int]) -> Dimension:
    if any(abs(float(power)) > MAX_EXPONENT or power.denominator > 10**12 for power in powers):
        raise Fault(f"the power of a unit is limited to {MAX_EXPONENT:,}, and to 12 decimals")
    while len(powers) > len(SI_BASES) and not powers[-1]:
        powers = powers[:-1]
    return tuple(int(power) if power.denominator == 1 else power for power in powers)


def _unit_text(powers: list[tuple[str, Fraction | int]]) -> str:
    def raised(name: str, power: Fraction | int) -> str:
        if power.denominator != 1:
            return f"{name}^({power})"
        return name if power == 1 else f"{name}^{power}"

    above = "*".join(raised(name, power) for name, power in powers if power > 0)
    below = "".join("/" + raised(name, -power) for name, power in powers if power < 0)
    return (above or "1") + below if below else above
