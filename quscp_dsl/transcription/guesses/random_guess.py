"""Random guesses, for further starts."""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.candidate import Candidate
from quscp_dsl.transcription.guesses.settings import RANDOM


def perturbed(form: Formulation, guess: Candidate, generator: np.random.Generator) -> Candidate:
    """The guess with random changes to its controls.

    Each control gains Σ a[j] cos(π j s) / (1 + j), with s the share of the span and normal
    amplitudes a. An angle may also gain a whole turn halfway.
    """
    path, angles = guess.trajectory, list(form.program.angle_controls)
    own = form.of_user[form.instance.controls]
    orders = np.arange(RANDOM.waves)
    waves = np.cos(np.pi * path.mesh[:, None] * orders) / (1 + orders)
    size = guess.scales[own] * RANDOM.control_spread
    size[angles] = RANDOM.angle_spread
    controls = path.controls + waves @ generator.normal(size=(RANDOM.waves, len(size))) * size
    turns = generator.integers(-1, 2, len(angles))  # optima differ by whole turns
    controls[:, angles] += 2 * np.pi * (path.mesh[:, None] > 0.5) * turns
    changed = replace(path, controls=np.clip(controls, form.least[own], form.most[own]))
    return Candidate(changed, guess.scales)


def spread_frees(form: Formulation) -> Mask:
    """The user's free variables that have a finite range, other than the values after jumps."""
    own, phases = form.of_user[form.instance.frees], form.instance.model.phases
    widths = form.most[own] - form.least[own]
    is_spread = np.isfinite(widths) & (widths > 0)
    is_spread[[free for *_, free in (phases.freed if phases else ())]] = False
    return is_spread


def drawn_frees(form: Formulation, usual: Array, number: int, seed: int) -> Array:
    """The free variables of the start with this number.

    Those with a finite range follow the sequence frac(shift + number · α), where α holds the powers
    of the generalised golden ratio (Roberts's R sequence). Any run of starts then covers the ranges
    evenly. A positive range of several decades is covered in ratio. The other variables are their
    `usual` values times log-normal factors.
    """
    own, is_spread = form.of_user[form.instance.frees], spread_frees(form)
    noise = np.random.default_rng([seed, number, 1]).normal(0, RANDOM.free_spread, len(usual))
    frees, count, ratio = usual * np.exp(noise), int(is_spread.sum()), 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (count + 1))
    shift = np.random.default_rng(seed).random(count)
    shares = (shift + number * ratio ** -np.arange(1.0, count + 1)) % 1
    frees[is_spread] = _in_ranges(form.least[own][is_spread], form.most[own][is_spread], shares)
    return frees.clip(form.least[own], form.most[own])


def hopped_frees(form: Formulation, frees: Array, generator: np.random.Generator) -> Array:
    """`frees` after a normal step of a share of each finite range, or of each one's own size."""
    own, is_spread = form.of_user[form.instance.frees], spread_frees(form)
    least, most = form.least[own], form.most[own]
    sizes = np.where(is_spread & ~_is_wide(least, most), most - least, 2 * np.abs(frees))
    return (frees + RANDOM.hop * sizes * generator.normal(size=len(frees))).clip(least, most)


def _is_wide(least: Array, most: Array) -> Mask:
    return (least > 0) & (most > RANDOM.wide_ratio * least)


def _in_ranges(least: Array, most: Array, shares: Array) -> Array:
    is_wide = _is_wide(least, most)
    ratios = np.divide(most, least, np.ones_like(most), where=is_wide)
    return np.where(is_wide, least * ratios**shares, least + (most - least) * shares)
