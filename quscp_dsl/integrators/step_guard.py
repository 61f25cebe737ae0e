"""Keeping the integrator from stepping over a narrow feature of the rates.

Error control judges a step by samples, and so cannot see a pulse that lies between them. Sums and
products of smooth things have no such pulses: it takes a function whose argument sweeps through
its own scale, as in `tanh(t / 1e-6)`, or two corners close together. So the argument of each
function in the rates is enclosed over the step, and a step is refused if

- an argument moves by more than the function's own scale, where the function is not flat; or
- it may hold two corners, or one that does not show as a change of sign between its ends.

Whatever is left is visible at the samples. This holds for features in time, in a state and in a
control alike, and wherever a free span moves them. It costs about a third of a step, so it is used
only where a coarse look along the whole trajectory finds such a function.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.kernels.enclosing import Call, enclosing
from quscp_dsl.kernels.function import Function
from quscp_dsl.kernels.intervals import Interval


@dataclass(frozen=True)
class GuardSettings:
    spread: float = 2.0  # the most that an argument may move in one step, in its function's scale
    sharp: float = 2.5  # the spread between two probes of a trajectory at which it is watched
    negligible: float = 1e-14  # of a function's largest value: below it, the function is flat
    dip: float = 5.0  # a root's or norm's fall within a step, as a factor, that makes a corner
    corner_noise: float = 1e-8  # of a corner's quantity over the span: less is rounding
    shortest_step: float = 1e-11  # of the span: such a step is never refused
    most_steps: int = 1500  # in one segment, after which the guard gives up


GUARD = GuardSettings()


class StepGuard:
    """Watches some of the functions that the rates apply, numbered in the order of their use."""

    def __init__(self, rates: Function, sharp: dict[int, float], corners: dict[int, float]) -> None:
        """For each function, the size below which its value, or its corner's quantity, is noise."""
        self._rates, self._sharp, self._corners = rates, sharp, corners

    def refuses(self, inputs: Array, fractions: Array) -> Mask:
        """Which steps are too long, given their (inputs, stages, steps) and (stages, steps)."""
        calls = _calls(self._rates, inputs, fractions)
        refused = _hides_a_corner(calls, self._corners, fractions.shape[1])
        for number, noise in self._sharp.items():
            refused |= _spread(calls[number], noise) > GUARD.spread
        return refused & (fractions[-1] - fractions[0] > GUARD.shortest_step)


def make_guard(
    rates: Function, inputs: Array, fractions: Array, controls: slice
) -> StepGuard | None:
    """The guard that the rates need along `inputs` (inputs, probes), if they need one."""
    pairs = np.stack([inputs[:, :-1], inputs[:, 1:]], axis=1)
    calls = _calls(rates, pairs, np.stack([fractions[:-1], fractions[1:]]))
    sharp, corners = {}, {}
    for number, call in enumerate(calls):
        if call.rule.spread:
            noise = GUARD.negligible * _largest(call.values)
            if np.any(_spread(call, noise) > GUARD.sharp):
                sharp[number] = noise
        if quantity := call.rule.corner or call.rule.apex:
            corners[number] = GUARD.corner_noise * _largest(quantity(*call.arguments))
    if not (sharp or _hides_a_corner(calls, corners, len(fractions) - 1).any()):
        return None
    # An optimum often rests on a corner of a control, as in a coast. That is no feature.
    nudged = np.repeat(inputs[:, None, :1], 2, axis=1)
    nudged[controls, 1] += 1.0 + np.abs(nudged[controls, 1])
    for number, call in enumerate(_calls(rates, nudged, fractions[[[0], [0]]])):
        if any(np.any(each.width != 0) for each in call.arguments):
            corners.pop(number, None)
    needed = sharp or _hides_a_corner(calls, corners, len(fractions) - 1).any()
    return StepGuard(rates, sharp, corners) if needed else None


def _calls(rates: Function, inputs: Array, fractions: Array) -> list[Call]:
    """Each function's use, enclosed as (3, steps): over the step, at its start and at its end."""

    def boxes(values: Array) -> tuple[Array, Array]:
        low, high = values[..., [0, 0, -1], :], values[..., [0, 0, -1], :]
        low[..., 0, :], high[..., 0, :] = values.min(axis=-2), values.max(axis=-2)
        return low, high

    calls: list[Call] = []
    enclosing(rates, calls.append)(list(map(Interval, *boxes(inputs))), Interval(*boxes(fractions)))
    return calls


def _largest(quantity: Interval) -> float:
    """The largest finite size at the steps' ends."""
    sizes = np.abs(quantity.low[1:])
    return float(sizes[np.isfinite(sizes)].max(initial=0.0))


def _spread(call: Call, noise: float) -> Array:
    assert call.rule.spread
    return np.where(abs(call.values).high[0] > noise, call.rule.spread(*call.arguments)[0], 0.0)


def _hides_a_corner(calls: list[Call], corners: dict[int, float], steps: int) -> Mask:
    count = np.zeros(steps)
    for number, noise in corners.items():
        rule, arguments, _ = calls[number]
        if rule.corner:
            gap = rule.corner(*arguments)
            inside = (gap.low[0] < -noise) & (gap.high[0] > noise)
            count += inside * np.where(gap.low[1] * gap.low[2] < 0, 1, 2)
        elif rule.apex:
            least, *ends = rule.apex(*arguments).low
            count += 2 * (np.minimum(*ends) > GUARD.dip * least + noise)
    return count > 1
