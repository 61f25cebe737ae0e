"""Options of the QUBO back ends."""

from dataclasses import dataclass

from quscp_dsl.options.declare import option


@dataclass(frozen=True)
class QuboOptions:
    bits: int | None = option(
        None,
        int,
        "bits for each encoded variable; the default method takes 2 or 3",
        minimum=1,
        maximum=24,
        in_model=True,
        metavar="B",
    )
    builder: str = option(
        "auto",
        str,
        "who builds the QUBO; auto is PyQUBO up to 200 binaries of a continuous model",
        choices=("auto", "pyqubo", "matrix"),
        in_model=True,
    )
    max_calls: int | None = option(
        None, int, "stop after this many sampler calls", minimum=0, in_model=True, metavar="K"
    )
