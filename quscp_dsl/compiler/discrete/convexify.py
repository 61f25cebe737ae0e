"""A model with discrete variables as two ordinary ones.

In the model *as written*, a discrete variable is a held control or a free variable with a range,
and each `switches(w)` is one more free variable. With all of those pinned it is what is verified
and reported. The *convexified* model adds weights after them, and is solved for the relaxed value.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import sympy

from quscp_dsl.compiler.discrete.compiled import Discrete, DiscreteVariable, DwellRule, SwitchCount
from quscp_dsl.compiler.discrete.weights import (
    coupled,
    expressions_of,
    needs_weights,
    parts_in,
    with_weights,
)
from quscp_dsl.core.unit import NO_UNIT
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.language.model import Dwell, Model, Param, Symbols, Variable
from quscp_dsl.language.walk import symbols_of

_ZERO = sympy.S.Zero
_BY_COMPONENT = ("symbols", "lower", "upper", "guess", "initial", "final")


def has_discrete_variables(model: Model) -> bool:
    """Whether any control or free variable of `model` takes one of a list of values."""
    return any(variable.choices for variable in (*model.controls, *model.frees))


def as_written(model: Model) -> Model:
    """`model` with a free variable for each count of switches, after its own."""
    used = symbols_of(*expressions_of(model))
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

    def kernel(*expressions: sympy.Expr) -> Kernel:
        params = _flat(written.params)
        return make_kernel(expressions, [], params, sympy.Dummy(), derivatives=False)

    groups = [(False, group) for group in coupled(written, list(_scalars(written.controls)))]
    groups += [(True, (free,)) for free in _scalars(written.frees)]
    model = replace(written, controls=tuple(map(_with_guess, written.controls)), outputs=())
    variables: dict[sympy.Symbol, DiscreteVariable] = {}
    for is_free, group in groups:
        weights: Symbols = ()
        if needs_weights(model, group, is_free):
            model, weights = with_weights(model, group, is_free)
        places = _flat(model.frees if is_free else model.controls)
        members = tuple(range(len(variables), len(variables) + len(group)))
        for variable in group:
            variables[variable.symbols[0]] = DiscreteVariable(
                name=variable.name,
                is_free=is_free,
                index=places.index(variable.symbols[0]),
                values=kernel(*variable.choices),
                weights=tuple(map(places.index, weights)),
                group=members if len(group) > 1 and weights else (),
                is_affine=not parts_in(model, group),
                phases=variable.phases,
            )
    numbers, frees = list(variables), _flat(written.frees)
    choices = {it.symbols[0]: it.choices for it in _scalars(written.controls)}
    counts = tuple(
        SwitchCount(
            numbers.index(it.control),
            frees.index(it.symbol),
            it.phase,
            it.with_start,
            None if it.value is None else choices[it.control].index(it.value),
        )
        for it in written.switches
    )
    dwells = tuple(_dwells(written, numbers, kernel))
    return model, Discrete(tuple(variables.values()), dwells, counts, _mixed_lines(written))


def _dwells(
    model: Model, numbers: list[sympy.Symbol], kernel: Callable[..., Kernel]
) -> Iterator[DwellRule]:
    """A rule outside the phases is listed for each. Its runs go on from one into the next."""
    phases: dict[Dwell, list[int | None]] = {}
    for dwell in model.dwells:
        phases.setdefault(replace(dwell, phase=None), []).append(dwell.phase)
    for it, own in phases.items():
        yield DwellRule(
            numbers.index(it.control),
            kernel(it.time) if it.value is None else kernel(it.time, it.value),
            it.is_least,
            own[0] if len(own) == 1 else None,
            it.text,
            it.location,
            it.label,
        )


def _mixed_lines(model: Model) -> tuple[int, ...]:
    stepping = set(_flat(it for it in model.controls if it.choices))
    linear = set(_flat(it for it in model.controls if not it.held))
    uses = (
        (it.location.line, symbols_of(own.left, own.right))
        for it in model.constraints
        for own in it.relations
    )
    return tuple(line for line, used in uses if used & stepping and used & linear)


def _with_guess(control: Variable) -> Variable:
    """A discrete control starts as an equal mixture of its values, as its weights do."""
    if control.guess or not control.choices:
        return control
    mean = sympy.Add(*control.choices) / len(control.choices)
    return replace(control, guess=(mean,) * len(control.symbols))


def _scalars(variables: Iterable[Variable]) -> Iterator[Variable]:
    """Each component of the discrete ones."""
    for whole in (it for it in variables if it.choices):
        parts = {name: getattr(whole, name) for name in _BY_COMPONENT}
        for i in range(len(whole.symbols)):
            own = {name: part and part[i : i + 1] for name, part in parts.items()}
            yield replace(whole, name=whole.name + f"[{i}]" * whole.is_vector, **own)


def _flat(groups: Iterable[Variable | Param]) -> list[sympy.Symbol]:
    return [symbol for group in groups for symbol in group.symbols]
