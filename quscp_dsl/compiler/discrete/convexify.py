"""A model with discrete variables as two ordinary ones.

In the model *as written*, a discrete variable is a held control or a free variable with a range,
and each `switches(w)` is one more free variable. With all of those pinned it is what is verified
and reported. The *convexified* model adds weights after them, and is solved for the relaxed value.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import sympy

from quscp_dsl.compiler.discrete.compiled import Discrete, DiscreteVariable, DwellRule, SwitchCount
from quscp_dsl.compiler.discrete.mixing import jumps_with, mixture, nonlinear_parts
from quscp_dsl.core.unit import NO_UNIT
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.language.model import Constraint, Model, Relation, Symbols, Variable
from quscp_dsl.language.semantics.usage import problem_expressions
from quscp_dsl.language.walk import replaced, symbols_of

MOST_WEIGHTED = 16  # values of a control; a smooth function of more is relaxed to the range
_ZERO, _ONE = sympy.S.Zero, sympy.S.One
_OF_THE_PROBLEM = ("dynamics", "integrals", "samples", "constraints", "objective", "jumps")
_BY_COMPONENT = ("symbols", "lower", "upper", "guess", "initial", "final")
_TIMES = ("time", "window")  # fields that place nodes, and keep the variable itself


def has_discrete_variables(model: Model) -> bool:
    """Whether any control or free variable of `model` takes one of a list of values."""
    return any(variable.choices for variable in (*model.controls, *model.frees))


def as_written(model: Model) -> Model:
    """`model` with a free variable for each count of switches, after its own."""
    used = symbols_of(*_expressions(model))
    counts: dict[str, Variable] = {}
    for count in model.switches:
        name = count.text if count.text not in counts else f"{count.text}#{len(counts) + 1}"
        most = sympy.oo if count.symbol in used else _ZERO
        counts[name] = Variable(
            name, (count.symbol,), False, NO_UNIT, (_ZERO,), (most,), count.location, (_ZERO,)
        )
    return replace(model, frees=(*model.frees, *counts.values()))


def convexified(written: Model) -> tuple[Model, Discrete]:
    """The outer convexification of what `as_written` gave, and where its decisions are."""
    params = [symbol for param in written.params for symbol in param.symbols]

    def kernel(*expressions: sympy.Expr) -> Kernel:
        return make_kernel(expressions, [], params, sympy.Dummy(), derivatives=False)

    controls = tuple(map(_with_guess, written.controls))
    model, numbers = replace(written, controls=controls, outputs=()), {}
    variables: list[DiscreteVariable] = []
    for kind, variable in _scalars(written):
        is_free = kind == "frees"
        parts = [
            part for own in _symbols(variable) for part in nonlinear_parts(_expressions(model), own)
        ]
        is_few = not is_free and len(variable.choices) <= MOST_WEIGHTED
        weights: Symbols = ()
        if len(variable.choices) > 1 and (
            (parts and is_few) or any(jumps_with(parts, own) for own in _symbols(variable))
        ):
            model, weights = _with_weights(model, variable, kind)
        places = [symbol for it in getattr(model, kind) for symbol in it.symbols]
        numbers[variable.symbols[0]] = len(variables)
        variables.append(
            DiscreteVariable(
                name=variable.name,
                is_free=is_free,
                index=places.index(variable.symbols[0]),
                values=kernel(*variable.choices),
                weights=tuple(map(places.index, weights)),
                is_affine=bool(weights or not parts),
                phases=variable.phases,
            )
        )
    dwells = tuple(
        DwellRule(
            numbers[it.control],
            kernel(it.time) if it.value is None else kernel(it.time, it.value),
            it.is_least,
            it.phase,
            it.text,
            it.location,
            it.label,
        )
        for it in written.dwells
    )
    frees = [symbol for free in written.frees for symbol in free.symbols]
    counts = tuple(
        SwitchCount(numbers[it.control], frees.index(it.symbol), it.phase)
        for it in written.switches
    )
    return model, Discrete(tuple(variables), dwells, counts)


def _with_guess(control: Variable) -> Variable:
    """A discrete control starts as an equal mixture of its values, as its weights do."""
    if control.guess or not control.choices:
        return control
    mean = sympy.Add(*control.choices) / len(control.choices)
    return replace(control, guess=(mean,) * len(control.symbols))


def _scalars(model: Model) -> Iterator[tuple[str, Variable]]:
    """Each component of a discrete variable, with the field of the model that holds it."""
    for kind, variables in (("controls", model.controls), ("frees", model.frees)):
        for whole in (it for it in variables if it.choices):
            for i in range(len(whole.symbols)):
                own = {
                    name: part and part[i : i + 1]
                    for name in _BY_COMPONENT
                    for part in [getattr(whole, name)]
                }
                yield kind, replace(whole, name=whole.name + f"[{i}]" * whole.is_vector, **own)


def _symbols(variable: Variable) -> Symbols:
    return (*variable.symbols, *variable.initial, *variable.final)


def _expressions(model: Model) -> Iterator[sympy.Expr]:
    yield from (expression for expression, _ in problem_expressions(model))
    yield from (sample.expression for sample in model.samples)
    yield from getattr(model, "jumps", {}).values()


def _with_weights(model: Model, variable: Variable, kind: str) -> tuple[Model, Symbols]:
    """The variable stays, as the weighted mean of its values, for the parts that are affine."""
    values, count = variable.choices, len(variable.choices) - 1
    own, *ends = (
        tuple(sympy.Symbol(f"weight{i}_{symbol}", real=True) for i in range(count))
        for symbol in _symbols(variable)
    )
    for symbol, weights in zip(_symbols(variable), (own, *ends), strict=True):
        parts = nonlinear_parts(_expressions(model), symbol)
        changes = {part: mixture(part, symbol, values, weights) for part in parts}
        model = _with_changes(model, changes)
    added = replace(
        variable,
        name=f"weights of {variable.name}",
        symbols=own,
        is_vector=True,
        unit=NO_UNIT,
        lower=(_ZERO,) * count,
        upper=(_ONE,) * count,
        guess=_guessed_weights(variable),
        initial=ends[0] if ends else (),
        final=ends[1] if ends else (),
        slopes=(),
        choices=(),
    )
    (symbol,) = variable.symbols
    relations = [Relation(symbol, "=", mixture(symbol, symbol, values, own), variable.unit)]
    if count > 1:
        relations.append(Relation(sympy.Add(*own), "<=", _ONE, NO_UNIT))
    text = f"the values of {variable.name}"
    ties = (
        Constraint(None, tuple(relations), text, variable.location, phase=phase)
        for phase in variable.phases or (None,)
    )
    grown: dict[str, Any] = {kind: (*getattr(model, kind), added)}
    return replace(model, constraints=(*model.constraints, *ties), **grown), own


def _guessed_weights(variable: Variable) -> tuple[sympy.Expr, ...]:
    """Equal, or else greatest for the values that are nearest to the variable's guess."""
    values = variable.choices
    if variable.guess is None:
        return (sympy.Rational(1, len(values)),) * (len(values) - 1)
    width = (variable.upper[0] - variable.lower[0]) / (4 * len(values))
    nearness = [1 / ((variable.guess[0] - value) ** 2 + width**2) for value in values]
    return tuple(own / sympy.Add(*nearness) for own in nearness[1:])


def _with_changes(model: Model, changes: Mapping[sympy.Expr, sympy.Expr]) -> Model:
    names = [name for name in _OF_THE_PROBLEM if changes and hasattr(model, name)]
    return replace(
        model,
        **{name: _mapped(getattr(model, name), lambda it: replaced(it, changes)) for name in names},
    )


def _mapped(item: Any, change: Callable[[sympy.Expr], sympy.Expr]) -> Any:
    """`item` with each expression inside it changed."""
    if isinstance(item, sympy.Expr):
        return change(item)
    if isinstance(item, Mapping):
        return {key: _mapped(value, change) for key, value in item.items()}
    if type(item) is tuple:
        return tuple(_mapped(part, change) for part in item)
    if is_dataclass(item) and not isinstance(item, type):
        names = [field.name for field in fields(item) if field.name not in _TIMES]
        return replace(item, **{name: _mapped(getattr(item, name), change) for name in names})
    return item
