"""SymPy expressions as text, in a model's own names."""

import sympy
from sympy.printing.str import StrPrinter

from quscp_dsl.language.implicit import Component
from quscp_dsl.language.model import Compare, Lookup, Model, Select
from quscp_dsl.language.operations import OrbitCoordinate
from quscp_dsl.language.printing.names import symbol_names

_FUNCTION_NAMES = {"Norm": "norm", "Largest": "max", "Floor": "floor", "ByPhase": "by_phase"}


class ModelPrinter(StrPrinter):
    """Prints the expressions of `model`, for messages and for `quscp emit`."""

    def __init__(self, model: Model) -> None:
        super().__init__({"full_prec": False})
        self.names = symbol_names(model)

    def _print_Symbol(self, expr: sympy.Symbol) -> str:
        return self.names[expr]

    _print_Dummy = _print_Symbol

    def _print_Function(self, expr: sympy.Function) -> str:
        if isinstance(expr, Component):
            return expr.title
        if isinstance(expr, OrbitCoordinate):
            return f"{expr.func.__name__}({self._print(expr.args[0])})"
        name, arguments = expr.func.__name__, self.stringify(expr.args, ", ")
        if isinstance(expr, Lookup):  # thrust_mach is the derivative of thrust by mach
            pairs = zip(expr.table.arguments, expr.orders, strict=True)
            name = expr.table.name + "".join(f"_{argument}" * order for argument, order in pairs)
            return f"{name}({arguments})"
        if name == "Norm" and len(expr.args) > 1:
            arguments = f"({arguments})"
        return f"{_FUNCTION_NAMES.get(name, name)}({arguments})"

    def _print_Compare(self, expr: sympy.Function) -> str:
        return f"sign({self._print(expr.args[0] - expr.args[1])})"

    def _print_Select(self, expr: sympy.Function) -> str:
        return f"if({self._condition(expr.args[0])}, {self.stringify(expr.args[1:], ', ')})"

    def _condition(self, test: sympy.Expr) -> str:
        """The comparison that `expressions/conditions.py` made this test of."""
        if isinstance(test, Select) and test.args[2] == 0:
            return " and ".join(map(self._condition, test.args[:2]))
        for sign in test.atoms(Compare):
            for form, sense in ((sign, "<"), (sign + 1, "<="), (1 - sign**2, "=")):
                if test == form:
                    return f"{self._print(sign.args[1])} {sense} {self._print(sign.args[0])}"
        return f"{self._print(test)} > 0"

    def _print_Heaviside(self, expr: sympy.Heaviside) -> str:
        return f"step({self._print(expr.args[0])})"

    def _print_Exp1(self, expr: sympy.Expr) -> str:
        return "exp(1)"

    def text(self, expression: sympy.Expr) -> str:
        return self.doprint(expression).replace("**", "^")
