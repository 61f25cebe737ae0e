"""A result sampled finely for drawing, with its model where the file holds a readable one."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from quscp_dsl.compiler.loading import specialised
from quscp_dsl.compiler.symbols import FRACTION
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import QuscpError
from quscp_dsl.core.unit import Unit
from quscp_dsl.core.wording import one_line
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Function
from quscp_dsl.language.load import parse
from quscp_dsl.language.model import Constraint, Model, Param, Variable
from quscp_dsl.language.walk import symbols_of
from quscp_dsl.reporting.plots.style import drawable
from quscp_dsl.results.dense import sample, saved_model
from quscp_dsl.results.record import Record, entry_value
from quscp_dsl.results.si import saved_overrides

GROUPS = ("states", "controls", "outputs")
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


@lru_cache(maxsize=8)
def _parsed(saved: str) -> Model:
    return parse(*json.loads(saved))


def _read_model(result: Record) -> Model:
    """With the files that the result holds, and the sizes that its params gave."""
    source = result.data["model"]
    written = [source["text"], source["file"], source.get("files") or {}]
    model = _parsed(json.dumps(written))
    if model.structural_params and (overrides := saved_overrides(result)):
        settings = specialised(saved_model(result), overrides).settings
        return _parsed(json.dumps([*written, settings])) if settings else model
    return model


def model_of(result: Record) -> Model | None:
    """The result's model, unless it is absent, unreadable or not the one that gave these data."""
    data = result.data
    try:
        model = _read_model(result) if data.get("model") else None
    except QuscpError:
        return None
    if model is None:
        return None
    groups: dict[str, Sequence[Any]] = {
        "states": model.states,
        "controls": model.controls,
        "free": model.frees,
        "params": model.params,
        "outputs": [output for output in model.outputs if output.varies],
    }
    for group, members in groups.items():
        leading = (len(result.time),) if group in GROUPS else ()
        for member in members:
            entry = (data.get(group) or {}).get(member.name)
            size = len(member.expressions if group == "outputs" else member.symbols)
            shape = (*leading, size) if member.is_vector else leading
            if entry is None or np.shape(entry_value(entry)) != shape:
                return None
    return model


def _fine_times(nodes: Array) -> Array:
    """The nodes, with the same number of points between each pair."""
    between = np.linspace(0, 1, -(-POINTS // (len(nodes) - 1)), endpoint=False)
    return np.append(nodes[:-1, None] + np.diff(nodes)[:, None] * between, nodes[-1])


def _unit(entry: dict[str, Any], member: Any) -> Unit:
    # Without a model the factor is unknown, so only the same spelling counts as the same unit.
    return member.unit if member else Unit(entry["unit"], 1.0, entry["unit"])


class Curves:
    """`panels` has one entry for each series. `time[::stride]` are the nodes."""

    def __init__(self, result: Record) -> None:
        self.result = result
        self.model = model = model_of(result)
        self.time, series = self._sampled()
        self.stride = max(1, (len(self.time) - 1) // max(1, len(result.time) - 1))
        clock = result.data["time"]
        self.time_name = clock.get("name") or "time"
        self.time_unit = _unit(clock, model and model.time)
        self.panels = [
            self._panel(group, name, entry, drawable(series[group][name]))
            for group in GROUPS
            for name, entry in result.data[group].items()
            if "values" in entry
        ]
        self.values: Values = self._symbol_values(model) if model else {}

    def _sampled(self) -> tuple[Array, dict[str, Any]]:
        result, nodes = self.result, drawable(self.result.time)
        at_nodes = {group: getattr(result, group) for group in GROUPS}
        # Where the dynamics are not met the arcs do not join up, and only the nodes mean anything.
        error = result.verification["state_error"]
        joined = error is not None and error < 1e-3
        if self.model and joined and 1 < len(nodes) < POINTS and np.isfinite(nodes).all():
            try:
                times = _fine_times(nodes)
                fine = sample(result, times)
                return times, {
                    group: {
                        name: fine[group][name]
                        for name, entry in result.data[group].items()
                        if "values" in entry
                    }
                    for group in GROUPS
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
        panel.held = getattr(member, "held", False)
        if member and getattr(member, "varies", True):
            panel.expressions = member.expressions if group == "outputs" else member.symbols
        for side in ("lower", "upper"):
            bounds = drawable(entry.get(side)).ravel()
            for bound in np.unique(bounds[np.isfinite(bounds)]):
                panel.limits.append(("range", np.full(len(self.time), bound)))
        return panel

    def _symbol_values(self, model: Model) -> Values:
        """The value of each symbol in SI: a number, or an array over `time`."""
        values: Values = {model.time.symbol: self.time * model.time.unit.factor}
        constants = self.result.params | self.result.free
        fixed: list[Param | Variable] = [*model.params, *model.frees]
        for each in fixed:
            in_si = np.atleast_1d(constants[each.name]) * each.unit.factor
            values |= zip(each.symbols, in_si, strict=False)
        panels = {(panel.group, panel.name): panel for panel in self.panels}
        for group in ("states", "controls"):
            for variable in getattr(model, group):
                columns = [
                    line * variable.unit.factor for _, line in panels[group, variable.name].lines
                ]
                values |= zip(variable.symbols, columns, strict=True)
                values |= zip(variable.initial, (column[0] for column in columns), strict=True)
                values |= zip(variable.final, (column[-1] for column in columns), strict=True)
        return values

    def in_force(self, constraint: Constraint) -> Array:
        """1 at the times when `constraint` holds, and NaN outside its `during` window."""
        if constraint.window is None:
            return np.ones(len(self.time))
        ends, time = self.evaluate(constraint.window), self.time * self.time_unit.factor
        rounding = 1e-9 * np.ptp(time)
        inside = (time >= ends.min(axis=0) - rounding) & (time <= ends.max(axis=0) + rounding)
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
