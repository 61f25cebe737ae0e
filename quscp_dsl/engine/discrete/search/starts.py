"""The schedules that a search starts from: roundings of a relaxed solution, and constant ones."""

from collections.abc import Iterator
from itertools import product
from math import prod

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.layout import PATH
from quscp_dsl.engine.discrete.decisions import Decisions, Track
from quscp_dsl.engine.discrete.rules.logic import Logic
from quscp_dsl.engine.discrete.rules.rounding import rounded
from quscp_dsl.engine.discrete.settings import START


def roundings(decisions: Decisions, logic: Logic, point: Array) -> Iterator[Indices]:
    """The rounding of the relaxed `point` among the values that hold on its path, then among all.

    A value that breaks its constraints on the relaxed path may still be the better one, once the
    continuous variables have adapted to it.
    """
    holding = [_holding_values(decisions, track, point) for track in decisions.tracks]
    for preferred in [holding, None] if not all(it.all() for it in holding) else [None]:
        if (schedule := rounded(decisions, logic, point, preferred)) is not None:
            yield schedule


def constant_schedules(decisions: Decisions, logic: Logic, point: Array) -> Iterator[Indices]:
    """Schedules in which each variable keeps one value, as far as the rules let it.

    If there are too many combinations, all variables take the same place in the order of their
    values, from the least to the greatest. Dwells are judged at the times of `point`.
    """
    orders = [np.argsort(track.values) for track in decisions.tracks]
    if prod(map(len, orders)) <= START.most_constants:
        combinations = list(product(*orders))
    else:
        shares = np.linspace(0, 1, START.spread_constants)
        combinations = [
            tuple(it[round(share * (len(it) - 1))] for it in orders) for share in shares
        ]
    for values in dict.fromkeys(combinations):
        schedule = np.repeat(values, [len(track) for track in decisions.tracks])
        wanted = decisions.placed(point, decisions.coordinates(schedule[None])[0])
        if (legal := rounded(decisions, logic, wanted)) is not None:
            yield legal


def _holding_values(decisions: Decisions, track: Track, point: Array) -> Mask:
    """(slots, choices): the values whose path rows hold at `point`; all, in a slot with none."""
    problem, holds = decisions.problem, np.ones((len(track), len(track.values)), dtype=bool)
    variable, path = track.variable, problem.form.own_path
    own = problem.program.flowing + np.array([variable.index, *variable.weights])
    is_constrained = np.isin(path.jacobian_columns, own).any()
    if (
        variable.is_free
        or variable.group
        or not is_constrained
        or holds.shape[1] > START.most_values
    ):
        return holds
    rows = np.flatnonzero(problem.layout.row_kinds == PATH)
    for value in range(len(track.values)):
        violations = problem.evaluate(decisions.with_value(point, track, value)).violations[rows]
        at_nodes = np.bincount(problem.layout.row_nodes[rows], violations, len(problem.mesh))
        holds[:, value] = at_nodes[track.segments] <= START.holds
    return holds | ~holds.any(axis=1, keepdims=True)
