"""By how much each run of a batch breaks each of the model's statements."""

from dataclasses import dataclass, replace

import numpy as np

from quscp_dsl.analysis.simulation.settings import SIMULATION
from quscp_dsl.analysis.simulation.simulator import Batch, Simulator
from quscp_dsl.compiler.compiled import PathLimit, Statement
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.unit import Unit
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.events.settings import BREAKS

_PROBES = 8  # random moves by which the size of a condition at the ends is measured


@dataclass(frozen=True)
class Excess:
    """One statement. Of its comparisons, each run has the one that is worst for its size.

    Attributes:
        amount: (runs,) by how much it is exceeded, in `unit`; negative where there is room.
        is_broken: (runs,) whether that is more than a solve would allow.
        fraction: (runs,) of the span, at which it is worst; NaN if it holds only once.
    """

    statement: Statement
    unit: Unit
    is_equality: bool
    amount: Array
    is_broken: Mask
    fraction: Array


def excesses(simulator: Simulator, batch: Batch) -> list[Excess]:
    """Of the ranges, the path limits and the conditions at the ends, in the model's order."""
    found = [*_along_path(simulator, batch), *_of_controls(simulator, batch)]
    found += [*_at_ends(simulator, batch), *_of_dwells(simulator, batch)]
    grouped: dict[tuple[int, str], list[tuple[PathLimit, Array, float, Array]]] = {}
    for each in found:
        statement = each[0].statement
        grouped.setdefault((statement.location.line, statement.text), []).append(each)
    merged = []
    for _, parts in sorted(grouped.items()):
        limits, amounts, margins, fractions = zip(*parts, strict=True)
        shares = np.nan_to_num(np.array(amounts) / np.array(margins)[:, None], nan=-np.inf)
        worst, runs = shares.argmax(axis=0), np.arange(len(batch.draws))
        # Comparisons in several units are given in the unit of the one that is worst on the whole.
        unit = limits[np.bincount(worst).argmax()].unit
        is_alike = np.array([it.unit.si_text == unit.si_text for it in limits])
        shown = (
            np.where(is_alike[:, None], shares, -np.inf).argmax(axis=0) if len(runs) > 1 else worst
        )
        amount, fraction = np.array(amounts)[shown, runs], np.array(fractions)[shown, runs]
        is_equality, is_broken = all(it.is_equality for it in limits), shares[worst, runs] > 1
        merged.append(
            Excess(
                limits[0].statement, unit, is_equality, amount / unit.factor, is_broken, fraction
            )
        )
    return merged


def _worst(limit: PathLimit, gaps: Array, margin: float, points: Array) -> tuple:
    """From (points, runs) `gaps`: the limit, its largest gap, its margin, and where that gap is."""
    gaps = np.where(np.isnan(gaps), -np.inf, gaps)
    return limit, gaps.max(axis=0), margin + 1e-300, points[gaps.argmax(axis=0)]


def _along_path(simulator: Simulator, batch: Batch) -> list[tuple]:
    instance, points, found = simulator.instance, simulator.points, []
    model, frees = instance.model, simulator.course.path.frees
    if not model.path_limits:
        return []
    sides = batch.draws.value(model.limit_sides, batch.inputs, points[:, None])
    windows = batch.draws.by_run(lambda own: own.windows(frees))
    kernel = model.limit_tests
    tests = batch.draws.value(kernel, batch.inputs, points[:, None]) if kernel else None
    for number, limit in enumerate(model.path_limits):
        smaller, larger = sides[2 * number : 2 * number + 2]
        holds = np.ones((len(points), 1), dtype=bool) if tests is None else ~(tests[number] <= 0)
        if limit.phase is not None:
            holds = holds & (instance.phase_of(points) == limit.phase)[:, None]
        if limit.window is not None:
            begin, end = windows[limit.window]
            inside = (points[:, None] >= begin - 1e-14) & (points[:, None] <= end + 1e-14)
            is_near = np.abs(points[:, None] - begin) <= BREAKS.short
            holds = holds & np.where(inside.any(axis=0), inside, is_near)
        gaps = smaller - larger
        # The margin comes from the first run alone, so that no wild run widens it.
        first = np.stack([smaller[:, 0], larger[:, 0]])
        size = np.abs(first).max(where=np.isfinite(first), initial=0.0)
        if limit.bound:
            size = min(size, simulator.scales[limit.bound[0]]) or simulator.scales[limit.bound[0]]
        gaps = np.where(holds, np.abs(gaps) if limit.is_equality else gaps, np.nan)
        found.append(_worst(limit, gaps, SIMULATION.path_margin * size, points))
    return found


def _of_controls(simulator: Simulator, batch: Batch) -> list[tuple]:
    """A control's range is listed only if the course leaves it. Feedback never does."""
    instance, path, found = simulator.instance, simulator.course.path, []
    bounds = batch.draws.value(instance.model.bounds, np.zeros((0, len(batch.draws))))
    lower, upper = bounds.reshape(2, instance.size, -1)[:, instance.controls]
    usual = batch.draws.instance
    is_fixed = (lower == usual.lower[usual.controls, None]).all(axis=1)
    is_fixed &= (upper == usual.upper[usual.controls, None]).all(axis=1)
    for control in instance.model.controls:
        statement = Statement(f"the range of {control.name}", control.location)
        exists = np.isin(instance.phase_of(path.mesh), control.phases) | (not control.phases)
        for i in range(control.start, control.start + control.size):
            given, margin = (
                path.controls[exists, i],
                SIMULATION.end_margin * simulator.control_scales[i],
            )
            is_inside = lower[i, 0] - margin <= given.min() and given.max() <= upper[i, 0] + margin
            if not (is_fixed[i] and is_inside):
                values = batch.inputs[instance.controls.start + i, simulator.nodes[exists]]
                gaps = np.maximum(lower[i] - values, values - upper[i])
                found.append(
                    _worst(PathLimit(statement, control.unit), gaps, margin, path.mesh[exists])
                )
    return found


def _at_ends(simulator: Simulator, batch: Batch) -> list[tuple]:
    plant, instance = simulator.plant, simulator.instance
    sides = batch.draws.value(plant.condition_sides, batch.inputs[:, -1])
    at = simulator.along[:, -1]
    moves, moving = (
        np.abs(at),
        np.append(simulator.scales[instance.states], simulator.control_scales),
    )
    moves[-2 * len(moving) :] = np.tile(moving, 2)
    integrals = simulator.scales[instance.states.stop :]
    moves[simulator.totals][: len(integrals)] = integrals
    share = 1e-3  # of a move, so that the probes stay where the sides are defined
    signs = np.random.default_rng(0).choice([-share, share], (len(at), _PROBES))
    probes = at[:, None] + np.hstack([0 * signs[:, :1], signs]) * moves[:, None]
    probed = instance.function(plant.condition_sides).value(probes)
    changes = np.nan_to_num(probed[::2] - probed[1::2], posinf=0.0, neginf=0.0)
    sizes = np.abs(changes - changes[:, :1]).max(axis=1) / share
    sizes = np.where(sizes > 0, sizes, np.nan_to_num(np.abs(sides[1::2, 0]), posinf=1.0) + 1e-3)
    found = []
    for condition, gap, size in zip(plant.conditions, sides[::2] - sides[1::2], sizes, strict=True):
        gap = np.abs(gap) if condition.is_equality else gap
        found.append((condition, gap, SIMULATION.end_margin * size, np.full(len(gap), np.nan)))
    return found


def _of_dwells(simulator: Simulator, batch: Batch) -> list[tuple]:
    """The shortest or longest run of each rule's control. The last may be cut short."""
    instance, path, found = simulator.instance, simulator.course.path, []
    discrete, times = instance.model.discrete, instance.times(path.mesh, path.frees)
    for rule in discrete.dwells if discrete else ():
        variable = discrete.variables[rule.variable]  # type: ignore[union-attr]
        asked, *value = instance.function(rule.numbers).value(np.zeros(0))
        phases = variable.phases if rule.phase is None else (rule.phase,)
        applies = np.isin(instance.phase_of(path.mesh[:-1]), phases) | (not phases)
        segments = np.flatnonzero(applies & ~carries_a_jump(instance, path.mesh))
        schedules = batch.inputs[
            instance.controls.start + variable.index, simulator.nodes[segments]
        ]
        distinct, of_run = np.unique(schedules, axis=1, return_inverse=True)
        worst = np.empty((distinct.shape[1], 2))
        for own, values in zip(worst, distinct.T, strict=True):
            firsts = np.flatnonzero(np.append(True, ~np.isclose(values[1:], values[:-1], 1e-9, 0)))
            lengths = np.add.reduceat(np.abs(np.diff(times))[segments], firsts)
            gaps = asked - lengths if rule.is_least else lengths - asked
            gaps[~np.isclose(values[firsts], value or values[firsts], 1e-9, 0)] = -np.inf
            if rule.is_least:
                gaps[-1] = -np.inf
            own[:] = gaps.max(), path.mesh[segments[firsts[gaps.argmax()]]]
        unit = instance.model.time.unit
        unit = replace(unit, text="day") if unit.text == DATE_UNIT else unit
        limit = PathLimit(Statement(rule.text, rule.location, rule.label), unit)
        gaps, fractions = worst[of_run.ravel()].T
        found.append((limit, gaps, SIMULATION.end_margin * np.ptp(times), fractions))
    return found
