"""The numbers of step size control, which the NumPy and native loops share."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StepControl:
    """A share is one of a segment."""

    most_steps: int = 3000  # in one segment
    shortest_share: float = 1e-13  # of a segment: if such a step fails, so does the integration
    finished: float = 1.0 - 1e-14  # the share of a segment that counts as all of it
    rounding: float = 1e-14  # of a state, that is added to its tolerance
    inset: float = 1e-15  # of the span: how far stages keep from a node, where signals jump
    safety: float = 0.85  # of the step that the error estimate allows
    least_growth: float = 0.1  # of the step, from one try to the next
    most_growth: float = 5.0


CONTROL = StepControl()
