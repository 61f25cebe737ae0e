"""quscp against hand-written CasADi scripts with Ipopt and Fatrop, and the other speed figures.

    python benchmarks/speed.py [ipopt] [fatrop] [large] [start] [growth] [compile]

All sides run in turn as whole processes, on one BLAS thread. Times are CPU times, so other work
on the machine matters less, and each ratio is a median of pairs. A peer gets the fewest RK4
substeps at which it agrees with quscp's verified objective.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
# The command, with its `solve_seconds` on the CPU clock.
QUSCP = [
    sys.executable,
    "-c",
    "import time; time.perf_counter = time.process_time; "
    "from quscp_dsl.cli.main import main; raise SystemExit(main())",
]
MODELS = ("earth_mars", "orbit_raising", "goddard", "shuttle_reentry")
PROBLEMS = ("earth_mars_boxed", *MODELS[1:])
PAIRS = {100: 9, 1000: 3}
AGREEMENT = 2e-6
OTHER_OPTIMUM = 1e-4  # no number of substeps will mend a larger difference


def run(words, cache, **variables):
    """The JSON that a command prints, with its CPU time and peak memory."""
    environment = os.environ | {"QUSCP_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"} | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with subprocess.Popen(words, stdout=subprocess.PIPE, env=environment) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    found = json.loads(printed) if printed.startswith(b"{") else {}
    if status or found.get("status", "converged") != "converged" or not found.get("solved", True):
        raise SystemExit(f"failed: {' '.join(words)}")
    return found | {"process": usage.ru_utime + usage.ru_stime, "megabytes": usage.ru_maxrss / 1024}


def ours(model, segments, cache, **variables):
    path = model if isinstance(model, Path) else HERE.parent / "models" / f"{model}.ocp"
    words = ["solve", str(path), "--segments", str(segments), "--json", "--quiet"]
    return run([*QUSCP, *words], cache, **variables)


def peer(script, cache, *words):
    return run([sys.executable, str(HERE / f"{script}_peer.py"), *map(str, words)], cache)


def median(runs, key):
    return statistics.median(each[key] for each in runs)


def ratio(runs, others, key):
    return statistics.median(a[key] / b[key] for a, b in zip(runs, others, strict=True))


def row(*cells):
    shown = (f"{it:.3g}" if isinstance(it, float) else str(it) for it in cells)
    print("|", " | ".join(shown), "|", flush=True)


def heading(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def side_by_side(script, problem, segments, cache, variants=((),)):
    """How far the objectives differ; our runs; and the peer's, for each variant of its words."""
    model = problem.removesuffix("_boxed")
    ours(model, 100, cache)

    def each_side(substeps):
        words = script, cache, problem, segments, substeps
        return ours(model, segments, cache), *(peer(*words, *more) for more in variants)

    for substeps in (1, 2, 4):
        rounds = [each_side(substeps)]
        optimum, other = (run["objective"]["value"] for run in rounds[0][:2])
        if not AGREEMENT < (error := abs(other / optimum - 1)) < OTHER_OPTIMUM:
            break
    rounds += [each_side(substeps) for _ in range(PAIRS[segments] - 1)]
    return f"{error:.0e}", *zip(*rounds, strict=True)


def ipopt(cache, grids=PAIRS):
    heading(
        "model",
        "segments",
        "differ by",
        "solve, s",
        "Ipopt",
        "ratio",
        "process, s",
        "peer",
        "ratio",
    )
    for segments in grids:
        for problem in PROBLEMS:
            error, runs, others = side_by_side("casadi", problem, segments, cache)
            cells = [problem, segments, error]
            for key in ("solve_seconds", "process"):
                cells += [median(runs, key), median(others, key), ratio(runs, others, key)]
            row(*cells)


def fatrop(cache, grids=PAIRS):
    variants = [(), ("jit",)] if shutil.which("gcc") else [()]
    heading(
        "model",
        "segments",
        "differ by",
        "solve, s",
        "Fatrop",
        "ratio",
        "with jit",
        "ratio",
        "building, s",
    )
    for segments in grids:
        for problem in PROBLEMS:
            error, runs, *peers = side_by_side("fatrop", problem, segments, cache, variants)
            cells = [problem, segments, error, median(runs, "solve_seconds")]
            for others in peers:
                cells += [median(others, "solve_seconds"), ratio(runs, others, "solve_seconds")]
            row(*cells, median(peers[-1], "build_seconds"))


def large(cache):
    heading(
        "model",
        "segments",
        "solve, s",
        "process, s",
        "MB",
        "collocation: solve, s",
        "process, s",
        "MB",
    )
    cases = [(path, 100) for path in sorted((HERE / "large").glob("*.ocp"))]
    cases += [(HERE / "problems" / "penicillin.ocp", 50)]
    cases += [(HERE.parent / "models" / "earth_dionysus.ocp", 500)]
    keys = "solve_seconds", "process", "megabytes"
    for path, segments in cases:
        ours(path, segments, cache)
        runs = [ours(path, segments, cache)]
        if path.stem in ("heat_40", "penicillin"):
            runs.append(peer("collocation", cache, path, segments))
        row(path.stem, segments, *(each[key] for each in runs for key in keys))


def start(cache):
    helps = [run([*QUSCP, "--help"], cache) for _ in range(11)]
    print(f"quscp --help: {median(helps, 'process'):.3f} s")
    heading("model", "empty cache, s", "new model", "seen before", "seen before, NumPy only")
    for model in MODELS:
        rounds = []
        for number in range(3):
            own = f"{cache}/empty-{model}-{number}"
            first = ours(model, 100, own)
            for entry in Path(own).glob("*.model"):
                entry.unlink()
            later = [ours(model, 100, own, QUSCP_NATIVE=each) for each in "110"]
            rounds.append([first, *later])
        row(model, *(median(runs, "process") for runs in zip(*rounds, strict=True)))


def growth(cache):
    for model in MODELS:
        ours(model, 100, cache)
        small, large = (ours(model, segments, cache) for segments in (1000, 10_000))
        parts = [
            f"{key} {small[key]:.2f} to {large[key]:.2f} ({large[key] / small[key]:.1f}x)"
            for key in ("solve_seconds", "process", "megabytes")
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
    ours(MODELS[0], 100, cache)
    first, second = (ours(path, 50, cache) for _ in range(2))
    compiling = first["process"] - second["process"]
    print(
        f"30 states and 10 controls: read and compiled in {compiling:.1f} s, "
        f"solved at 50 segments in {second['solve_seconds']:.1f} s"
    )


if __name__ == "__main__":
    parts = {"ipopt": ipopt, "fatrop": fatrop, "large": large, "start": start}
    parts |= {"growth": growth, "compile": compile_large}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](folder)
