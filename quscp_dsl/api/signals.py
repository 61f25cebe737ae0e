"""Values that a user gives a simulation or a controller by name, checked and in SI."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.analysis.simulation.course import Signal
from quscp_dsl.api.guesses import given_constant, given_fractions, given_series
from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError, suggestion
from quscp_dsl.results.phases import listed_name


@dataclass(frozen=True)
class Tabled:
    """A control at times of its own, which are not stretched to the span. Both are in SI."""

    times: Array  # (rows,) rising
    values: Array  # (rows, components)


def check_names(given: Mapping[str, Any], known: list[str], kind: str) -> None:
    """Refuse a name in `given` that is not `known` as a `kind` of the model."""
    for name in given:
        if name not in known:
            listed = f"; they are {', '.join(known)}" if known else "; it has none"
            hint = suggestion(str(name), known) or listed
            raise OptionError(f"the model has no {kind} '{name}'{hint}")


def given_states(instance: Instance, given: Mapping[str, Any], noun: str) -> Array:
    """(states,) with NaN for those that are not `given`. Messages call a value a `noun`."""
    check_names(given, [it.name for it in instance.model.states], "state")
    return _constants(instance.model.states, given, noun)


def given_frees(instance: Instance, given: Mapping[str, Any]) -> Array:
    """(frees,) with NaN for those that are not among the `given` controls and frees."""
    model = instance.model
    names = [listed_name(instance, it) for it in (*model.controls, *model.frees)]
    if states := [it.name for it in model.states if it.name in given]:
        raise OptionError(f"'{states[0]}' is a state, so only its initial value can be given")
    others = {name: own for name, own in given.items() if name != model.time.name}
    check_names(others, list(dict.fromkeys(names)), "control or free variable")
    return _constants(model.frees, given, "value")


def _constants(quantities: tuple[Quantity, ...], given: Mapping[str, Any], noun: str) -> Array:
    values = np.full(sum(it.size for it in quantities), np.nan)
    for each in (it for it in quantities if it.name in given):
        values[each.span] = given_constant(each, given[each.name], noun) * each.unit.factor
    return values


def given_signals(instance: Instance, frees: Array, given: Mapping[str, Any]) -> dict[int, Signal]:
    """The `given` controls, by the place of each one's first component."""
    clock, (first, last) = instance.model.time, instance.span(frees)
    mesh = given_fractions(given[clock.name], True) if clock.name in given else None
    is_held, signals = instance.holds.weights(np.ones(())) == 0, {}
    for control in instance.model.controls:
        if (name := listed_name(instance, control)) not in given:
            continue
        if callable(value := given[name]):
            signals[control.start] = _called(control, value, clock.unit.factor)
            continue
        if not isinstance(value, Tabled):
            shares, table = given_series(control, value, mesh, "value")
            value = Tabled(first + shares * (last - first), table * control.unit.factor)
        signals[control.start] = _interpolated(value, is_held[control.start], np.sign(last - first))
    return signals


def _called(control: Quantity, function: Any, time_unit: float) -> Signal:
    def values(times: Array) -> Array:
        rows = [
            given_constant(control, function(it), "value") for it in (times / time_unit).tolist()
        ]
        return np.array(rows) * control.unit.factor

    return Signal(values, is_curved=True)


def _interpolated(table: Tabled, is_held: bool, direction: float) -> Signal:
    """A held control keeps each value until the next. Beyond its rows, a table keeps its ends."""
    order = np.argsort(direction * table.times, kind="stable")
    knots, rows = direction * table.times[order], table.values[order]

    def values(times: Array) -> Array:
        if is_held:
            return rows[(np.searchsorted(knots, direction * times, side="right") - 1).clip(0)]
        return np.column_stack([np.interp(direction * times, knots, it) for it in rows.T])

    return Signal(values, table.times)
