"""The estimate of the objective's error on 50 segments against a finer grid, and what it costs.

    python benchmarks/grid_error.py [MODEL.ocp ...]

The error is taken against 300 segments. The cost is the CPU time of a solve on an automatic grid
over that on 50 fixed segments, the least of several runs, for models that keep their 50.
"""

import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import quscp_dsl as quscp
from quscp_dsl.engine.mesh.adaptation import MeshAdaptation
from quscp_dsl.engine.mesh.inspection import Inspection

ROOT = Path(__file__).resolve().parents[1]
NEGLIGIBLE = 1e-6  # an error so small is the solver's own, and not the grid's
RUNS = 3


def estimate(model: quscp.Model) -> tuple[quscp.Result, Inspection]:
    """The result on 50 segments, and what verification saw of it."""
    seen, inspect = [], MeshAdaptation.inspect
    MeshAdaptation.inspect = lambda *args: seen.append(inspect(*args)) or seen[-1]
    try:
        return quscp.solve(model, segments=50), seen[-1]
    finally:
        MeshAdaptation.inspect = inspect


def seconds(model: quscp.Model, **options: int) -> float:
    began = time.process_time()
    quscp.solve(model, **options)
    return time.process_time() - began


def main() -> None:
    warnings.simplefilter("ignore")
    usual = sorted([*ROOT.glob("models/*.ocp"), *ROOT.glob("tests/problems/*.ocp")])
    ratios, costs = [], []
    print(
        "| model | error | estimate | segments kept | time, automatic over fixed |\n|" + "---|" * 5
    )
    for path in map(Path, sys.argv[1:] or usual):
        model = quscp.load(path)
        if "segments" in model.options or not model.controls:
            continue
        coarse, look = estimate(model)
        fine = quscp.solve(model, segments=300, guess=coarse)
        if not coarse.status == fine.status == "converged":
            continue
        with np.errstate(all="ignore"):
            error = abs(coarse.objective - fine.objective) / look.objective_size
            estimated = look.objective_error
        kept, cost = len(quscp.solve(model).time) == 51, ""
        if error > NEGLIGIBLE:
            ratios.append(estimated / error)
        if kept:
            pairs = [(seconds(model), seconds(model, segments=50)) for _ in range(RUNS)]
            costs.append(np.divide(*np.min(pairs, axis=0)))
            cost = f"{costs[-1]:.2f}"
        print(f"| {path.stem} | {error:.1e} | {estimated:.1e} | {kept} | {cost} |", flush=True)
    for name, values in (("estimate over error", ratios), ("time", costs)):
        spread = f"{min(values):.2f} to {max(values):.2f}, median {statistics.median(values):.2f}"
        print(f"{name}, {len(values)} models: {spread}")


if __name__ == "__main__":
    main()
