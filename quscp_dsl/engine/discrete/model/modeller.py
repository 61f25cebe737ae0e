"""The window of slots that a call's model covers, and the point that it is expanded about."""

from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.model.expansion import Expander, Expansion
from quscp_dsl.engine.discrete.settings import MODEL
from quscp_dsl.transcription.problem import Evaluation


class Modeller:
    """`relaxed` and its `multipliers` solve the problem of `decisions`.

    `continuous` marks the variables that neither a schedule nor the dynamics fix.

    Attributes:
        is_unstable: The dynamics magnify an error too much for one model of the whole span, and no
            continuous variable can correct it.
    """

    def __init__(
        self, decisions: Decisions, continuous: Mask, relaxed: Evaluation, multipliers: Array
    ) -> None:
        self._decisions = decisions
        self._expander = Expander(decisions, continuous, relaxed, multipliers)
        self.logic = self._expander.logic
        shares = [decisions.shares(relaxed.point, it).max(axis=1) for it in decisions.tracks]
        self._is_between = np.concatenate(shares) < MODEL.settled
        self._is_small = len(decisions.variables) <= MODEL.open_coordinates
        self._growth = np.append(0.0, np.cumsum(self._expander.growth_rates()))
        rise = (self._growth - np.minimum.accumulate(self._growth)).max()
        self.is_unstable = rise > np.log(MODEL.unstable) and not continuous.any()

    def unsettled(self, schedule: Indices) -> Mask:
        """(slots,) where `schedule` switches or the relaxed solution mixes; all, if nowhere."""
        found = self._is_between | np.append(False, np.diff(schedule) != 0)
        return found if found.any() else ~found

    def about(
        self,
        point: Array,
        multipliers: Array | None,
        schedule: Indices,
        relaxed: bool,
        random: np.random.Generator,
    ) -> tuple[Expansion | None, Mask]:
        """The expansion about a schedule's `point` or the `relaxed` one, and its (slots,) window.

        The window has all the slots, or on a large grid those around an unsettled slot.
        """
        segments = self._decisions.segment_of
        window = np.ones(len(segments), dtype=bool)
        if not self._is_small:
            focus = random.choice(segments[self.unsettled(schedule)])
            distances = np.abs(segments - focus) * (segments >= 0)
            farthest = np.sort(distances[self._decisions.slot_of])[MODEL.open_coordinates]
            window = distances < max(farthest, 1)
        own = None
        if not (relaxed and self._is_small):
            own = self._expander.expand(point, multipliers, self._columns(window))
        return own or self.about_relaxed, window

    def ahead(self, point: Array, node: int, most_slots: int) -> tuple[Expansion | None, Mask]:
        """The expansion and window of a sweep: from `node` on, while errors stay small.

        Later decisions are left relaxed: those that the relaxed solution mixes count as continuous.
        """
        segments, growth = self._decisions.segment_of, self._growth[node:]
        is_near = growth - np.minimum.accumulate(growth) <= np.log(MODEL.window)
        stop = node + int(np.append(is_near, False).argmin()) - 1
        later = np.sort(segments[segments >= node])
        stop = max(min(stop, later[most_slots] if most_slots < len(later) else stop), node + 2)
        window = (segments >= node) & (segments < stop)
        loose = self._columns(self._is_between & (segments >= stop), with_counts=False)
        own = self._expander.expand(point, None, self._columns(window), loose[: MODEL.loose])
        return own, window

    @cached_property
    def about_relaxed(self) -> Expansion | None:
        """The expansion about the relaxed solution. None on a large grid, or if not finite."""
        columns = np.arange(len(self._decisions.variables))
        return self._expander.expand(None, None, columns) if self._is_small else None

    def _columns(self, slots: Mask, with_counts: bool = True) -> Indices:
        return np.flatnonzero(np.append(slots, with_counts)[self._decisions.slot_of])
