"""The banded interior-point method against Clarabel, on the subproblems of real models."""

from dataclasses import replace

import numpy as np
import pytest
from support.native import numpy_only
from support.solving import solve_named

from quscp_dsl.backends.convex.auto.banded import method
from quscp_dsl.backends.convex.auto.banded.method import BandedSolver
from quscp_dsl.backends.convex.auto.banded.scaling import Algebra, Scaling
from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend
from quscp_dsl.core.deadline import Deadline, TimeLimitReached, run_until


@pytest.fixture
def subproblems_of(monkeypatch):
    """Each subproblem of a model with Clarabel's answer. None is too small for the method."""
    monkeypatch.setattr(
        method, "BANDED", replace(method.BANDED, least_size=0, least_without_cones=0)
    )
    seen, solve = [], ClarabelBackend.solve
    monkeypatch.setattr(
        ClarabelBackend, "solve", lambda *it: seen.append((it[1], solve(*it))) or seen[-1][1]
    )
    return lambda name, segments=25: (
        solve_named(name, segments=segments, backend="clarabel") and seen
    )


@pytest.mark.parametrize(
    "name", ["powered_descent", "earth_mars_vector", "goddard", "predator_cycle", "hohmann"]
)
def test_it_finds_clarabels_optimum(subproblems_of, name):
    """Between them: cones, a free span, ends tied to each other, and pinned controls."""
    solver, answered = BandedSolver(), 0
    solved = [it for it in subproblems_of(name) if it[1].status == "solved"]
    solved = [it for it in solved if np.isinf(it[0].penalties).all()]
    for subproblem, wanted in solved:
        if found := solver.solve(subproblem):
            answered += 1
            rows = subproblem.rows @ found.step + subproblem.offsets
            assert subproblem.cones.violations(rows).max() < 1e-7
            cost = subproblem.cost(wanted.step)
            assert subproblem.cost(found.step) == pytest.approx(cost, rel=1e-5, abs=2e-7)
    assert answered >= 0.7 * len(solved) > 1


def test_it_gives_no_answer_where_there_is_none_or_it_cannot_run(subproblems_of):
    subproblem = subproblems_of("goddard")[-1][0]
    assert BandedSolver().solve(subproblem)
    impossible = replace(subproblem, offsets=subproblem.offsets + 50.0)
    elastic = replace(subproblem, penalties=np.ones(len(subproblem.offsets)))
    assert BandedSolver().solve(impossible) is None
    assert BandedSolver().solve(elastic) is None
    with pytest.raises(TimeLimitReached):
        run_until(Deadline.after(0), lambda: BandedSolver().solve(subproblem))
    with numpy_only():
        assert BandedSolver().solve(subproblem) is None


def test_the_scaling_is_nesterov_and_todds():
    algebra, generator = Algebra((3, 2, 5)), np.random.default_rng(0)
    slacks, duals = (algebra.inside(generator.normal(size=10), 0.3) for _ in range(2))
    scaling, move = Scaling(algebra, slacks, duals), generator.normal(size=10)
    np.testing.assert_allclose(scaling.inverse(scaling.point), duals)
    np.testing.assert_allclose(algebra.product(scaling.point, scaling.divided(move)), move)
    edge = scaling.point + move / scaling.steepest(move)
    assert algebra.dots(edge, edge * algebra.signs).min() == pytest.approx(0, abs=1e-12)
