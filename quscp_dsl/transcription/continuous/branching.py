"""Branch and bound over time."""

from collections.abc import Callable

import numpy as np

from quscp_dsl.core.arrays import Mask
from quscp_dsl.transcription.continuous.dense_output import DenseOutput, Pieces
from quscp_dsl.transcription.continuous.settings import SEARCH


def branch(dense: DenseOutput, pieces: Pieces, is_undecided: Callable[[Pieces], Mask]) -> bool:
    """Cut up the pieces that `is_undecided` marks and ask again, until it marks none.

    Returns whether that happened within the budget of pieces.
    """
    budget = SEARCH.most_pieces
    while len(pieces):
        starts = range(0, len(pieces), SEARCH.batch)
        marked = np.concatenate([is_undecided(pieces[at : at + SEARCH.batch]) for at in starts])
        pieces = pieces[marked & (dense.widths(pieces) > SEARCH.shortest_piece)]
        budget -= len(pieces) * SEARCH.branches
        if budget < 0:
            return False
        pieces = pieces.split(SEARCH.branches)
    return True
