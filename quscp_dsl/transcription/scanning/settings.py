"""The tuning numbers of scans over the free variables."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReplaySettings:
    """How a trajectory's controls are simulated again, at other values of the free variables."""

    tolerance: float = 1e-8  # the error of each integration step, in scaled states
    most_steps: int = 60  # in one segment; a trial that needs more is dropped
    segments: int = 4  # of each phase, besides those at events, if the model has no controls
    most_rows: int = 40  # of a sum over data; a longer one is estimated from so many
    most_values: int = 2_000_000  # of variables at nodes, in one batch of trials


@dataclass(frozen=True)
class ScanSettings:
    """The values that are tried for each free variable."""

    even: int = 24  # equal parts into which a finite range is cut
    near: float = 0.2  # of its size: the move to either side that shows if a variable has an effect
    decades: float = 2.0  # above and below its value, for a variable that has one
    wide_decades: float = 14.0  # above and below its unit, for a variable of unknown size
    per_decade: int = 2  # values
    joint: int = 200  # trials that move several variables at once


REPLAY = ReplaySettings()
SCAN = ScanSettings()
