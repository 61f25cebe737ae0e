"""A guess for a free span: a long simulation, cut where it comes nearest to the end conditions."""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.candidate import Candidate
from quscp_dsl.transcription.guesses.curves import end_equalities
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess
from quscp_dsl.transcription.guesses.settings import SIMULATION
from quscp_dsl.transcription.guesses.simulation import control_levels, simulated
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.trajectory import uniform_mesh

_MESH = uniform_mesh(SIMULATION.shooting_segments)


def is_periodic(form: Formulation) -> bool:
    """Does some equality tie a state at the last node to itself at the first?"""
    rows, states = end_equalities(form), np.arange(form.program.states)
    return bool((rows[:, states] & rows[:, form.program.width + states]).any())


def shot(form: Formulation, initial: InitialGuess) -> Candidate | None:
    """A guess by shooting; None if the span is fixed or no simulation nears the end conditions.

    A periodic model is simulated again from the end of the first shot, which is nearer its cycle.
    """
    first = _shot_from(form, initial, None)
    if first and is_periodic(form):
        return (_shot_from(form, initial, first[1]) or first)[0]
    return first[0] if first else None


def _shot_from(
    form: Formulation, initial: InitialGuess, start: Array | None
) -> tuple[Candidate, Array] | None:
    """The guess, and the state at which it ends. `start` replaces first values that are open."""
    instance, found = form.instance, []
    none_kept = np.zeros(form.program.states, dtype=bool)
    longer = [initial.with_span(horizon) for horizon in SIMULATION.horizons]
    for long in [each for each in longer if each] or [initial] * bool(initial.with_span(0.5)):
        guess = Candidate(long.nudged(_MESH), long.scales)
        if start is not None:
            guess.trajectory.states[0] = start  # `simulated` puts fixed values back
        levels = control_levels(form, guess, initial.given[instance.controls])
        for each in simulated(form, guess, none_kept, levels):
            if (approach := _closest_approach(form, each)) and (
                cut := long.with_span(_MESH[approach[0]])
            ):
                found.append((approach[1], approach[0], cut, each.trajectory))
    if not found:
        return None
    _, node, cut, path = min(found, key=lambda entry: entry[0])
    path = replace(
        path, frees=cut.plain(_MESH).frees, states=path.states[np.rint(_MESH * node).astype(int)]
    )
    guess = Candidate(path, cut.scales).replaced(form, path)
    return replace(guess, is_simulated=True), path.states[-1]


def _closest_approach(form: Formulation, guess: Candidate) -> tuple[int, float] | None:
    """The node of a simulation at which the end conditions come nearest to holding.

    Returns it with the scaled violation there. Only a local minimum inside the span counts, and of
    several that are about as good, the first: one period of an orbit, and not two.
    """
    problem, values = guess.problem(form), form.completed(guess.trajectory)
    first = np.repeat(values.nodes[:1].T, len(values.nodes), axis=1)
    rows = form.ends.value(np.vstack([first, values.at_nodes]))[1:] / problem.scales.ends[:, None]
    misses = np.zeros(len(values.nodes))
    for row, block in block_starts(form.program.end_blocks):
        head, tail = rows[row], np.linalg.norm(rows[row + 1 : row + block.size], axis=0)
        misses += (head if block.cone == "zero" else np.maximum(tail - head, 0.0)) ** 2

    misses = np.sqrt(misses)
    dips = 1 + np.flatnonzero((misses[1:-1] < misses[:-2]) & (misses[1:-1] <= misses[2:]))
    if not len(dips):
        return None
    resolution = np.abs(np.diff(misses))[dips]
    node = dips[np.argmax(misses[dips] - resolution <= misses[dips].min())]
    return int(node), float(misses[node])
