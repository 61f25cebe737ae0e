"""A result sampled finely for drawing, with its model where the file holds a readable one."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy

from quscp_dsl.compiler.symbols import FRACTION
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import QuscpError
from quscp_dsl.core.unit import Unit
from quscp_dsl.core.wording import one_line
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Function
from quscp_dsl.language.model import Case, Constraint, Model, Param, Variable
from quscp_dsl.language.walk import symbols_of
from quscp_dsl.reporting.plots.models import GROUPS, model_of, phase_model
from quscp_dsl.reporting.plots.style import drawable
from quscp_dsl.results.dense import sample
from quscp_dsl.results.record import Record, entry_value
from quscp_dsl.results.timeline import calendar_of, phase_nodes

POINTS = 600

Values = dict[sympy.Symbol, Any]


@dataclass
class Panel:
    """What one set of axes shows of one result. Arrays run over `Curves.time`, in `unit`."""

    name: str
    group: str
    unit: Unit
    lines: list[tuple[str, Array]]
    limits: list[tuple[str, Array]] = field(default_factory=list)
    expressions: tuple[sympy.Expr, ...] = ()  # of each line, in SI; empty without a model
    held: bool = False  # it is constant from each time to the next
    idle: dict[int, Any] = field(default_factory=dict)  # by line: a mask of when it has no effect
    measurements: dict[int, Array] = field(default_factory=dict)  # by line: times and values


def _fine_times(nodes: Array) -> Array:
    """The nodes, with the same number of points between each pair."""
    between = np.linspace(0, 1, -(-POINTS // (len(nodes) - 1)), endpoint=False)
    return np.append(nodes[:-1, None] + np.diff(nodes)[:, None] * between, nodes[-1])


def _unit(entry: dict[str, Any], member: Any) -> Unit:
    # Without a model the factor is unknown, so only the same spelling counts as the same unit.
    return member.unit if member else Unit(entry["unit"], 1.0, entry["unit"])


def _in_si(member: Param | Variable, symbols: Sequence[sympy.Symbol], values: Any) -> Values:
    """`values` of `member`, with any components last, for each of these `symbols` of it."""
    parts = np.moveaxis(values, -1, 0) if member.is_vector else [values]
    return {it: part * member.unit.factor for it, part in zip(symbols, parts, strict=False)}


def _constants(result: Record, model: Model) -> Values:
    """Params, frees, and the values at the ends of every phase, in SI."""
    values: Values = {}
    known, series = result.params | result.free, result.states | result.controls
    fixed: list[Param | Variable] = [*model.params, *model.frees]
    for each in fixed:
        values |= _in_si(each, each.symbols, known[each.name]) if each.name in known else {}
    for phase in model.phases:
        first, last = result.time[phase_nodes(result)[phase.name]][[0, -1]] * model.time.unit.factor
        for symbol in phase.free.symbols if phase.free else ():
            values.setdefault(symbol, last if phase.end == symbol else last - first)
    parts = [(phase_model(model, name), own) for name, own in phase_nodes(result).items()]
    for part, own in parts or [(model, slice(None))]:
        for variable in (*part.states, *part.controls):
            rows = drawable(series[variable.name][own])
            values |= _in_si(variable, variable.initial, rows[0])
            values |= _in_si(variable, variable.final, rows[-1])
    return values


class Curves:
    """A result without phases, or the `phase` of this name as if it were the whole.

    `panels` has one entry for each series that it has. `time[nodes]` are the nodes.
    """

    def __init__(self, result: Record, phase: str | None = None) -> None:
        self.result, self.phase, self.calendar = result, phase, calendar_of(result)
        self._own = slice(None) if phase is None else phase_nodes(result)[phase]
        whole = model_of(result)
        self.model = model = phase_model(whole, phase) if whole and phase is not None else whole
        self.time, series = self._sampled()
        stride = max(1, (len(self.time) - 1) // max(1, len(result.time[self._own]) - 1))
        self.nodes = np.arange(0, len(self.time), stride)
        clock = result.data["time"]
        self.time_name = clock.get("name") or "time"
        self.time_unit = _unit(clock, model and model.time)
        self.values: Values = _constants(result, whole) if whole else {}
        if model:
            self.values[model.time.symbol] = self.time * model.time.unit.factor
            for group in ("states", "controls"):
                for variable in getattr(model, group):
                    self.values |= _in_si(variable, variable.symbols, series[group][variable.name])
        self.panels = [
            self._panel(group, name, entry, series[group][name])
            for group in GROUPS
            for name, entry in result.data[group].items()
            if "values" in entry and (phase is None or np.isfinite(series[group][name]).any())
        ]

    def _sampled(self) -> tuple[Array, dict[str, Any]]:
        result, nodes = self.result, drawable(self.result.time[self._own])
        at_nodes = {
            group: {
                name: drawable(entry_value(entry)[self._own])
                for name, entry in result.data[group].items()
                if "values" in entry
            }
            for group in GROUPS
        }
        # Where the dynamics are not met the arcs do not join up, and only the nodes mean anything.
        error = result.verification["state_error"]
        joined = error is not None and error < 1e-3
        if self.model and joined and 1 < len(nodes) < POINTS and np.isfinite(nodes).all():
            try:
                times = _fine_times(nodes)
                fine = sample(result, times, self.phase)
                return times, {
                    group: {name: drawable(fine[group][name]) for name in names}
                    for group, names in at_nodes.items()
                }
            except (QuscpError, KeyError) as error:
                logging.getLogger("quscp").warning(
                    "drawing straight lines between the nodes: %s", one_line(str(error))
                )
        return nodes, at_nodes

    def _panel(self, group: str, name: str, entry: dict[str, Any], values: Array) -> Panel:
        members = getattr(self.model, group, ())
        member: Any = next((each for each in members if each.name == name), None)
        if values.ndim == 1:
            lines = [("", values)]
        else:
            lines = [(f"{name}[{index}]", column) for index, column in enumerate(values.T)]
        panel = Panel(name, group, _unit(entry, member), lines)
        panel.held = bool(getattr(member, "held", False) or getattr(member, "choices", ()))
        if member and getattr(member, "varies", True):
            panel.expressions = member.expressions if group == "outputs" else member.symbols
        for side in () if getattr(member, "choices", ()) else ("lower", "upper"):
            bounds = drawable(entry.get(side)).ravel()
            if self.phase is not None and isinstance(member, Variable):  # each has its own range
                bounds = self.evaluate(getattr(member, side))[:, 0] / member.unit.factor
            for bound in np.unique(bounds[np.isfinite(bounds)]):
                panel.limits.append(("range", np.full(len(self.time), bound)))
        return panel

    def in_force(self, constraint: Constraint, case: Case) -> Array:
        """1 at the times when this `case` of `constraint` applies, and otherwise NaN."""
        inside = np.ones(len(self.time), dtype=bool)
        if case.test != 1:
            inside = self.evaluate([case.test])[0] > 0
        if constraint.window is None:
            return np.where(inside, 1.0, np.nan)
        ends, time = self.evaluate(constraint.window), self.time * self.time_unit.factor
        rounding = 1e-9 * np.ptp(time)
        inside &= (time >= ends.min(axis=0) - rounding) & (time <= ends.max(axis=0) + rounding)
        return np.where(inside, 1.0, np.nan)

    def evaluate(self, expressions: Sequence[sympy.Expr], changed: Values | None = None) -> Array:
        """(expressions, times) in SI. What depends on an integral, which is not kept, is NaN.

        `changed` gives some symbols other values. If those are not over `time`, it must give them
        to every symbol that varies.
        """
        values = self.values | (changed or {})
        symbols = sorted(symbols_of(*expressions), key=str)
        kernel = make_kernel(expressions, symbols, (), FRACTION, derivatives=False)
        inputs = np.empty((len(symbols), max(map(np.size, values.values()))))
        for row, symbol in zip(inputs, symbols, strict=True):
            row[:] = values.get(symbol, np.nan)
        with np.errstate(all="ignore"):
            return drawable(Function(kernel, np.zeros(0)).value(inputs))
