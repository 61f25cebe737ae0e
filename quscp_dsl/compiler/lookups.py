"""Where a model looks its tables up, so that a solution can be checked against their ranges."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy

from quscp_dsl.compiler.compiled import TableLookups
from quscp_dsl.compiler.symbols import ModelSymbols
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.language.model import Compare, Lookup, Model, Select
from quscp_dsl.language.semantics.usage import output_expressions, problem_expressions
from quscp_dsl.language.tables.table import Table
from quscp_dsl.language.walk import parts_of, symbols_of

_ONE, _ZERO = sympy.S.One, sympy.S.Zero
Uses = dict[Lookup, sympy.Expr]  # each with an expression that is positive where it is made


def find_lookups(
    model: Model,
    symbols: ModelSymbols,
    kernel_of: Callable[[Iterable[sympy.Expr], Sequence[sympy.Symbol]], Kernel],
) -> tuple[TableLookups, ...]:
    """The lookups, grouped by table and by when they are made."""
    if not (model.tables or model.bodies):
        return ()
    inputs = symbols.reported
    groups: dict[tuple[Table, str], list[sympy.Expr]] = {}
    for lookup, is_made in _uses(_sources(model, symbols)).items():
        when = _when(model, symbols, symbols_of(lookup, is_made))
        groups.setdefault((lookup.table, when), []).extend((is_made, *lookup.args))
    found = [
        TableLookups(table, kernel_of(rows, inputs), when) for (table, when), rows in groups.items()
    ]
    for sample in model.samples:
        by_table: dict[Table, list[sympy.Expr]] = {}
        for lookup, is_made in _uses([(sample.expression, _ONE), (sample.time, _ONE)]).items():
            by_table.setdefault(lookup.table, []).extend((is_made, *lookup.args))
        own = [*inputs, *sample.columns]
        for table, rows in by_table.items():
            cells, times = np.array(sample.rows).T, kernel_of([sample.time], own)
            found.append(TableLookups(table, kernel_of(rows, own), "samples", times, cells))
    return tuple(found)


def _sources(model: Model, symbols: ModelSymbols) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    """Each expression, and one that is positive when it applies."""
    for constraint in model.constraints:
        applies = _ONE
        if constraint.window:
            before, after = (Compare(model.time.symbol, end) for end in constraint.window)
            applies = 1 - before * after
        if constraint.phase is not None:
            applies = symbols.axis.only_in((constraint.phase,), applies, 0)
        sides = (side for it in constraint.relations for side in (it.left, it.right))
        yield from ((side, applies) for side in (*sides, *(constraint.window or ())))
    others = problem_expressions(replace(model, constraints=()))
    yield from ((expression, _ONE) for expression, _ in (*others, *output_expressions(model)))
    constants = [model.time.start, model.time.end, *(it for p in model.params for it in p.value)]
    for variable in (*model.frees, *model.states, *model.controls):
        constants += [*variable.lower, *variable.upper]
    yield from ((constant, _ONE) for constant in constants)


def _uses(sources: Iterable[tuple[sympy.Expr, sympy.Expr]]) -> Uses:
    """A lookup in a branch of `if` is made only where that branch is taken."""
    pairs = list(sources)
    below: dict[sympy.Expr, Uses] = {}
    for part in parts_of(expression for expression, _ in pairs):
        inner = [below[argument] for argument in part.args]
        if isinstance(part, Select):
            test, (in_test, first, second) = part.args[0], inner
            branches = {
                lookup: Select(test, first.get(lookup, _ZERO), second.get(lookup, _ZERO))
                for lookup in (*first, *second)
            }
            inner = [in_test, branches]
        below[part] = _united([*inner, {part: _ONE}] if isinstance(part, Lookup) else inner)
    return _united(
        {lookup: applies * is_made for lookup, is_made in below[expression].items()}
        for expression, applies in pairs
    )


def _united(groups: Iterable[Uses]) -> Uses:
    united: Uses = {}
    for group in groups:
        for lookup, is_made in group.items():
            other = united.get(lookup, is_made)
            is_always = _ONE in (other, is_made)
            united[lookup] = _ONE if is_always else other if other == is_made else other + is_made
    return united


def _when(model: Model, symbols: ModelSymbols, used: set[sympy.Symbol]) -> str:
    if not used.isdisjoint((model.time.symbol, *symbols.moving)):
        return "always"
    if not used.isdisjoint(symbols.final.values()):
        return "final"
    return "once" if used.isdisjoint(symbols.initial.values()) else "initial"
