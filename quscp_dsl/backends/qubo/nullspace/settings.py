"""The method's ingredients, which the ablation benchmark turns off one by one."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    couplings: bool = True  # the QUBO holds the reduced Hessian, not only its diagonal
    bound_coordinates: bool = True  # what is near a bound becomes a coordinate of its own
    scaled_grid: bool = True  # each coordinate has its own grid step
    adaptive_grid: bool = True  # the grid shrinks and grows with the outcome
    leave_out: bool = True  # coordinates pressed against a bound get no bits
    momentum: bool = True  # the previous step is one more coordinate
    line_search: bool = True  # the sampled step may be shortened or stretched
    projection: bool = True  # a step that crosses a bound is projected back, not only cut short
