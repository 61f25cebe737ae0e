"""The parts of a model that can be undefined, written with the user's names."""

import sympy
from sympy.printing.str import StrPrinter

from quscp_dsl.language.model import Model, Param, Variable
from quscp_dsl.transcription.compiled import Statement, Suspect
from quscp_dsl.transcription.walk import parts_of

_RISKY = (sympy.log, sympy.asin, sympy.acos, sympy.exp, sympy.sinh, sympy.cosh)
_LONGEST = 30  # distinct parts; beyond it the statement's own text says more


class _UserPrinter(StrPrinter):
    def __init__(self, model: Model) -> None:
        super().__init__({"full_prec": False})
        self.names = {model.time.symbol: model.time.name}
        self.names |= {integral.symbol: integral.text for integral in model.integrals}
        groups: list[Param | Variable] = [*model.params, *model.frees, *model.states]
        for group in groups + list(model.controls):
            for index, symbol in enumerate(group.symbols):
                self.names[symbol] = f"{group.name}[{index}]" if group.is_vector else group.name
        for variable in (*model.states, *model.controls):
            for symbol, first, last in zip(
                variable.symbols, variable.initial, variable.final, strict=True
            ):
                self.names[first] = f"initial({self.names[symbol]})"
                self.names[last] = f"final({self.names[symbol]})"

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return self.names[symbol]

    def _print_Norm(self, norm: sympy.Expr) -> str:
        inside = self.stringify(norm.args, ", ")
        return f"norm(({inside}))" if len(norm.args) > 1 else f"abs({inside})"

    def _print_Largest(self, largest: sympy.Expr) -> str:
        return f"max({self.stringify(largest.args, ', ')})"


def find_suspects(model: Model) -> dict[sympy.Expr, Suspect]:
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
    found: dict[sympy.Expr, Suspect] = {}
    for expressions, statement in sources:
        for part in parts_of(expressions):
            whole_power = part.is_Pow and part.exp.is_Integer and part.exp > 0
            if part not in found and (isinstance(part, _RISKY) or part.is_Pow) and not whole_power:
                short = len(parts_of([part])) <= _LONGEST
                text = printer.doprint(part).replace("**", "^") if short else statement.text
                found[part] = Suspect(text, statement)
    return found
