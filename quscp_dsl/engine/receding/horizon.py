"""The memory of a horizon's quadratic program, which is in scaled variables.

Stage k has the variables w = (z, v). z is carried from stage to stage, and v is chosen:

    minimise    Σ ½ wᵀ H w + qᵀ w + Σ price · e
    subject to  z[k+1] = M w + d,   z[0] given,   g + C w + e ≥ 0,   e ≥ 0.

The last stage has no v. Every row has its own `e`, so the program is always feasible. A row of
price zero is absent. The rows of H and M, and vectors over w, are padded with zeros to `wide`, a
whole number of vector lanes.
"""

import numpy as np

from quscp_dsl.core.arrays import Indices
from quscp_dsl.kernels.native.subset import LANES, Floats, Ints, Struct


class Horizon(Struct):
    """Each array has a part for each stage, the last included."""

    carried: int  # len(z)
    size: int  # len(w)
    wide: int
    rows: int
    starts: Ints  # C's pattern, as in a CSR matrix
    columns: Ints
    # The program.
    hessians: Floats  # H
    gradients: Floats  # q
    maps: Floats  # M
    defects: Floats  # d. That of the last stage is z[0].
    slopes: Floats  # C's entries
    rooms: Floats  # g
    prices: Floats
    # Its solution.
    steps: Floats  # w
    costates: Floats  # of the stage's own z
    multipliers: Floats
    excesses: Floats  # e
    # Work space.
    factors: Floats
    sides: Floats
    weights: Floats
    targets: Floats
    slacks: Floats
    reserves: Floats  # the multiplier of e ≥ 0, which is the price less the row's
    changes: Floats  # four for each row: of its slack, excess and multiplier, and C w
    scratch: Floats


def make_horizon(
    stages: int, carried: int, size: int, rows: int, entry_rows: Indices, columns: Indices
) -> Horizon:
    """For so many `stages`, with the last. C's entries must be in the order of their rows."""
    wide, by_row = LANES * -(-size // LANES), (stages, max(rows, 1))
    shapes: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(("hessians", "factors"), (stages, size, wide)),
        **dict.fromkeys(("gradients", "steps", "sides"), (stages, wide)),
        **dict.fromkeys(("defects", "costates"), (stages, carried)),
        **dict.fromkeys(("rooms", "prices", "multipliers", "excesses"), by_row),
        **dict.fromkeys(("weights", "targets", "slacks", "reserves"), by_row),
        "maps": (stages, carried, wide),
        "slopes": (stages, max(len(columns), 1)),
        "changes": (*by_row, 4),
        "scratch": (wide,),
    }
    return Horizon(
        carried=carried,
        size=size,
        wide=wide,
        rows=rows,
        starts=np.searchsorted(entry_rows, np.arange(rows + 1)),
        columns=np.append(columns, 0),
        **{name: np.zeros(shape) for name, shape in shapes.items()},
    )
