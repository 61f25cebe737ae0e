"""Tests of whether the scales of a stage still suit its iterate.

Every tolerance of the solver is relative to a scale, and the first scales come from a guess. So a
verdict is only as good as the scales in which it was reached.
"""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status
from quscp_dsl.engine.optimality import stationarity
from quscp_dsl.engine.settings import RESCALING
from quscp_dsl.engine.stages.relaxation import slack_excess
from quscp_dsl.engine.stages.state import SolverState


def is_stale(state: SolverState) -> bool:
    """Would the iterate itself give some variable, or the cost, a very different scale?"""
    problem = state.problem
    fresh = state.warm_start.scales_for(problem.form, state.evaluation.values)
    fresh = replace(fresh, cost=min(fresh.cost, state.stage.largest_cost_scale))
    return fresh.distance(problem.scales) > RESCALING.stale_factor


def ended_in_stale_scales(state: SolverState) -> bool:
    """Does the stage's status rest on scaled tolerances, and so need a check in fresh scales?"""
    rests_on_scales = state.status in (Status.CONVERGED, Status.STALLED, Status.INFEASIBLE)
    return rests_on_scales and not state.gave_up and not state.stage.coarse and is_stale(state)


def sharper_cost_scale(state: SolverState) -> float | None:
    """The size of the cost itself, if an optimum must be checked in that scale; otherwise None.

    Stationarity bounds the gain that is left as a share of the cost's scale. If the cost has
    fallen far below that scale, the bound may exceed the cost, and steps that the solver takes for
    its last may still gain much of it.
    """
    problem, size = state.problem, abs(state.cost)
    scale = problem.scales.cost
    if not 0 < RESCALING.stale_factor * size < scale:
        return None
    gap = stationarity(state.linearisation, state.rule.multipliers, problem.layout, problem.cones)
    if gap * scale <= RESCALING.worthwhile * size:
        return None
    return size if size > _zero_level(state) else None


def has_gained(before: SolverState, after: SolverState) -> bool:
    """Has the cost fallen by a share of itself that matters?"""
    return before.cost - after.cost > RESCALING.worthwhile * abs(before.cost)


def _zero_level(state: SolverState) -> float:
    """In SI, the cost that counts as zero, as that of a perfect fit does.

    It is a tiny share of the cost's change when the variables move by their present sizes.
    """
    start = replace(state.warm_start, cost_scale=np.inf)
    return RESCALING.zero_cost * start.scales_for(state.problem.form, state.evaluation.values).cost


def has_vanished(state: SolverState, first_scales: Array) -> bool:
    """Is a variable's optimum zero? Each rescaling would then find a smaller scale for it."""
    form = state.problem.form
    usual = np.minimum(first_scales, form.declared_units[form.of_user])
    return bool(np.any(state.problem.scales.variables[form.of_user] < RESCALING.vanished * usual))


def lost_to_rounding(state: SolverState, converged: SolverState) -> bool:
    """Did `state`, in fresher scales than `converged`, fail to converge and yet gain nothing?"""
    margin = RESCALING.rounding * converged.problem.scales.cost
    margin += RESCALING.last_digits * abs(converged.cost)
    return state.status in (Status.STALLED, Status.FAILED) and state.cost > converged.cost - margin


def runs_away(state: SolverState, first_scales: Array) -> bool:
    """Is a nearly feasible iterate growing without limit, or are its slack controls?"""
    here = state.evaluation
    size = max(1.0, np.abs(here.point).max())
    if state.converged or here.violation > RESCALING.nearly_feasible * size:
        return False
    sizes = np.abs(here.values.at_nodes[state.problem.form.of_user]).max(axis=1)
    if np.any(sizes > RESCALING.runaway * first_scales):
        return True
    return state.stage.relaxed and slack_excess(state) > RESCALING.stale_factor / 2
