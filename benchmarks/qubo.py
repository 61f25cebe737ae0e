"""The tables and the chart of docs/qubo.md. Everything runs locally.

python benchmarks/qubo.py [PART ...]
"""

import argparse
import statistics
import warnings
from collections.abc import Iterator
from dataclasses import fields

from qubo_runs import (
    ROOT,
    CoordinateRounding,
    Run,
    calls,
    converged,
    largest,
    median_calls,
    model_file,
    run,
    runs,
    runs_and_memory,
    worst_error,
)

from quscp_dsl import QuscpWarning, api
from quscp_dsl.backends.qubo.nullspace.settings import Settings

Table = Iterator[list[object]]  # the heading, then the rows

RANDOM = {"backend": "dimod", "sampler": "dwave.samplers:RandomSampler"}
STEEPEST = {"backend": "dimod", "sampler": "dwave.samplers:SteepestDescentSolver"}
NOISES = (0.0, 0.01, 0.02, 0.03, 0.04, 0.05)
MODEL_SEGMENTS = 16
SLOW_MODELS = {"climb", "landing_6dof", "delta_iii", "venus_flyby", "sample_return", "gto_geo"}
DISCRETE_MODELS = {"fishing", "earth_mars_on_off"}
ABLATION_CALLS = 150


def targets() -> Table:
    yield [
        *("back end", "segments", "converged", "worst error, kg", "calls, median (most)"),
        *("binaries", "qubits", "most CPU, s", "peak, MB"),
    ]
    cases = [("`hybrid`", segments, 10, {"backend": "hybrid"}) for segments in (4, 6, 8, 10)]
    cases += [
        ("`hybrid`", 100, 3, {"backend": "hybrid"}),
        ("`neal`", 10, 10, {"backend": "neal"}),
        ("simulated `qpu`", 4, 10, {"backend": "qpu"}),
        ("simulated `qpu`, 1% noise", 10, 10, {"backend": "qpu", "noise": 0.01}),
        ("simulated `qpu`", 40, 3, {"backend": "qpu"}),
    ]
    for label, segments, seeds, options in cases:
        done, peak = runs_and_memory("earth_mars", segments, seeds, **options)
        yield [
            *(label, segments, converged(done), worst_error(done), calls(done)),
            *(largest(done, "binaries"), largest(done, "qubits")),
            *(f"{max(each.seconds for each in done):.1f}", f"{peak:.0f}"),
        ]


def control() -> Table:
    """The random sampler, given as many calls as a real one used with the same seed, or more."""
    yield ["random sampler's calls", "converged", "feasible", "error, kg: least", "median"]
    budgets = {
        f"as many as `{backend}`": [
            each.calls for each in runs("earth_mars", 10, 10, backend=backend)
        ]
        for backend in ("hybrid", "neal")
    }
    for label, limits in (budgets | {"50": [50] * 10, "200": [200] * 10}).items():
        done = [
            run("earth_mars", 10, seed=seed, max_calls=limit, builder="matrix", **RANDOM)
            for seed, limit in enumerate(limits)
        ]
        errors = [abs(each.excess) for each in done]
        feasible = f"{sum(each.violation <= 1e-8 for each in done)}/{len(done)}"
        least, median = f"{min(errors):.3f}", f"{statistics.median(errors):.3f}"
        yield [label, converged(done), feasible, least, median]


def noise() -> Table:
    yield ["noise", "converged", "worst error, kg", "calls, median (most)"]
    outcomes = {level: runs("earth_mars", 10, 10, backend="qpu", noise=level) for level in NOISES}
    for level, done in outcomes.items():
        yield [f"{level:.0%}", converged(done), worst_error(done), calls(done)]
    _draw_noise(outcomes)


def _draw_noise(outcomes: dict[float, list[Run]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.1), layout="constrained")
    errors, spent = figure.subplots(1, 2)
    for level, done in outcomes.items():
        for seed, each in enumerate(done):
            place = 100 * level + 0.04 * (seed - len(done) / 2)
            style = {"s": 14, "color": "C0" if each.converged else "C3"}
            errors.scatter(place, abs(each.excess), **style)
            spent.scatter(place, each.calls, **style)
    medians = [median_calls(done) for done in outcomes.values()]
    spent.plot([100 * level for level in outcomes], medians, color="0.3", label="median")
    spent.set(ylabel="sampler calls", ylim=(0, None))
    spent.legend(frameon=False, loc="upper left")
    errors.axhline(0.1, color="0.3", linestyle="--", label="target")
    errors.axhline(0.0005, color="0.3", linestyle=":", label="rounding of the reference")
    errors.set(ylabel="propellant error, kg", yscale="log", ylim=(1e-5, None))
    errors.legend(frameon=False, loc="center left", bbox_to_anchor=(0, 0.7))
    for axes in (errors, spent):
        axes.set_xlabel("noise, % of the full range")
    figure.suptitle("Earth–Mars, 10 segments, simulated QPU; a dot a seed, red if not converged")
    figure.savefig(ROOT / "docs" / "images" / "qubo-noise.png", dpi=110)


def models() -> Table:
    yield ["model", "converged", "worst relative error", "calls, median (most)", "binaries"]
    shipped = {path.stem for path in (ROOT / "models").glob("*.ocp")}
    for name in sorted(shipped - SLOW_MODELS - DISCRETE_MODELS):
        exact = api.solve(api.compile_file(model_file(name)), segments=MODEL_SEGMENTS)
        if exact.status != "converged":
            yield [f"`{name}`", f"`auto`: {exact.status}", "", "", ""]
            continue
        done = runs(name, MODEL_SEGMENTS, 3, backend="neal")
        error = max(abs(each.objective / exact.objective - 1) for each in done)
        yield [f"`{name}`", converged(done), f"{error:.0e}", calls(done), largest(done, "binaries")]


def ablation() -> Table:
    """Converged runs, and median calls."""
    cases = {
        "Earth–Mars": ("earth_mars", 10, 10, {}),
        "the same on `qpu`, 3% noise": ("earth_mars", 10, 5, {"backend": "qpu", "noise": 0.03}),
        "`cart_pole`": ("cart_pole", MODEL_SEGMENTS, 5, {}),
        "`earth_mars_3d`": ("earth_mars_3d", MODEL_SEGMENTS, 3, {}),
    }
    variants: dict[str, dict] = {"the whole method": {}}
    variants |= {"random sampler": RANDOM, "steepest descent": STEEPEST}
    variants["one pass of coordinate rounding"] = {
        "backend": "neal",
        "runner_class": CoordinateRounding,
    }
    variants["`lattice`"] = {"backend": "lattice"}
    for ingredient in fields(Settings):
        variants[f"no `{ingredient.name}`"] = {"settings": Settings(**{ingredient.name: False})}
    variants |= {f"`--bits {bits}`": {"bits": bits} for bits in (1, 2, 4)}
    shared = {"backend": "neal", "builder": "matrix", "max_calls": ABLATION_CALLS}
    yield ["variant", *cases]
    for label, variant in variants.items():
        row: list[object] = [label]
        for name, segments, seeds, options in cases.values():
            if "backend" in variant and "backend" in options:
                row.append("")
                continue
            done = runs(name, segments, seeds, **(shared | options | variant))
            row.append(f"{converged(done)}, {median_calls(done):g}")
        yield row


def growth() -> Table:
    """Earth-Mars on `neal`, with the matrix builder."""
    yield ["segments", "converged", "calls, median (most)", "ms a call", "of that, not the sampler"]
    options = {"backend": "neal", "builder": "matrix"}
    run("earth_mars", 4, **options)  # so that no import is counted
    for segments, seeds in ((10, 5), (40, 5), (100, 3), (400, 3)):
        done = runs("earth_mars", segments, seeds, **options)
        whole = sum(each.seconds for each in done)
        classical = whole - sum(each.sampling_seconds for each in done)
        count = sum(each.calls for each in done)
        cells = [f"{1000 * seconds / count:.0f}" for seconds in (whole, classical)]
        yield [segments, converged(done), calls(done), *cells]


def main() -> None:
    parts = {part.__name__: part for part in (targets, control, noise, models, ablation, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    warnings.simplefilter("ignore", QuscpWarning)  # these grids are coarse on purpose
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part is called {', '.join(sorted(unknown))}")
    for name in chosen:
        print(f"\n{name}\n")
        for number, row in enumerate(parts[name]()):
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if number == 0:
                print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
