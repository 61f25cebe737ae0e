"""Small models, and their expressions as numbers, for the tests of the language."""

import math

import numpy as np
import pytest
import sympy

from quscp_dsl.core.errors import ModelError
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Function
from quscp_dsl.language.load import parse
from quscp_dsl.language.model import Compare, Floor, Largest, Lookup, Norm, Select
from quscp_dsl.language.printing.names import symbol_names
from quscp_dsl.language.values.numeric import at_defaults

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


def values_of(lines, expression, files=None, **values):
    """The expression in SI by the generated code, at these values by name."""
    model = parse(f"{BASE}{lines}\noutput probe = {expression}", files=files or {})
    return numbers_of(model, model.outputs[-1].expressions, **values)


def numbers_of(model, expressions, **values):
    known = {
        symbol: number
        for group in (*model.states, *model.controls, *model.frees)
        for symbol, number in zip(
            group.symbols, np.resize(values.get(group.name, 0.0), len(group.symbols)), strict=True
        )
    }
    known[model.time.symbol] = values.get(model.time.name, 0.0)
    defaults = at_defaults(model.params)
    known |= {symbol: defaults(symbol) for param in model.params for symbol in param.symbols}
    kernel = make_kernel(expressions, list(known), (), sympy.Dummy(), derivatives=False)
    with np.errstate(all="ignore"):
        return Function(kernel, np.zeros(0)).value(np.array(list(known.values()), dtype=float))


def assert_located(lines, words, files=None):
    """After `BASE`, the lines give an error with these words, at the '§' in them."""
    before = (BASE + lines).partition("§")[0].split("\n")
    with pytest.raises(ModelError) as caught:
        parse(BASE + lines.replace("§", ""), files=files or {})
    place = caught.value.location
    assert words in caught.value.reason
    assert (place.line, place.column) == (len(before), len(before[-1]) + 1)


def assert_fault(text, words):
    """The whole model gives an error with these words, at the '§' in it."""
    before = text.partition("§")[0].split("\n")
    error = error_of(text.replace("§", ""))
    assert words in error.reason
    assert (error.location.line, error.location.column) == (len(before), len(before[-1]) + 1)


def by_name(model, expression, **values):
    """The expression in SI. `values` are by the names of `symbol_names`, such as "final(a.x)"."""
    numbers = at_defaults(model.params)
    names = symbol_names(model).items()
    numbers.known |= {symbol: values[name] for symbol, name in names if name in values}
    return numbers(expression)
