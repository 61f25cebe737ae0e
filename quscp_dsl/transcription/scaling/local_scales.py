"""Scales that vary along the span, for a state that passes through many orders of magnitude.

One case in a million starts an epidemic. In the scale of the peak that case is rounding, so the
solver could drop it or invent it. A state's scale therefore follows its size wherever both hold:
nothing else can move it by more than that size, and an error there would matter, because the
dynamics amplify it or an end condition asks for a small value.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.phases import crossing_segments
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.scaling.settings import LOCAL
from quscp_dsl.transcription.scaling.targets import meant_targets
from quscp_dsl.transcription.trajectory import Values


def local_factors(form: Formulation, values: Values, mesh: Array, scales: Array) -> Array | None:
    """(nodes, states): factors of at most 1 on the states' `scales`; None if all would be 1.

    A local scale is a multiple of `within_reach`. It is no smaller than an error's later growth, or
    the smallest value that an end condition names, calls for.
    """
    count = form.program.states
    sizes, own = np.abs(values.nodes[:, :count]), scales[:count]
    asked = least_asked(form)
    # A state that is exactly zero has no size of its own, and is not judged by that.
    is_small = LOCAL.multiple * np.where(sizes > 0, sizes, np.inf).min(axis=0) < LOCAL.worth * own
    if not is_small.any():
        return None
    slopes = rate_slopes(form, values, mesh)
    factors = LOCAL.multiple * within_reach(form, values, mesh, slopes, scales) / own
    if not (factors[:, is_small] < LOCAL.worth).any():
        return None
    least = np.minimum(_inverse_growth(form, slopes, mesh)[:, None], LOCAL.multiple * asked / own)
    factors = np.clip(np.maximum(factors, least), LOCAL.least, 1.0)
    is_graded = is_small & (factors.min(axis=0) < LOCAL.worth)
    return np.where(is_graded, factors, 1.0) if is_graded.any() else None


def rate_slopes(form: Formulation, values: Values, mesh: Array) -> Array:
    """(nodes, entries) of the rates' Jacobian. A dense one would not fit for many states."""
    return np.nan_to_num(form.rates.jacobian(values.at_nodes, mesh).T, posinf=0.0, neginf=0.0)


def least_asked(form: Formulation) -> Array:
    """(states,) the smallest size, other than zero, that an end condition names."""
    least = np.full(form.program.width, np.inf)
    for index, value in meant_targets(form):
        least[index] = min(least[index], abs(value) or np.inf)
    return least[: form.program.states]


def within_reach(
    form: Formulation, values: Values, mesh: Array, slopes: Array, scales: Array
) -> Array:
    """(nodes, states): each state's size, or how far the other variables can move it in a short
    time.

    The larger counts. Pushes are passed along a few links of the rates' Jacobian, whose entries are
    `slopes`.
    """
    count = form.program.states
    rows, columns = form.rates.jacobian_rows, form.rates.jacobian_columns
    own, others = (rows < count) & (rows == columns), (rows < count) & (rows != columns)
    duration = np.full((len(mesh), count), LOCAL.short_time)
    duration[:, rows[own]] /= 1 + LOCAL.short_time * np.abs(slopes[:, own])
    drift = np.abs(np.nan_to_num(form.rates.value(values.at_nodes, mesh)[:count].T))
    sizes = np.tile(scales, (len(mesh), 1))
    sizes[:, :count] = np.maximum(np.abs(values.nodes[:, :count]), duration * drift)
    if form.jumps:  # what a jump can add stays in the state
        last = crossing_segments(form.instance, mesh)
        pushes = form.jumps.dense_jacobian(values.at_nodes[:, last], mesh[last])[..., count:]
        added = np.zeros((len(mesh), count))
        added[last + 1] = np.abs(np.nan_to_num(pushes)) @ scales[count:] / LOCAL.multiple
        sizes[:, :count] = np.maximum(sizes[:, :count], np.maximum.accumulate(added))
    for _ in range(min(count, LOCAL.chain)):
        pushed = np.zeros_like(duration)
        np.add.at(pushed.T, rows[others], (np.abs(slopes[:, others]) * sizes[:, columns[others]]).T)
        pushed *= duration
        sizes[:, :count] = np.minimum(np.maximum(sizes[:, :count], pushed), scales[:count])
    return sizes[:, :count]


def _inverse_growth(form: Formulation, slopes: Array, mesh: Array) -> Array:
    """(nodes,) one over the most that an error at each node can grow later on.

    The growth from s to t is taken as exp ∫ λ, where λ is the largest real part of the Jacobian's
    eigenvalues.
    """
    chosen = np.unique(np.linspace(0, len(mesh) - 1, LOCAL.samples).round().astype(int))
    count, dense = form.program.states, np.zeros((len(chosen), form.size, form.size))
    dense[:, form.rates.jacobian_rows, form.rates.jacobian_columns] = slopes[chosen]
    fastest = np.linalg.eigvals(dense[:, :count, :count]).real.max(axis=1)
    rates = np.interp(mesh, mesh[chosen], fastest)
    exponent = np.append(0.0, np.cumsum(np.diff(mesh) * (rates[1:] + rates[:-1]) / 2))
    return np.exp(exponent - np.maximum.accumulate(exponent[::-1])[::-1])
