"""The tuning numbers of the ephemeris."""

from dataclasses import dataclass

from quscp_dsl.core.dates import DAY


@dataclass(frozen=True)
class SamplingSettings:
    """How the body of a SPICE kernel is cut into polynomial cells."""

    tolerance: float = 10.0  # m: the most that a polynomial may differ from the kernel
    longest_cell: float = 128 * DAY
    shortest_cell: float = 60.0  # s: no cell is halved below it, so a step in the kernel ends there
    most_cells: int = 20_000  # about 9 MB of text in a result


SAMPLING = SamplingSettings()
