"""The default QUBO method's ingredients and tuning numbers. `inner_loop` describes the method.

A *sweep* is one sampled move over all the freedoms of a subproblem. The *trust radius* is half the
width of the subproblem's box, and at most 1. The *expected step* is the length of the last sampled
move, but at most the trust radius. All lengths and slacks are in scaled variables.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The ingredients, which the ablation benchmark turns off one by one."""

    couplings: bool = True  # the QUBO holds the reduced Hessian, not only its diagonal
    bound_coordinates: bool = True  # a constraint near its bound becomes a coordinate of its own
    scaled_grid: bool = True  # each coordinate has its own grid step
    adaptive_grid: bool = True  # the grid shrinks and grows with the outcome
    leave_out: bool = True  # coordinates that the gradient holds on a bound get no bits
    momentum: bool = True  # the previous step is one more coordinate
    line_search: bool = True  # the sampled step may be shortened or stretched
    projection: bool = True  # a step that crosses a bound is projected back, not only cut short


@dataclass(frozen=True)
class SweepSettings:
    """When the sweeps on a subproblem end, how wide their grids are, and how they are split."""

    # A subproblem is done when this share of its first optimality gap is left.
    forcing: float = 0.5
    # It is also done when the gap is this share of the trust radius, which is less than the engine
    # asks for.
    small_gap: float = 2e-5
    # The most sweeps for one subproblem, once one has lowered the cost.
    usual_sweeps: int = 5
    # The most sweeps while none has lowered the cost.
    most_sweeps: int = 15
    # A sweep that adds less than this share of the subproblem's gain so far is the last.
    worthwhile: float = 0.25
    # Below this optimality gap, a grid in windows ends after its first sweep that gains.
    brief_gap: float = 1e-3
    # The longest multiple of a sampled move that the line search may take.
    stretch: float = 2.0
    # The grid widens if the feasible move keeps this share of the gain that the sample promised.
    kept_gain: float = 0.25
    # The factor by which the grid then widens.
    zoom_growth: float = 2.0
    # The factor by which the grid narrows otherwise.
    zoom_shrink: float = 0.7
    # The narrowest grid, as a multiple of the best step along a single coordinate.
    least_zoom: float = 0.01
    # The widest grid, in the same measure.
    most_zoom: float = 1.2
    # The binaries in one call, if the device names no capacity. Annealing time grows with their
    # cube.
    usual_block: int = 200
    # The binaries in one call, for a grid that takes several calls in any case.
    split_block: int = 128
    # A window has this many coordinates for each that its calls can take. The least promising are
    # left out.
    usual_offer: float = 1.6
    # A window with a higher ratio than this gets another call.
    most_offer: float = 1.8
    # The most binaries in one call on any device. A dense QUBO of this size has 8 million
    # couplings.
    largest_block: int = 4000


@dataclass(frozen=True)
class NullSpaceSettings:
    """How bases of the equalities' null space are found, in `equalities` and `windows`.

    A row's *softness* s lets a move violate it by r at the cost r² / s, beside the move's squared
    length.
    """

    # The softness of the equalities. It lets redundant rows through the factorisation.
    softness: float = 1e-13
    # The softness of an active constraint, which thus gives way before the equalities do.
    held_softness: float = 1e-12
    # The least softness of any other constraint near its bound, so that it cannot force an active
    # one.
    least_softness: float = 1e-5
    # A direction in which random moves have a smaller standard deviation than this is rounding.
    least_move: float = 1e-4
    # The same threshold in a window. A weaker direction there would move active constraints.
    least_window_move: float = 1e-2
    # The number of random moves from which each constraint's sensitivity is estimated.
    probes: int = 12
    # The least freedoms of a window. On a small device, a window is then several calls.
    least_window: int = 60
    # A window has at least this multiple of the freedoms that all windows share.
    border_ratio: int = 4
    # The most entries of a window's basis, however large the device. It bounds the memory.
    most_entries: int = 5_000_000


@dataclass(frozen=True)
class ActiveSetSettings:
    """Which constraints become coordinates, and how cones are treated near their apex."""

    # A slack below this share of the expected step counts as zero.
    at_bound: float = 1e-4
    # In the choice of coordinates, a bound with a multiplier weighs this much more than one that is
    # only touched.
    priority: float = 30.0
    # For each coordinate, this many constraints enter the pivoted QR that chooses among them.
    candidates: int = 3
    # The least number of constraints that enter that QR.
    least_candidates: int = 200
    # A move is not cut short at a bound that it crosses by less than this share of its largest
    # entry.
    leak: float = 1e-4
    # A coordinate that has this share of a constraint's slope takes on that constraint's bounds.
    alone: float = 0.9
    # Slacks below this share of the expected step rank alike, when the nearest bounds are chosen.
    least_slack: float = 1e-2
    # A coordinate whose slack is below this share of its grid's extent is on its bound.
    negligible: float = 1e-3
    # A bound that is further away than this share of the trust radius gets no multiplier.
    near: float = 0.2
    # A cone whose tail is shorter than this is at its apex.
    apex: float = 1e-9
    # A cone within this share of the expected step from its apex may start along a new ray.
    near_apex: float = 0.05
    # The cosine above which a cone's tail lies along the ray that its multiplier favours.
    aligned: float = 0.97
    # The tangent of the largest angle by which one move may turn a cone's tail.
    turn: float = 0.5


@dataclass(frozen=True)
class RestorationSettings:
    """How `restoration` and `elastic` reach a feasible point."""

    # A bound that is broken by less than this holds.
    tolerance: float = 1e-11
    # In the distance to the feasible set, moving an active constraint counts this many times as
    # much as moving another.
    active_weight: float = 10.0
    # A sampled move may also break a bound by this share of its own largest entry.
    move_share: float = 1e-9
    # The most least-squares solves in one projection.
    most_rounds: int = 6
    # After the last round, a violation of this share of the first one, or of the move, is accepted.
    left_over: float = 1e-4
    # A violation of this size is accepted if no round can remove it.
    rounding: float = 1e-9
    # A round leaves out each bound that is further away than this multiple of the violation.
    distant: float = 1e4
    # A cone whose apex is further than this multiple of the violation is taken as a tangent plane.
    flat: float = 1e2
    # The share of the violation that a step of full length must remove to be worth its length.
    least_gain: float = 0.02
    # A soft row that is broken by more than this has its penalty added to the cost's gradient.
    violated: float = 1e-7
    # The shares of a step that are tried, if the whole step costs more than none.
    step_shares: tuple[float, ...] = (1.0, 0.7, 0.5, 0.3, 0.1, 0.03, 0.0)


SWEEPS = SweepSettings()
NULL_SPACE = NullSpaceSettings()
ACTIVE_SET = ActiveSetSettings()
RESTORATION = RestorationSettings()
