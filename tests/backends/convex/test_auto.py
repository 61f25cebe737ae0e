"""`--backend auto` against Clarabel, the optimality conditions and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from support.conic import optimality_error, random_subproblem, subproblem
from support.control_subproblems import control_subproblem

import quscp_dsl as quscp
from quscp_dsl.backends.convex import clarabel_backend
from quscp_dsl.backends.convex.auto import backend as auto
from quscp_dsl.backends.convex.auto import piqp_solver
from quscp_dsl.backends.convex.auto.backend import AutoBackend
from quscp_dsl.backends.convex.certificates import is_optimal, proves_infeasible
from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend, solve_conic
from quscp_dsl.backends.convex.settings import ClarabelSettings, PiqpSettings
from quscp_dsl.backends.convex.standard_form import standard_form
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.deadline import Deadline, TimeLimitReached, run_until
from quscp_dsl.core.layout import STATE

WITHOUT_CONES = range(0, 240, 4)


def nearest_in_half_plane(offset):
    """The point of the box |d| <= 1 nearest to 0 with d[0] + d[1] + offset >= 0."""
    return subproblem(np.eye(2), [0, 0], [1, 1], [offset], Cones(0, 1), -1, 1)


def assert_solves(backend, problem):
    found, expected = backend.solve(problem), ClarabelBackend().solve(problem)
    assert found.status == expected.status or (found.status, expected.status) == (
        "infeasible",
        "failed",
    )
    if found.status == "solved":
        assert problem.cost(found.step) == pytest.approx(
            problem.cost(expected.step), abs=1e-7, rel=1e-7
        )
        assert optimality_error(problem, found) < 1e-4  # a root of the gap, at a weak bound
    return found.status


def test_piqp_solves_random_programs_without_cones(capfd):
    backend = AutoBackend()
    for seed in WITHOUT_CONES:
        assert assert_solves(backend, random_subproblem(seed)) == "solved"
    assert backend.describe().startswith("PIQP") and "Clarabel" not in backend.describe()
    assert capfd.readouterr() == ("", "")


def test_cones_go_to_clarabel():
    backend = AutoBackend()
    for seed in (1, 2, 3, 5):
        assert assert_solves(backend, random_subproblem(seed)) == "solved"
    assert backend.describe() == ClarabelBackend().describe()


def test_new_numbers_in_one_pattern_are_feasible_or_not_as_clarabel_says():
    backend, rng, statuses = AutoBackend(), np.random.default_rng(0), []
    for seed in WITHOUT_CONES[:12]:
        first = random_subproblem(seed)
        for _ in range(8):
            lower, upper, pinned = -rng.random(14), rng.random(14), rng.random(14) < 0.2
            upper[pinned] = lower[pinned]
            lower[1], upper[2] = (-np.inf, np.inf) if rng.random() < 0.5 else (lower[1], upper[2])
            changed = replace(
                first, rows=first.rows * rng.uniform(0.5, 2), lower=lower, upper=upper
            )
            statuses.append(assert_solves(backend, replace(changed, ball=None)))
    assert min(statuses.count("solved"), statuses.count("infeasible")) >= 10


@pytest.mark.parametrize(("miss", "status"), [(-1e-6, "solved"), (1e-5, "infeasible")])
def test_a_narrow_miss_is_told_from_a_narrow_fit(miss, status):
    assert AutoBackend().solve(nearest_in_half_plane(-2 - miss)).status == status


def test_no_point_of_an_unbounded_program_is_called_optimal():
    falling = subproblem(np.zeros((2, 2)), [-1, 0], [0, 1], [1], Cones(0, 1), -1, np.inf)
    assert not is_optimal(standard_form(falling), np.array([1e9, 0.0]), np.zeros(1))


def test_certificates_refuse_what_is_slightly_wrong():
    program, half = standard_form(nearest_in_half_plane(-1.0)), np.array([0.5])
    assert is_optimal(program, np.array([0.5, 0.5]), half)
    assert not is_optimal(program, np.array([0.5 + 1e-6, 0.5 - 1e-6]), half)
    assert not is_optimal(program, np.full(2, 0.5 - 1e-8), half - 1e-8)
    assert not is_optimal(program, np.full(2, 0.6), half + 0.1)
    assert not is_optimal(program, np.full(2, np.nan), half)
    assert not proves_infeasible(program, half)
    assert not proves_infeasible(standard_form(nearest_in_half_plane(3.0)), -half)
    assert proves_infeasible(standard_form(nearest_in_half_plane(-2.1)), half)


@pytest.mark.parametrize(
    ("module", "settings"),
    [(piqp_solver, PiqpSettings(tolerance=1e-2)), (auto, PiqpSettings(most_work=1.0))],
)
def test_clarabel_takes_what_piqp_solves_badly_or_could_not_end_soon(monkeypatch, module, settings):
    monkeypatch.setattr(module, "PIQP", settings)
    backend = AutoBackend()
    assert_solves(backend, random_subproblem(8))
    assert backend.describe().startswith("Clarabel")


def after(problem, solution, rng, change):
    """The next subproblem of a run: from `solution`, with a gradient that differs by `change`."""
    step, noise = solution.step, change * rng.normal(size=len(solution.step))
    return replace(
        problem,
        gradient=problem.gradient + problem.hessian @ step + noise,
        offsets=problem.offsets + problem.rows @ step,
        lower=problem.lower - step,
        upper=problem.upper - step,
        multipliers=solution.multipliers,
    )


@pytest.mark.parametrize("kind", [{}, {"growth": 3.0}, {"curvature": 0.0}, {"repeated": True}])
def test_active_set_steps_end_at_the_optimum_or_leave_it_to_others(kind, capfd):
    rng, used = np.random.default_rng(0), []
    for seed in range(4):
        problem = control_subproblem(seed, segments=40, **kind)
        for change in (1e-3, 1e-2, 1.0):
            backend = AutoBackend()
            assert_solves(backend, after(problem, backend.solve(problem), rng, change))
            used.append("active-set" in backend.describe())
    assert sum(used) >= 3 or "curvature" in kind
    assert capfd.readouterr() == ("", "")


def test_a_subproblem_too_large_for_piqp_heeds_the_time_limit(monkeypatch):
    monkeypatch.setattr(auto, "PIQP", PiqpSettings(most_work=1.0))
    monkeypatch.setattr(clarabel_backend, "CLARABEL", ClarabelSettings(watched_size=1))
    subproblem = control_subproblem(0, segments=40)
    with pytest.raises(TimeLimitReached):
        run_until(Deadline.after(0), lambda: AutoBackend().solve(subproblem))


@pytest.mark.parametrize("box", [1.0, 0.2])
def test_clarabels_quick_try_keeps_the_bounds_that_it_left_out(box):
    problem = control_subproblem(0, segments=60, cones=True)
    moves = (problem.lower < problem.upper) & (problem.layout.kinds == STATE)
    lower, upper = np.where(moves, -box, problem.lower), np.where(moves, 1.0, problem.upper)
    problem = replace(problem, lower=lower, upper=upper)
    found, careful = ClarabelBackend().solve(problem), solve_conic(standard_form(problem))
    assert problem.cost(found.step) == pytest.approx(problem.cost(careful.step), rel=2e-6)
    assert optimality_error(problem, found) < 1e-3


@pytest.mark.parametrize(("first", "then"), [("clarabel", None), (None, "clarabel"), (None, None)])
def test_auto_and_clarabel_resume_each_other(first, then):
    model = quscp.load("earth_mars")
    stopped = quscp.solve(model, segments=10, backend=first, max_iterations=2)
    result = quscp.solve(model, segments=10, backend=then, resume=stopped)
    assert result.status == "converged"
    assert result.objective == pytest.approx(quscp.solve(model, segments=10).objective, rel=1e-7)
    assert ("Clarabel" in result.data["solver"]) == ("clarabel" in (first, then))


def test_a_huge_hessian_does_not_loosen_the_rows():
    """A Hohmann transfer in Cartesian coordinates, whose Hessians reach 1e6."""
    radius = 4.366327592946544
    model = quscp.parse(f"""
        time t from 0
        free a[2], b[2]
        state r[2], v[2]
        r' = v
        v' = -r / norm(r)^3
        initial (r, v) = (1, 0, 0, 1)
        phase park for 0.5
        end
        phase go for 1 .. 40
          jump v = v + a
        end
        phase stay for 1
          jump v = v + b
          initial norm(r) = {radius}
          initial v = (-r[1], r[0]) / {radius}^1.5
        end
        minimize norm(a) + norm(b)""")
    result, perigee = quscp.solve(model), np.sqrt(2 * radius / (1 + radius))
    assert result.status == "converged" and result.iterations < 50
    assert result.objective == pytest.approx(perigee - 1 + radius**-0.5 - perigee / radius)
