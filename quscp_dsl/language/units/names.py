"""Look up one unit name with Pint. Pint's expression evaluator never sees a model's text."""

from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from quscp_dsl.core.errors import suggestion
from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language.syntax.text import Fault, same_letters, shortened
from quscp_dsl.language.units.measure import CURRENCIES, NamedUnit, base_dimension

_DIMENSIONS = ("mass", "length", "time", "current", "temperature", "substance", "luminosity")
_PREFIXED_BASES = ("meter", "second", "ampere", "kelvin", "mole", "candela", "radian")
_SIGNS = {"°": "deg", "%": "percent", "°R": "degR", "€": "EUR", "$": "USD", "£": "GBP"}
_MONEY = {
    prefix + code: (factor, code)
    for code in CURRENCIES
    for prefix, factor in (("", 1.0), ("c", 0.01), ("k", 1e3), ("M", 1e6))
}
_OFFSET_SCALES = ("degc", "degf", "°c", "°f", "celsius", "fahrenheit")
_AMBIGUOUS = {
    "G": "write g0 for standard gravity, or gauss",
    "gs": "write g0 for standard gravity, or g for grams",
    "hs": "write h for hours",
    "ton": "write tonne for 1000 kg, or use lb",
    "tons": "write tonne for 1000 kg, or use lb",
    "NM": "write nmi for nautical miles, or N*m",
    "mil": "write mrad, inch or mile",
    "dps": "write deg/s",
    "¥": "write JPY or CNY",
}


@cache
def _registry(shipped: bool) -> Any:
    import pint

    if shipped:
        return pint.UnitRegistry(str(shipped_folder("grammars") / "units.txt"))
    return pint.UnitRegistry()


def is_unit_name(name: str) -> bool:
    return name in _MONEY or (name.isidentifier() and _shipped_unit(same_letters(name)) is not None)


@lru_cache(maxsize=1024)
def named_unit(written: str) -> NamedUnit:
    """The unit with this name, or a `Fault`."""
    name = _SIGNS.get(written) or same_letters(written)
    if {name.lower(), written.lower()} & set(_OFFSET_SCALES):
        raise _offset_fault(written)
    if money := _MONEY.get(name) or _MONEY.get(name[:-1] + _SIGNS.get(name[-1], "?")):
        return NamedUnit(written, money[0], base_dimension(money[1]))
    if name in _AMBIGUOUS:
        raise Fault(f"the unit '{name}' is ambiguous: {_AMBIGUOUS[name]}")
    found = (_shipped_unit(name) or _spelled_out_unit(name)) if name.isidentifier() else None
    if found is None:
        raise Fault(f"unknown unit '{shortened(written)}'{_near_miss(name)}")
    factor, dimensionality = found
    powers = (dimensionality.get(f"[{base}]", 0) for base in _DIMENSIONS)
    dimension = tuple(int(power) if power == int(power) else Fraction(power) for power in powers)
    return NamedUnit(written, factor, dimension)


def _offset_fault(name: str) -> Fault:
    return Fault(
        f"'{name}' does not start at zero, so it cannot be multiplied: use K "
        "(0 °C is 273.15 [K], and a difference of 1 °C is 1 [K])"
    )


@cache
def _shipped_names() -> frozenset[str]:
    """Taken once, before Pint adds the prefixed units that it is asked for."""
    return frozenset(_registry(True))


def _shipped_unit(name: str) -> tuple[float, Any] | None:
    from pint.util import UnitsContainer

    registry, names = _registry(True), _shipped_names()
    prefixed = {*registry.get_group("prefixed").members, *_PREFIXED_BASES}
    # Only words take a plural: `days` is clear, but `kms` could be km*s or km/s.
    singular = name[:-1] if len(name) > 3 and name.endswith("s") else name
    for spelling in (name, singular):
        if spelling not in names and not any(
            prefix and unit in prefixed and not plural
            for prefix, unit, plural in registry.parse_unit_name(spelling)
        ):
            continue
        if spelling != name and spelling not in names and len(spelling) < 4:
            continue
        units = UnitsContainer({registry.get_name(spelling): 1})
        return float(registry.get_root_units(units)[0]), registry.get_dimensionality(units)
    return None


def _spelled_out_unit(name: str) -> tuple[float, Any] | None:
    """A unit from Pint's whole table, under its full name only."""
    from pint.util import UnitsContainer

    if len(name) < 4:
        return None
    registry = _registry(False)
    for prefix, unit, _ in registry.parse_unit_name(name):
        if prefix or name not in (unit, unit + "s"):
            continue
        units = UnitsContainer({unit: 1})
        dimensionality = registry.get_dimensionality(units)
        if any(base.strip("[]") not in _DIMENSIONS for base in dimensionality):
            return None
        if registry.Quantity(0.0, units).to_root_units().magnitude != 0:
            raise _offset_fault(name)
        grams = dimensionality.get("[mass]", 0)  # Pint's root unit of mass is the gram
        return float(registry.get_root_units(units)[0]) * 1e-3**grams, dimensionality
    return None


def _near_miss(name: str) -> str:
    if name.endswith("s") and is_unit_name(name[:-1]):
        return f"; did you mean '{name[:-1]}', '{name[:-1]}/s' or '{name[:-1]}*s'?"
    common = ["km", "mm", "cm", "ms", "mN", "kN", "MN", "kW", "MW", "kJ", "kPa", "MPa", "kWh"]
    names = [*common, *CURRENCIES, *sorted(_shipped_names())]
    return (
        suggestion(name, names)
        or ": square brackets hold a unit, or a size or an index in declared names"
    )
