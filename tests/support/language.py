"""Small models, and their expressions as numbers, for the tests of the language."""

import math

import pytest
import sympy

from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.load import parse
from quscp_dsl.language.model import Compare, Floor, Largest, Lookup, Norm, Select
from quscp_dsl.language.printing.names import symbol_names

# Three lines, so a test's own lines start at line 4.
BASE = "time t [s] from 0 to 1\nstate x [m]\nx' = 0\n"
ALLOWED = {
    *(sympy.Add, sympy.Mul, sympy.Pow, Norm, Largest, sympy.atan2, sympy.exp, sympy.log),
    *(sympy.sin, sympy.cos, sympy.tan, sympy.asin, sympy.acos, sympy.atan),
    *(sympy.sinh, sympy.cosh, sympy.tanh, Compare, Floor, Select),
}


def with_base(lines):
    return parse(BASE + lines)


def error_of(text):
    with pytest.raises(ModelError) as caught:
        parse(text, "m.ocp")
    return caught.value


def evaluate(model, expressions, values=None):
    """By SymPy's own code printer, at the params' defaults and these SI values, by name."""
    by_name = {name: symbol for symbol, name in symbol_names(model).items()}
    known = {by_name[name]: value for name, value in (values or {}).items()}

    def value_of(expression):
        modules = [{"Norm": math.hypot, "Largest": max}, "math"]
        # Floats are printed with 15 digits unless they are given more.
        exact = expression.xreplace({f: sympy.Float(f, 20) for f in expression.atoms(sympy.Float)})
        return float(sympy.lambdify(list(known), exact, modules)(*known.values()))

    for param in model.params:
        for symbol, expression in zip(param.symbols, param.value, strict=True):
            known.setdefault(symbol, value_of(expression))
    return [value_of(expression) for expression in expressions]


def all_expressions(model):
    found = [model.time.start, model.time.end]
    found += [value for param in model.params for value in param.value]
    for variable in (*model.frees, *model.states, *model.controls):
        found += [*variable.lower, *variable.upper, *(variable.guess or ())]
    found += [rate for dynamics in model.dynamics for rate in dynamics.rates]
    found += [integral.integrand for integral in model.integrals]
    relations = [relation for entry in model.constraints for relation in entry.relations]
    found += [side for relation in relations for side in (relation.left, relation.right)]
    found += [end for entry in model.constraints for end in entry.window or ()]
    found += [part for sample in model.samples for part in (sample.expression, sample.time)]
    found += [model.objective.expression] if model.objective else []
    return found + [part for output in model.outputs for part in output.expressions]


def assert_only_agreed_operations(model):
    names = symbol_names(model)
    for expression in all_expressions(model):
        for part in sympy.preorder_traversal(expression):
            if part.args:
                assert part.func in ALLOWED or isinstance(part, Lookup), part
            elif part.is_Symbol:
                assert part in names
            else:
                assert part.is_Rational or part.is_Float or part in (sympy.pi, sympy.oo, -sympy.oo)
