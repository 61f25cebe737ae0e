"""Sizes that scaling cannot see at the nodes: those of narrow pulses, and of sums of samples.

Both are recorded in `Formulation.impulses`, once at the given values and once at values nearby.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.scaling.probes import finite, moved
from quscp_dsl.transcription.scaling.settings import SCALING
from quscp_dsl.transcription.trajectory import Values


def with_impulses(problem: Problem, around: Values) -> Formulation:
    """The problem's formulation, with the area under each rate's narrow pulses at `around`.

    The area is Σ |rate| * length over the steps that the step guard forces on the integrator. Error
    control is switched off, since it would need the scales that are being sought.
    """
    form, flowing, nodes = copy(problem.form), problem.program.flowing, around.nodes
    rough = replace(problem.propagator, tolerance=np.full(flowing, np.inf))
    propagation = rough.propagate(
        nodes[:-1], nodes[1:, flowing:], around.frees, problem.mesh[:-1], problem.lengths
    )
    if steps := propagation.steps[1:]:
        middle = int(np.abs(propagation.stepper.nodes - 0.5).argmin())
        inputs = np.hstack([step.stages.inputs[:, middle] for step in steps])
        inputs = Values(inputs[: problem.program.width].T, around.frees).at_nodes
        fractions = np.concatenate([step.stages.fractions[middle] for step in steps])
        lengths = np.concatenate([step.stages.length for step in steps])
        nearby = moved(inputs, problem.scales.variables, form.least, form.most)
        own_frees = slice(problem.program.width, None)
        nearby[own_frees] = inputs[own_frees]  # a free span would move the features away
        rates = [form.rates.value(each, fractions) for each in (inputs, nearby)]
        form.impulses = np.abs(finite(np.array(rates))) @ lengths
    return form


def with_sample_sizes(
    form: Formulation, values: Values, mesh: Array, variables: Array
) -> Formulation:
    """The formulation with Σ |term| for each sum of samples, at `values` and at values nearby.

    `variables` are the scales by which the nearby values are moved.
    """
    form, first = copy(form), form.program.sums.start
    form.impulses = form.impulses.copy()
    for place, sample in enumerate(form.rough_samples(values, mesh), first):
        copies = 1 + SCALING.probes // len(sample.places)
        inputs = np.tile(sample.inputs, copies)
        here, nearby = (
            finite(sample.terms_at(each))
            for each in (inputs, moved(inputs, variables, form.least, form.most))
        )
        # A lone value is scaled as a state is, by how far it moves.
        sizes = np.abs(
            [here, nearby] if sample.cells.size else [np.zeros_like(here), 10 * (nearby - here)]
        )
        form.impulses[:, place] = sizes.sum(axis=(1, 2)) / copies
    return form
