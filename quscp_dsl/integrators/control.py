"""The numbers of step size control, which the NumPy and native loops share.

A step is accepted if its error estimate E, in tolerances, is at most 1. Either way the next step is
`safety * E ** (-1 / order)` times as long, within `least_growth` and `most_growth` (Hairer, Nørsett
and Wanner, Solving Ordinary Differential Equations I, section II.4).
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class StepControl:
    """A share is a part of one segment's length."""

    # The number of steps in one segment after which a rejected step fails the integration.
    most_steps: int = 3000
    # A rejected step that is shorter than this share fails the integration.
    shortest_share: float = 1e-13
    # The share of a segment that counts as all of it, since the steps' sum is rounded.
    finished: float = 1.0 - 1e-14
    # This multiple of a state's size is added to its tolerance, which rounding could otherwise
    # exceed.
    rounding: float = 1e-14
    # How far the stages keep from a node, as a fraction of the span. A signal may jump at a node.
    inset: float = 1e-15
    # The next step is this share of the longest that the error estimate allows.
    safety: float = 0.85
    # The least ratio of a step's length to that of the try before it.
    least_growth: float = 0.1
    # The largest such ratio.
    most_growth: float = 5.0


CONTROL = StepControl()
