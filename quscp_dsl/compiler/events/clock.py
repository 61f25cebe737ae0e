"""Time as a function of the grid's coordinate, where break points move with the free variables.

Some nodes are anchored to times that depend on the free variables: the two ends of each phase, and
the break points of events. Between two anchors time is linear in the grid's coordinate, so a jump
stays on its node while the solver moves it, and its effect on the derivatives is exact. Which
anchors bound a segment is known only once the grid is, so they enter the kernels as signals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from quscp_dsl.language.model import Select
from quscp_dsl.language.walk import replaced


@dataclass(frozen=True)
class MovingTime:
    """A time that depends on the free variables, and on `cells` that differ from use to use."""

    expression: sympy.Expr
    cells: tuple[sympy.Symbol, ...] = ()


class Anchor:
    """Any one time: a constant, plus the moving time whose gate is 1.

    Its `signals` are the constant, a gate for each moving time, and the cells.
    """

    def __init__(self, name: str, times: Sequence[MovingTime]) -> None:
        constant = sympy.Symbol(f"{name}_constant", real=True)
        gates = sympy.symbols(f"{name}_gate:{len(times)}", real=True)
        cells = sympy.symbols(f"{name}_cell:{max(len(it.cells) for it in times)}", real=True)
        self.signals = [constant, *gates, *cells]
        own = (replaced(it.expression, dict(zip(it.cells, cells, strict=False))) for it in times)
        terms = (Select(gate, time, sympy.S.Zero) for gate, time in zip(gates, own, strict=True))
        self.time = sympy.Add(constant, *terms, evaluate=False)


class Clock:
    """`signals` are where the piece starts on the grid, 1 over its length, and its two anchors'."""

    def __init__(self, times: Sequence[MovingTime], coordinate: sympy.Symbol) -> None:
        """The first two `times` are the start and the end of the phase that the piece lies in."""
        self.anchor, last = Anchor("first", times), Anchor("last", times)
        begin, inverse_length = sympy.symbols("piece_begin piece_inverse", real=True)
        self.signals = [begin, inverse_length, *self.anchor.signals, *last.signals]
        length = sympy.Add(
            last.time, sympy.Mul(-1, self.anchor.time, evaluate=False), evaluate=False
        )
        self.rate = sympy.Mul(inverse_length, length, evaluate=False)
        elapsed = sympy.Mul(coordinate - begin, self.rate, evaluate=False)
        self.time = sympy.Add(self.anchor.time, elapsed, evaluate=False)
