"""The worst value of each path limit over continuous time.

Samples give a lower bound on a segment's worst violation, and an enclosure gives an upper bound
on each piece of it. Pieces are cut up until none can hold anything worse than what was sampled.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.kernels.enclosing import enclosing
from quscp_dsl.kernels.intervals import interval_of
from quscp_dsl.transcription.continuous.branching import branch
from quscp_dsl.transcription.continuous.dense_output import DenseOutput, Pieces
from quscp_dsl.transcription.continuous.settings import SEARCH
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.limit_tests import limits_applying, limits_maybe_applying
from quscp_dsl.transcription.trajectory import Trajectory


@dataclass(frozen=True)
class Violations:
    """By how much each of the model's `path_limits` is broken in each segment."""

    amounts: Array  # (limits, segments) in SI; 0 where the limit holds
    fractions: Array  # (limits, segments) of the span, where that happens
    sizes: Array  # (limits,) against which the amounts are judged
    is_complete: bool = True  # no piece of time was left undecided

    @property
    def shares(self) -> Array:
        """(limits, segments): the amounts over their limits' sizes."""
        return self.amounts / self.sizes[:, None]

    @property
    def worst(self) -> float:
        return float(self.shares.max(initial=0.0))

    def peaks(self, number: int, tolerance: float) -> Indices:
        """The segments in which a limit is broken by more than in those beside, the worst first."""
        shares = self.shares[number]
        beside = np.pad(shares, 1)
        peaks = np.flatnonzero(
            (shares >= beside[:-2]) & (shares > beside[2:]) & (shares > tolerance)
        )
        return peaks[np.argsort(-shares[peaks])]


def find_violations(
    instance: Instance, path: Trajectory, dense: DenseOutput, scales: Array, tolerance: float
) -> Violations:
    """`scales` are those of the states and controls. No share above `tolerance` is missed."""
    search = _Search(instance, path, dense, scales, tolerance)
    if not instance.model.path_limits:
        return Violations(search.amounts, search.fractions, np.ones(0))
    whole = dense.pieces()
    for share in (0.0, 1.0):
        search.sample(Pieces(whole.steps, np.full(len(whole), share), 0 * whole.halves))
    ended = branch(dense, dense.pieces(1 / SEARCH.first_pieces), search.is_undecided)
    return Violations(search.amounts, search.fractions, search.sizes(), ended)


class _Search:
    """The worst sample so far of each limit in each segment, and what its size is judged by.

    A limit is `left <= right` or `left = right`, and its *excess* is left minus right.
    """

    def __init__(
        self,
        instance: Instance,
        path: Trajectory,
        dense: DenseOutput,
        scales: Array,
        tolerance: float,
    ) -> None:
        limits = instance.model.path_limits
        self._dense, self._scales, self._tolerance = dense, scales, tolerance
        self._instance, self._sides = instance, instance.function(instance.model.limit_sides)
        self._is_equality = np.array([limit.is_equality for limit in limits], dtype=bool)
        self._is_against_zero = np.array([limit.is_against_zero for limit in limits], dtype=bool)
        self.amounts = np.zeros((len(limits), dense.segments[-1] + 1))
        self.fractions = np.zeros_like(self.amounts)
        self._is_jump = carries_a_jump(instance, path.mesh)
        windows = np.vstack([instance.windows(path.frees), [-np.inf, np.inf]])
        self._windows = windows[[-1 if it.window is None else it.window for it in limits]].T[
            ..., None
        ]
        edges = np.concatenate([[-np.inf], instance.boundaries, [np.inf]])
        for number, limit in enumerate(limits):
            if limit.phase is not None:
                begin, end = self._windows[:, number, 0]
                own = max(begin, edges[limit.phase]), min(end, edges[limit.phase + 1])
                self._windows[:, number, 0] = own
        self._largest = np.zeros((len(limits), 2))  # of each side's size
        self._least, self._most = np.full(len(limits), np.inf), np.full(len(limits), -np.inf)
        self._widths = np.full(len(limits), np.inf)  # of a state's declared range
        for number, limit in enumerate(limits):
            if limit.bound:
                self._widths[number] = (instance.upper - instance.lower)[limit.bound[0]]
        self._sensitivities = self._change_with_scales(dense.moments(np.linspace(0.01, 0.99, 16)))

    def sample(self, pieces: Pieces) -> None:
        """Note the limits' values at the middles of these pieces."""
        fractions, segments = self._dense.fractions(pieces), self._dense.segments[pieces.steps]
        inputs = self._dense.inputs(pieces)
        sides = self._sides.value(inputs, fractions).reshape(-1, 2, len(pieces))
        applies = self._applies(pieces, 0.0) & limits_applying(self._instance, inputs, fractions)
        sides = np.where(applies[:, None], sides, np.nan)
        excess = sides[:, 0] - sides[:, 1]
        self._largest = np.fmax(self._largest, np.fmax.reduce(np.abs(sides), axis=2))
        self._least = np.fmin(self._least, np.fmin.reduce(excess, axis=1))
        self._most = np.fmax(self._most, np.fmax.reduce(excess, axis=1))
        excess = np.where(self._is_equality[:, None], np.abs(excess), excess)
        excess[np.isnan(excess) & applies] = np.inf  # a limit that is undefined does not hold
        limits, places = np.nonzero(excess > self.amounts[:, segments])
        rising = np.argsort(excess[limits, places])  # so that the largest is written last
        limits, places = limits[rising], places[rising]
        self.amounts[limits, segments[places]] = excess[limits, places]
        self.fractions[limits, segments[places]] = fractions[places]

    def is_undecided(self, pieces: Pieces) -> Mask:
        """Sample these pieces, and mark those whose enclosure may hold a markedly worse excess."""
        self.sample(pieces)
        enclosed = self._dense.enclosed(pieces)
        sides = enclosing(self._sides)(*enclosed)
        enough = (1 + SEARCH.closeness) * self.amounts[:, self._dense.segments[pieces.steps]]
        enough = np.maximum(enough, SEARCH.precision * self._tolerance * self.sizes()[:, None])
        undecided = np.zeros(len(pieces), dtype=bool)
        applies = self._applies(pieces, self._dense.widths(pieces) / 2)
        applies &= limits_maybe_applying(self._instance, *enclosed)
        # A limit that a param has set to infinity cannot be broken.
        for number in np.flatnonzero(~((self._least == -np.inf) & (self._most == -np.inf))):
            excess = interval_of(sides[2 * number] + sides[2 * number + 1] * -1.0)
            highest = abs(excess).high if self._is_equality[number] else excess.high
            undecided |= ~(highest <= enough[number]) & applies[number]
        return undecided

    def _applies(self, pieces: Pieces, reach: Array | float) -> Mask:
        """(limits, pieces): whether each limit holds anywhere within `reach` of each middle."""
        fractions, (begins, ends) = self._dense.fractions(pieces), self._windows
        is_real = ~self._is_jump[self._dense.segments[pieces.steps]]
        return (fractions + reach >= begins) & (fractions - reach <= ends) & is_real

    def sizes(self) -> Array:
        """A limit's size is its own, or the range of the quantity where the limit is zero.

        Where both sides vary, the limit is the one that stays smaller.
        """
        own, other = self._largest.min(axis=1), self._largest.max(axis=1)
        is_zero = ~(own > SEARCH.zero_limit * other)
        extent = np.minimum(self._most - self._least, self._widths)
        own = np.where(
            self._is_against_zero & ~self._is_equality,
            np.clip(extent, SEARCH.least_range * own, own),
            own,
        )
        # An equality's range is its own violation, so the quantity's scale stands in for it.
        of_zero = np.where(self._is_equality, 1.0, SEARCH.least_range) * self._sensitivities
        sizes = np.where(is_zero, np.fmax(extent, of_zero), own)
        rounding = SEARCH.rounding * np.minimum(self._sensitivities, 1e3 * sizes)
        sizes = np.fmax(sizes, rounding / self._tolerance)
        return np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)

    def _change_with_scales(self, pieces: Pieces) -> Array:
        """How much each limit's excess changes when every variable moves by its scale."""
        count, nudge = len(self._scales), 1e-6
        inputs = np.repeat(self._dense.inputs(pieces)[:, None], count + 1, axis=1)
        inputs[np.arange(count), np.arange(count)] += nudge * self._scales[:, None]
        sides = self._sides.value(inputs, self._dense.fractions(pieces))
        excess = sides[::2] - sides[1::2]
        changes = np.abs(excess[:, :-1] - excess[:, -1:]).sum(axis=1) / nudge
        return np.sort(np.nan_to_num(changes, posinf=0.0))[:, len(pieces) // 2]
