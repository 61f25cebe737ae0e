"""The tuning numbers of the banded interior-point method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BandedSettings:
    """Slacks and gaps are those of a scaled subproblem. A step length is a share of the Newton
    step.
    """

    # The least number of variables, with cones. A smaller subproblem would not repay the set-up.
    least_size: int = 800
    # The least number of variables without cones, where PIQP competes.
    least_without_cones: int = 3000
    # The most multiplications in one factorisation, which cannot be interrupted.
    most_work: float = 2e9
    # A border with more columns than this is left to another solver, if under 1 in this many of its
    # entries are other than zero.
    wide_border: int = 16
    # The most interior-point steps for one subproblem.
    most_iterations: int = 40
    # The least slack of any constraint at the start, so that the first steps are not blocked.
    first_slack: float = 0.03
    # The start adds this multiple of `first_slack` to the duality gap, to centre the point.
    first_gap: float = 10.0
    # The answer is first checked when the gap is below this share of what `certificates` allows.
    gap_share: float = 0.1
    # The steps go on until the gap is below this, plus `gain_share`. A step that gains little may
    # be the run's last, and must be accurate.
    last_gap: float = 1e-10
    # The share of the step's change in cost that is added to `last_gap`.
    gain_share: float = 1e-4
    # A step length below this ends the search without an answer.
    least_step: float = 1e-3
    # The number of recent steps whose mean length is compared with `slow_step`.
    patience: int = 8
    # A mean step length below this ends the search without an answer.
    slow_step: float = 0.2


BANDED = BandedSettings()
