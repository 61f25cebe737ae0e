"""Which discrete variables get weights, and a model with those of one group added."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import product
from typing import Any

import sympy

from quscp_dsl.compiler.discrete.mixing import jumps_with, mixture, nonlinear_parts
from quscp_dsl.core.unit import NO_UNIT
from quscp_dsl.language.model import Constraint, Model, Relation, Symbols, Variable
from quscp_dsl.language.semantics.usage import problem_expressions
from quscp_dsl.language.walk import replaced, symbols_of

# Values of a control, or combinations of several. A smooth function of more is relaxed to the
# range, and controls with more combinations have weights of their own, which are multiplied.
MOST_WEIGHTED = 16
_OF_THE_PROBLEM = ("dynamics", "integrals", "samples", "constraints", "objective", "jumps")
_TIMES = ("time", "window")  # fields that place nodes, and keep the variable itself
Group = tuple[Variable, ...]  # scalars that share weights


def expressions_of(model: Model) -> Iterator[sympy.Expr]:
    """All in which a discrete variable may have to be replaced."""
    yield from (expression for expression, _ in problem_expressions(model))
    yield from (sample.expression for sample in model.samples)
    yield from getattr(model, "jumps", {}).values()


def coupled(model: Model, controls: Sequence[Variable]) -> list[Group]:
    """The scalar discrete `controls` in groups: those that are in a nonlinear part together."""
    groups = {control.symbols[0]: (control,) for control in controls}
    for part in nonlinear_parts(expressions_of(model), groups):
        used = symbols_of(part)
        whole = tuple(dict.fromkeys(it for key in groups if key in used for it in groups[key]))
        is_few = math.prod(len(it.choices) for it in whole) <= MOST_WEIGHTED
        if is_few and len({it.phases for it in whole}) == 1:
            groups |= {it.symbols[0]: whole for it in whole}
    return list(dict.fromkeys(groups.values()))


def parts_in(model: Model, group: Group) -> list[sympy.Expr]:
    """The parts of `model` that are not affine in the group, along the path or at an end."""
    return [it for own in _symbols(group) for it in nonlinear_parts(expressions_of(model), own)]


def needs_weights(model: Model, group: Group, is_free: bool) -> bool:
    """A free variable cannot alternate, so it needs them only where the model jumps with it."""
    parts, count = parts_in(model, group), math.prod(len(it.choices) for it in group)
    is_few = bool(parts) and not is_free and count <= MOST_WEIGHTED
    return count > 1 and (is_few or any(jumps_with(parts, own) for own in _symbols(group)))


def with_weights(model: Model, group: Group, is_free: bool) -> tuple[Model, Symbols]:
    """Each variable stays, as the weighted mean of its values, for the parts that are affine."""
    combinations, first = list(product(*(it.choices for it in group))), group[0]
    count, names = len(combinations) - 1, " and ".join(it.name for it in group)
    own, *ends = (
        tuple(sympy.Symbol(f"weight{i}_{symbols[0]}", real=True) for i in range(count))
        for symbols in _symbols(group)
    )
    for symbols, weights in zip(_symbols(group), (own, *ends), strict=True):
        parts = nonlinear_parts(expressions_of(model), symbols)
        model = _changed(model, {it: mixture(it, symbols, combinations, weights) for it in parts})
    added = replace(
        first,
        name=f"weights of {names}",
        symbols=own,
        is_vector=True,
        unit=NO_UNIT,
        lower=(sympy.S.Zero,) * count,
        upper=(sympy.S.One,) * count,
        guess=tuple(sympy.Mul(*it) for it in product(*map(_guessed_weights, group)))[1:],
        initial=ends[0] if ends else (),
        final=ends[1] if ends else (),
        slopes=(),
        choices=(),
    )
    symbols = _symbols(group)[0]
    relations = [
        Relation(symbol, "=", mixture(symbol, symbols, combinations, own), variable.unit)
        for symbol, variable in zip(symbols, group, strict=True)
    ]
    if count > 1:
        relations.append(Relation(sympy.Add(*own), "<=", sympy.S.One, NO_UNIT))
    ties = (
        Constraint(None, tuple(relations), f"the values of {names}", first.location, phase=phase)
        for phase in first.phases or (None,)
    )
    model = replace(model, constraints=(*model.constraints, *ties))
    if is_free:
        return replace(model, frees=(*model.frees, added)), own
    return replace(model, controls=(*model.controls, added)), own


def _symbols(group: Group) -> list[Symbols]:
    """The group's own, and for controls also those of their first and their last values."""
    return list(zip(*((*it.symbols, *it.initial, *it.final) for it in group), strict=True))


def _guessed_weights(variable: Variable) -> list[sympy.Expr]:
    """Equal, or else greatest for the values that are nearest to the variable's guess."""
    values = variable.choices
    if variable.guess is None or len(values) == 1:
        return [sympy.Rational(1, len(values))] * len(values)
    width = (variable.upper[0] - variable.lower[0]) / (4 * len(values))
    nearness = [1 / ((variable.guess[0] - value) ** 2 + width**2) for value in values]
    return [own / sympy.Add(*nearness) for own in nearness]


def _changed(model: Model, changes: Mapping[sympy.Expr, sympy.Expr]) -> Model:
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
