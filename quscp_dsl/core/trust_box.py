"""How far variables and rows can move within the l2 trust region of the published method."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.layout import CONTROL, FREE, Layout

_NARROWEST_STATE = 1e-3  # of the widest control
_DEFECT_SHARE = 0.05  # of the widest control: the most that one defect adds to a state's width


@dataclass(frozen=True)
class TrustBox:
    """The first box of a subproblem, which the paper leaves to physical reasoning.

    With one width for all, the states' rounding errors would hide the controls' whole effect.
    """

    radius: float  # the paper's R / sqrt(n_x + n_u)
    widths: Array  # (n,) what the region allows a control, and how far that moves a state
    row_ranges: Array  # (m,) what the strongest variable of a row does to it across the box

    def violation_cost(self, violations: Array, penalties: Array) -> Array:
        """The l2 norm of (..., m) weighted `violations`, with rows measured in their ranges.

        That is the norm in which Problems 2 and 3 minimise them.
        """
        shares = np.minimum(1.0, np.quantile(self.row_ranges, 0.25) / self.row_ranges)
        return np.linalg.norm(violations * penalties * shares, axis=-1)


def find_trust_box(
    layout: Layout,
    cones: Cones,
    rows: sparse.csr_array,
    offsets: Array,
    weights: Array,
    l1_radius: float,
    widest: float,
) -> TrustBox:
    spans = layout.upper - layout.lower
    radius = l1_radius / np.sqrt(max(int(np.count_nonzero(weights[spans > 0])), 1))
    allowed = np.minimum(2 * radius / np.maximum(weights, 1e-100), np.minimum(spans, widest))
    widths = _widths(layout, rows, offsets, allowed, widest)
    ranges = abs(rows).multiply(widths).max(axis=1).toarray().ravel()
    if cones.sizes:
        ranges[cones.linear :] = np.repeat(np.maximum.reduceat(ranges, cones.heads), cones.sizes)
    return TrustBox(float(radius), widths, np.where(ranges > 0, ranges, widths.max() or widest))


def _widths(
    layout: Layout, rows: sparse.csr_array, offsets: Array, allowed: Array, widest: float
) -> Array:
    """The controls' widths, carried to the states as root sum squares, segment by segment."""
    is_state = ~np.isin(layout.kinds, (CONTROL, FREE))
    states = np.flatnonzero(is_state).reshape(layout.segments + 1, layout.defects)
    chosen = allowed[~is_state].max(initial=0.0) or allowed.max()
    widths = np.where(is_state, 0.0, allowed)
    widths[states[0]] = np.minimum(allowed[states[0]], chosen)
    allowance = np.minimum(2 * np.abs(offsets), _DEFECT_SHARE * chosen)
    squares = rows.power(2)
    for segment, following in enumerate(states[1:]):
        defects = slice(segment * layout.defects, (segment + 1) * layout.defects)
        moved = squares[defects] @ widths**2 + allowance[defects] ** 2
        widths[following] = np.minimum(np.sqrt(moved), widest)
    widths[states] = np.maximum(widths[states].max(axis=0), _NARROWEST_STATE * chosen)
    return np.minimum(widths, allowed)
