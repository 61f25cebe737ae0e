"""The kernels of a simulation, in which each run has its own values of some params."""

import sympy

from quscp_dsl.compiler.compiled import PathLimit, Statement
from quscp_dsl.compiler.derived.compiled import Plant
from quscp_dsl.compiler.symbols import FRACTION, ModelSymbols
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.language.model import Model, Select
from quscp_dsl.language.walk import symbols_of


def compile_plant(model: Model, varying: tuple[int, ...]) -> Plant:
    """`varying` are the components of the params that the rates take as inputs.

    The native integrator shares a kernel's params among its lanes, but not its inputs.
    """
    symbols = ModelSymbols(model)
    reported, params, used = symbols.reported, symbols.params, symbols_of(*symbols.rates)
    moving = len(symbols.states) + len(symbols.controls)
    others = tuple(i for i in range(moving, len(reported)) if reported[i] in used)
    inputs = [*symbols.states, *(sympy.Dummy() for _ in symbols.integrals), *symbols.controls]
    inputs += [*(reported[i] for i in others), *(params[i] for i in varying)]
    constants = [sympy.Dummy() if i in varying else it for i, it in enumerate(params)]

    first = [symbols.initial[it] for it in symbols.states]
    known = [*(symbols.initial[it] for it in symbols.controls), *symbols.frees]
    conditions, sides, start = [], [], []
    for constraint in model.constraints:
        statement = Statement(constraint.text, constraint.location, constraint.label)
        for case in constraint.cases:
            relation, test = case.relation, symbols.in_fractions(case.test)
            own = [symbols.in_fractions(it) for it in (relation.left, relation.right)]
            if (held := symbols_of(*own, test)) & symbols.moving:
                continue
            if test != 1:  # where it does not apply, the two sides are equal
                own[0] = Select(test, *own)
            is_equality = relation.sense == "="
            conditions.append(PathLimit(statement, relation.unit, is_equality=is_equality))
            sides += own
            if is_equality and held & {*first} and held <= {*first, *known, *params}:
                start.append(own[0] - own[1])
    return Plant(
        rates=make_kernel(symbols.rates, inputs, constants, FRACTION),
        others=others,
        start=make_kernel(start, first, params, FRACTION, signals=known),
        conditions=tuple(conditions),
        condition_sides=make_kernel(sides, reported, params, FRACTION, derivatives=False),
    )
