"""Finding what an integration stepped over.

The rates are enclosed along each piece of the integrated path, as a line with a remainder. The
remainder times the piece's length bounds the area of anything that samples could have missed, so
pieces are cut up until that bound is negligible. A feature is then wider than the pieces on it,
and shows as a difference between the rates and the path's own slope. Nothing here knows which
functions make narrow features, so it does not share the blind spots of the solver's step guard.
"""

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.kernels.enclosing import enclosing
from quscp_dsl.kernels.function import Function
from quscp_dsl.kernels.intervals import Affine
from quscp_dsl.transcription.continuous.branching import branch
from quscp_dsl.transcription.continuous.dense_output import DenseOutput, Pieces
from quscp_dsl.transcription.continuous.settings import SEARCH, VERIFIER


def missed_features(rates: Function, dense: DenseOutput, scales: Array) -> tuple[Array, bool]:
    """Fractions of the span inside features that `dense` missed, and whether the search ended.

    `scales` (segments, flowing) are those of the states and running integrals.
    """
    enclose = enclosing(rates)
    # A scale that was set without seeing a feature can be far less than the feature moves a state.
    moved = np.abs(dense.ends - dense.starts)
    areas = VERIFIER.hidden_area * np.fmax(scales, moved).T
    found = [np.zeros(0)]

    def is_undecided(pieces: Pieces) -> Mask:
        widths, undecided = dense.widths(pieces), np.zeros(len(pieces), dtype=bool)
        allowed = areas[:, dense.segments[pieces.steps]]
        for rate, most in zip(enclose(*dense.enclosed(pieces, tangent=True)), allowed, strict=True):
            if isinstance(rate, Affine):
                undecided |= ~(rate.radius * widths <= most)
        fractions = dense.fractions(pieces)
        errors = np.abs(rates.value(dense.inputs(pieces), fractions) - dense.rates(pieces))
        missed = np.any(errors * widths > allowed, axis=0)
        # One stop in each run of such pieces is enough: error control then sees the feature.
        found.append(fractions[missed & ~np.append(False, missed[:-1] & _touch(fractions, widths))])
        return undecided & ~missed

    ended = branch(dense, dense.pieces(1 / SEARCH.first_pieces), is_undecided)
    return np.concatenate(found), ended


def _touch(fractions: Array, widths: Array) -> Mask:
    """Whether each piece, with these middles and widths, adjoins the next."""
    return np.diff(fractions) < 0.6 * (widths[1:] + widths[:-1])
