"""What a model with dates says of space and the calendar, as plain data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Motion:
    """The Cartesian position of one craft, and its rate.

    Attributes:
        position: The names of x, y and, unless it is planar, z, such as "r[0]".
        velocity: Likewise.
        centre: The body at the origin, if the model compares this position with the ephemeris. Its
            axes are then those of the ephemeris too. Otherwise None: neither is known.
    """

    position: tuple[str, ...]
    velocity: tuple[str, ...]
    centre: str | None


@dataclass(frozen=True)
class Mission:
    """What a result needs to show a model in space and on the calendar.

    Attributes:
        has_dates: Its times are counted from J2000.
        bodies: Those that it names.
        motions: Those with a known centre come first.
        epochs: Wherever a position meets a body, that body's date less the model's time, as in
            `position("mars", launch + t)`. Each is a sum, in seconds: a factor for each param or
            free variable, by name and for its declared unit, and a constant under "".
    """

    has_dates: bool
    bodies: tuple[str, ...]
    motions: tuple[Motion, ...]
    epochs: tuple[dict[str, float], ...]
