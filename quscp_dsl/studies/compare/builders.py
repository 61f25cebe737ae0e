"""PyQUBO against hand-built matrices: on the same QUBOs, then over a whole solve each."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from quscp_dsl.backends.qubo.builders import pyqubo
from quscp_dsl.backends.qubo.builders.structure import structure
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.status import Status
from quscp_dsl.studies.compare.backends import outcome
from quscp_dsl.studies.compare.measure import measured_builds
from quscp_dsl.studies.compare.terms import TOLERANCE, difference
from quscp_dsl.studies.emit.capture import Job, Qubo, ended_early

BUILDERS = ("pyqubo", "matrix")
_MOST_QUBOS = 6
_SHARED_SAMPLES = 16


class _Spread:
    """Keeps a few of a run's QUBOs, evenly spaced from the first, and the last."""

    def __init__(self) -> None:
        self.kept: dict[int, Qubo] = {}
        self._calls, self._stride = 0, 1

    def __call__(self, form: PenaltyForm, encoding: Encoding) -> None:
        self._calls += 1
        if len(self.kept) >= _MOST_QUBOS and (self._calls - 2) % self._stride == 0:
            self._stride *= 2
        self.kept = {call: q for call, q in self.kept.items() if (call - 1) % self._stride == 0}
        self.kept[self._calls] = form, encoding


def compare_builders(job: Job, announce: Callable[[str], None]) -> dict[str, Any]:
    """Solve `job` with each builder, and build some of its QUBOs with both.

    A model with discrete variables is also solved on the default back end, whose exact routes show
    how good the sampler's schedule is. `announce` is told of each stage as it begins.
    """
    if not pyqubo.is_installed():
        raise SolverUnavailableError(
            "PyQUBO is not installed, so there is only one builder and nothing to compare; run "
            "`pip install pyqubo`, or compare back ends with --backends clarabel,neal, or a QUBO "
            "of your own with --qubo FILE"
        )
    job, spread, solves = job.on_local_sampler(), _Spread(), {}
    for name in reversed(BUILDERS):
        announce(f"solving on {job.options.backend} with the {name} builder")
        result = job.changed(builder=name).solve(spread if name == "matrix" else None)
        if result.status == Status.INTERRUPTED or not spread.kept:
            raise ended_early(result, 0, 1, "QUBO")
        solves[name] = outcome(job.options.backend, result)
    announce(f"building {len(spread.kept)} of its QUBOs with each")
    builds = {name: measured_builds(name, list(spread.kept.values())) for name in BUILDERS}
    qubos = [
        {"call": call, **_same_qubo(qubo, {name: builds[name][index] for name in BUILDERS})}
        for index, (call, qubo) in enumerate(spread.kept.items())
    ]
    classical = {}
    if job.model.discrete:
        announce("solving on auto")
        classical["classical"] = outcome("auto", job.changed(backend="auto").solve())
    return classical | {
        "agree": all(qubo["agree"] for qubo in qubos),
        "tolerance": TOLERANCE,
        "relative_difference": max(qubo["relative_difference"] for qubo in qubos),
        "qubos": qubos,
        "builders": {name: _summary(builds[name]) | {"solve": solves[name]} for name in BUILDERS},
    }


def _same_qubo(qubo: Qubo, builds: dict[str, Any]) -> dict[str, Any]:
    form, encoding = qubo
    found = difference(builds["matrix"][0], builds["pyqubo"][0])
    samples = np.random.default_rng(0).integers(0, 2, (_SHARED_SAMPLES, len(encoding.labels)))
    energies = {
        name: bqm.energies((samples, encoding.labels)) for name, (bqm, *_) in builds.items()
    }
    energies["continuous"] = np.array([form.value(point) for point in encoding.decode(samples)])
    stacked = np.array(list(energies.values()))
    scale = max(np.abs(stacked).max(), found.largest_coefficient) or 1.0
    energy_difference = float(np.ptp(stacked, axis=0).max() / scale)
    return {
        "agree": found.agree and energy_difference <= TOLERANCE,
        "largest_coefficient": found.largest_coefficient,
        "largest_difference": found.largest,
        "relative_difference": found.relative,
        "relative_energy_difference": energy_difference,
        "energies": {name: values.tolist() for name, values in energies.items()},
        **{
            name: structure(bqm) | {"build_seconds": seconds}
            for name, (bqm, seconds, _) in builds.items()
        },
    }


def _summary(builds: list[Any]) -> dict[str, Any]:
    """The median time, the most memory, and the structure of the first largest QUBO."""
    models, seconds, rises = zip(*builds, strict=True)
    return {
        "build_seconds": statistics.median(seconds),
        "peak_memory_bytes": None if None in rises else max(rises),
        **structure(max(models, key=len)),
    }
