"""A long sum of integrals over single phases, restated as one integral over the whole span.

Each integral is a variable of every node, so one for each of P phases would make the problem P
times as wide. With constant weights, Σ c[k] ∫ f[k] dt over phase k is ∫ c f dt over the span.
"""

from dataclasses import replace

import sympy

from quscp_dsl.compiler.phases.axis import FEW_PHASES
from quscp_dsl.language.model import ByPhase, Integral, Model
from quscp_dsl.language.semantics.usage import output_expressions, problem_expressions
from quscp_dsl.language.walk import parts_of, replaced, symbols_of


def with_summed_integrals(model: Model) -> Model:
    """The model with one integral for each such sum in its objective and its outputs."""
    own = {it.symbol: it for it in model.integrals if it.phase is not None}
    totals = {it.symbol for it in model.integrals} | {it.symbol for it in model.samples}
    # A series is evaluated again from a saved result, which lists the integrals in their old order.
    series = (part for output in model.outputs if output.varies for part in output.expressions)
    if not model.objective or len(own) <= FEW_PHASES or symbols_of(*series) & totals:
        return model
    params = {symbol for param in model.params for symbol in param.symbols}
    changes, added = {}, list[Integral]()
    for total in (it for it in parts_of([model.objective.expression]) if it.is_Add):
        integrands, rest, first = [sympy.S.Zero] * len(model.phases), [], None
        for term in total.args:
            factors = [it for it in sympy.Mul.make_args(term) if symbols_of(it) - params]
            if len(factors) == 1 and (integral := own.get(factors[0])):
                assert integral.phase is not None
                weighted = replaced(term, {integral.symbol: integral.integrand})
                integrands[integral.phase] = sympy.Add(
                    integrands[integral.phase], weighted, evaluate=False
                )
                first = first or integral
            else:
                rest.append(term)
        if first and len(total.args) - len(rest) > FEW_PHASES:
            symbol = sympy.Symbol(f"summed{len(added)}", real=True)
            integrand = ByPhase(*integrands, evaluate=False)
            added.append(Integral(symbol, integrand, f"{first.text} + ...", first.location))
            changes[total] = sympy.Add(symbol, *rest, evaluate=False)
    model = replace(
        model,
        objective=replace(
            model.objective, expression=replaced(model.objective.expression, changes)
        ),
        outputs=tuple(
            replace(output, expressions=tuple(replaced(it, changes) for it in output.expressions))
            for output in model.outputs
        ),
        integrals=(*model.integrals, *added),
    )
    used = symbols_of(*(it for it, _ in (*problem_expressions(model), *output_expressions(model))))
    unused = symbols_of(*changes) & own.keys() - used
    return replace(model, integrals=tuple(it for it in model.integrals if it.symbol not in unused))
