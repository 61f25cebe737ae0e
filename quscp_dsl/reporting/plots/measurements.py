"""The data that a model is fitted to, as points on the curves that they are compared with.

A measurement is found in the model's own terms: a difference between a value at a time and cells
of that row, as in `at(row.time, y) - row.y`, wherever it stands.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy
from matplotlib.axes import Axes

from quscp_dsl.compiler.symbols import FRACTION
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.unit import NO_UNIT
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Function
from quscp_dsl.language.model import Model, Norm, Sample
from quscp_dsl.language.printing.printer import ModelPrinter
from quscp_dsl.language.walk import parts_of, symbols_of
from quscp_dsl.reporting.plots.curves import Curves, Panel
from quscp_dsl.reporting.plots.series_panel import Stack, time_axis_of
from quscp_dsl.reporting.plots.style import colour, drawable

MOST_POINTS = 2000  # on one curve
MOST_NEW_PANELS = 12


@dataclass(frozen=True)
class _Comparison:
    curve: sympy.Expr  # of the variables
    measured: sympy.Expr  # of the sample's columns
    sample: Sample


def add_measurements(curves: Curves) -> None:
    """Give the panels of `curves` their `measurements`. A curve without a panel gets one, in SI."""
    model, room = curves.model, len(curves.panels) + MOST_NEW_PANELS
    if model is None or not (model.data and model.samples):
        return
    places = {it: (p, line) for p in curves.panels[::-1] for line, it in enumerate(p.expressions)}
    for found in (*_over_rows(model), *_row_by_row(model)):
        curve, measured = found.curve, found.measured
        if curve not in places and (-curve in places or curve.could_extract_minus_sign()):
            curve, measured = -curve, -measured
        if curve not in places and len(curves.panels) < room:
            name, line = ModelPrinter(model).text(curve), ("", curves.evaluate([curve])[0])
            curves.panels.append(Panel(f"{name}, in SI", "outputs", NO_UNIT, [line], [], (curve,)))
            places[curve] = curves.panels[-1], 0
        if curve in places:
            panel, place = places[curve]
            times, values = _evaluated(curves, found.sample, measured)
            points = np.array([times / curves.time_unit.factor, values / panel.unit.factor])
            earlier = panel.measurements.get(place, np.zeros((2, 0)))
            panel.measurements[place] = np.hstack([earlier, points])


def _over_rows(model: Model) -> Iterator[_Comparison]:
    moving = {it for variable in (*model.states, *model.controls) for it in variable.symbols}
    for sample in model.samples:
        for part in parts_of([sample.expression] if sample.columns else []):
            cells = [it for it in part.args if not symbols_of(it).isdisjoint(sample.columns)]
            if part.is_Add and cells and symbols_of(*cells).isdisjoint(moving):
                curve = sympy.Add(*(it for it in part.args if it not in cells))
                if not symbols_of(curve).isdisjoint(moving):
                    yield _Comparison(curve, -sympy.Add(*cells), sample)


def _row_by_row(model: Model) -> Iterator[_Comparison]:
    """Where the objective's loop was written out, as for a sum of absolute values."""
    lone = {sample.symbol: sample for sample in model.samples if not sample.columns}
    sampled = {sample.expression: sample for sample in lone.values()}
    for state in model.states:  # a row at an end of time became the state's value there
        for symbol, *ends in zip(state.symbols, state.initial, state.final, strict=True):
            for end, time in zip(ends, (model.time.start, model.time.end), strict=True):
                lone |= {end: replace(sampled[symbol], time=time)} if symbol in sampled else {}
    for part in parts_of([model.objective.expression] if model.objective and lone else []):
        residuals = part.args if isinstance(part, Norm) else part.args[:1] if part.is_Pow else ()
        for residual in residuals:
            number, rest = residual.as_coeff_Add()
            factor, symbol = rest.as_coeff_Mul()
            if symbol in lone:
                yield _Comparison(lone[symbol].expression, -number / factor, lone[symbol])


def _evaluated(curves: Curves, sample: Sample, measured: sympy.Expr) -> Array:
    """(2, rows): the times of the sample, and the measured values, in SI."""
    if sample.time.is_Number and measured.is_Number:
        return np.array([[float(sample.time)], [float(measured)]])
    rows = np.array(sample.rows[:: 1 + len(sample.rows) // MOST_POINTS])
    known = curves.values | dict(zip(sample.columns, rows.T, strict=True))
    symbols = sorted(symbols_of(sample.time, measured), key=str)
    inputs = np.empty((len(symbols), len(rows)))
    for row, symbol in zip(inputs, symbols, strict=True):
        row[:] = known.get(symbol, np.nan)
    kernel = make_kernel([sample.time, measured], symbols, (), FRACTION, derivatives=False)
    return drawable(Function(kernel, np.zeros(0)).value(inputs))


def draw_measurements(axes: Axes, stack: Stack, *, overlaid: bool) -> None:
    """Add the measurements of `stack` to its `axes`, as rings in the colours of their curves."""
    (_, first), along = next(iter(stack.values())), time_axis_of(stack)
    for index, (curves, panel) in stack.items():
        for place, (times, values) in panel.measurements.items():
            axes.plot(
                along.places(curves, times),
                values * panel.unit.factor / first.unit.factor,
                "o",
                color=colour(index if overlaid else place),
                markerfacecolor="none",
                markersize=6.5 if len(times) <= 100 else 2.5,
                markeredgewidth=1.2 if len(times) <= 100 else 0.4,
                zorder=4 if len(times) <= 100 else 1,
            )
            axes.autoscale(axis="y")
