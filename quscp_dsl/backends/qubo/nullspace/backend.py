"""The default method on a sampler."""

from typing import Any

from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.backends.qubo.nullspace.method import DefaultMethod
from quscp_dsl.backends.qubo.nullspace.settings import SWEEPS, Settings
from quscp_dsl.backends.qubo.runner import QuboRunner
from quscp_dsl.core.arrays import Array
from quscp_dsl.options import Options


class SamplerChooser:
    """Takes the lowest-energy sample of one call."""

    def __init__(self, runner: QuboRunner, options: Options) -> None:
        self._runner = runner
        self._bits = options.bits

    @property
    def capacity(self) -> int:
        return min(self._runner.device.capacity or SWEEPS.usual_block, SWEEPS.largest_block)

    @property
    def split_capacity(self) -> int:
        return self.capacity if self._runner.device.capacity else SWEEPS.split_block

    def bits_for(self, coordinates: int) -> int:
        """The user's `--bits`; else 3 if all coordinates then fit one call, and 2 if not.

        Fewer blocks save more calls than a third bit does.
        """
        return self._bits or (3 if 3 * coordinates <= self.capacity else 2)

    def choose(self, form: PenaltyForm, encoding: Encoding) -> Array:
        return self._runner.sample(form, encoding)[0]


class DefaultQuboBackend(DefaultMethod):
    """The `Backend` of the default method, whose moves `runner` has a sampler choose."""

    def __init__(
        self, runner: QuboRunner, options: Options, settings: Settings | None = None
    ) -> None:
        super().__init__(SamplerChooser(runner, options), options.seed, settings or Settings())
        self._runner = runner

    @property
    def calls(self) -> int:
        return self._runner.calls

    def describe(self) -> str:
        return self._runner.describe()

    def report(self) -> dict[str, Any]:
        return self._runner.report()

    def snapshot(self) -> dict[str, Any]:
        return {**super().snapshot(), "runner": self._runner.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self._runner.restore(snapshot["runner"])

    def close(self) -> None:
        self._runner.close()
