"""The room that linear limits on the free variables leave each of them.

Durations that must add up to a fixed time are the usual case.
"""

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.rows import block_starts

_CENTRING_SWEEPS = 20  # over the frees that limits tie together


class FreeLimits:
    """The limits are `offsets + slopes @ frees >= 0`, and the frees' own ranges."""

    def __init__(self, form: Formulation) -> None:
        own, ends = form.of_user[form.instance.frees], form.ends
        self._least, self._most = form.least[own], form.most[own]
        # The program's frees as affine functions of the user's, since sums of times have helpers.
        at_zero = np.nan_to_num(form.with_time_sums(np.zeros(len(own))), posinf=0.0, neginf=0.0)
        chain = form.with_time_sums(np.eye(len(own))) - at_zero[:, None]
        columns, rows = 2 * form.program.width + np.flatnonzero(chain.any(axis=1)), []
        origin, other = np.zeros(ends.kernel.inputs), np.ones(ends.kernel.inputs)
        origin[columns], chain = at_zero[chain.any(axis=1)], chain[chain.any(axis=1)]
        slopes = ends.dense_jacobian(origin)
        is_linear = np.all(slopes == ends.dense_jacobian(other), axis=1)
        for start, block in block_starts(form.program.end_blocks):
            used = ends.jacobian_columns[ends.jacobian_rows == start + 1]
            if block.cone != "norm" and is_linear[start + 1] and np.isin(used, columns).all():
                rows += [(start + 1, sign) for sign in (1, -1)[: 1 + (block.cone == "zero")]]
        chosen, signs = np.array(rows, dtype=np.intp).reshape(-1, 2).T
        self._offsets = signs * ends.value(origin)[chosen]
        self._slopes = np.nan_to_num(
            signs[:, None] * slopes[chosen][:, columns] @ chain, posinf=0.0, neginf=0.0
        )

    def room(self, index: int, frees: Array) -> tuple[float, float]:
        """The least and the most of one free, with the others as they are. They may cross."""
        slopes = self._slopes[:, index]
        with np.errstate(all="ignore"):
            edges = frees[index] - (self._offsets + self._slopes @ frees) / slopes
        least = edges[slopes > 0].max(initial=self._least[index])
        return float(least), float(edges[slopes < 0].min(initial=self._most[index]))

    def centred(self, frees: Array, movable: Mask) -> Array:
        """Each movable free in the middle of its room in turn, until they settle."""
        frees = frees.copy()
        limited = np.flatnonzero(movable & self._slopes.any(axis=0)).tolist()
        for _ in range(_CENTRING_SWEEPS):
            for index in limited:
                least, most = self.room(index, frees)
                middle = (least + most) / 2
                if not np.isfinite(middle):  # open on one side: as far inside as it is large
                    edge, side = (least, 1) if np.isfinite(least) else (most, -1)
                    is_inside = side * (frees[index] - edge) > 0
                    middle = frees[index] if is_inside else edge + side * abs(frees[index])
                frees[index] = np.clip(middle, self._least[index], self._most[index])
        return frees
