"""The tuning numbers of verification."""

from dataclasses import dataclass


@dataclass(frozen=True)
class VerifierSettings:
    """Of the second integrator."""

    tolerance: float = 1e-11  # the error of each step, in scaled states
    longest_step: float = 1 / 48  # of the span
    explicit_steps: int = 400  # in one segment, between two tests for stiffness
    stiff_step: float = 0.1  # a step longer than this share of the fastest time constant is stiff
    unswitched_steps: int = 100  # of LSODA without a Jacobian, after which BDF takes over
    stiff_steps: int = 50_000  # in one segment, before the integration has failed
    hidden_area: float = 1e-6  # of a state's scale: the most that an unseen feature may move it
    passes: int = 8  # of integration, each stopping at the features that the one before missed


@dataclass(frozen=True)
class SearchSettings:
    """Of the searches between its steps."""

    branches: int = 8  # parts into which an undecided piece of time is cut
    first_pieces: int = 200  # that a search starts from, at least
    shortest_piece: float = 1e-14  # of the span
    batch: int = 8192  # pieces enclosed at once, which bounds the memory
    most_pieces: int = 400_000  # in one search, beyond those that it starts from
    precision: float = 0.05  # of the tolerance: a violation below it need not be found
    closeness: float = 0.01  # of a violation: how nearly its worst value is found
    zero_limit: float = 1e-12  # of the other side: a limit this small is zero
    least_range: float = 0.01  # of the quantity's scale: the least size of a limit of zero
    rounding: float = 1e-8  # of the quantity's scale: a violation that is the solver's rounding


VERIFIER = VerifierSettings()
SEARCH = SearchSettings()
