import numpy as np
import pytest
import sympy

from quscp_dsl.language.primitives import ELEMENTARY


@pytest.mark.parametrize("name", ELEMENTARY)
def test_an_entry_agrees_with_sympy(name):
    entry = ELEMENTARY[name]
    symbols = sympy.symbols("a b")[: entry.arity]
    function = getattr(sympy, name)(*symbols)
    for point in np.random.default_rng(0).uniform(0.1, 0.9, (3, entry.arity)):
        at = dict(zip(symbols, point, strict=True))
        assert getattr(np, entry.numeric)(*point) == pytest.approx(float(function.subs(at)))
        for symbol, partial in zip(symbols, entry.partials, strict=True):
            slope = float(function.diff(symbol).subs(at))
            assert float(sympy.sympify(partial).subs(at)) == pytest.approx(slope)
            assert slope * entry.monotone >= 0
