"""The tuning numbers of automatic scaling."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScalingSettings:
    least_in_vector: float = 1e-3  # of the largest component, behind a linear solve
    least_share: float = 1e-12  # of a variable's size: the least scale
    noise: float = 1e-8  # of the previous scale: less says nothing about a variable's size
    tolerated_noise: float = 1e-13  # of a state's scale: the most that rounding may move the state
    largest_fall: float = 1e-4  # of a scale, from one stage to the next
    believable: float = 1e-5  # in declared units: a size that is believed after an absurd scale
    absurd: float = 1e3  # in declared units
    turn: float = 3.0  # radians; however far an angle goes, the dynamics are quite different after
    probe: float = 0.1  # of each scale: how far a probe moves, on average
    probes: int = 32
    phase_probes: int = 6  # the least for each phase
    least_phase: float = 1e-2  # of the span: how far the scale of the time of a phase may fall
    helper_moves: float = 3.0  # times a term's change over the probes: its slack's least scale
    slope_limit: float = 1e3  # times a row's change over the probes: the most that its slope counts
    tiny_integrand: float = 1e-6  # in SI: a smaller integral is checked for being only rounding
    row_share: float = 1e-6  # of a row's value: the least scale
    cost_slope: float = 10.0  # times its slope: what the cost's scale may come down to
    cost_share: float = 1e-8  # of the scale that the probes give it: and no further


@dataclass(frozen=True)
class FirstScalingSettings:
    push_share: float = 0.05  # of the distance that its rates alone would take a state
    still_share: float = 1e-3  # of its size, for a state that is not seen to move
    wide: float = 100.0  # a range this much wider than is called for is only there for safety
    widest_unsupported: float = 1e5  # in declared units, where nothing calls for any size
    tiny_guess: float = 1e-8  # in declared units: a smaller guess is taken for an inexact zero
    residue_range: tuple[float, float] = (1e-19, 1e-14)  # of an ordinary size; see `meant_targets`
    largest_noise: float = 1e-6  # in declared units: a larger state is never taken for rounding
    chain: int = 4  # integrators, through which the reach of a control is followed
    least_move: float = 1e-13  # of its size: a state that moves less in the guess does not move
    solve_error: float = 1e-11  # of a variable's largest effect on any rate: a smaller one is none
    singular: float = 1e40  # a slope that says nothing of sizes


@dataclass(frozen=True)
class LocalScalingSettings:
    multiple: float = 10.0  # a local scale, over the state's size there
    worth: float = 0.01  # a state keeps one scale unless a factor is below this
    least: float = 1e-16  # the least factor
    short_time: float = 0.02  # of the span
    chain: int = 3  # states, along which a push is followed
    fall: float = 0.3  # of its largest size: a state that ends below this is scaled by phase
    least_in_phase: float = 1e-3  # the least such factor
    noise_in_phase: float = 1e-6  # a smaller factor needs an end condition that is as small
    samples: int = 32  # nodes at which growth rates are computed


SCALING = ScalingSettings()
FIRST = FirstScalingSettings()
LOCAL = LocalScalingSettings()
