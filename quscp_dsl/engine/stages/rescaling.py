"""Tests of whether the scales of a stage still suit its iterate.

Every tolerance of the solver is relative to a scale, and the first scales come from a guess. So a
verdict is only as good as the scales in which it was reached.
"""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.status import Status
from quscp_dsl.engine.optimality import lagrangian_gradient, stationarity
from quscp_dsl.engine.settings import RESCALING
from quscp_dsl.engine.stages.relaxation import slack_excess
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.scaling.probes import node_probes, typical
from quscp_dsl.transcription.scaling.settings import SCALING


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


def stricter_start(state: SolverState) -> tuple[Stage, WarmStart] | None:
    """The same optimum in other scales, if its own could hide a gain that matters."""
    stage, start = replace(state.stage, largest_cost_scale=np.inf), state.warm_start
    effects = _effects_on_states(state)
    for other_scales in (_own_sizes, _wider_scales):
        if (scales := other_scales(state, effects)) is not None:
            return stage, WarmStart(start.trajectory, scales, between=start.between)
    if (scale := _sharper_cost_scale(state)) is not None:
        return replace(stage, largest_cost_scale=scale), start
    return None


def _variable_of(problem: Problem) -> Indices:
    """(n,) each variable's place in (node, frees)."""
    width = problem.program.width
    return problem.index.repeated(np.arange(width), np.arange(width, problem.form.size))


def _effects_on_states(state: SolverState) -> Array:
    """For (node, frees): the most that each moves another state over the span, both scaled."""
    problem, program, size = state.problem, state.problem.program, state.problem.form.size
    defects = state.linearisation.rows[: problem.order.path_start].tocoo()
    places = defects.row % program.flowing * size + _variable_of(problem)[defects.col]
    effects = np.bincount(places, np.abs(defects.data), program.flowing * size).reshape(-1, size)
    np.fill_diagonal(effects, 0.0)
    return effects[: program.states].max(axis=0)


def _own_sizes(state: SolverState, effects: Array) -> Array | None:
    """The user's variables' scales, cut down to their sizes in the iterate, if one is absurd.

    A variable far below its scale is usually noise, and so keeps that scale. But it is not noise
    if, small as it is, it moves another state by a good part of that state's scale.
    """
    form, scales = state.problem.form, state.problem.scales.variables
    values, own = state.evaluation.values, form.of_user[: form.instance.frees.start]
    sizes = np.abs(values.at_nodes).max(axis=1)
    is_absurd = (sizes < SCALING.noise * scales) & (effects * sizes > RESCALING.worthwhile * scales)
    if not is_absurd[own].any():
        return None
    return np.where(sizes > 0, np.minimum(scales, sizes), scales)[form.of_user]


def _wider_scales(state: SolverState, effects: Array) -> Array | None:
    """The user's variables' scales, larger for each control or free that needs it, if any does.

    A variable that has stayed near zero has a tiny scale, within which no slope looks steep. So the
    slope is also judged over the variable's *reach*: the change that would move some state by that
    state's scale, as far as the variable's range allows.
    """
    problem, point = state.problem, state.evaluation.point
    form, layout, variable_of = problem.form, problem.layout, _variable_of(problem)
    reach, chosen = np.zeros(form.size), form.of_user[problem.program.states :]
    reach[chosen] = np.where(effects > 0, 1 / effects, 0.0)[chosen]  # in each one's own scale
    if not np.any(reach > RESCALING.stale_factor):
        return None
    slope = lagrangian_gradient(state.linearisation, state.rule.multipliers)
    room = np.where(slope > 0, point - layout.lower, layout.upper - point)
    room = np.minimum(np.where(room > 1.0, room, 0.0), reach[variable_of])
    gains = np.bincount(variable_of, np.abs(slope) * room) * problem.scales.cost
    factors = np.ones(form.size)
    np.maximum.at(factors, variable_of, room)
    is_hidden = gains > RESCALING.worthwhile * abs(state.cost)
    is_hidden &= factors > RESCALING.stale_factor
    if not is_hidden.any() or abs(state.cost) <= _zero_level(state):
        return None
    return (problem.scales.variables * np.where(is_hidden, factors, 1.0))[form.of_user]


def _sharper_cost_scale(state: SolverState) -> float | None:
    """A far smaller scale in which an optimum must be checked; None if its own will do.

    Stationarity bounds the gain from moving each variable by its scale, as a share of the cost's
    scale. That bound says nothing in two cases. The cost may have fallen far below its scale, so
    that steps which look like the last still gain much of it. Or the variables' scales may be so
    small that the cost hardly changes over them, although it does further off.
    """
    problem, scale = state.problem, state.problem.scales.cost
    gap = stationarity(state.linearisation, state.rule.multipliers, problem.layout, problem.cones)
    size = min(abs(state.cost), _variation(state))
    if not 0 < RESCALING.stale_factor * size < scale or gap * scale <= RESCALING.worthwhile * size:
        return None
    zero = _zero_level(state)
    return max(size, zero) if abs(state.cost) > zero else None


def _variation(state: SolverState) -> float:
    """In SI, about how much the cost changes when the variables move by their scales.

    An integral in the cost counts by the change of its integrand, not by its own size. So does a
    state that is in effect one, because no rate depends on it.
    """
    problem, values = state.problem, state.evaluation.values
    form, flowing = problem.form, problem.program.flowing
    if form.samples:  # the scan of the free variables is the check of a fit
        return np.inf
    is_integral = form.is_quadrature
    slopes = np.abs(state.linearisation.gradient) * problem.scales.cost
    at_last = problem.index.at_nodes(slopes)[-1, :flowing]
    weights = at_last * is_integral / problem.index.at_nodes(problem.scale)[-1, :flowing]
    inputs, fractions, probes = node_probes(form, values, problem.mesh, problem.scales.variables)
    changes = form.rates.value(probes, fractions) - form.rates.value(inputs, fractions)
    by_integrands = weights @ typical(changes, form.instance.phase_of(fractions)) / SCALING.probe
    if by_integrands == 0:
        return np.inf
    return float(by_integrands + slopes.sum() - at_last @ is_integral)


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
    form = state.problem.form
    sizes = np.abs(here.values.at_nodes[form.of_user]).max(axis=1)
    has_no_range = np.isinf(form.most - form.least)[form.of_user]
    # A first scale far below the declared unit may be mere rounding, which anything outgrows.
    usual = np.maximum(first_scales, RESCALING.least_usual * form.declared_units[form.of_user])
    if np.any((sizes > RESCALING.runaway * usual) & has_no_range):
        return True
    return slacks_run_away(state)


def slacks_run_away(state: SolverState) -> bool:
    """Have a relaxed stage's slack controls left the terms that they stand for far behind?"""
    return state.stage.relaxed and slack_excess(state) > RESCALING.stale_factor / 2
