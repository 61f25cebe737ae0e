"""The tuning numbers of the banded interior-point method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BandedSettings:
    """Sizes are those of a scaled subproblem."""

    least_size: int = 800  # variables: a smaller subproblem would not repay the set-up
    least_without_cones: int = 3000  # the same where PIQP could take it
    most_work: float = 2e9  # operations in a factorisation, which cannot be interrupted
    wide_border: int = (
        16  # a wider one is left to another solver, unless 1 in so many entries is used
    )
    most_iterations: int = 40
    shift: float = 1e-9  # of the Newton matrix's diagonal
    first_slack: float = 0.03  # the least, at the start
    first_gap: float = 10.0  # times that slack: what the start adds to the duality gap
    to_boundary: float = 0.99  # the share of the way that a step may go
    gap_share: float = 0.1  # of the gap that a certificate allows: where one is first sought
    last_gap: float = 1e-10  # is sought where a step gains little, since it may be a run's last,
    gain_share: float = 1e-4  # or else this share of its gain
    least_step: float = 1e-3  # a shorter one ends the search
    patience: int = 8  # steps in a row that end it too,
    slow_step: float = 0.2  # if their mean is less than this


BANDED = BandedSettings()
