"""Options of samplers, the simulated QPU and D-Wave's cloud."""

from dataclasses import dataclass
from typing import Any

from quscp_dsl.options.declare import option


@dataclass(frozen=True)
class DeviceOptions:
    sampler: Any = option(
        None, object, "the dimod sampler of --backend dimod", metavar="MODULE:CLASS"
    )
    local: bool = option(False, bool, "never use D-Wave's cloud")
    noise: float = option(
        0.0,
        float,
        "simulated QPU: Gaussian error on every h and J, as a fraction of the full range",
        minimum=0,
        maximum=1,
        in_model=True,
        metavar="S",
    )
