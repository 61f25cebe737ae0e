import pytest
from support.solving import model_path

from quscp_dsl.api import compile_file, solve_on
from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend
from quscp_dsl.options import resolve_options


class Recorder(ClarabelBackend):
    def __init__(self):
        self.subproblems = []

    def solve(self, subproblem):
        self.subproblems.append(subproblem)
        return super().solve(subproblem)


@pytest.fixture(scope="session")
def subproblem_of():
    """(a model's subproblem after some iterations, as a sampler would get it; the options)."""

    def made(name="earth_mars", segments=4, iteration=0, **given):
        fixed = {"method": "published", "backend": "neal", "max_iterations": iteration + 1}
        options, recorder = resolve_options(fixed, {"segments": segments}, given), Recorder()
        solve_on(recorder, compile_file(model_path(name)), options)
        return recorder.subproblems[-1], options

    return made
