"""Options of every solve."""

from dataclasses import dataclass

from quscp_dsl.options.declare import option

CONVEX_BACKENDS = ("auto", "clarabel", "ipopt", "pyomo")
QUBO_BACKENDS = ("neal", "tabu", "lattice", "hybrid", "qpu", "dimod")
MAX_SEGMENTS = 100_000


@dataclass(frozen=True)
class GeneralOptions:
    backend: str = option(
        "auto",
        str,
        "what solves each subproblem; auto is PIQP, and Clarabel for cones",
        choices=(*CONVEX_BACKENDS, "qup", *QUBO_BACKENDS),
    )
    method: str = option(
        "default",
        str,
        "our best algorithm, or the paper's as printed",
        choices=("default", "published"),
        in_model=True,
    )
    segments: int = option(
        50,
        int,
        "fix the grid at N segments; otherwise it starts from the default and is refined as needed",
        minimum=1,
        maximum=MAX_SEGMENTS,
        in_model=True,
        metavar="N",
    )
    tolerance: float | None = option(
        None,
        float,
        "refine the grid until the objective's relative error and the path violation between "
        "nodes are about this small",
        minimum=1e-9,
        maximum=0.1,
        in_model=True,
        metavar="TOL",
    )
    starts: int = option(
        1,
        int,
        "try this many guesses and list the distinct optima",
        minimum=1,
        maximum=1000,
        in_model=True,
        metavar="K",
    )
    solver: str | None = option(
        None, str, "the Pyomo solver of --backend pyomo, such as highs", metavar="NAME"
    )
    seed: int = option(0, int, "seed of every random choice", minimum=0, in_model=True, metavar="K")
    max_iterations: int = option(
        1000, int, "stop after this many subproblems", minimum=0, in_model=True, metavar="K"
    )
    time_limit: float | None = option(
        None, float, "stop after this many seconds", positive=True, in_model=True, metavar="S"
    )
