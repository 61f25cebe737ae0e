"""SymPy expressions as text, in a model's own names."""

import sympy
from sympy.printing.str import StrPrinter

from quscp_dsl.language.model import Lookup, Model
from quscp_dsl.language.printing.names import symbol_names

_FUNCTION_NAMES = {"Norm": "norm", "Largest": "max", "Floor": "floor"}


class ModelPrinter(StrPrinter):
    def __init__(self, model: Model) -> None:
        super().__init__({"full_prec": False})
        self.names = symbol_names(model)

    def _print_Symbol(self, expr: sympy.Symbol) -> str:
        return self.names[expr]

    _print_Dummy = _print_Symbol

    def _print_Function(self, expr: sympy.Function) -> str:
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
        return "if({} > 0, {}, {})".format(*map(self._print, expr.args))

    def _print_Heaviside(self, expr: sympy.Heaviside) -> str:
        return f"step({self._print(expr.args[0])})"

    def _print_Exp1(self, expr: sympy.Expr) -> str:
        return "exp(1)"

    def text(self, expression: sympy.Expr) -> str:
        return self.doprint(expression).replace("**", "^")
