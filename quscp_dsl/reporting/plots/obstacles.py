"""The places that a model's path inequalities forbid, as maps in the plane of its trajectory."""

from dataclasses import dataclass

import numpy as np
import sympy

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.wording import quantity
from quscp_dsl.language.walk import symbols_of
from quscp_dsl.reporting.plots.curves import Curves
from quscp_dsl.reporting.plots.limits import constraint_name

MOST_OBSTACLES = 40


@dataclass(frozen=True)
class Obstacle:
    """`excess` (y, x) is positive where the inequality is broken. `x` and `y` are in SI."""

    label: str
    x: Array
    y: Array
    excess: Array


def _grid_lines(path: Array, closest: float, extent: float) -> Array:
    """Along one axis. They crowd round the `closest` approach, so that a thin wall is not lost."""
    middle = (path.min() + path.max()) / 2
    near = np.geomspace(1e-4, 0.1, 30)
    spreads = (np.linspace(-2.5, 2.5, 101), np.linspace(-0.6, 0.6, 181))
    around = [closest + extent * np.concatenate([-near, near])]
    return np.unique(np.concatenate([*(middle + extent * each for each in spreads), *around]))


def find_obstacles(
    curves: Curves, position: tuple[sympy.Expr, ...], view: list[int]
) -> list[Obstacle]:
    """A map for each inequality that limits the position and no other state or control.

    One that also depends on time, or on a third coordinate, is cut where the path comes closest.

    Args:
        curves: The result.
        position: Each component's symbol. A position that is computed from the states has no maps.
        view: The two components that are drawn.
    """
    model = curves.model
    if model is None or not position or not all(part.is_Symbol for part in position):
        return []
    plane = [position[index] for index in view]
    paths = [curves.values[symbol] for symbol in plane]
    extent = max(np.ptp(path) for path in paths)
    others = {it for each in (*model.states, *model.controls) for it in each.symbols} - {*position}
    found: list[Obstacle] = []
    for constraint in model.constraints if extent > 0 else ():
        for relation in constraint.relations:
            used = symbols_of(relation.left, relation.right)
            if relation.sense != "<=" or used & others or used.isdisjoint(plane):
                continue
            sides = [relation.left, relation.right]
            along = np.subtract(*curves.evaluate(sides)) * curves.in_force(constraint)
            if len(found) == MOST_OBSTACLES or np.isnan(along).all():
                continue
            closest = int(np.nanargmax(along))
            x, y = (_grid_lines(path, path[closest], extent) for path in paths)
            values = {it: own[closest] for it, own in curves.values.items() if np.ndim(own)}
            values |= zip(plane, (each.ravel() for each in np.meshgrid(x, y)), strict=True)
            excess = np.subtract(*curves.evaluate(sides, values)).reshape(len(y), len(x))
            label = constraint_name(constraint, 20)
            if constraint.window or model.time.symbol in used or used & {*position} - {*plane}:
                moment = quantity(curves.time[closest], curves.time_unit.text, 4)
                label += f" at {curves.time_name} = {moment}"
            if (excess > 0).any():
                found.append(Obstacle(label, x, y, excess))
    return found
