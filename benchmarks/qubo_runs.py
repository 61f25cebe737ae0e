"""Seeded runs of the default QUBO method, for qubo.py."""

import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from quscp_dsl import api
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.backends.qubo.nullspace.backend import DefaultQuboBackend
from quscp_dsl.backends.qubo.nullspace.settings import Settings
from quscp_dsl.backends.qubo.runner import QuboRunner
from quscp_dsl.backends.qubo.samplers.factory import open_device
from quscp_dsl.options import resolve_options

ROOT = Path(__file__).resolve().parents[1]
# Earth-Mars propellant in kg by segments, from CasADi and Ipopt on the whole nonlinear problem.
OPTIMA = {4: 100.380, 6: 96.549, 8: 93.016, 10: 91.711, 40: 90.782, 100: 90.687}


@dataclass(frozen=True)
class Run:
    converged: bool
    objective: float
    excess: float | None  # kg above the optimum, for Earth-Mars
    violation: float
    seconds: float  # of CPU time, with PyQUBO's worker
    sampling_seconds: float  # of those, in this process's building and sampling of QUBOs
    qubo: dict[str, Any]

    @property
    def calls(self) -> int:
        return self.qubo["calls"]


class TimedRunner(QuboRunner):
    sampling_seconds = 0.0

    def sample(self, form: PenaltyForm, encoding: Encoding) -> np.ndarray:
        started = time.process_time()
        samples = super().sample(form, encoding)
        self.sampling_seconds += time.process_time() - started
        return samples


class CoordinateRounding(TimedRunner):
    """The simplest classical stand-in for a sampler: from no step, one pass over the coordinates,
    each set to its best grid point. It is given the quadratic itself, not the QUBO."""

    def sample(self, form: PenaltyForm, encoding: Encoding) -> np.ndarray:
        self._check_budget()
        self.calls += 1
        point = np.zeros(len(encoding.step))
        for index, (lower, step) in enumerate(zip(encoding.lower, encoding.step, strict=True)):
            levels = lower + step * np.arange(2**encoding.bits)
            slope = form.gradient[index] + form.hessian[index] @ point
            costs = levels * (slope + form.hessian[index, index] * levels / 2)
            point[index] = levels[costs.argmin()]
        return point[None]


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def model_file(name: str) -> Path:
    return ROOT / "models" / f"{name}.ocp"


def run(
    name: str,
    segments: int,
    settings: Settings | None = None,
    runner_class: type[TimedRunner] = TimedRunner,
    **given: Any,
) -> Run:
    started = _cpu_seconds()
    model = api.compile_file(model_file(name))
    options = resolve_options(model.options, given, {"segments": segments, "local": True})
    runner = runner_class(open_device(options), options)
    with closing(DefaultQuboBackend(runner, options, settings)) as backend:
        result = api.solve_on(backend, model, options)
    known = name == "earth_mars" and segments in OPTIMA
    return Run(
        result.status == "converged",
        result.objective,
        result.outputs["propellant"] - OPTIMA[segments] if known else None,
        result.violation,
        _cpu_seconds() - started,
        runner.sampling_seconds,
        result.qubo or {},
    )


def runs(name: str, segments: int, seeds: int, **given: Any) -> list[Run]:
    return [run(name, segments, seed=seed, **given) for seed in range(seeds)]


def runs_and_memory(name: str, segments: int, seeds: int, **given: Any) -> tuple[list[Run], float]:
    """In a fresh process. The peak in MB is the sum of its own and its PyQUBO worker's."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_measured, name, segments, seeds, given).result()


def _measured(name: str, segments: int, seeds: int, given: dict) -> tuple[list[Run], float]:
    done = runs(name, segments, seeds, **given)
    both = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    return done, sum(resource.getrusage(who).ru_maxrss for who in both) / 1024


def converged(done: list[Run]) -> str:
    return f"{sum(each.converged for each in done)}/{len(done)}"


def median_calls(done: list[Run]) -> float:
    return statistics.median(each.calls for each in done)


def calls(done: list[Run]) -> str:
    return f"{median_calls(done):g} ({max(each.calls for each in done)})"


def largest(done: list[Run], key: str) -> int | str:
    return max(each.qubo[key] or 0 for each in done) or ""


def worst_error(done: list[Run]) -> str:
    return f"{max(abs(each.excess) for each in done):.4f}"
