"""The path through space, if the model has a position, and the push that the controls give."""

from dataclasses import dataclass, field

import numpy as np
import sympy

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.model import Model
from quscp_dsl.language.walk import parts_of
from quscp_dsl.reporting.plots.curves import Curves, Panel, Values
from quscp_dsl.reporting.plots.phases import end_to_end
from quscp_dsl.reporting.plots.space.obstacles import Obstacle, find_obstacles
from quscp_dsl.reporting.plots.space.orbits import Event, Sky, find_events, find_sky

POSITION_NAMES = ("r", "pos", "position")
COORDINATE_NAMES = (("x", "y", "z"), ("x", "y"), ("x", "z"), ("x", "h"))
AU = Unit("AU", 149_597_870_700.0, "m")
INTERPLANETARY = 0.1  # AU: a path that goes farther from the origin is drawn in that unit
UPRIGHT = 0.9  # the least cosine between gravity and the axis that is taken to point down
PROBE = 1e-4  # of the span: the step of the finite differences behind the arrows


@dataclass(frozen=True)
class Track:
    """`points` and `push` are (2 or 3, times); only the direction and relative size of `push`.

    A column of NaN stands between two phases.
    """

    names: list[str]
    unit: Unit
    points: Array
    push: Array | None
    time: Array  # in SI
    view: list[int]  # the two components that are drawn
    obstacles: list[Obstacle]
    sky: Sky | None = None
    events: list[Event] = field(default_factory=list)


def _named_position(curves: Curves, names: list[str]) -> Panel | None:
    """The states with these `names` of components."""
    parts = {
        label or panel.name: (panel, values, panel.expressions[index : index + 1])
        for panel in curves.panels
        if panel.group == "states"
        for index, (label, values) in enumerate(panel.lines)
    }
    if len(names) not in (2, 3) or not all(name in parts for name in names):
        return None
    unit = parts[names[0]][0].unit
    lines = [(it, parts[it][1] * parts[it][0].unit.factor / unit.factor) for it in names]
    return Panel("position", "states", unit, lines, [], sum((parts[it][2] for it in names), ()))


def _position(curves: Curves) -> Panel | None:
    """A vector of lengths, or one named as a position, or states named as coordinates."""
    if motions := (curves.result.data.get("dates") or {}).get("motions"):
        return _named_position(curves, motions[0]["position"])
    candidates = [panel for panel in curves.panels if panel.group in ("states", "outputs")]
    entries = curves.result.data
    for panel in sorted(candidates, key=lambda panel: panel.name not in POSITION_NAMES):
        dimension = entries[panel.group][panel.name].get("si_unit") or panel.unit.si_text
        named = panel.name in POSITION_NAMES and not dimension
        if len(panel.lines) in (2, 3) and (dimension in ("m", "km") or named):
            return panel
    scalars = {panel.name: panel for panel in candidates if len(panel.lines) == 1}
    for names in COORDINATE_NAMES:
        parts = [scalars[name] for name in names if name in scalars]
        if len(parts) == len(names) and {part.unit.si_text for part in parts} in ({"m"}, {""}):
            unit = parts[0].unit
            lines = [(p.name, p.lines[0][1] * p.unit.factor / unit.factor) for p in parts]
            expressions = tuple(each for part in parts for each in part.expressions)
            return Panel("position", "states", unit, lines, [], expressions)
    return None


def _drift(rates: list[sympy.Expr], controls: set[sympy.Symbol]) -> list[sympy.Expr]:
    """The rates without their terms that hold a control."""
    kept: dict[sympy.Expr, sympy.Expr] = {}
    steered: set[sympy.Expr] = set(controls)
    for part in parts_of(rates):
        if steered.intersection((part, *part.args)):
            steered.add(part)
            is_linear = part.is_Add or part.is_Mul
            kept[part] = part.func(*(kept[each] for each in part.args)) if is_linear else sympy.S(0)
        else:
            kept[part] = part
    return [kept[rate] for rate in rates]


def _accelerations(curves: Curves, model: Model, position: tuple[sympy.Expr, ...]) -> Array:
    """(2, components, times): the position's acceleration by the controls' terms, and by the rest.

    Taken from the dynamics, so it holds for thrust given as components, as size and angle, or
    in a rotating frame. A part that is zero up to rounding is exactly zero.
    """
    states = [symbol for state in model.states for symbol in state.symbols]
    rates = [rate for line in model.dynamics for rate in line.rates]
    drift = _drift(rates, {symbol for control in model.controls for symbol in control.symbols})
    step = PROBE * (curves.time[-1] - curves.time[0]) * model.time.unit.factor
    rounding = 1e-13 * np.abs(np.nan_to_num(curves.evaluate(position))).max()

    def moved(values: Values, change: Array) -> Values:
        return {symbol: values[symbol] + by for symbol, by in zip(states, change, strict=True)}

    def glide(values: Values) -> Array:
        change = step * curves.evaluate(drift, values)
        ahead, behind = (curves.evaluate(position, moved(values, d)) for d in (change, -change))
        return ahead - behind

    def caused_by(part: Array) -> Array:
        ahead, behind = (glide(moved(curves.values, it * part)) for it in (step, -step))
        difference = np.nan_to_num(ahead - behind)
        is_real = step and np.abs(difference).max() > rounding
        return difference / step**2 if is_real else 0 * difference

    unsteered = curves.evaluate(drift)
    return np.array([caused_by(curves.evaluate(rates) - unsteered), caused_by(unsteered)])


def _view(points: Array, unsteered: Array) -> list[int]:
    """The horizontal and the vertical component.

    If the `unsteered` acceleration points down one axis all along, as uniform gravity does, that
    axis is the vertical one. Of the others, those that vary most are drawn, in their own order.
    """
    by_spread = np.argsort(-np.ptp(points, axis=1), kind="stable").tolist()
    is_down = (-unsteered > UPRIGHT * np.linalg.norm(unsteered, axis=0)).all(axis=1)
    if is_down.any():
        up = int(is_down.argmax())
        return [next(axis for axis in by_spread if axis != up), up]
    return sorted(by_spread[:2])


def find_track(*phases: Curves) -> Track | None:
    """The path through space of these `phases`; `None` if nothing in them looks like a position."""
    found = [(curves, panel) for curves in phases if (panel := _position(curves))]
    if not found:
        return None
    names, unit = [name for name, _ in found[0][1].lines], found[0][1].unit
    found = [it for it in found if [name for name, _ in it[1].lines] == names]
    paths = [np.array([line for _, line in panel.lines]) for _, panel in found]
    if not all(path.shape[1] > 1 and np.isfinite(path).all() for path in paths):
        return None
    reach = max(np.linalg.norm(path, axis=0).max() for path in paths) * unit.factor
    sky = find_sky(phases[0], reach)
    pushes, unsteered, positions, ends = [], [], [], []
    for (curves, panel), path in zip(found, paths, strict=True):
        model = curves.model if len(panel.expressions) == len(names) else None
        push, rest = _accelerations(curves, model, panel.expressions) if model else (0 * path,) * 2
        pushes.append(push)
        unsteered.append(rest)
        positions += [(curves, panel.expressions)] if model else []
        ends.append((curves.phase, curves.time[[0, -1]], path[:, [0, -1]] * unit.factor))
    view = [0, 1] if sky else _view(np.hstack(paths), np.hstack(unsteered))
    push = end_to_end(pushes, 0.0)
    time = end_to_end([curves.time * curves.time_unit.factor for curves, _ in found], None)
    events = [it._replace(place=it.place[view]) for it in find_events(phases[0], ends)]
    points, obstacles = end_to_end(paths), find_obstacles(positions, view)
    if unit.si_text == AU.si_text and reach > INTERPLANETARY * AU.factor:
        unit, points = AU, points * unit.factor / AU.factor
    return Track(
        names, unit, points, push if push.any() else None, time, view, obstacles, sky, events
    )
