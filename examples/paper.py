"""Remake the result tables and figures of Giordano's quSCP paper, on this machine only.

    python examples/paper.py --out paper-results            # about 8 minutes
    python examples/paper.py --out paper-results --seeds 5  # the quSCP-H rows on five seeds
    python examples/paper.py --out paper-results --quick    # 4 segments, runs cut short

Each row of the paper is solved with the published method and with the default one. A quSCP-H row
is also solved by annealing alone, without the lattice search of the local `hybrid`.
"""

import argparse
import os
import statistics
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import quscp_dsl as quscp

MODEL = Path(__file__).resolve().parent.parent / "models" / "earth_mars.ocp"
METHODS = ("published", "default")
BACKENDS = {"SCP": "clarabel", "QUP": "qup", "quSCP-Q": "qpu", "quSCP-H": "hybrid"}
COLOURS = {"SCP": "#30343b", "QUP": "#1769aa", "quSCP-Q": "#b5549a", "quSCP-H": "#e08a00"}
BUDGETS = {"quSCP-H": {"max_calls": 600}, "quSCP-Q": {"max_calls": 600}}
# The published QUBOs have 312 to 1,040 binaries. Light annealing keeps the whole run short.
ANNEALING = {"backend": "neal", "reads": 2, "sweeps": 200}
FEASIBLE = 1e-6  # the violation up to which a propellant figure is compared with the paper's
QUICK = {"max_calls": 3, "max_iterations": 60}
AU = 1.495978707e8  # km


@dataclass(frozen=True)
class Row:
    """A row of the paper's tables, with the figures that it prints."""

    segments: int
    solver: str
    bits: int | None
    propellant: float  # kg
    violation: float
    iterations: int | None
    seconds: float

    @property
    def label(self) -> str:
        return self.solver + (f", {self.bits} bits" if self.bits else "")


ROWS = (
    Row(4, "SCP", None, 106.23, 0.0217, None, 0.125),
    Row(4, "QUP", None, 111.07, 0.0218, 48, 0.259),
    Row(4, "quSCP-Q", 6, 111.75, 0.0225, 201, 64.22),
    Row(4, "quSCP-H", 6, 111.57, 0.0221, 105, 109.2),
    Row(4, "quSCP-H", 10, 111.15, 0.0220, 102, 144.7),
    Row(6, "SCP", None, 96.77, 1.706e-4, None, 0.098),
    Row(6, "QUP", None, 99.30, 1.774e-4, 57, 0.315),
    Row(6, "quSCP-H", 6, 99.98, 1.854e-4, 135, 240.2),
    Row(6, "quSCP-H", 10, 99.67, 1.801e-4, 118, 140.8),
    Row(8, "SCP", None, 94.13, 3.075e-6, None, 0.117),
    Row(8, "QUP", None, 94.25, 4.138e-6, 32, 0.427),
    Row(8, "quSCP-H", 6, 94.86, 5.052e-6, 122, 256.2),
    Row(8, "quSCP-H", 10, 94.36, 4.301e-6, 97, 175.4),
    Row(10, "SCP", None, 91.87, 6.165e-7, None, 0.128),
    Row(10, "QUP", None, 91.97, 7.364e-7, 52, 0.578),
    Row(10, "quSCP-H", 6, 92.54, 7.995e-7, 136, 313.6),
    Row(10, "quSCP-H", 8, 92.11, 7.784e-7, 128, 208.5),
    Row(100, "SCP", None, 91.84, 7.370e-9, None, 2.582),
)


@dataclass(frozen=True)
class Run:
    result: quscp.Result | None  # None if the QUBO does not fit the QPU
    seconds: float  # of CPU


Runs = dict[tuple[Row, str], Run]


def cpu_seconds() -> float:
    """With child processes: the search for an embedding is one."""
    return sum(os.times()[:4])


def run(model: quscp.Model, row: Row, method: str, limits: dict[str, Any]) -> Run:
    options: dict[str, Any] = {"backend": BACKENDS[row.solver], "segments": row.segments}
    if method == "published":  # the default method keeps its own number of bits
        options |= {"bits": row.bits, **BUDGETS.get(row.solver, {})}
    options |= limits
    started = cpu_seconds()
    try:
        result = quscp.solve(model, method=method, local=True, builder="matrix", **options)
    except quscp.OptionError as refusal:
        if row.solver != "quSCP-Q":
            raise
        print(refusal, file=sys.stderr)
        result = None
    return Run(result, cpu_seconds() - started)


def run_all(rows: list[Row], limits: dict[str, Any], folder: Path) -> Runs:
    model, runs = quscp.load(MODEL), {}
    by_name: dict[str, Run] = {}  # rows that differ only in bits share the default method's run
    for row in rows:
        for method in METHODS:
            bits = f"-{row.bits}" if row.bits and method == "published" else ""
            name = f"{method}-{BACKENDS[row.solver]}-{row.segments}{bits}"
            if name not in by_name:
                by_name[name] = run(model, row, method, limits)
            done = runs[row, method] = by_name[name]
            if done.result:
                done.result.save(folder / f"{name}.json")
            print(row.segments, row.label, method, *cells(done), sep="  ", file=sys.stderr)
    return runs


def cells(done: Run) -> list[str]:
    result = done.result
    if result is None:
        return ["", "does not embed", "", "", ""]
    work = f"{result.qubo['calls']} calls" if result.qubo else str(result.iterations)
    propellant, violation = f"{result.outputs['propellant']:.3f}", f"{result.violation:.0e}"
    return [propellant, result.status, violation, work, f"{done.seconds:.1f}"]


def markdown(head: list[str], lines: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(line)} |\n" for line in (head, ["---"] * len(head), *lines))


def published_table(rows: list[Row], runs: Runs) -> str:
    head = ["N", "solver", "paper: kg", "violation", "iter.", "s"]
    lines = [
        [
            *(str(row.segments), row.label, f"{row.propellant:.2f}", f"{row.violation:.0e}"),
            *(str(row.iterations or ""), f"{row.seconds:.1f}", *cells(runs[row, "published"])),
        ]
        for row in rows
    ]
    return markdown([*head, "ours: kg", "status", "violation", "iter.", "s"], lines)


def default_table(rows: list[Row], runs: Runs) -> str:
    distinct = {(row.segments, BACKENDS[row.solver]): runs[row, "default"] for row in rows}
    lines = [[str(n), f"`{backend}`", *cells(done)] for (n, backend), done in distinct.items()]
    return markdown(["N", "back end", "kg", "status", "violation", "iter.", "s"], lines)


def hybrid_table(rows: list[Row], runs: Runs, limits: dict[str, Any], seeds: int) -> str:
    """The published quSCP-H rows over several seeds, beside one run of annealing alone."""
    text = (
        "| N | bits | paper: kg | at or below it | converged | kg, least to most | worst violation "
        "| calls, median (most) | slowest, s | annealing alone: kg | violation | calls |\n"
    )
    text += "| --- " * 12 + "|\n"
    model = quscp.load(MODEL)
    for row in (row for row in rows if row.solver == "quSCP-H"):
        others = (run(model, row, "published", limits | {"seed": k}) for k in range(1, seeds))
        done = [runs[row, "published"], *others]
        results = [each.result for each in done if each.result]
        masses = [each.outputs["propellant"] for each in results]
        calls = [each.qubo["calls"] for each in results if each.qubo]
        reached = sum(
            mass <= row.propellant and each.violation <= FEASIBLE
            for mass, each in zip(masses, results, strict=True)
        )
        alone, _, violation, work, _ = cells(run(model, row, "published", limits | ANNEALING))
        line = [
            *(row.segments, row.bits, f"{row.propellant:.2f}", f"{reached}/{seeds}"),
            f"{sum(each.status == 'converged' for each in results)}/{seeds}",
            f"{min(masses):.3f} to {max(masses):.3f}",
            f"{max(each.violation for each in results):.0e}",
            f"{statistics.median(calls):g} ({max(calls)})",
            f"{max(each.seconds for each in done):.0f}",
            *(alone, violation, work.removesuffix(" calls")),
        ]
        text += f"| {' | '.join(map(str, line))} |\n"
        print(*line, sep="  ", file=sys.stderr)
    return text


def qubo_table(rows: list[Row], runs: Runs) -> str:
    text = "| N | solver | binaries | density | qubits | stop rule | default: binaries |\n"
    text += "| --- " * 7 + "|\n"
    for row in rows:
        published, default = (runs[row, method].result for method in METHODS)
        if published and published.qubo and default and default.qubo:
            qubo = published.qubo
            text += (
                f"| {row.segments} | {row.label} | {qubo['binaries']} | {qubo['density']:.3f} | "
                f"{qubo['qubits'] or ''} | `{published.stop_rule}` | {default.qubo['binaries']} |\n"
            )
    return text


def trajectory_figure(result: quscp.Result) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    plane, profile = figure.subplots(1, 2)
    (x, y), thrust = result.states["r"].T / AU, result.outputs["thrust"]
    half_turn = np.linspace(0, np.pi, 100)
    for radius in np.hypot(x, y)[[0, -1]]:
        plane.plot(radius * np.cos(half_turn), radius * np.sin(half_turn), ":", color="grey")
    plane.plot(*result.at(np.linspace(*result.time[[0, -1]], 200))["r"].T / AU, color="#1769aa")
    shown = (thrust > 0.05 * thrust.max()) & (np.arange(len(x)) % (1 + len(x) // 50) == 0)
    push = thrust * np.exp(1j * result.controls["alpha"])
    arrows = (values[shown] for values in (x, y, push.real, push.imag))
    plane.quiver(*arrows, color="#e08a00", width=0.004, scale=2.5)
    plane.plot(0, 0, "o", color="#e0b400")
    plane.set_ylim(bottom=-0.3)  # room for the last arrows
    plane.set(xlabel="x [au]", ylabel="y [au]", aspect="equal", title="trajectory and thrust")
    profile.plot(result.time, thrust, color="#1769aa")
    profile.set(xlabel="time [day]", ylabel="thrust [N]", title="control profile")
    propellant = result.outputs["propellant"]
    figure.suptitle(f"Published SCP, {len(x) - 1} segments: {propellant:.2f} kg")
    return figure


def controls_figure(rows: list[Row], runs: Runs) -> Figure:
    grids = sorted({row.segments for row in rows if row.bits})
    figure = Figure(figsize=(max(3 * len(grids), 7), 5.4), layout="constrained")
    panels = figure.subplots(2, len(grids), sharex=True, sharey=True, squeeze=False)
    keys = {}
    for method, line in zip(METHODS, panels, strict=True):
        line[0].set_ylabel("thrust [N]")
        for segments, axes in zip(grids, line, strict=True):
            axes.set_title(f"{method}, {segments} segments")
            for row in rows:
                result = runs[row, method].result
                finer = row.bits not in (None, 6)
                if row.segments != segments or not result or (finer and method == "default"):
                    continue
                (keys[row.solver + ", 8 or 10 bits" * finer],) = axes.plot(
                    result.time,
                    result.outputs["thrust"],
                    color=COLOURS[row.solver],
                    linestyle=":" if finer else "--" if row.bits else "-",
                    linewidth=3.5 if row.solver == "SCP" else 1.5,
                )
    for axes in panels[-1]:
        axes.set_xlabel("time [day]")
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=5, frameon=False)
    return figure


def qubo_figure(runs: Runs, row: Row) -> Figure:
    figure = Figure(figsize=(10, 4.7), layout="constrained")
    for method, axes in zip(METHODS, figure.subplots(1, 2), strict=True):
        result = runs[row, method].result
        assert result and result.qubo
        qubo, picture = result.qubo, result.qubo["matrix"]
        levels = np.array(picture["log10"], dtype=float)
        edge = len(levels) * picture["cell"]
        image = axes.imshow(levels, extent=(0, edge, edge, 0), vmin=-8, vmax=0)
        title = f"{method}: {qubo['binaries']} binaries, density {qubo['density']:.2f}"
        axes.set(title=title, xlabel="binary", ylabel="binary")
    figure.colorbar(image, ax=figure.axes, label="log₁₀ of |Q| over its largest; white is zero")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("paper-results"), help="output folder")
    parser.add_argument("--quick", action="store_true", help="4 segments, no QPU, runs cut short")
    parser.add_argument("--seeds", type=int, default=1, help="runs of each published quSCP-H row")
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error("--seeds is at least 1")
    warnings.simplefilter("ignore", quscp.QuscpWarning)  # the paper's grids are coarse, as we know
    folder = arguments.out
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as fault:
        parser.error(f"cannot make the folder {folder}: {fault.strerror}")

    rows = list(ROWS)
    if arguments.quick:
        rows = [row for row in rows if row.segments == 4 and row.solver != "quSCP-Q"]
    limits = QUICK if arguments.quick else {}
    runs = run_all(rows, limits, folder)

    tables = [hybrid_table(rows, runs, limits, arguments.seeds), published_table(rows, runs)]
    tables += [qubo_table(rows, runs), default_table(rows, runs)]
    text = "\n".join(tables)
    (folder / "tables.md").write_text(text, encoding="utf-8")
    finest = runs[[row for row in rows if row.solver == "SCP"][-1], "published"].result
    assert finest
    figures = {
        "trajectory": trajectory_figure(finest),
        "controls": controls_figure(rows, runs),
        "qubo": qubo_figure(runs, next(row for row in rows if row.solver == "quSCP-H")),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"paper-{name}.png", dpi=100)
    print(text)


if __name__ == "__main__":
    main()
