"""Which builder makes each QUBO, as `--builder` says."""

import math

import dimod

from quscp_dsl.backends.qubo.builders import matrix, pyqubo
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm

AUTO_PYQUBO_BINARIES = 200


class Builder:
    """`choice` is "auto", "pyqubo" or "matrix". Close it, to end PyQUBO's process."""

    def __init__(self, choice: str) -> None:
        self._choice = choice
        wanted = choice == "pyqubo" or (choice == "auto" and pyqubo.is_installed())
        self._pyqubo = pyqubo.PyquboBuilder() if wanted else None

    @property
    def worker_memory(self) -> float:
        return self._pyqubo.worker_memory if self._pyqubo else 0.0

    def name_for(self, binaries: int) -> str:
        too_large = self._choice == "auto" and binaries > AUTO_PYQUBO_BINARIES
        return "matrix" if self._pyqubo is None or too_large else "pyqubo"

    def build(
        self, form: PenaltyForm, encoding: Encoding, seconds: float = math.inf
    ) -> dimod.BinaryQuadraticModel:
        """The QUBO. PyQUBO is given up after `seconds`, with an `OverdueError`."""
        if self._pyqubo and self.name_for(len(encoding.lower) * encoding.bits) == "pyqubo":
            return self._pyqubo.build(form, encoding, seconds)
        return matrix.build(form, encoding)

    def close(self) -> None:
        if self._pyqubo:
            self._pyqubo.close()
