"""The QUBO from a PyQUBO Hamiltonian, compiled in a worker process because PyQUBO leaks."""

import importlib.util
import math
from contextlib import closing
from typing import Any

import dimod
import numpy as np

from quscp_dsl.backends.qubo.builders.checks import require_finite
from quscp_dsl.backends.qubo.builders.plain import plain_problem
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.processes.worker import Worker, WorkerLostError

WORKER_MEMORY = 400e6  # bytes, beyond which a worker is replaced
_ASSUMED_LEAK = 20e6  # bytes a model, where memory cannot be measured


def is_installed() -> bool:
    return importlib.util.find_spec("pyqubo") is not None


def build(form: PenaltyForm, encoding: Encoding) -> dimod.BinaryQuadraticModel:
    """One model. To build many, keep a `PyquboBuilder`: a worker is slow to start."""
    with closing(PyquboBuilder()) as builder:
        return builder.build(form, encoding)


class PyquboBuilder:
    """Starts a worker when it needs one, and replaces it when it has leaked enough."""

    def __init__(self) -> None:
        if not is_installed():
            raise SolverUnavailableError(
                "PyQUBO is not installed; run `pip install pyqubo`, or use --builder matrix"
            )
        self._worker: Worker | None = None
        self.worker_memory = 0.0  # the present worker's peak, in bytes

    @property
    def process_id(self) -> int | None:
        return self._worker.process.pid if self._worker else None

    def build(
        self, form: PenaltyForm, encoding: Encoding, seconds: float = math.inf
    ) -> dimod.BinaryQuadraticModel:
        """The model whose energy is `form.value` at the decoded point, within `seconds`."""
        labels, pairs, biases, offset = self._compile(plain_problem(form, encoding), seconds)
        require_finite(biases, offset)
        # PyQUBO has its own order of variables, and leaves out those without a bias.
        position = {label: index for index, label in enumerate(encoding.labels)}
        rows, columns = np.array([position[label] for label in labels], dtype=np.intp)[pairs].T
        alone = rows == columns
        linear = np.bincount(rows[alone], biases[alone], minlength=len(position)).astype(float)
        coupled = ~alone & (biases != 0)
        quadratic = rows[coupled], columns[coupled], biases[coupled]
        return dimod.BinaryQuadraticModel.from_numpy_vectors(
            linear, quadratic, offset, dimod.BINARY, variable_order=encoding.labels
        )

    def close(self) -> None:
        if self._worker is not None:
            self._worker.stop()
            self._worker, self.worker_memory = None, 0.0

    def _compile(self, problem: dict[str, Any], seconds: float) -> Any:
        worker = self._worker
        if worker is None or not worker.is_alive or self.worker_memory > WORKER_MEMORY:
            self.close()
            worker = self._worker = Worker(f"{__package__}.worker")
        try:
            answer, memory = worker.ask(problem, seconds)
        except WorkerLostError as lost:
            raise SolverUnavailableError(
                f"PyQUBO's process stopped ({lost}); try --builder matrix"
            ) from None
        finally:
            if not worker.is_alive:
                self.close()
        self.worker_memory = memory or self.worker_memory + _ASSUMED_LEAK
        return answer
