"""Public problems as a user would write them, on quscp and on plain collocation with Ipopt.

    python benchmarks/reliability.py [NAME ...]

Both get the same model, guess and grid: 50 segments unless the model says otherwise, and 40 s.
A solver passes if it reports success and is within 1% of the better successful objective, so the
poorer of two local optima fails. Times are CPU seconds, without compilation.
"""

import sys
import time
import warnings
from pathlib import Path

import collocation_peer
import numpy as np

import quscp_dsl as quscp
from quscp_dsl.api import compile_file

PROBLEMS = Path(__file__).resolve().parent / "problems"
SECONDS = 40


def ours(path, segments):
    model, began = compile_file(path), time.process_time()
    result = quscp.solve(model, segments=segments, time_limit=SECONDS)
    return {
        "solved": result.status == "converged",
        "objective": result.objective,
        "iterations": result.iterations,
        "seconds": time.process_time() - began,
    }


def main(names):
    warnings.simplefilter("ignore", quscp.QuscpWarning)
    table = []
    print(
        "| problem | quscp | iterations | s | Ipopt | iterations | s |", "|---" * 7 + "|", sep="\n"
    )
    for name in names:
        model = quscp.load(path := PROBLEMS / f"{name}.ocp")
        segments, sign = model.options.get("segments", 50), -1 if model.objective.maximize else 1
        runs = ours(path, segments), collocation_peer.solve(model, segments, SECONDS)
        best = min((sign * run["objective"] for run in runs if run["solved"]), default=0.0)
        cells = []
        for run in runs:
            run["passed"] = (
                run["solved"] and sign * run["objective"] <= best + 0.01 * abs(best) + 1e-9
            )
            value = f"{run['objective']:.6g}" + ("" if run["passed"] else " (poorer)")
            cells += [
                value if run["solved"] else "failed",
                run["iterations"],
                f"{run['seconds']:.2f}",
            ]
        print("|", " | ".join(map(str, [name, *cells])), "|", flush=True)
        table.append(runs)
    both = [runs for runs in table if all(run["passed"] for run in runs)]
    for side, solver in enumerate(("quscp", "Ipopt")):
        solved, passed = (sum(runs[side][key] for runs in table) for key in ("solved", "passed"))
        iterations, seconds = (
            np.median([runs[side][key] for runs in both]) for key in ("iterations", "seconds")
        )
        print(
            f"{solver}: of {len(table)}, {solved} solved and {passed} passed; on the {len(both)} "
            f"that both pass, a median of {iterations:.0f} iterations and {seconds:.2f} s"
        )


if __name__ == "__main__":
    main(sys.argv[1:] or sorted(path.stem for path in PROBLEMS.glob("*.ocp")))
