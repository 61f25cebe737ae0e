"""quscp's Clarabel back end against a hand-written CasADi script, and the other speed targets.

    python benchmarks/speed.py [peer] [start] [growth] [compile]

Both sides run in turn as whole processes, on one BLAS thread, and each ratio is a median of
pairs. The peer gets the fewest RK4 substeps at which it agrees with quscp's verified objective.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
QUSCP = [sys.executable, "-m", "quscp_dsl"]
MODELS = ("earth_mars", "orbit_raising", "goddard", "shuttle_reentry")
PAIRS = {100: 5, 1000: 3}
AGREEMENT = 2e-6
OTHER_OPTIMUM = 1e-4  # no number of substeps will mend a larger difference


def run(words, cache):
    """The JSON that a command prints, with its wall time and peak memory."""
    environment = os.environ | {"QUSCP_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    began = time.perf_counter()
    with subprocess.Popen(words, stdout=subprocess.PIPE, env=environment) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(words)}")
    measured = {"wall": time.perf_counter() - began, "megabytes": usage.ru_maxrss / 1024}
    return (json.loads(printed) if printed.startswith(b"{") else {}) | measured


def ours(model, segments, cache):
    path = model if model.endswith(".ocp") else str(HERE.parent / "models" / f"{model}.ocp")
    return run([*QUSCP, "solve", path, "--segments", str(segments), "--json", "--quiet"], cache)


def peers(model, segments, substeps, cache):
    words = [sys.executable, str(HERE / "casadi_peer.py"), model, str(segments), str(substeps)]
    return run(words, cache)


def median(runs, key):
    return statistics.median(each[key] for each in runs)


def peer(cache):
    print("| model | N | cost differs by | solve, s | peer | ratio | process, s | peer | ratio |")
    print("|---|---|---|---|---|---|---|---|---|")
    for segments, count in PAIRS.items():
        for problem in (MODELS[0], "earth_mars_boxed", *MODELS[1:]):
            model = problem.removesuffix("_boxed")
            optimum = ours(model, segments, cache)["objective"]["value"]
            for substeps in (1, 2, 4):
                error = abs(
                    peers(problem, segments, substeps, cache)["objective"]["value"] / optimum - 1
                )
                if not AGREEMENT < error < OTHER_OPTIMUM:
                    break
            pairs = [
                (ours(model, segments, cache), peers(problem, segments, substeps, cache))
                for _ in range(count)
            ]
            cells = [problem, segments, f"{error:.0e}"]
            for key in ("solve_seconds", "wall"):
                cells += [f"{median(side, key):.3f}" for side in zip(*pairs, strict=True)]
                cells.append(f"{statistics.median(a[key] / b[key] for a, b in pairs):.2f}")
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def start(cache):
    helps = [run([*QUSCP, "--help"], cache) for _ in range(11)]
    print(f"quscp --help: {median(helps, 'wall'):.3f} s")
    for model in MODELS:
        firsts = [ours(model, 100, f"{cache}/empty-{model}-{k}") for k in range(3)]
        print(f"first run of {model}, 100 segments: {median(firsts, 'wall'):.2f} s")


def growth(cache):
    for model in MODELS:
        ours(model, 10, cache)
        small, large = (ours(model, segments, cache) for segments in (1000, 10_000))
        parts = [
            f"{key} {small[key]:.2f} to {large[key]:.2f} ({large[key] / small[key]:.1f}x)"
            for key in ("solve_seconds", "wall", "megabytes")
        ]
        print(f"{model}, 1,000 to 10,000 segments: {', '.join(parts)}", flush=True)


def ring_of_bodies(count=5):
    """Bodies that all attract each other: 6 states and 2 controls each."""
    lines = ["time t from 0 to 1"]
    for i in range(count):
        pulls = (f"(r{j} - r{i}) / norm(r{j} - r{i})^3" for j in range(count) if j != i)
        lines += [
            f"state r{i}[3], v{i}[3]",
            f"control a{i}, b{i}",
            f"r{i}' = v{i}",
            f"v{i}' = {' + '.join(pulls)} + a{i} * (cos(b{i}), sin(b{i}), 0.1)",
            f"initial r{i} = (3 * cos({i}), 3 * sin({i}), {i} / 5)",
            f"initial v{i} = 0",
        ]
    effort = " + ".join(f"a{i}^2" for i in range(count))
    speeds = " + ".join(f"norm(v{i})^2" for i in range(count))
    return "\n".join([*lines, f"minimize integral({effort}) + 10 * final({speeds})"])


def compile_large(cache):
    path = Path(cache) / "bodies.ocp"
    path.write_text(ring_of_bodies())
    first, second = (ours(str(path), 50, cache) for _ in range(2))
    print(
        f"30 states and 10 controls: read and compiled in {first['wall'] - second['wall']:.1f} s, "
        f"solved at 50 segments in {second['solve_seconds']:.1f} s"
    )


if __name__ == "__main__":
    parts = {"peer": peer, "start": start, "growth": growth, "compile": compile_large}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](folder)
