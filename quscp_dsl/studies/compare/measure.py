"""A builder's time and memory, in a fresh process so that neither inherits the other's peak."""

import io
import pickle
import sys
import time
from contextlib import closing
from typing import Any

import numpy as np

from quscp_dsl.backends.qubo.builders.choice import Builder
from quscp_dsl.backends.qubo.builders.memory import peak_memory
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.processes.python import cause_of_exit, run_python


def measured_builds(builder: str, qubos: list[tuple[PenaltyForm, Encoding]]) -> list[Any]:
    """Each of `qubos` as `builder` makes it: its model, the seconds taken, and the memory.

    That is how many bytes the peak of resident memory has risen since before the first, or `None`
    where it is unknown.
    """
    process = run_python(["-m", __name__, builder], pickle.dumps(qubos))
    if process.returncode:
        cause = cause_of_exit(process.stderr, process.returncode)
        raise SolverUnavailableError(f"the {builder} builder stopped: {cause}")
    stream = io.BytesIO(process.stdout)
    return [pickle.load(stream) for _ in qubos]


def _serve(name: str) -> None:
    qubos = pickle.load(sys.stdin.buffer)
    with closing(Builder(name)) as builder:

        def memory() -> float:
            return (peak_memory() or 0) + builder.worker_memory

        def warm_up() -> None:
            """Starting a worker, or replacing one, is not part of a build's time."""
            one = np.ones(1)
            builder.build(PenaltyForm(("y",), np.eye(1), one), Encoding(one, one, 2))

        warm_up()
        before = memory()
        for form, encoding in qubos:
            warm_up()
            started = time.perf_counter()
            bqm = builder.build(form, encoding)
            seconds = time.perf_counter() - started
            rise = int(memory() - before) if peak_memory() else None
            pickle.dump((bqm, seconds, rise), sys.stdout.buffer)


if __name__ == "__main__":
    _serve(sys.argv[1])
