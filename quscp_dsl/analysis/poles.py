"""A path that passes through a pole of the model, where a divisor changes sign.

No solution can do that, and a solver that starts on the far side seldom finds its way back. It
then runs into a limit or stalls, and more time does not help.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quscp_dsl.compiler.compiled import DomainCheck
from quscp_dsl.engine.mesh.inspection import verifier_of
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess, guess_mesh
from quscp_dsl.transcription.verifier import Verifier


class PoleCrossing(NamedTuple):
    divisor: DomainCheck
    fraction: float  # of the span
    is_in_guess: bool  # or else in the iterate


def pole_crossing(solution: SolverState) -> PoleCrossing | None:
    """The first one in the model's written guess, or else in the iterate."""
    form = solution.problem.form.base
    model = form.instance.model
    if not any(check.is_divisor for check in model.domain_check_notes):
        return None
    iterate = verifier_of(solution)
    if any(model.guessed[: form.instance.frees.start]):
        path = iterate.trajectory  # its grid has nodes on the model's jumps
        guess = InitialGuess(form, guess_mesh(form.instance), path.frees).plain(path.mesh)
        # A guess that lies wholly beyond a pole crosses it on leaving the initial state.
        first = form.first[form.instance.states]
        guess.states[0] = np.where(np.isnan(first), guess.states[0], first)
        if found := _first_crossing(replace(iterate, trajectory=guess), is_in_guess=True):
            return found
    return _first_crossing(iterate, is_in_guess=False)


def _first_crossing(verifier: Verifier, is_in_guess: bool) -> PoleCrossing | None:
    path, model = verifier.trajectory, verifier.instance.model
    checks = verifier.instance.function(model.domain_checks)
    values = checks.value(verifier.inputs(path.states, path.mesh), path.mesh)
    is_divisor = np.array([check.is_divisor for check in model.domain_check_notes])
    crosses = (values[:, :-1] * values[:, 1:] < 0) & is_divisor[:, None]
    crosses &= np.diff(path.mesh) > BREAKS.short  # a jump may change the sign without a zero
    if not crosses.any():
        return None
    segment = int(crosses.any(axis=0).argmax())
    index = int(crosses[:, segment].argmax())
    before, after = values[index, segment : segment + 2]
    fraction = np.interp(before / (before - after), [0, 1], path.mesh[segment : segment + 2])
    return PoleCrossing(model.domain_check_notes[index], float(fraction), is_in_guess)
