"""Find the states that are a position in space, and the body at their origin.

A model never says so, but it shows it wherever it subtracts a body's place from a state. In
`r - position("mars", t)` the origin is the Sun, and in
`r - (position("moon", t) - position("earth", t))` it is the Earth.
"""

from collections.abc import Container, Iterator

import sympy

from quscp_dsl.core.mission import Mission, Motion
from quscp_dsl.language.model import Model, Phase, Variable
from quscp_dsl.language.operations import BodyCoordinate
from quscp_dsl.language.semantics.usage import output_expressions, problem_expressions
from quscp_dsl.language.walk import parts_of


def find_mission(model: Model) -> Mission | None:
    """None for a model without dates or bodies."""
    if not (model.has_dates or model.bodies):
        return None
    return Mission(model.has_dates, model.bodies, find_motions(model), tuple(_epochs(model)))


def find_motions(model: Model) -> tuple[Motion, ...]:
    """Those with a known centre come first."""
    names: dict[sympy.Expr, str] = {}
    rates, vectors = {}, {}
    for phase in phases_of(model):
        for state in phase.states:
            for symbols in (state.symbols, state.initial, state.final):
                names.update(zip(symbols, component_names(state), strict=False))
        for state, dynamics in zip(phase.states, phase.dynamics, strict=True):
            own = component_names(state)
            if state.unit.si_text == "m":
                pairs = zip(own, dynamics.rates, strict=True)
                rates.update({name: names[rate] for name, rate in pairs if rate in names})
                vectors[state.name] = own
    ties: dict[str, set[tuple[int, str | None]]] = {}
    for symbol, place, centre in _ties(model, names):
        ties.setdefault(names[symbol], set()).add((place.axis, centre))
    groups = [own for own in vectors.values() if len(own) in (2, 3)]
    scalars = [own[0] for own in vectors.values() if len(own) == 1 and own[0] in rates]
    tied = sorted((it for it in scalars if it in ties), key=lambda it: min(ties[it], key=str)[0])
    if len(tied) in (2, 3):
        groups.append(tuple(tied + [it for it in scalars if it not in tied and len(scalars) == 3]))
    motions = [
        Motion(group, tuple(rates[name] for name in group), _shared_centre(group, ties))
        for group in groups
        if all(name in rates for name in group)
    ]
    return tuple(sorted(motions, key=lambda motion: motion.centre is None))


def phases_of(model: Model) -> tuple[Phase, ...]:
    """The model's phases, or the whole of it as one."""
    time, parts = model.time, (model.states, model.controls, model.dynamics)
    return model.phases or (Phase("", time.start, time.end, *parts, time.location),)


def component_names(variable: Variable) -> tuple[str, ...]:
    """As results name them."""
    indices = range(len(variable.symbols))
    return tuple(f"{variable.name}[{i}]" if variable.is_vector else variable.name for i in indices)


def linear_terms(expression: sympy.Expr, factor: float = 1.0) -> dict[sympy.Expr, float]:
    """The expression as a sum of numbers times other things."""
    terms: dict[sympy.Expr, float] = {}
    for term in sympy.Add.make_args(expression):
        number, rest = term.as_coeff_Mul()
        own = factor * float(number)
        for part, weight in (linear_terms(rest, own) if rest.is_Add else {rest: own}).items():
            terms[part] = terms.get(part, 0.0) + weight
    return terms


def _epochs(model: Model) -> Iterator[dict[str, float]]:
    times: dict[sympy.Expr, sympy.Expr] = {}
    for phase in phases_of(model):
        for state in phase.states:
            times |= dict.fromkeys(state.symbols, model.time.symbol)
            times |= dict.fromkeys(state.initial, phase.start) | dict.fromkeys(
                state.final, phase.end
            )
    constants = {sympy.S.One: ("", 1.0)}
    for group in (model.params, model.frees):
        constants |= {it.symbols[0]: (it.name, it.unit.factor) for it in group if not it.is_vector}
    for symbol, place, _ in _ties(model, times):
        terms = {part: it for part, it in linear_terms(place.args[0] - times[symbol]).items() if it}
        if place.axis == 0 and terms.keys() <= constants.keys():
            yield {constants[part][0]: it * constants[part][1] for part, it in terms.items()}


def _ties(
    model: Model, names: Container[sympy.Expr]
) -> Iterator[tuple[sympy.Expr, BodyCoordinate, str | None]]:
    """For each sum of one of `names` and places of bodies: that symbol, a place and the centre."""
    expressions = [it for it, _ in (*problem_expressions(model), *output_expressions(model))]
    expressions += [it for phase in model.phases for line in phase.dynamics for it in line.rates]
    relations = (it for constraint in model.constraints for it in constraint.relations)
    sums = [it.left - it.right for it in relations if it.sense == "="]
    for total in (*sums, *(part for part in parts_of(expressions) if part.is_Add)):
        terms = linear_terms(total)
        states = [part for part in terms if part in names and terms[part]]
        places = [
            part for part in terms if isinstance(part, BodyCoordinate) and part.orders == (0,)
        ]
        if len(states) == 1 and len({place.axis for place in places}) == 1:
            weights = [(round(-terms[it] / terms[states[0]], 9), it.body) for it in places]
            yield states[0], places[0], _centre(sorted(weights))


def _centre(weights: list[tuple[float, str]]) -> str | None:
    """The origin of a position that is compared with this weighted sum of bodies' places."""
    numbers = [weight for weight, _ in weights]
    return "sun" if numbers == [1] else weights[0][1] if numbers in ([-1], [-1, 1]) else None


def _shared_centre(
    group: tuple[str, ...], ties: dict[str, set[tuple[int, str | None]]]
) -> str | None:
    """The centre, if every tie agrees on it and on the axes."""
    found = {
        (axis - i, at) for i, name in enumerate(group) for axis, at in ties.get(name, ()) if at
    }
    is_tied = all(any(at for _, at in ties.get(name, ())) for name in group[:2])
    if not is_tied or len(found) != 1:
        return None
    ((offset, centre),) = found
    return None if offset else centre
