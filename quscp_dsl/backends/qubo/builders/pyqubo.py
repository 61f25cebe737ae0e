"""The QUBO from a PyQUBO Hamiltonian, compiled in a worker process because PyQUBO leaks."""

import importlib.util
import os
import pickle
import subprocess
import tempfile
import weakref
from contextlib import closing, suppress
from typing import IO, Any

import dimod
import numpy as np

from quscp_dsl.backends.qubo.builders.checks import require_finite
from quscp_dsl.backends.qubo.builders.plain import plain_problem
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.process import cause_of_exit, python_process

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
        self._worker: _Worker | None = None

    @property
    def process_id(self) -> int | None:
        return self._worker.process.pid if self._worker else None

    @property
    def worker_memory(self) -> float:
        """The present worker's peak, in bytes."""
        return self._worker.memory if self._worker else 0.0

    def build(self, form: PenaltyForm, encoding: Encoding) -> dimod.BinaryQuadraticModel:
        """The model whose energy is `form.value` at the decoded point."""
        labels, pairs, biases, offset = self._compile(plain_problem(form, encoding))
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
            self._worker = None

    def _compile(self, problem: dict[str, Any]) -> Any:
        worker = self._worker
        if worker is None or worker.is_spent():
            self.close()
            worker = self._worker = _Worker()
        try:
            return worker.ask(problem)
        except BaseException:  # after Ctrl-C, too, its next answer would be a stale one
            self.close()
            raise


class _Worker:
    def __init__(self) -> None:
        self.memory = 0.0
        self._messages = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `stop`
        self.process = python_process(["-m", f"{__package__}.worker"], self._messages)
        self.stop = weakref.finalize(self, _stop, self.process, self._messages, os.getpid())

    def is_spent(self) -> bool:
        return self.memory > WORKER_MEMORY or self.process.poll() is not None

    def ask(self, problem: dict[str, Any]) -> Any:
        try:
            pickle.dump(problem, self.process.stdin)
            self.process.stdin.flush()
            answer, memory = pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise SolverUnavailableError(
                f"PyQUBO's process stopped ({self._cause_of_exit()}); try --builder matrix"
            ) from None
        self.memory = memory or self.memory + _ASSUMED_LEAK
        return answer

    def _cause_of_exit(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout=5)
        self._messages.seek(0)
        return cause_of_exit(self._messages.read(), self.process.returncode)


def _stop(process: Any, messages: IO[bytes], owner: int) -> None:
    if os.getpid() != owner:  # a forked copy of the parent
        return
    process.kill()
    process.wait()
    for stream in (process.stdin, process.stdout, messages):
        with suppress(OSError):
            stream.close()
