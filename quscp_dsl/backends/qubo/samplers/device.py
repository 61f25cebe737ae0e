"""What the QUBO back ends know of a sampler."""

from typing import Any, Protocol

import dimod

from quscp_dsl.core.errors import OptionError


class Device(Protocol):
    @property
    def quantum(self) -> bool:
        """True only when D-Wave's hardware takes part."""

    @property
    def capacity(self) -> int | None:
        """The most binaries that a dense QUBO should have here; `None` for no limit."""

    @property
    def call_limit(self) -> int | None:
        """On a paid device, the most calls that the user was told a run may make."""

    def describe(self) -> str:
        """What really samples, in a phrase."""

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int) -> dimod.SampleSet:
        """One call: binary samples over the labels of `bqm`. The seed is below 2^31."""

    def statistics(self) -> dict[str, Any]:
        """JSON data for the result's `qubo` entry; at least `qubits` and `max_chain`."""

    def close(self) -> None: ...


class DoesNotFitError(OptionError):
    """A QUBO of `binaries` variables does not fit the device; any of up to `fits` does."""

    def __init__(self, message: str, binaries: int, fits: int) -> None:
        super().__init__(message, binaries, fits)
        self.binaries = binaries
        self.fits = fits

    def __str__(self) -> str:
        return str(self.args[0])
