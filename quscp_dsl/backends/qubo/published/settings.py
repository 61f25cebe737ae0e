"""The defaults of Problem 3 that depend on how strong the sampler is."""

from dataclasses import dataclass

from quscp_dsl.options import Options

DEFAULT_BITS = 6


@dataclass(frozen=True)
class BoxSettings:
    shrink: float  # the paper's β: the next box must still hold the sample's error
    feasible_steps: float  # δ, in grid steps: the residual that a good sample stays within
    averaged_share: float = 0.0  # of a call's samples, lowest energy first, whose mean is taken


NEAR_GROUND_STATE = BoxSettings(shrink=0.2, feasible_steps=3.0)
BIT_FLIPS = BoxSettings(shrink=0.4, feasible_steps=8.0)
CHIP = BoxSettings(shrink=0.5, feasible_steps=8.0, averaged_share=0.25)
_BY_BACKEND = {"hybrid": NEAR_GROUND_STATE, "lattice": NEAR_GROUND_STATE, "qpu": CHIP}


def box_settings(options: Options) -> BoxSettings:
    """The user's values, or else those for the kind of sampler that `options` name."""
    usual = _BY_BACKEND.get(options.backend, BIT_FLIPS)
    return BoxSettings(
        options.box_shrink or usual.shrink,
        options.feasible_steps or usual.feasible_steps,
        usual.averaged_share if options.averaged_share is None else options.averaged_share,
    )
