"""The user's names for a model's generated symbols."""

from itertools import groupby

import sympy

from quscp_dsl.language.model import Integral, Model, Param, Sample, Switches, Variable
from quscp_dsl.language.semantics.usage import all_variables


def symbol_names(model: Model) -> dict[sympy.Symbol, str]:
    """Every symbol as a model would write it: "mu", "r[0]", "final(w)", "integral(u^2)"."""
    names = {model.time.symbol: model.time.name}
    declared: tuple[Param | Variable, ...] = (*model.params, *all_variables(model))
    for entry in declared:
        for index, symbol in enumerate(entry.symbols):
            names[symbol] = f"{entry.name}[{index}]" if entry.is_vector else entry.name
            if isinstance(entry, Param) and entry.columns > 1:
                names[symbol] = "{}[{}, {}]".format(entry.name, *divmod(index, entry.columns))
    stretches = [(f"{it.name}.", (*it.states, *it.controls)) for it in model.phases]
    stretches = stretches or [("", (*model.states, *model.controls))]
    for prefix, variable in ((prefix, it) for prefix, own in stretches for it in own):
        for symbol, first, last in zip(
            variable.symbols, variable.initial, variable.final, strict=True
        ):
            names[first] = f"initial({prefix}{names[symbol]})"
            names[last] = f"final({prefix}{names[symbol]})"
        for index, slope in enumerate(variable.slopes):
            names[slope] = f"{variable.name}'" + f"[{index}]" * variable.is_vector
    derived: tuple[Integral | Sample | Switches, ...] = (
        *model.integrals,
        *model.samples,
        *model.switches,
    )
    for _, group in groupby(derived, key=lambda entry: entry.location):
        components = list(group)
        for index, part in enumerate(components):
            names[part.symbol] = part.text + f"[{index}]" * (len(components) > 1)
    for sample in model.samples:
        names |= {
            column: f"row.{name}"
            for column, name in zip(sample.columns, sample.column_names, strict=True)
        }
    return names
