"""The places that a model's path inequalities forbid, as maps in the plane of its trajectory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import Location
from quscp_dsl.core.wording import quantity
from quscp_dsl.language.model import Case, Constraint, Exprs, Largest, Norm, Relation
from quscp_dsl.language.walk import symbols_of
from quscp_dsl.reporting.plots.curves import Curves
from quscp_dsl.reporting.plots.limits import constraint_name

MOST_OBSTACLES = 40
STRAIGHT = 0.03  # a path whose width is below this share of its length counts as straight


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


class _Approach(NamedTuple):
    """The point of a phase's path that comes closest to breaking an inequality."""

    excess: float
    point: int
    curves: Curves
    position: Exprs
    constraint: Constraint
    sides: list[sympy.Expr]


def find_obstacles(phases: list[tuple[Curves, Exprs]], view: list[int]) -> list[Obstacle]:
    """A map for each inequality that limits the position and no other state or control.

    One that also depends on time is shown when the path comes closest. In three dimensions, it is
    cut by the plane through that point which fits the path best, so that clearances look right.

    Args:
        phases: Each with the symbols of its position. One that is computed has no maps.
        view: The two components that are drawn.
    """
    known = [(it, position) for it, position in phases if all(p.is_Symbol for p in position)]
    closest: dict[tuple[Location, int], list[_Approach]] = {}
    for curves, position in known:
        for place, approach in _approaches(curves, position, view):
            closest.setdefault((approach.constraint.location, place), []).append(approach)
    if not closest:
        return []
    paths = np.hstack([[it.values[symbol] for symbol in position] for it, position in known])
    found = (
        _obstacle(max(own, key=lambda it: it.excess), paths, view, len(own) < len(known))
        for own in closest.values()
        if np.ptp(paths[view], axis=1).max() > 0
    )
    return list(islice((it for it in found if (it.excess > 0).any()), MOST_OBSTACLES))


def _approaches(
    curves: Curves, position: Exprs, view: list[int]
) -> Iterator[tuple[int, _Approach]]:
    """Each with the place of its relation in its constraint."""
    model = curves.model
    assert model is not None
    others = {it for each in (*model.states, *model.controls) for it in each.symbols} - {*position}
    for constraint in model.constraints:
        for place, case in enumerate(_united(constraint.cases)):
            relation = case.relation
            sides = [relation.left, relation.right]
            used = symbols_of(*sides)
            if (
                relation.sense != "<="
                or used & others
                or used.isdisjoint(position[i] for i in view)
            ):
                continue
            along = np.subtract(*curves.evaluate(sides)) * curves.in_force(constraint, case)
            if not np.isnan(along).all():
                index = int(np.nanargmax(along))
                yield place, _Approach(along[index], index, curves, position, constraint, sides)


def _united(cases: list[Case]) -> list[Case]:
    """The alternatives of an `or` as one inequality, which is broken where all of them are."""
    if not any(case.alternative for case in cases):
        return cases
    excesses: dict[int, list[sympy.Expr]] = {}
    for case in cases:
        excess = case.relation.left - case.relation.right
        own = Norm(excess) if case.relation.sense == "=" else excess
        excesses.setdefault(case.alternative, []).append(own)
    least = -Largest(*(-Largest(*it) if it[1:] else -it[0] for it in excesses.values()))
    return [Case(sympy.S.One, Relation(least, "<=", sympy.S.Zero, cases[0].relation.unit))]


def _obstacle(approach: _Approach, paths: Array, view: list[int], is_partial: bool) -> Obstacle:
    """`paths` is (components, k) over all phases. It `is_partial` if some phases do not have it."""
    _, index, curves, position, constraint, sides = approach
    assert curves.model is not None
    plane, extent = [position[axis] for axis in view], np.ptp(paths[view], axis=1).max()
    values = {it: own[index] for it, own in curves.values.items() if np.ndim(own)}
    closest = np.array([values[it] for it in position])[:, None]
    x, y = (_grid_lines(paths[axis], closest[axis, 0], extent) for axis in view)
    grid = np.array([each.ravel() for each in np.meshgrid(x, y)])
    values |= zip(plane, grid, strict=True)
    for axis in {*range(len(position))} - {*view}:
        # A path that is nearly straight leaves the plane's tilt across it open, and gets none.
        offsets = paths - closest
        slopes = np.linalg.lstsq(offsets[view].T, offsets[axis], rcond=STRAIGHT)[0]
        values[position[axis]] = closest[axis] + slopes @ (grid - closest[view])
    excess = np.subtract(*curves.evaluate(sides, values)).reshape(len(y), len(x))
    label = constraint_name(constraint, 20)
    tests = (case.test for case in constraint.cases)
    if constraint.window or curves.model.time.symbol in symbols_of(*sides, *tests):
        time = curves.time[index]
        moment = quantity(time, curves.time_unit.text, 4)
        moment = curves.calendar.text(time) if curves.calendar else moment
        label += f" at {curves.time_name} = {moment}"
    elif is_partial:
        label += f" in {curves.phase}"
    return Obstacle(label, x, y, excess)
