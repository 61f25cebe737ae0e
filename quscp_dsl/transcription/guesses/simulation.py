"""Guesses that obey the dynamics: the states are simulated from the first node."""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.integrators.stiffness import implicit_stepper
from quscp_dsl.transcription.events.phases import phase_nodes
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.candidate import Candidate
from quscp_dsl.transcription.guesses.settings import SIMULATION
from quscp_dsl.transcription.trajectory import Trajectory, Values


def simulated(
    form: Formulation, guess: Candidate, kept: Mask, controls: list[Array] | None = None
) -> list[Candidate]:
    """One simulated guess for each history in `controls`, or for the guess's own controls.

    Simulations that cannot be integrated are left out. The states marked in `kept` keep their
    guessed values, and the others are clipped to their ranges.
    """
    problem, path, own = guess.problem(form), guess.trajectory, form.instance.states
    paths = [replace(path, controls=each) for each in controls or [path.controls]]
    values = [problem.values(problem.point(form.completed(each))) for each in paths]
    nodes, flowing = np.array([each.nodes for each in values]), form.program.flowing
    propagator, alive, k = problem.propagator, np.arange(len(paths)), 0
    may_be_stiff, jumps = True, problem.jumps
    while len(alive) and k < problem.segments:
        begins, lengths = (np.full(len(alive), each[k]) for each in (problem.mesh, problem.lengths))
        ends = nodes[alive, k], nodes[alive, k + 1, flowing:], values[0].frees
        reached = propagator.propagate(*ends, begins, lengths, SIMULATION.most_steps)
        if reached.failure is None:
            if jumps and k in jumps.segments:
                reached.ends[:, own] += _gains(
                    form, nodes[alive, k], values[0].frees, problem.mesh[k]
                )
            inside = np.clip(reached.ends[:, own], form.least[own], form.most[own])
            nodes[alive, k + 1, own] = np.where(kept, nodes[alive, k + 1, own], inside)
            k += 1
        elif may_be_stiff:
            propagator = replace(propagator, stepper=implicit_stepper(), longest_step=1.0)
            may_be_stiff = False
        else:
            alive = np.delete(alive, reached.failure.segments)
    found = (_with_freed(form, replace(paths[i], states=nodes[i, :, own])) for i in alive)
    return [replace(guess.replaced(form, each), is_simulated=not kept.any()) for each in found]


def _gains(form: Formulation, nodes: Array, frees: Array, fraction: float) -> Array:
    """(nodes, states): each state's jump at a phase boundary.

    A state that the next phase frees keeps its value, clipped to the limits of its free variable.
    """
    assert form.jumps and form.instance.model.phases
    gains = form.jumps.value(Values(nodes, frees).at_nodes, fraction).T
    for state, phase, free in form.instance.model.phases.freed:
        if phase == 1 + form.instance.phase_of(np.array(fraction)):
            limits = (each[form.program.width + free] for each in (form.least, form.most))
            gains[:, state] = nodes[:, state].clip(*limits) - nodes[:, state]
    return gains


def _with_freed(form: Formulation, path: Trajectory) -> Trajectory:
    """With the free variables of jumps at the values that their states have."""
    phases, frees = form.instance.model.phases, path.frees.copy()
    for state, phase, free in phases.freed if phases else ():
        frees[free] = path.states[phase_nodes(form.instance, path.mesh)[phase].start, state]
    return replace(path, frees=frees)


def control_levels(form: Formulation, guess: Candidate, given: Mask) -> list[Array]:
    """The guess's controls, then constants across the ranges of those that are not `given`."""
    own = form.of_user[form.instance.controls]
    least, most, controls = form.least[own], form.most[own], guess.trajectory.controls
    is_angle = np.isin(np.arange(len(own)), form.program.angle_controls)
    is_open = ~np.isfinite(most - least)
    least = np.where(is_angle & is_open, -np.pi / 2, least)
    most = np.where(is_angle & is_open, np.pi / 2, most)
    varied = ~given & np.isfinite(most - least)
    if not varied.any():
        return [controls]
    levels = (least + share * (most - least) for share in SIMULATION.levels)
    return [controls, *(np.where(varied, level, controls) for level in levels)]


def most_promising(form: Formulation, guesses: list[Candidate]) -> Candidate | None:
    """Of simulated guesses, the one with the least cost plus weighted violation."""
    if len(guesses) < 2:
        return guesses[0] if guesses else None
    common = np.max([each.scales for each in guesses], axis=0)
    problem = replace(guesses[0], scales=common).problem(form)

    costs, violations = np.zeros((2, len(guesses)))
    for i, guess in enumerate(guesses):
        values = form.completed(guess.trajectory)
        at = guess.evaluated(problem)
        costs[i] = form.ends.value(values.at_ends)[0]
        violations[i] = at.violation
    spread = np.ptp(costs[np.isfinite(costs)]) if np.isfinite(costs).any() else 1.0
    merits = costs / (spread or 1.0) + SIMULATION.violation_weight * violations
    return guesses[int(np.nan_to_num(merits, nan=np.inf).argmin())]
