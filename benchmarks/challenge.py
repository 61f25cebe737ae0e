"""What the challenge of an optimum adds to the solve of each shipped model.

    python benchmarks/challenge.py [NAME ...]

The challenge's time is that of the scan of the free variables with any solves that follow from it,
the tests of the scales, and the stretching of the grid. Each figure is from the quickest of three
solves, in CPU time, without compilation.
"""

import sys
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import quscp_dsl as quscp
from quscp_dsl.api import compile_file
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.mesh.stretching import Stretcher
from quscp_dsl.engine.stage_solver import StageSolver
from quscp_dsl.engine.stages import rescaling

MODELS = Path(__file__).resolve().parents[1] / "models"
PARTS = (
    (Driver, "_answer_challenges"),
    (Stretcher, "improved"),
    (StageSolver, "_checked"),
    (rescaling, "stricter_start"),
)


class Clock:
    """The CPU time inside the functions that it wraps, without counting nested calls twice."""

    def __init__(self):
        self.seconds, self._depth = 0.0, 0

    def timed(self, function):
        def wrapper(*arguments):
            began, self._depth = time.process_time(), self._depth + 1
            try:
                return function(*arguments)
            finally:
                self._depth -= 1
                self.seconds += (time.process_time() - began) * (self._depth == 0)

        return wrapper


def measured(model):
    """The whole solve's CPU time, and the challenge's part of it."""
    clock, began = Clock(), time.process_time()
    for owner, name in PARTS:
        patch.object(owner, name, clock.timed(getattr(owner, name))).start()
    quscp.solve(model)
    patch.stopall()
    return time.process_time() - began, clock.seconds


def main(names):
    warnings.simplefilter("ignore", quscp.QuscpWarning)
    print("| model | solve, s | challenge, s | added |", "|---" * 4 + "|", sep="\n")
    for name in names:
        model = compile_file(MODELS / f"{name}.ocp")
        whole, part = min(measured(model) for _ in range(3))
        print(f"| {name} | {whole:.3f} | {part:.3f} | {part / (whole - part):.0%} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or sorted(path.stem for path in MODELS.glob("*.ocp")))
