"""The parts of a model that can be undefined, written with the user's names."""

from dataclasses import replace

import sympy

from quscp_dsl.compiler.compiled import DomainCheck, Statement
from quscp_dsl.compiler.symbols import ModelSymbols
from quscp_dsl.language.ephemeris.lookups import BodyLookup
from quscp_dsl.language.model import Model, Norm
from quscp_dsl.language.printing.printer import ModelPrinter
from quscp_dsl.language.walk import parts_of

_RISKY = (sympy.log, sympy.asin, sympy.acos, sympy.exp, sympy.sinh, sympy.cosh, BodyLookup)
_LONGEST = 30  # distinct parts; beyond it the statement's own text says more


class _UserPrinter(ModelPrinter):
    def _print_Norm(self, norm: sympy.Function) -> str:
        is_vector = len(norm.args) > 1
        return self._print_Function(norm) if is_vector else f"abs({self._print(norm.args[0])})"


def find_domain_checks(model: Model, symbols: ModelSymbols) -> dict[sympy.Expr, DomainCheck]:
    """Each risky part, after the risky parts inside it, and each divisor."""
    sources: list[tuple[tuple[sympy.Expr, ...], Statement]] = [
        (line.rates, Statement(line.text, line.location)) for line in model.dynamics
    ]
    sources += [((it.integrand,), Statement(it.text, it.location)) for it in model.integrals]
    for rule in model.constraints:
        sides = tuple(side for each in rule.relations for side in (each.left, each.right))
        if rule.phase is not None:
            sides = tuple(symbols.axis.only_in((rule.phase,), side, 0) for side in sides)
        sources.append((sides, Statement(rule.text, rule.location, rule.label)))
    if goal := model.objective:
        sources.append(((goal.expression,), Statement(goal.text, goal.location)))
    printer = _UserPrinter(model)
    printer.names |= symbols.boundary_values
    found: dict[sympy.Expr, DomainCheck] = {}

    def check(part: sympy.Expr, statement: Statement) -> DomainCheck:
        is_short = len(parts_of([part])) <= _LONGEST
        return DomainCheck(printer.text(part) if is_short else statement.text, statement)

    for expressions, statement in sources:
        phases = symbols.axis.phases_of_parts(expressions)
        for part in parts_of(expressions):
            whole_power = part.is_Pow and part.exp.is_Integer and part.exp > 0
            if (divisor := _divisor_in(part)) is not None:
                where = symbols.axis.only_in(phases[part], divisor, 0)
                found[where] = replace(
                    found.get(where) or check(divisor, statement), is_divisor=True
                )
            if (isinstance(part, _RISKY) or part.is_Pow) and not whole_power:
                found.setdefault(
                    symbols.axis.only_in(phases[part], part, 0), check(part, statement)
                )
    return found


def _divisor_in(part: sympy.Expr) -> sympy.Expr | None:
    """The expression at whose zeros `part` has a pole, if it can change sign."""
    if isinstance(part, sympy.tan):
        return sympy.cos(part.args[0], evaluate=False)
    is_quotient = part.is_Pow and part.exp.is_Integer and part.exp < 0
    return part.base if is_quotient and not isinstance(part.base, Norm) else None
