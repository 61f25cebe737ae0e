"""The kernels of a controller's fast path."""

import sympy

from quscp_dsl.compiler.derived.compiled import Stages
from quscp_dsl.compiler.derived.rows import Row, limit_rows
from quscp_dsl.compiler.derived.variants import ADDED, MEASURED
from quscp_dsl.compiler.symbols import FRACTION, ModelSymbols
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.language.model import Model
from quscp_dsl.language.walk import parts_of, replaced, symbols_of


def compile_stages(model: Model) -> Stages:
    """`model` is a controller's hard variant."""
    symbols, rows = ModelSymbols(model), limit_rows(model)
    start, length, period = timing = sympy.symbols(
        "stage_start stage_length stage_period", real=True
    )
    previous = [sympy.Dummy(real=True) for _ in symbols.slopes]
    measured = next(it.symbols for it in model.params if it.name == MEASURED)
    changes = {model.time.symbol: start + length * FRACTION}
    changes |= zip((symbols.initial[it] for it in symbols.states), measured, strict=True)
    changes |= {symbols.final[it]: it for it in symbols.states}
    for (control, slope), before in zip(symbols.slopes.items(), previous, strict=True):
        changes[slope] = (control - before) / period
    stage, constants = [*symbols.states, *previous, *symbols.controls], [*symbols.params, *timing]
    refusal, costs = _refusal(model, symbols, rows), _costs(model, symbols)
    refusal = refusal or "an objective that is not an integral plus a final term" * (costs is None)
    running, final = costs if costs and not refusal else (sympy.S.Zero, sympy.S.Zero)
    node = [replaced(it, changes) for it in (final, *(row.room for row in rows))]
    count = len(symbols.states)
    rates = [
        sympy.Mul(length, replaced(it, changes), evaluate=False)
        for it in (*symbols.time_rates[:count], running)
    ]
    inputs = [*stage[:count], sympy.Dummy(), *stage[count:]]
    stepped = {
        start,
        *(own for it in model.params if it.name.startswith(ADDED) for own in it.symbols),
    }
    return Stages(
        node=make_kernel(node, stage, constants, FRACTION, signals=symbols.frees),
        limits=tuple(row.limit for row in rows),
        sloped=tuple(map(symbols.controls.index, symbols.slopes)),
        rates=None if refusal else make_kernel(rates, inputs, constants, FRACTION),
        refusal=refusal,
        follows_steps=bool(symbols_of(*node, *rates) & stepped),
    )


def _refusal(model: Model, symbols: ModelSymbols, rows: list[Row]) -> str:
    """What the model has that ties its stages together, or that Newton steps cannot find."""
    if any(it.choices for it in (*model.controls, *model.frees)):
        return "a discrete variable"
    if model.frees:
        return "a free variable"
    if symbols.samples:
        return "a value at a given time"
    ends = symbols.of_the_ends - {symbols.initial[it] for it in symbols.states}
    if symbols_of(*symbols.time_rates) & ends:
        return "a final value or an integral along the path"
    covered, moving = {row.relation for row in rows}, symbols.of_the_ends | symbols.moving
    for constraint in model.constraints[:-1]:  # the last is the measurement
        for relation in constraint.relations:
            if relation not in covered and symbols_of(relation.left, relation.right) & moving:
                return f"`{constraint.text}`, which ties several times together"
    return ""


def _costs(model: Model, symbols: ModelSymbols) -> tuple[sympy.Expr, sympy.Expr] | None:
    """The running and the final cost to minimise, if the objective is their sum."""
    goal, zero = model.objective, sympy.S.Zero
    cost = zero if goal is None else -goal.expression if goal.maximize else goal.expression
    of_controls = {end[it] for it in symbols.controls for end in (symbols.initial, symbols.final)}
    if symbols_of(cost) & of_controls:
        return None
    running, integrands = zero, symbols.time_rates[len(symbols.states) :]
    for total, integrand in zip(symbols.integrals, integrands, strict=True):
        if (factor := factor_of(total, cost, set(symbols.params))) is None:
            return None
        running += factor * integrand
    return running, replaced(cost, dict.fromkeys(symbols.integrals, zero))


def factor_of(
    symbol: sympy.Symbol, expression: sympy.Expr, params: set[sympy.Symbol]
) -> sympy.Expr | None:
    """The factor of params by which `symbol` is multiplied; None if it enters in another way."""
    factors: dict[sympy.Expr, sympy.Expr | None] = {}
    for part in parts_of([expression]):
        inner = [factors[it] for it in part.args]
        others = [it for it in part.args if factors[it] == 0]
        if None in inner:
            factors[part] = None
        elif part.is_Add or len(others) == len(inner):
            factors[part] = sympy.S.One if part == symbol else sympy.Add(*inner)
        elif part.is_Mul and len(others) == len(inner) - 1 and symbols_of(*others) <= params:
            factors[part] = sympy.Mul(sympy.Add(*inner), *others)
        else:
            factors[part] = None
    return factors[expression]
