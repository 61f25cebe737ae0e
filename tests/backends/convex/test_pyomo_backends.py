import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from support.conic import optimality_error, random_subproblem, subproblem

from quscp_dsl import api
from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend
from quscp_dsl.backends.convex.ipopt import strategy as ipopt_strategy
from quscp_dsl.backends.convex.pyomo_backend import open_ipopt, open_pyomo
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.processes.signals import signals_deferred
from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.options import resolve_options

STAND_IN = Path(__file__).parents[2] / "support" / "ipopt_executable.py"
# Burn, coast, burn: the cone is active at its rim and at its apex.
ROUND_THRUST = """
time t from 0 to 4
state r[2]
state v[2]
control u[2]
control s in 0 .. 1
r' = v
v' = u
initial r = 0
initial v = (0, 0.5)
final r = (2, 0)
final v = 0
require norm(u) <= s
minimize integral(s)
option segments = 6
"""


@pytest.fixture(scope="module", params=["casadi", "cyipopt", "highs"])
def backend(request):
    if request.param == "highs":
        return open_pyomo("highs")
    pytest.importorskip(request.param)
    return open_ipopt((request.param,))


@pytest.fixture
def no_executable(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("IDAES_DATA", raising=False)


def install_stand_in(folder):
    pytest.importorskip("casadi")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ipopt").write_text(f"#!{sys.executable}\n{STAND_IN.read_text()}")
    (folder / "ipopt").chmod(0o755)


def assert_agrees_with_clarabel(backend, problem):
    found, expected = backend.solve(problem), ClarabelBackend().solve(problem)
    assert found.status == "solved"
    assert optimality_error(problem, found) < 1e-8
    assert problem.cost(found.step) == pytest.approx(problem.cost(expected.step), abs=1e-8)
    assert found.step == pytest.approx(expected.step, abs=1e-4)
    assert found.multipliers == pytest.approx(expected.multipliers, abs=1e-3)


def beyond_reach():
    """The unit disc does not meet x + y >= 1.5, though the square around it does."""
    rows = [[1, 1], [0, 0], [1, 0], [0, 1]]
    return subproblem(np.eye(2), [0, 0], rows, [-1.5, 1, 0, 0], Cones(0, 1, (3,)), -9, 9)


@pytest.mark.parametrize("seed", range(21))
def test_random_conic_programs_agree_with_clarabel(backend, seed, capfd):
    assert_agrees_with_clarabel(backend, random_subproblem(seed))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("pull", [0.0, 0.6, 2.0])
def test_a_cone_at_and_off_its_apex(backend, pull):
    """Minimise s + |e|²/2 - pull e·u with |e| <= s: e is (pull - 1) u, or 0 up to a pull of 1."""
    direction = np.array([0.6, 0.8])
    gradient = [1, *(-pull * direction)]
    cone = Cones(0, 0, (3,))
    problem = subproblem(np.diag([0, 1, 1]), gradient, np.eye(3), np.zeros(3), cone, -9, 9)
    found = backend.solve(problem)
    assert found.step == pytest.approx(max(pull - 1, 0) * np.append(1, direction), abs=1e-9)
    assert found.multipliers == pytest.approx([1, *(-min(pull, 1) * direction)], abs=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        beyond_reach(),
        subproblem(np.eye(2), [0, 0], [[1, 1]], [-3], Cones(1, 0), -1, 1),
        subproblem(np.eye(1), [0], [[1], [1]], [0, -0.5], Cones(2, 0), -1, 1),
        subproblem(np.eye(2), [0, 0], [[1, 0]], [-1], Cones(0, 1), [0, -1], [0, 1]),
    ],
    ids=["cone", "bounds", "equalities", "pinned"],
)
def test_infeasible_programs_are_called_so(backend, problem):
    assert backend.solve(problem).status == "infeasible"


@pytest.mark.parametrize(
    ("problem", "step"),
    [
        (subproblem([[1]], [1], [[1], [2], [1]], [-0.5, -1, -0.5], Cones(3, 0), -1, 1), [0.5]),
        (subproblem([[2]], [1], [], [], Cones(0, 0), -np.inf, np.inf), [-0.5]),
        (subproblem(np.zeros((2, 2)), [1, -1], [], [], Cones(0, 0), -1, 1), [-1, 1]),
        (subproblem([[1]], [1], [[1], [1]], [0, 0], Cones(0, 0, (2,)), 0.5, 0.5), [0.5]),
        (subproblem([[0]], [1], [[1]], [0.5], Cones(0, 0, (1,)), -1, 1), [-0.5]),
        (
            subproblem(np.eye(2), [1, 1], [[0, 0], [1, 0]], [0, 0], Cones(0, 0, (2,)), -2, 2),
            [0, -1],
        ),
    ],
    ids=["repeated rows", "no rows", "linear", "all pinned", "cone of one", "cone of no width"],
)
def test_degenerate_programs(backend, problem, step):
    found = backend.solve(problem)
    assert found.status == "solved"
    assert found.step == pytest.approx(step, abs=1e-7)


@pytest.mark.parametrize("folder", [".", ".idaes/bin"])
def test_an_executable_comes_first(no_executable, tmp_path, folder, capfd):
    install_stand_in(tmp_path / folder)
    backend = open_ipopt()
    assert "(executable)" in backend.describe()
    assert_agrees_with_clarabel(backend, random_subproblem(1))
    assert backend.solve(beyond_reach()).status == "infeasible"
    assert capfd.readouterr().out == ""


def test_an_executable_that_does_not_start_is_passed_over(no_executable, tmp_path):
    pytest.importorskip("casadi")
    (tmp_path / "ipopt").write_text("#!/bin/sh\necho 'cannot open libgfortran.so.5'; exit 127\n")
    (tmp_path / "ipopt").chmod(0o755)
    assert "executable" not in open_ipopt().describe()


def test_without_ipopt_the_extra_is_named_and_pyomo_takes_highs(no_executable, monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    for opening in (open_ipopt, lambda: open_pyomo("ipopt")):
        with pytest.raises(SolverUnavailableError, match=r"\.\[ipopt\]"):
            opening()
    assert open_pyomo(None).describe().startswith("highs")


@pytest.mark.parametrize(
    ("name", "message"),
    [("higs", "did you mean 'highs'"), ("glpk", "not installed"), ("./run", "no solver")],
)
def test_a_missing_solver_is_named(no_executable, name, message, capfd):
    with pytest.raises(SolverUnavailableError, match=message):
        open_pyomo(name)
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_waits_for_ipopt_and_is_not_lost():
    finished = False
    with pytest.raises(KeyboardInterrupt), signals_deferred():
        os.kill(os.getpid(), signal.SIGINT)
        finished = True
    assert finished and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_while_the_model_is_built_logs_nothing(backend, monkeypatch, caplog):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr("pyomo.core.base.constraint.ConstraintData.__init__", interrupt)
    with pytest.raises(KeyboardInterrupt):
        backend.solve(random_subproblem(1))
    assert not caplog.records  # Pyomo would print them on standard output


def test_earth_mars_reaches_its_reference(backend):
    model = api.compile_file(shipped_folder("models") / "earth_mars.ocp")
    result = api.solve_on(backend, model, resolve_options({"segments": 10}))
    assert result.status == "converged"
    assert result.outputs["propellant"] == pytest.approx(91.711, abs=0.001)


def test_a_whole_solve_with_cones_agrees_with_clarabel(backend):
    model = api.compile_text(ROUND_THRUST, "round.ocp")
    found = api.solve_on(backend, model, resolve_options(model.options))
    assert found.status == "converged"
    assert found.objective == pytest.approx(api.solve(model).objective, rel=1e-7)


def test_ipopt_falls_back_on_planes_when_a_cone_defeats_it(monkeypatch):
    pytest.importorskip("casadi")
    monkeypatch.setitem(ipopt_strategy._CONIC, "max_iter", 1)
    assert_agrees_with_clarabel(open_ipopt(("casadi",)), random_subproblem(1))


def test_small_values_do_not_trip_highs():
    problem = subproblem(np.eye(2), [1, 0], [[1, 1], [1, -1]], [-5e-5, 0], Cones(2, 0), -1, 1)
    assert open_pyomo("highs").solve(problem).step == pytest.approx([2.5e-5] * 2, abs=1e-12)
