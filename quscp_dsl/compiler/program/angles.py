"""Which variables are angles, judged by how the model uses them."""

import sympy

from quscp_dsl.language.walk import parts_of, replaced, slope_of, symbols_of


def inside_waves(symbols: list[sympy.Symbol], expressions: list[sympy.Expr]) -> tuple[int, ...]:
    """The indices of the symbols that are a whole term inside some sin, cos or tan."""
    waves = _waves(expressions)
    return tuple(i for i, symbol in enumerate(symbols) if any(_turns(symbol, w) for w in waves))


def only_periodic(symbols: list[sympy.Symbol], expressions: list[sympy.Expr]) -> tuple[int, ...]:
    """The indices of the symbols that appear in that way and in no other."""
    waves, found = _waves(expressions), []
    for index, symbol in enumerate(symbols):
        hidden = {wave: sympy.Dummy() for wave in waves if _turns(symbol, wave)}
        if hidden and symbol not in symbols_of(*(replaced(row, hidden) for row in expressions)):
            found.append(index)
    return tuple(found)


def _waves(expressions: list[sympy.Expr]) -> list[sympy.Expr]:
    return [
        part for part in parts_of(expressions) if part.func in (sympy.sin, sympy.cos, sympy.tan)
    ]


def _turns(symbol: sympy.Symbol, wave: sympy.Expr) -> bool:
    return slope_of(symbol, wave.args[0]) in (1, -1)
