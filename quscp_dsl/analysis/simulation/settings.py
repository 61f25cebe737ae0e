"""The tuning numbers of simulations."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SimulationSettings:
    """A *scale* is how far a variable moves, as in a solve."""

    # The error allowed in a step, as a share of a state's scale, or of its size if that is less.
    tolerance: float = 1e-10
    # A state's size counts as at least this share of its scale.
    least_size: float = 1e-4
    # This share of a state's size is always allowed, in case the state outgrows its scale.
    relative_tolerance: float = 1e-12
    # A control that is a function of time gets nodes until straight lines between them are within
    # this share of its range of values.
    control_error: float = 1e-6
    # It gets no more than this many nodes,
    most_nodes: int = 5000
    # and no segment shorter than this fraction of the span, which is then taken to hold a jump.
    shortest_segment: float = 1e-8
    # Path limits are checked at the nodes, and at least so many times in the span.
    checks: int = 100
    # A path limit is broken if it is exceeded by this share of its size. A solve allows as much.
    path_margin: float = 1e-3
    # The same for a condition at the ends, whose size is its change when states move by a scale.
    end_margin: float = 1e-5
    # The most Gauss-Newton steps towards the initial conditions.
    start_steps: int = 30
    # Rates that use a final value or an integral are integrated again, with the values of the pass
    # before, at most this often,
    passes: int = 50
    # until those values change by less than this share.
    settled: float = 1e-9
    # A batch has as many runs as fit in this many numbers, which keeps it near the cache,
    batch_numbers: int = 3_000_000
    # and no more runs than this.
    most_in_batch: int = 2000
    # After a run has failed, the others of its batch are integrated so many at a time.
    after_failure: int = 32
    # The most numbers that all runs together may keep, at 8 bytes each.
    most_kept: int = 500_000_000


@dataclass(frozen=True)
class FeedbackSettings:
    """The weights of the regulator, on squared deviations over their scales. The span counts as 1.

    The controls have the weight 1.
    """

    along: float = 5.0  # of the states, integrated over the span
    at_end: float = 3000.0  # of the final states
    # A control that rests on an end of its range can be corrected one way only. It weighs this much
    # there, so that the regulator does its work where there is room.
    on_bound: float = 300.0
    # It rests there if it is within this share of its scale.
    near_bound: float = 1e-3
    # A node of a control weighs at least as much as this fraction of the span.
    least_share: float = 1e-5


SIMULATION, FEEDBACK = SimulationSettings(), FeedbackSettings()
