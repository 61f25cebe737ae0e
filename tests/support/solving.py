"""Short ways to solve the shipped models, the problems kept with the tests, and inline text."""

from pathlib import Path
from textwrap import dedent

import quscp_dsl as quscp
from quscp_dsl.api import compile_file

ROOT = Path(__file__).resolve().parents[2]


def model_path(name):
    paths = [
        ROOT / it / f"{name}.ocp" for it in ("models", "benchmarks/problems", "tests/problems")
    ]
    return next((path for path in paths if path.exists()), paths[-1])


def solve_named(name, **options):
    return quscp.solve(compile_file(model_path(name)), **options)


def solve_text(text, **options):
    return quscp.solve(quscp.parse(dedent(text)), **options)


def converged(result):
    assert result.status == "converged", result.message
    assert result.violation <= 1e-8
    assert result.verification["state_error"] <= 1e-6
    return result
