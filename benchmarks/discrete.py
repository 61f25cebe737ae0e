"""The search for a schedule on the reference cases, with the annealer and with its stand-ins.

    python benchmarks/discrete.py [--seeds K] [--methods A,B] [CASE ...]

A case may also be `hard` or `fresh`, for all of that set.
It prints a line of JSON for each method and case. `discrete_peer.py` has the classical methods.
Times are CPU seconds of one solve, with the model compiled and the libraries loaded.
"""

import argparse
import json
import resource
import statistics
import time
from contextlib import nullcontext
from unittest import mock

import dimod
import numpy as np
from discrete_cases import CASES, FRESH_CASES, HARD_CASES, MORE_CASES

from quscp_dsl import api

HIT = 1e-6  # relative


class BestSingleBits(dimod.Sampler):
    """No sampler at all: each read sets one bit, those of lowest energy first."""

    properties = parameters = {"num_reads": []}  # noqa: RUF012

    def sample(self, bqm, num_reads=1):
        labels = list(bqm.variables)
        order = np.argsort([bqm.linear[label] for label in labels])[:num_reads]
        return dimod.SampleSet.from_samples_bqm((np.eye(len(labels))[order], labels), bqm)


METHODS = {
    "default": {},
    "annealing": {"backend": "hybrid", "local": True},
    "descent": {"backend": "dimod", "sampler": "dwave.samplers:SteepestDescentSolver"},
    "random": {"backend": "dimod", "sampler": "dwave.samplers:RandomSampler"},
    "single": {"backend": "dimod", "sampler": BestSingleBits},
    "qpu": {"backend": "qpu", "local": True, "noise": 0.01},
    "random-20": {
        "backend": "dimod", "sampler": "dwave.samplers:RandomSampler", "capacity": 20, "reads": 100
    },
}  # fmt: skip
# One bit of the direct encoding is no schedule worth trying, so `single` gets edits at every turn.
EDITS_ONLY = "quscp_dsl.engine.discrete.search.planner._CYCLE", ((False, "best"), (False, "other"))


def measure(name: str, method: str, seeds: int) -> dict:
    case = (CASES | HARD_CASES | FRESH_CASES | MORE_CASES)[name]
    model, gaps, seconds, calls = api.compile_text(case.text, case.problem), [], [], []
    options = {"params": dict(case.params), "segments": case.segments, **METHODS[method]}
    api.solve_quietly(model, **options | {"segments": 8, "max_iterations": 1})
    for seed in range(seeds):
        started = time.process_time()
        with mock.patch(*EDITS_ONLY) if method == "single" else nullcontext():
            result = api.solve_quietly(model, seed=seed, **options)
        seconds.append(time.process_time() - started)
        calls.append(result.qubo["calls"])
        gap = (result.objective - case.best) / abs(case.best)
        gaps.append(gap if result.status == "converged" else np.inf)
    return {
        "case": name,
        "method": method,
        "hits": f"{sum(gap <= HIT for gap in gaps)}/{seeds}",
        "gaps_percent": [round(100 * gap, 4) for gap in sorted(gaps)],
        "objective": result.objective,
        "best_from": result.discrete["best_from"],
        "proof": result.discrete["proof"] and result.discrete["proof"]["outcome"],
        "relaxed": result.discrete["relaxed"],
        "calls": [statistics.median(calls), max(calls)],
        "seconds": [round(statistics.median(seconds), 2), round(max(seconds), 2)],
        "peak_megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", default="annealing,descent,random,single")
    arguments = parser.parse_args()
    sets = {"hard": HARD_CASES, "fresh": FRESH_CASES}
    for method in arguments.methods.split(","):
        for name in (it for case in arguments.cases for it in sets.get(case, [case])):
            print(json.dumps(measure(name, method, arguments.seeds)), flush=True)
