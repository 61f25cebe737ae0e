"""Find numbers that were probably meant in a variable's unit, such as degrees, but are not in it.

`A <= 30` is 30 of A's own degrees, yet `abs(A) <= 30` is 30 radians. Angles and percentages are
dimensionless, so the check of units cannot catch this.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from quscp_dsl.core.errors import Location
from quscp_dsl.language.model import Largest, Model, Norm, Variable
from quscp_dsl.language.semantics.usage import all_dynamics, all_variables
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.values.numeric import at_defaults


class _Scaled(NamedTuple):
    """An expression that a reader would take to be in this variable's unit, to this power."""

    variable: Variable
    power: int = 1


def bare_numbers(model: Model) -> list[tuple[str, Location]]:
    """At most one note for each line, in the order of the lines."""
    reader = _Reader(model)
    found: dict[int, tuple[str, Location]] = {}
    for place, note in (*reader.limits(), *reader.offsets()) if reader.has_scaled_units else ():
        found.setdefault(place.line, (f"line {place.line} {note}", place))
    return [found[line] for line in sorted(found)]


class _Reader:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.variables = all_variables(model)
        self.known: dict[sympy.Expr, _Scaled | None] = {
            symbol: _Scaled(variable)
            for variable in self.variables
            if not variable.unit.si_text and not math.isclose(variable.unit.factor, 1)
            for symbol in (*variable.symbols, *variable.initial, *variable.final)
        }
        for sample in model.samples:
            if scaled := self.known.get(sample.expression):
                self.known[sample.symbol] = scaled
        self.has_scaled_units = bool(self.known)
        self.numbers = at_defaults(model.params)
        self.bare_params = {
            symbol: param.name
            for param in model.params
            if not param.unit.text
            for symbol in param.symbols
        }

    def limits(self) -> Iterator[tuple[Location, str]]:
        """`abs(A) <= 30`, and `A <= limit` or `A in 0 .. limit` with `param limit = 30`."""
        pairs = [
            (variable.location, symbol, bound, variable.unit.text)
            for variable in self.variables
            for bounds in (variable.upper, variable.lower)
            for symbol, bound in zip(variable.symbols, bounds, strict=True)
        ]
        for constraint in self.model.constraints:
            for relation in (case.relation for case in constraint.cases):
                place, unit = constraint.location, relation.unit.text
                pairs.append((place, relation.left, relation.right, unit))
                pairs.append((place, relation.right, relation.left, unit))
        for place, subject, limit, unit in pairs:
            # A number with a unit, or alone against a variable, gives the relation that unit.
            is_bare = not unit or limit.as_coeff_Mul()[1] in self.bare_params
            if is_bare and (scaled := self._scaled(subject)):
                # A fraction is a natural limit for a percentage.
                yield from self._note(place, scaled, limit, 0 if _in_degrees(scaled) else 1)

    def offsets(self) -> Iterator[tuple[Location, str]]:
        """`A - 180`. A sum does not keep its terms' units, so only more than a turn is noted."""
        seen: set[sympy.Expr] = set()
        for place, expression in self._expressions():
            pending = [expression]
            while pending:
                part = pending.pop()
                if part in seen:
                    continue
                seen.add(part)
                pending.extend(part.args)
                scaled = self._scaled(part) if part.is_Add else None
                if scaled and scaled.power == 1 and _in_degrees(scaled):
                    for term in part.args:
                        yield from self._note(place, scaled, term, math.tau)

    def _expressions(self) -> Iterator[tuple[Location, sympy.Expr]]:
        model = self.model
        for constraint in model.constraints:
            for relation in constraint.relations:
                yield constraint.location, relation.left
                yield constraint.location, relation.right
        for dynamics in all_dynamics(model):
            yield from ((dynamics.location, rate) for rate in dynamics.rates)
        yield from ((entry.location, entry.integrand) for entry in model.integrals)
        if model.objective:
            yield model.objective.location, model.objective.expression

    def _note(
        self, place: Location, scaled: _Scaled, constant: sympy.Expr, harmless: float
    ) -> Iterator[tuple[Location, str]]:
        """Only a round number is noted: `pi/6`, `atan(2)` and `30 [deg]` are not round in SI."""
        value = abs(self.numbers(constant))
        if not (harmless < value < 1e6 and math.isclose(value, round(value, 2), rel_tol=1e-12)):
            return
        variable, power = scaled
        unit = variable.unit.text
        if power != 1:
            unit = f"{unit}^{power}" if unit.isalpha() else f"({unit})^{power}"
        unscaled = constant.as_coeff_Mul()[1]
        if param := self.bare_params.get(unscaled):
            value = abs(self.numbers(unscaled))
        what = f"the param {shortened(param)}" if param else f"the number {value:g}"
        meaning = f"{value / variable.unit.factor**power:.4g} {unit}"
        if _in_degrees(scaled) and power == 1:
            meaning = f"{value:g} rad ({meaning})"
        remedy = (
            f"give the param a unit, such as [{unit}]" if param else f"write {value:g} [{unit}]"
        )
        name = shortened(variable.name)
        yield place, f"reads {what} as {meaning}, not in the unit of {name}; {remedy}"

    def _scaled(self, expression: sympy.Expr) -> _Scaled | None:
        if expression not in self.known:
            self.known[expression] = self._combined(expression)
        return self.known[expression]

    def _combined(self, expression: sympy.Expr) -> _Scaled | None:
        if expression.is_Mul:  # a sign, a mean or a double; any other factor may be a conversion
            factor, rest = expression.as_coeff_Mul()
            keeps_unit = factor.is_Rational and 0.5 <= abs(factor) <= 2 and not rest.is_Mul
            return self._scaled(rest) if keeps_unit else None
        if expression.is_Pow and expression.exp == 2:
            base = self._scaled(expression.base)
            return base._replace(power=2) if base and base.power == 1 else None
        if expression.is_Add or isinstance(expression, Norm | Largest):
            varying = (part for part in expression.args if math.isnan(self.numbers(part)))
            parts = list(map(self._scaled, varying))
            units = {part and (part.variable.unit.factor, part.power) for part in parts}
            return parts[0] if len(units) == 1 else None
        return None


def _in_degrees(scaled: _Scaled) -> bool:
    return math.isclose(scaled.variable.unit.factor, math.pi / 180)
