"""The default QUBO method's ingredients and tuning numbers.

The trust radius is half the width of the subproblem's box, and at most 1.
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
    forcing: float = 0.5  # a subproblem is done when this share of its optimality gap is left
    small_gap: float = 2e-5  # or this share of the trust radius: less than the engine asks for
    usual_sweeps: int = 5  # for one subproblem, at most
    most_sweeps: int = 15  # the same, while no sweep has lowered the cost
    worthwhile: float = 0.25  # of a subproblem's gain so far: a sweep that adds less is its last
    brief_gap: float = 1e-3  # below it, a grid in windows gets one sweep that gains
    stretch: float = 2.0  # the line search's longest multiple of a sampled step
    kept_gain: float = 0.25  # of a sample's predicted gain: the grid widens if its step keeps this
    zoom_growth: float = 2.0  # the factor by which it then widens
    zoom_shrink: float = 0.7  # and otherwise narrows
    least_zoom: float = 0.01  # the narrowest grid, against the best step of one coordinate
    most_zoom: float = 1.2  # the widest
    usual_block: int = 200  # binaries, if the device has no capacity: annealing time is cubic
    split_block: int = 128  # the same, for a grid that takes several calls in any case
    usual_offer: float = 1.6  # a window's coordinates, for each that its calls can take
    most_offer: float = 1.8  # above this it gets another call
    largest_block: int = 4000  # binaries; a dense QUBO of this many has eight million couplings


@dataclass(frozen=True)
class NullSpaceSettings:
    softness: float = 1e-13  # of the equalities: lets redundant rows through the factorisation
    held_softness: float = 1e-12  # of an active constraint, which gives way before they do
    dense: float = 3.0  # times the root of a matrix's size: a row with more entries is dense
    dense_scale: float = 1e-6  # on such a row, so that it is a pivot only if all others are poor
    least_softness: float = 1e-5  # of another near its bound, which must not force a held one
    oversampling: int = 6  # random moves beyond a subspace's dimension
    least_move: float = 1e-4  # a direction with a smaller share of those moves is rounding
    least_window_move: float = 1e-2  # the same in a window, where it would move held constraints
    probes: int = 12  # random moves that show how easily each constraint is moved
    least_window: int = 60  # freedoms; on a small device a window is several calls
    border_ratio: int = 4  # a window's freedoms, at least, over those that all windows have
    most_entries: int = 5_000_000  # of a window's basis, however large the device


@dataclass(frozen=True)
class ActiveSetSettings:
    at_bound: float = 1e-4  # of the expected step: a smaller slack counts as none
    priority: float = 30.0  # of a bound with a multiplier, over one that is only touched
    candidates: int = 3  # constraints, for each coordinate that is chosen among them
    least_candidates: int = 200  # and at least so many
    leak: float = 1e-4  # of a move: a bound that it crosses by less does not cut it short
    alone: float = 0.9  # of a constraint's slope: a coordinate with this share takes on its bounds
    least_slack: float = 1e-2  # of the expected step: smaller slacks rank alike as limits
    negligible: float = 1e-3  # of a coordinate's extent: a smaller slack leaves no grid point
    near: float = 0.2  # of the trust radius: a bound farther away gets no multiplier
    apex: float = 1e-9  # a cone whose tail is shorter is at its apex
    near_apex: float = 0.05  # of the expected step: a cone this near its apex may take a new ray
    aligned: float = 0.97  # the cosine above which a cone's tail lies along its multiplier's ray
    turn: float = 0.5  # how far one step may turn a cone's tail, as a tangent


@dataclass(frozen=True)
class RestorationSettings:
    tolerance: float = 1e-11  # a bound that is broken by less holds
    active_weight: float = 10.0  # how much dearer it is to move an active constraint than another
    move_share: float = 1e-9  # of a sampled move: so does one that it breaks by less
    most_rounds: int = 6  # of one projection
    left_over: float = 1e-4  # of the first violation: accepted after the last round
    rounding: float = 1e-9  # a violation that is accepted if nothing removes it
    distant: float = 1e4  # times the violation: a bound this far off is left out of a round
    flat: float = 1e2  # the same, for an apex: its cone is then a tangent plane
    least_gain: float = 0.02  # the share of the violation that a full-length step must remove
    violated: float = 1e-7  # an elastic row that is broken by more has its penalty in the cost
    step_shares: tuple[float, ...] = (1.0, 0.7, 0.5, 0.3, 0.1, 0.03, 0.0)  # of a step too costly


SWEEPS = SweepSettings()
NULL_SPACE = NullSpaceSettings()
ACTIVE_SET = ActiveSetSettings()
RESTORATION = RestorationSettings()
