"""The tuning numbers of break points. Lengths are fractions of the span."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BreakSettings:
    """How break points are found, and how nodes are put on them."""

    half_gap: float = 1e-12  # of the span or the time, if larger: from a jump to each of its nodes
    rounding: float = 3e-13  # of the numbers compared: the least that they differ at those nodes
    short: float = 1e-6  # a segment below this length only carries a jump
    on_node: float = 1e-9  # a sample so near a node is taken there
    crowded: float = 0.3  # of its own segments: a node so near a break point gives way to it
    most: int = 100_000  # break points in a span
    dense_table: int = 200  # knots in the span, from which a smooth table has a node at each
    narrow: float = 3e-3  # corners so close together make a narrow feature
    most_followed: int = 60  # corners of narrow features, or knots, that nodes follow
    waypoints: int = 50  # rows of a sum over data, up to which controls may jump at each
    straight: float = 1e-3  # of its rise: how far a function may bend on a piece taken as straight
    first_pieces: int = 64  # that the search for crossings starts from
    most_pieces: int = 2_000_000  # in that search
    beyond: float = 2.0  # spans outside a free span, in which the next break point is looked for
    least_piece: float = 1e-8  # between two break points that the solver moves
    least_at_boundary: float = 1e-10  # the same between a boundary and an event
    inside: float = 0.05  # how far into the span a guess's sample is brought
    apart: float = 0.3  # by which two free times are parted if a guess makes them equal
    untanglings: int = 20  # moves of the free variables, at most, before a grid is made
    clearance: float = 1e-3  # by which free variables are moved to part or to swap two of them


BREAKS = BreakSettings()
