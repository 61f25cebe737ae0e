"""The parts of a model that can be undefined, written with the user's names."""

import sympy

from quscp_dsl.compiler.compiled import DomainCheck, Statement
from quscp_dsl.language.model import Model
from quscp_dsl.language.printing.printer import ModelPrinter
from quscp_dsl.language.walk import parts_of

_RISKY = (sympy.log, sympy.asin, sympy.acos, sympy.exp, sympy.sinh, sympy.cosh)
_LONGEST = 30  # distinct parts; beyond it the statement's own text says more


class _UserPrinter(ModelPrinter):
    def _print_Norm(self, norm: sympy.Function) -> str:
        is_vector = len(norm.args) > 1
        return self._print_Function(norm) if is_vector else f"abs({self._print(norm.args[0])})"


def find_domain_checks(model: Model) -> dict[sympy.Expr, DomainCheck]:
    """Each risky part, after the risky parts inside it."""
    sources: list[tuple[tuple[sympy.Expr, ...], Statement]] = [
        (line.rates, Statement(line.text, line.location)) for line in model.dynamics
    ]
    sources += [((it.integrand,), Statement(it.text, it.location)) for it in model.integrals]
    for rule in model.constraints:
        sides = tuple(side for each in rule.relations for side in (each.left, each.right))
        sources.append((sides, Statement(rule.text, rule.location, rule.label)))
    if goal := model.objective:
        sources.append(((goal.expression,), Statement(goal.text, goal.location)))
    printer = _UserPrinter(model)
    found: dict[sympy.Expr, DomainCheck] = {}
    for expressions, statement in sources:
        for part in parts_of(expressions):
            whole_power = part.is_Pow and part.exp.is_Integer and part.exp > 0
            if part not in found and (isinstance(part, _RISKY) or part.is_Pow) and not whole_power:
                short = len(parts_of([part])) <= _LONGEST
                text = printer.text(part) if short else statement.text
                found[part] = DomainCheck(text, statement)
    return found
