"""Options of samplers, the simulated QPU and D-Wave's cloud.

No option that changes the price of a paid call is `in_model`: a model may come from a stranger.
"""

from dataclasses import dataclass
from typing import Any

from quscp_dsl.options.declare import option

# The most paid calls of a run. Only `max_calls` from the command line or Python may raise it.
DEFAULT_PAID_CALLS = 200


@dataclass(frozen=True)
class DeviceOptions:
    sampler: Any = option(
        None, object, "the dimod sampler of --backend dimod", metavar="MODULE:CLASS"
    )
    local: bool = option(False, bool, "never use D-Wave's cloud")
    reads: int | None = option(
        None,
        int,
        "samples in each call; default 8, 24 for a schedule, or 100 on a QPU and "
        "20 there with --method published",
        minimum=1,
        maximum=10_000,
        metavar="K",
    )
    sweeps: int | None = option(
        None,
        int,
        "length of each local annealing or tabu run; default: by the QUBO's size",
        minimum=1,
        maximum=1_000_000,
        in_model=True,
        metavar="K",
    )
    capacity: int | None = option(
        None,
        int,
        "the most binaries in one call of the default method, which splits larger QUBOs",
        minimum=2,
        metavar="K",
    )
    noise: float = option(
        0.0,
        float,
        "simulated QPU: Gaussian error on every h and J, as a fraction of the full range",
        minimum=0,
        maximum=1,
        in_model=True,
        metavar="S",
    )
    topology: str | None = option(
        None,
        str,
        "the QPU's graph; default: Pegasus 16 when simulated, Ocean's choice in the cloud",
        choices=("pegasus", "zephyr"),
    )
    chain_strength: float | None = option(
        None,
        float,
        "QPU: coupling within a chain, over the root sum square of its couplings to others",
        positive=True,
        maximum=1000,
        in_model=True,
        metavar="C",
    )
    postprocess: str | None = option(
        None,
        str,
        "QPU: descent runs Ocean's steepest descent from each sample; default descent with "
        "--method published, else none",
        in_repr=False,
        choices=("descent", "none"),
    )
    anneal_time: float | None = option(
        None, float, "real QPU: microseconds of each anneal", positive=True, metavar="US"
    )
    hybrid_time: float | None = option(
        None,
        float,
        "Leap's hybrid solver: seconds of each call; default: the solver's least",
        positive=True,
        metavar="S",
    )
    embedding_time: float = option(
        60.0,
        float,
        "QPU: refuse a QUBO for which no embedding is found in this many seconds",
        positive=True,
        maximum=86_400,
        metavar="S",
    )
