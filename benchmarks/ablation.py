"""What each heuristic of the continuous engine is worth: a solve with it, and a solve without.

    python benchmarks/ablation.py [NAME ...]    each heuristic (or those named) on its own model
    python benchmarks/ablation.py --all NAME    one heuristic on every problem
    python benchmarks/ablation.py --check       only check that every switch's target exists

A model needs a heuristic if it converges with it, and without it does not converge, ends with an
objective that is worse by over 0.2%, or takes at least 1.5 times the iterations. Each solve has
150 iterations and 10 s, so a busy machine can turn a slow solve into one that did not converge.
"""

import argparse
import pkgutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import quscp_dsl as quscp
from quscp_dsl.api import compile_file

ROOT = Path(__file__).resolve().parent.parent
PROBLEMS = (
    "models/*.ocp",
    "tests/problems/*.ocp",
    "tests/engine/**/cases/*.ocp",
    "benchmarks/problems/*.ocp",
)
ITERATIONS, SECONDS = 150, 10
WORSE, SLOWER = 2e-3, 1.5


@dataclass(frozen=True)
class Heuristic:
    """A heuristic, the way to switch it off, and the model that is expected to need it.

    Attributes:
        target: The setting or function to replace, as `module:attribute` within `quscp_dsl`.
        off: Makes the replacement from the target's present value.
        model: The stem of a file in `PROBLEMS`.
        segments: A fixed grid; None leaves the grid to the model or to refinement.
    """

    target: str
    off: Callable[[Any], Any]
    model: str
    segments: int | None = 50

    def switched_off(self) -> AbstractContextManager[None]:
        return _replaced(f"quscp_dsl.{self.target}", self.off)


@contextmanager
def _replaced(target: str, off: Callable[[Any], Any]) -> Iterator[None]:
    """Replace an attribute for a while. Raises `AttributeError` if it no longer exists."""
    cut = max(target.rfind(":"), target.rfind("."))
    owner, name = pkgutil.resolve_name(target[:cut]), target[cut + 1 :]
    original = getattr(owner, name)
    assign = setattr if isinstance(owner, type) else object.__setattr__  # settings are frozen
    assign(owner, name, off(original))
    try:
        yield
    finally:
        assign(owner, name, original)


def value(setting: Any) -> Callable[[Any], Any]:
    return lambda _: setting


def returns(result: Any) -> Callable[[Any], Any]:
    return value(lambda *_, **__: result)


def policy(field: str, model: str, segments: int | None = 50) -> Heuristic:
    """A heuristic that a field of `Policy` switches off."""

    def off(init: Any) -> Any:
        def without(self: Any, *arguments: Any, **named: Any) -> None:
            init(self, *arguments, **named)
            getattr(self, field)
            object.__setattr__(self, field, False)

        return without

    return Heuristic("engine.policy:Policy.__init__", off, model, segments)


def _bounds_only(problem: Any, point: Any, *_: Any) -> Any:
    return problem.layout.lower - point, problem.layout.upper - point


def _no_sweeps(count: Any) -> Any:
    return lambda look: np.zeros_like(count(look))


SQP, GUESSER = "engine.sqp.settings:", "transcription.guesses.guesser:"
MESH, LIMITS = "engine.mesh.adaptation:", "engine.mesh.broken_limits:"
HEURISTICS = {
    "restoration": Heuristic(SQP + "RESTORATION.most", value(0), "parking"),
    "riccati": Heuristic("engine.sqp.convexification.model:transfer", returns(None), "hang_glider"),
    "other_guesses": Heuristic(GUESSER + "Guesser.alternatives", returns({}), "pendulum"),
    "relaxation": policy("relaxes", "least_fuel"),
    "local_scales": Heuristic("transcription.scaling.scales:_local", returns(None), "growth_e24"),
    "spiral_guess": Heuristic(GUESSER + "spiral", returns(None), "spiral_cartesian"),
    "cubic_guess": Heuristic(GUESSER + "cubic", returns(None), "earth_mars_plain"),
    "simulation": Heuristic(GUESSER + "simulated", returns([]), "bioreactor"),
    "projections": Heuristic(SQP + "LINE_SEARCH.projections", value(0), "mountain_car"),
    "longer_steps": Heuristic(
        SQP + "LINE_SEARCH.longest_extended", value(0.0), "spiral_low_thrust"
    ),
    "rescaling": policy("rescales", "growth"),
    "stricter_scales": Heuristic("engine.settings:RESCALING.checks", value(0), "idle_buyer"),
    "step_limits": Heuristic("engine.sqp.rule:step_limits", value(_bounds_only), "least_time"),
    "secant": Heuristic("engine.sqp.rule:updated_secant", returns(None), "coulomb"),
    "back_end_fault": Heuristic(
        "engine.sqp.rule:SqpRule._is_back_ends_fault", returns(False), "fuller"
    ),
    "degenerate_stop": Heuristic(SQP + "STOPPING.tiny_step", value(0.0), "dido"),
    "coarse_grids": policy("coarse_grids", "pendulum"),
    "freeing_angles": policy("frees_angles", "zermelo"),
    "guess_from_data": Heuristic(GUESSER + "fitted", returns(None), "marine", None),
    "lengthened_span": Heuristic(
        "transcription.guesses.settings:GUESS.lengthenings", value(0), "slow_legs"
    ),
    "challenge": policy("challenges", "level_tariff", None),
    "stretching": Heuristic("engine.mesh.stretching:can_catch", returns(False), "speed_dip", None),
    "cycle_count": Heuristic(MESH + "unresolved_sweeps", _no_sweeps, "daily_cap", None),
    "smoothing": Heuristic(
        "engine.mesh.limit_rounds:smoothing_weights", returns(()), "battery", None
    ),
    "control_points": Heuristic(LIMITS + "control_shares", returns(()), "battery", None),
    "closest_approach": Heuristic(LIMITS + "can_be_leapt", returns(False), "thin_wall", None),
    "corner_nodes": Heuristic(LIMITS + "broken_corners", returns([]), "speed_dip", None),
}


def problem_files() -> list[Path]:
    return [path for pattern in PROBLEMS for path in sorted(ROOT.glob(pattern))]


def own_file(heuristic: Heuristic) -> Path:
    for path in problem_files():
        if path.stem == heuristic.model:
            return path
    raise SystemExit(f"there is no model {heuristic.model}.ocp")


def need(on: quscp.Result, off: quscp.Result, maximize: bool) -> str:
    """Whether the two results show that the model needs the heuristic, and in which way."""
    if on.status != "converged":
        return "not shown: unsolved with it"
    if off.status != "converged":
        return "yes: to converge"
    loss = (off.objective - on.objective) * (-1 if maximize else 1)
    if loss > WORSE * abs(on.objective) + 1e-9:
        return "yes: objective"
    return "yes: iterations" if off.iterations >= SLOWER * max(on.iterations, 1) else "not shown"


def compared(name: str, heuristic: Heuristic, path: Path) -> str:
    """One row of the table."""
    objective, model = quscp.load(path).objective, compile_file(path)
    options: dict[str, Any] = {"max_iterations": ITERATIONS, "time_limit": SECONDS}
    if heuristic.segments:
        options["segments"] = heuristic.segments
    on = quscp.solve(model, **options)
    with heuristic.switched_off():
        off = quscp.solve(model, **options)
    runs = [f"{run.status}, {run.objective:.6g}, {run.iterations}" for run in (on, off)]
    verdict = need(on, off, bool(objective and objective.maximize))
    return "| " + " | ".join([f"`{name}`", f"`{path.stem}`", *runs, verdict]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(HEURISTICS))
    parser.add_argument("--all", choices=HEURISTICS, metavar="NAME")
    parser.add_argument("--check", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(HEURISTICS):
        parser.error(f"no such heuristic: {', '.join(sorted(unknown))}")
    if arguments.check:
        for heuristic in HEURISTICS.values():
            with heuristic.switched_off():
                own_file(heuristic)
        print(f"all {len(HEURISTICS)} switches and their models exist")
        return
    warnings.simplefilter("ignore", quscp.QuscpWarning)
    if arguments.all:
        # A model's own grid is kept, since its phases or data may need more segments.
        heuristic = replace(HEURISTICS[arguments.all], segments=None)
        cases = [(arguments.all, heuristic, path) for path in problem_files()]
    else:
        names = arguments.names or HEURISTICS
        cases = [(name, HEURISTICS[name], own_file(HEURISTICS[name])) for name in names]
    print("| heuristic | model | with | without | needed |", "|---" * 5 + "|", sep="\n")
    for name, heuristic, path in cases:
        try:
            print(compared(name, heuristic, path), flush=True)
        except quscp.QuscpError as error:
            print(f"| `{name}` | `{path.stem}` | | | error: {type(error).__name__} |", flush=True)


if __name__ == "__main__":
    main()
