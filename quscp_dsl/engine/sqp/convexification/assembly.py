"""A sparse symmetric matrix from dense blocks and a diagonal."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.sparsity import Pattern

Blocks = tuple[Array, Indices]  # (count, k, k), and the (count, k) variables of each
_KEPT = 4  # patterns


class Assembly:
    """Sums blocks into one matrix, and keeps the last few sparsity patterns.

    An entry that is zero in all the blocks of one kind is left out. So the matrix is as sparse as
    the model, and yet its pattern seldom changes, which lets a solver keep its symbolic
    factorisation.
    """

    def __init__(self) -> None:
        self._patterns: dict[tuple[bytes, ...], Pattern] = {}

    def matrix(self, kinds: Sequence[Blocks], diagonal: Array) -> sparse.csc_array:
        """The sum of all the blocks and the diagonal."""
        masks = [blocks.any(axis=0) for blocks, _ in kinds]
        masks = [mask | mask.T for mask in masks]
        key = tuple(
            mask.tobytes() + own[0].tobytes() for mask, (_, own) in zip(masks, kinds, strict=True)
        )
        if key not in self._patterns:
            if len(self._patterns) == _KEPT:
                del self._patterns[next(iter(self._patterns))]
            places = [np.tile(np.arange(len(diagonal)), (2, 1))]
            for mask, (_, variables) in zip(masks, kinds, strict=True):
                places.append(np.stack([variables[:, each].ravel() for each in np.nonzero(mask)]))
            rows, columns = np.hstack(places)
            self._patterns[key] = Pattern(rows, columns, (len(diagonal),) * 2)
        entries = [blocks[:, mask].ravel() for mask, (blocks, _) in zip(masks, kinds, strict=True)]
        pattern = self._patterns[key]
        return pattern.symmetric(pattern.summed(np.concatenate([diagonal, *entries])))
