"""The tuning numbers of break points. Lengths are fractions of the span."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BreakSettings:
    """How break points are found, and how nodes are put on them."""

    half_gap: float = (
        1e-12  # from a jump to each of its nodes; relative to the time, if that is large
    )
    short: float = 1e-6  # a shorter segment is taken to lie between the two nodes of a jump
    on_node: float = 1e-9  # a sample that is this near a node is taken at the node
    crowded: float = 0.3  # of its segments' length: a node this near a break point is removed
    most: int = 100_000  # break points in a span; more are refused
    dense_table: int = 200  # a smooth table with more knots in the span gets a node at each
    narrow: float = 3e-3  # two corners that are closer make a narrow pulse
    most_followed: int = 60  # nodes follow the corners of pulses, or knots, if there are no more
    waypoints: int = 50  # controls may jump at each sample of a sum with at most this many rows
    beyond: float = 2.0  # how far outside a free span the next break point is looked for
    least_piece: float = 1e-8  # the least distance between two break points that the solver moves
    least_at_boundary: float = 1e-10  # the same between a boundary and an event
    inside: float = 0.05  # a sample that a guess puts outside the span is brought this far inside
    apart: float = 0.3  # two free times that a guess makes equal are moved this far apart
    clearance: float = (
        1e-3  # the distance at which two break points are left when parted or swapped
    )


BREAKS = BreakSettings()
