"""The tuning numbers of verification."""

from dataclasses import dataclass


@dataclass(frozen=True)
class VerifierSettings:
    """The second integrator's steps, and its search for features that it stepped over."""

    # The largest error estimate of one step, as a share of each state's scale.
    tolerance: float = 1e-11
    # The longest step, as a fraction of the span.
    longest_step: float = 1 / 48
    # The number of attempted steps in a segment between two tests for stiffness.
    explicit_steps: int = 400
    # A step counts as stiff if it is longer than this share of the fastest time constant.
    stiff_step: float = 0.1
    # If LSODA has used no Jacobian after this many steps, BDF takes over.
    unswitched_steps: int = 100
    # The number of implicit steps in one segment after which the integration has failed.
    stiff_steps: int = 50_000
    # The most that a feature which goes unseen may move a state, as a share of its scale.
    hidden_area: float = 1e-6
    # The most repeats of the integration, each with stops at the features that the last one missed.
    passes: int = 8


@dataclass(frozen=True)
class SearchSettings:
    """The branch and bound over time. A *piece* is a stretch of time within one step."""

    # The number of parts into which an undecided piece is cut.
    branches: int = 8
    # The least number of pieces that a search starts from.
    first_pieces: int = 200
    # A piece shorter than this fraction of the span is not cut further.
    shortest_piece: float = 1e-14
    # The number of pieces that are enclosed at once, which bounds the memory.
    batch: int = 8192
    # The most pieces that one search may make by cutting. With more, it ends as incomplete.
    most_pieces: int = 400_000
    # A violation below this share of the tolerance need not be found.
    precision: float = 0.05
    # The worst violation is found to within this share of itself.
    closeness: float = 0.01
    # A side of a limit counts as zero if it stays below this share of the other side.
    zero_limit: float = 1e-12
    # The least size of a limit of zero, as a share of the scale of the limited quantity.
    least_range: float = 0.01
    # A violation below this share of the quantity's scale is the solver's rounding.
    rounding: float = 1e-8


VERIFIER = VerifierSettings()
SEARCH = SearchSettings()
