"""The variants of a model that a controller solves, and the params that they add.

Each is a compiled model like any other, so the engine, the simulator and results need know nothing
of controllers. Its added params have names that no model can write.
"""

from dataclasses import dataclass
from enum import StrEnum

from quscp_dsl.compiler.compiled import CompiledModel

ADDED = "horizon "  # begins the name of each added param
MEASURED = ADDED + "state"  # the first states
PREVIOUS = ADDED + "control"  # the controls that were applied last
# Of a soft variant: the factor on each row's violation, then the room at which its penalty begins.
WEIGHTS = ADDED + "weights"
# Of a shrinking variant, where it needs them: each integral so far, then the very first states.
PAST = ADDED + "past"


class Span(StrEnum):
    """How the clock moves the span. Its value is also the name of the clock's param."""

    RECEDING = ADDED + "receding"  # both ends, and each time of an at()
    SHRINKING = ADDED + "shrinking"  # the start
    RUN = ADDED + "run"  # the end: this is the plant's span, and it keeps its `initial` lines


@dataclass(frozen=True)
class Variant:
    """In every variant, all controls are held.

    Attributes:
        is_soft: Its limits on the states are squared penalties.
        remembers: A control's first slope is measured from `PREVIOUS`.
    """

    span: Span
    is_soft: bool = False
    remembers: bool = False


def span_of(model: CompiledModel) -> Span | None:
    """That of a variant; None for a model as it was written."""
    return next((Span(it.name) for it in model.params if it.name in list(Span)), None)
