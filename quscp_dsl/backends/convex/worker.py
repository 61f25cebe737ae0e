"""The process in which Pyomo's solvers run. A request is a solver's name, or a subproblem."""

from quscp_dsl.backends.convex.pyomo_backend import open_pyomo
from quscp_dsl.core.processes.worker import serve
from quscp_dsl.core.subproblem import Backend, Solution, Subproblem

_opened: list[Backend] = []


def answer(request: Subproblem | str | None) -> Solution | str:
    """A subproblem's solution, or the description of the solver that has been opened."""
    if isinstance(request, Subproblem):
        return _opened[0].solve(request)
    _opened[:] = [open_pyomo(request)]
    return _opened[0].describe()


if __name__ == "__main__":
    serve(answer)
