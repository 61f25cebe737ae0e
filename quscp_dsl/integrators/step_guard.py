"""Keeping the integrator from stepping over a narrow feature or a corner of the rates.

Error control judges a step by samples, and so cannot see a pulse that lies between them. Sums and
products of smooth things have no such pulses: it takes a function whose argument sweeps through
its own scale, as in `tanh(t / 1e-6)`, or corners close together. So the argument of each function
in the rates is enclosed over the step, and the step is refused if one moves by more than the
function's own scale, or may cross a corner and come back. Where the stages show a corner, the step
is cut to end beside it, which also takes fewer tries than error control would.

This holds for features in time, in a state and in a control alike, and wherever a free span moves
them. It about doubles the cost of a step, so it is used only where a coarse look along the whole
trajectory finds something to guard against.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.integrators.stepper import Stages
from quscp_dsl.kernels.enclosing import Call, enclosing
from quscp_dsl.kernels.function import Function
from quscp_dsl.kernels.intervals import Interval
from quscp_dsl.kernels.signals import WithSignals


@dataclass(frozen=True)
class GuardSettings:
    """What the guard watches, and how it cuts a step.

    A *corner* is where a function such as `abs`, `max` or a condition changes its branch. Its
    *switching quantity* is the expression that passes through zero there, such as `a - b` for
    `max(a, b)`. A function's *spread* is how far its argument moves, over the distance in which the
    function changes markedly.
    """

    # The largest spread of a watched function in one step. A step with more is refused.
    spread: float = 2.0
    # A function is watched if its spread between two probes of the trajectory exceeds this.
    sharp: float = 2.5
    # Below this share of its largest value a function is flat, and its spread does not count.
    negligible: float = 1e-14
    # A step is refused if the argument of a root or a norm may fall by this factor inside it.
    dip: float = 5.0
    # A corner may be hidden only if the switching quantity at the stages is at least this multiple
    # of how far its enclosure passes zero. Otherwise the path rests on the corner.
    steep: float = 0.5
    # Below this share of its largest value, a switching quantity is rounding error.
    corner_noise: float = 1e-11
    # How far before and after a corner the steps end, as a fraction of the span.
    beside_corner: float = 5e-7
    # The most that `beside_corner` may be, as a share of the step that is cut.
    widest_margin: float = 0.01
    # The largest error estimate, in tolerances, of a step across a corner. It is below 1 because
    # the estimate is too low there.
    crossing_error: float = 0.05
    # A refused step is divided into this many parts, to find how much of it may be taken.
    parts: int = 16
    # Two corners that are nearer than this share of a step are crossed as one.
    on_corner: float = 1e-6
    # The degree of the polynomial that is fitted to a switching quantity at the stages.
    degree: int = 6
    # The number of samples of that polynomial among which its first root is bracketed.
    samples: int = 65
    # A step shorter than this fraction of the span is never refused.
    shortest_step: float = 1e-11
    # After this many steps in one segment, the guard leaves the rest to error control.
    most_steps: int = 1500


GUARD = GuardSettings()
_GENTLE = {"add", "multiply", "sin", "cos", "select"}  # operations that are never watched


class _Calls:
    """Evaluates the rates on intervals, and records each elementary function that they apply."""

    def __init__(self, rates: Function) -> None:
        self._seen: list[Call] = []
        self._rates = rates
        plain = rates.plain if isinstance(rates, WithSignals) else rates
        self._enclose = enclosing(plain, self._seen.append)

    def over(self, inputs: Array, fractions: Array) -> list[Call]:
        """Each function's use, enclosed as (1 + stages, steps): over the step, then at stages."""
        if isinstance(self._rates, WithSignals):
            inputs, fractions = self._rates.extended(inputs, fractions)
        values = np.concatenate([inputs, fractions[None]])
        low = np.concatenate([values.min(axis=1, keepdims=True), values], axis=1)
        high = np.concatenate([values.max(axis=1, keepdims=True), values], axis=1)
        *boxes, clock = map(Interval, low, high)
        self._seen.clear()
        self._enclose(boxes, clock)
        return list(self._seen)


class StepGuard:
    """Watches some of the functions that the rates apply, numbered in the order of their use."""

    def __init__(self, calls: _Calls, sharp: dict[int, float], corners: dict[int, float]) -> None:
        """The functions are keyed by their numbers.

        Args:
            sharp: For each function that may make a narrow feature, the value that counts as 0.
            corners: For each function with a corner, the switching quantity that is only rounding.
        """
        self._calls, self.sharp, self.corners = calls, sharp, corners

    def check(self, stages: Stages, nodes: Array, errors: Array) -> tuple[Array, Mask]:
        """The share of each step that may be taken, and which are cut for a corner.

        A step that ended on a corner would take the derivatives of either side there. So it ends
        just short of it, and a later one is just long enough to cross it.

        `nodes` are the stepper's, and `errors` are those of the steps, over their tolerance.
        """
        calls, lengths = self._calls.over(stages.inputs, stages.fractions), stages.length
        refused, (first, last) = self._too_sharp(calls, len(lengths)), np.ones((2, len(lengths)))
        for number, noise in self.corners.items():
            if corner := calls[number].rule.corner:
                gaps = corner(*calls[number].arguments).low[1:]
                roots = root_finder(tuple(nodes)).first_root(gaps, noise)
                # A polynomial says nothing of a quantity that an earlier function has bent.
                first = np.where(refused | (first < 1), first, roots)
                last = np.where(roots < 1, roots, last)
            refused |= _may_hide_a_corner(calls[number], noise)
        may_cross = (lengths < 4 * GUARD.beside_corner) & (errors < GUARD.crossing_error)
        may_cross &= np.abs(last - first) < GUARD.on_corner
        is_long = lengths > GUARD.shortest_step
        at_corner, margin = (first < 1) & ~may_cross & is_long, GUARD.beside_corner / lengths
        margin = np.minimum(margin, GUARD.widest_margin)
        shares = np.where(at_corner, first + np.where(first > 2 * margin, -margin, margin), 1.0)
        if (refused := refused & ~at_corner & is_long).any():
            shares[refused] = self._longest_start(stages, refused)
        return shares, at_corner

    def _too_sharp(self, calls: list[Call], steps: int) -> Mask:
        """(steps,) whether a watched function's argument moves too far within each step."""
        refused = np.zeros(steps, dtype=bool)
        for number, noise in self.sharp.items():
            refused |= _spread(calls[number], noise) > GUARD.spread
        return refused

    def _longest_start(self, stages: Stages, chosen: Mask) -> Array:
        """The longest first part of these steps that hides nothing, were the inputs straight."""
        ends = np.concatenate([stages.inputs, stages.fractions[None]])[:, [0, -1]][..., chosen]
        shares = np.arange(1, GUARD.parts)[:, None] / GUARD.parts
        parts = ends[:, :1, None] + np.diff(ends, axis=1)[:, None] * np.stack([0 * shares, shares])
        parts = parts.reshape(len(ends), 2, -1)
        calls = self._calls.over(parts[:-1], parts[-1])
        refused = self._too_sharp(calls, parts.shape[2])
        for number, noise in self.corners.items():
            refused |= _may_hide_a_corner(calls[number], noise)
        clear = np.cumprod(~refused.reshape(len(shares), -1), axis=0).sum(axis=0)
        return np.maximum(clear, 1) / GUARD.parts


class _RootFinder:
    """Finds where a polynomial through values at the stages changes sign."""

    def __init__(self, stage_nodes: tuple[float, ...]) -> None:
        nodes = np.array(stage_nodes)
        # An explicit method's first stages are of low order.
        self.fitted = np.flatnonzero((nodes == 0) | (nodes > 0.1) | (nodes[0] > 0))
        self._powers = np.arange(min(GUARD.degree + 1, len(self.fitted)))[:, None]
        self.fit = np.linalg.pinv((nodes[self.fitted] ** self._powers).T)
        self.shares = np.linspace(0.0, 1 - 1e-12, GUARD.samples)
        self._sample = (self.shares**self._powers).T

    def first_root(self, at_stages: Array, noise: float) -> Array:
        """The share of each step at which the quantity first changes sign by over `noise`; else 1.

        The root is bracketed among samples of a least-squares polynomial, and then polished by a
        secant step and two Newton steps.
        """
        coefficients = self.fit @ at_stages[self.fitted]
        values = self._sample @ coefficients
        beyond = values * np.sign(values[0]) < -noise
        if not beyond.any():
            return np.ones(1)
        after, each = np.maximum(beyond.argmax(axis=0), 1), np.arange(values.shape[1])
        low, high = self.shares[after - 1], self.shares[after]
        before, past = values[after - 1, each], values[after, each]
        root = np.clip(low + (high - low) * before / (before - past), low, high)
        for _ in range(2):
            terms = coefficients * root**self._powers
            newton = root - root * terms.sum(axis=0) / (self._powers * terms).sum(axis=0)
            root = np.where((newton > low) & (newton < high), newton, root)
        return np.where(beyond.any(axis=0), root, 1.0)


root_finder = cache(_RootFinder)


def make_guard(
    rates: Function, inputs: Array, fractions: Array, controls: slice
) -> StepGuard | None:
    """The guard that the rates need along `inputs` (inputs, probes), if they need one."""
    if (tape := rates.kernel.tape) and _GENTLE.issuperset(it[0] for it in tape.value.operations):
        return None
    uses, pairs = _Calls(rates), np.stack([inputs[:, :-1], inputs[:, 1:]], axis=1)
    calls = uses.over(pairs, np.stack([fractions[:-1], fractions[1:]]))
    sharp, corners, met = {}, {}, set()
    for number, call in enumerate(calls):
        if call.rule.spread:
            noise = GUARD.negligible * _largest(call.values)
            if np.any(_spread(call, noise) > GUARD.sharp):
                sharp[number] = noise
        if quantity := call.rule.corner or call.rule.apex:
            gap = quantity(*call.arguments)
            noise = corners[number] = GUARD.corner_noise * _largest(gap)
            crosses = (gap.low[0] < -noise) & (gap.high[0] > noise)
            if np.any(crosses | _may_hide_a_corner(call, noise)):
                met.add(number)
    if not (sharp or met):
        return None
    # An optimum often rests on a corner of a control, as in a coast. That is no feature.
    nudged = np.repeat(inputs[:, None, :1], 2, axis=1)
    nudged[controls, 1] += 1.0 + np.abs(nudged[controls, 1])
    for number, call in enumerate(uses.over(nudged, fractions[[[0], [0]]])):
        if any(np.any(each.width > 0) for each in call.arguments):
            corners.pop(number, None)
    return StepGuard(uses, sharp, corners) if sharp or met & corners.keys() else None


def _largest(quantity: Interval) -> float:
    """The largest finite size at the stages."""
    sizes = np.abs(quantity.low[1:])
    return float(sizes[np.isfinite(sizes)].max(initial=0.0))


def _spread(call: Call, noise: float) -> Array:
    """(steps,) the spread of this use of a function; 0 where its value is below `noise`."""
    assert call.rule.spread
    return np.where(abs(call.values).high[0] > noise, call.rule.spread(*call.arguments)[0], 0.0)


def _may_hide_a_corner(call: Call, noise: float) -> Mask:
    """(steps,) whether the function may reach its corner and come back, unseen by the stages.

    That is so if the switching quantity has one sign at all stages, but its enclosure over the step
    holds zero. A root or a norm has an apex in place of a corner, and is judged by how far its
    argument may dip below its values at the step's ends.
    """
    rule, arguments, _ = call
    if rule.apex:
        distances = rule.apex(*arguments).low
        return np.minimum(distances[1], distances[-1]) > GUARD.dip * distances[0] + noise
    assert rule.corner
    gap = rule.corner(*arguments)
    least, most = gap.low[1:].min(axis=0), gap.low[1:].max(axis=0)
    beyond = np.where(least > 0, -gap.low[0], gap.high[0])
    # Along an arc that rests on the corner, the enclosure is wide only by its own excess.
    is_steep = np.maximum(most, -least) > GUARD.steep * beyond
    return (least * most > 0) & (beyond > 0) & is_steep
