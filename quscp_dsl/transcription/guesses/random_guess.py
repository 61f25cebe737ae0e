"""Random guesses, for further starts."""

from dataclasses import replace

import numpy as np

from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.candidate import Candidate
from quscp_dsl.transcription.guesses.settings import RANDOM


def perturbed(form: Formulation, guess: Candidate, generator: np.random.Generator) -> Candidate:
    """The guess with random changes to its controls and free variables.

    Each control gains Σ a[j] cos(π j s) / (1 + j), with s the share of the span and normal
    amplitudes a. An angle may also gain a whole turn halfway. Free variables get log-normal
    factors.
    """
    path, angles = guess.trajectory, list(form.program.angle_controls)
    own, frees = (form.of_user[part] for part in (form.instance.controls, form.instance.frees))
    factors = np.exp(generator.normal(0, RANDOM.free_spread, form.user_frees))
    orders = np.arange(RANDOM.waves)
    waves = np.cos(np.pi * path.mesh[:, None] * orders) / (1 + orders)
    size = guess.scales[own] * RANDOM.control_spread
    size[angles] = RANDOM.angle_spread
    controls = path.controls + waves @ generator.normal(size=(RANDOM.waves, len(size))) * size
    turns = generator.integers(-1, 2, len(angles))  # optima differ by whole turns
    controls[:, angles] += 2 * np.pi * (path.mesh[:, None] > 0.5) * turns
    changed = replace(
        path,
        controls=np.clip(controls, form.least[own], form.most[own]),
        frees=np.clip(path.frees * factors, form.least[frees], form.most[frees]),
    )
    return Candidate(changed, guess.scales)
