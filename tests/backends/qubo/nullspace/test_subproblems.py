"""The default QUBO method on single subproblems, against Clarabel's minimiser."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from support.control_subproblems import control_subproblem

from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend
from quscp_dsl.backends.qubo.nullspace import windows
from quscp_dsl.backends.qubo.nullspace.backend import DefaultQuboBackend
from quscp_dsl.backends.qubo.nullspace.equalities import SaddlePoint
from quscp_dsl.backends.qubo.nullspace.method import DefaultMethod
from quscp_dsl.backends.qubo.nullspace.qup import DefaultQupBackend
from quscp_dsl.backends.qubo.nullspace.region import Region
from quscp_dsl.backends.qubo.nullspace.settings import NullSpaceSettings, Settings
from quscp_dsl.backends.qubo.runner import QuboRunner
from quscp_dsl.backends.qubo.samplers.factory import open_device
from quscp_dsl.core.cones import Cones
from quscp_dsl.options import Options

KINDS = {
    "plain": {},
    "unstable": {"growth": 3.0, "segments": 25},
    "linear": {"curvature": 0.0},
    "cones": {"cones": True},
    "linear cones": {"cones": True, "curvature": 0.0},
    "repeated rows": {"repeated": True},
}


def annealing(**given):
    options = Options(backend="neal", builder="matrix", **given)
    return DefaultQuboBackend(QuboRunner(open_device(options), options), options)


def solved_repeatedly(backend, subproblem, times=25):
    """The sum of the steps, and the last multipliers. Every step must be feasible and downhill."""
    total, multipliers, costs = np.zeros(len(subproblem.gradient)), subproblem.multipliers, []
    for _ in range(times):
        moved = replace(
            subproblem,
            gradient=subproblem.gradient + subproblem.hessian @ total,
            offsets=subproblem.offsets + subproblem.rows @ total,
            lower=subproblem.lower - total,
            upper=subproblem.upper - total,
            multipliers=multipliers,
        )
        answer = backend.solve(moved)
        assert answer.status == "solved"
        assert np.all((moved.lower <= answer.step) & (answer.step <= moved.upper))
        violations = moved.cones.violations(moved.rows @ answer.step + moved.offsets)
        assert violations[np.isinf(moved.penalties)].max(initial=0.0) < 1e-8
        total, multipliers = total + answer.step, answer.multipliers
        costs.append(subproblem.cost(total))
    assert np.diff(costs).max() < 1e-8
    return total, multipliers


def excess(subproblem, step):
    return subproblem.cost(step) - subproblem.cost(ClarabelBackend().solve(subproblem).step)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("make", [annealing, lambda: DefaultQupBackend(Options())])
def test_steps_lead_to_the_minimiser(make, kind, seed):
    subproblem = control_subproblem(seed, **KINDS[kind])
    step, _ = solved_repeatedly(make(), subproblem)
    assert abs(excess(subproblem, step)) < 1e-4


@pytest.mark.parametrize("kind", ["plain", "unstable", "cones"])
def test_multipliers_are_clarabels(kind):
    subproblem = control_subproblem(0, **KINDS[kind])
    _, multipliers = solved_repeatedly(annealing(), subproblem)
    assert multipliers == pytest.approx(ClarabelBackend().solve(subproblem).multipliers, abs=2e-3)


@pytest.mark.parametrize(("bits", "capacity"), [(1, 12), (2, 12), (3, 10), (5, 30)])
def test_blocks_fit_the_device(bits, capacity):
    subproblem, backend = control_subproblem(1), annealing(bits=bits, capacity=capacity)
    step, _ = solved_repeatedly(backend, subproblem)
    assert excess(subproblem, step) < 1e-4
    assert capacity / 2 < backend.report()["binaries"] <= capacity


class StandingStill:
    capacity = 1000

    def bits_for(self, coordinates):
        return 3

    def choose(self, form, encoding):
        return np.zeros(len(encoding.step))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("penalty", [np.inf, 1e3])
def test_without_the_sampler_the_step_does_not_depend_on_the_cost(kind, penalty):
    subproblem = control_subproblem(0, **KINDS[kind])
    subproblem = replace(subproblem, penalties=np.full(len(subproblem.offsets), penalty))
    other = replace(subproblem, gradient=-subproblem.gradient, hessian=3 * subproblem.hessian)
    first, second = (
        DefaultMethod(StandingStill(), 0, Settings()).solve(each).step
        for each in (subproblem, other)
    )
    assert np.array_equal(first, second)
    assert excess(subproblem, first) > 0.1


def out_of_reach(kind):
    subproblem = control_subproblem(0, **KINDS[kind])
    offsets = subproblem.offsets.copy()
    offsets[4] += 5.0
    return replace(subproblem, offsets=offsets)


@pytest.mark.parametrize("kind", ["plain", "cones", "repeated rows"])
def test_rows_that_cannot_hold_cost_no_call(kind):
    backend, subproblem = annealing(), out_of_reach(kind)
    assert ClarabelBackend().solve(subproblem).status == "infeasible"
    assert (backend.solve(subproblem).status, backend.calls) == ("infeasible", 0)


@pytest.mark.parametrize("kind", ["plain", "cones"])
def test_an_elastic_step_gains_nearly_all_there_is(kind):
    subproblem = out_of_reach(kind)
    subproblem = replace(subproblem, penalties=np.full(len(subproblem.offsets), 30.0))
    step = annealing().solve(subproblem).step
    assert -1e-6 < excess(subproblem, step) < 0.05 * excess(subproblem, 0 * step)


def test_no_freedom_costs_no_call():
    subproblem = control_subproblem(0)
    step = ClarabelBackend().solve(subproblem).step
    backend = annealing()
    answer = backend.solve(replace(subproblem, lower=step, upper=step))
    assert (answer.status, backend.calls) == ("solved", 0)
    assert np.array_equal(answer.step, step)


def test_a_box_without_rows_reaches_its_closed_form():
    base = control_subproblem(0)
    none = np.zeros(0)
    rows = sparse.csr_array((0, len(base.gradient)))
    box = replace(
        base, rows=rows, offsets=none, cones=Cones(0, 0), penalties=none, multipliers=none
    )
    step, _ = solved_repeatedly(annealing(), box)
    best = np.clip(-box.gradient / box.hessian.diagonal(), box.lower, box.upper)
    assert step == pytest.approx(best, abs=1e-3)


def test_a_restored_back_end_continues_alike():
    subproblem, first, second = control_subproblem(0), annealing(), annealing()
    first.solve(subproblem)
    second.restore(first.snapshot())
    assert np.array_equal(first.solve(subproblem).step, second.solve(subproblem).step)
    assert first.calls == second.calls


def test_a_damaged_snapshot_is_refused():
    backend = annealing()
    snapshot = backend.snapshot()
    snapshot["memory"]["sweeps"] = -1
    with pytest.raises(ValueError, match="out of range"):
        backend.restore(snapshot)


@pytest.mark.parametrize("kind", ["plain", "unstable", "cones", "repeated rows"])
def test_windows_lead_to_the_minimiser(kind, monkeypatch):
    """No dense matrix has more columns than a window, and the grid has three times as many."""
    monkeypatch.setattr(windows, "NULL_SPACE", NullSpaceSettings(least_window=16))
    monkeypatch.setattr(Region, "basis", property(lambda _: pytest.fail("the whole null space")))
    subproblem = control_subproblem(0, **KINDS[kind] | {"segments": 24})
    backend = annealing(capacity=24, reads=2, sweeps=50)
    step, _ = solved_repeatedly(backend, subproblem, times=12)
    assert abs(excess(subproblem, step)) < 1e-4 * abs(subproblem.cost(step))


def test_a_free_variable_does_not_fill_the_factors():
    size = 2000
    chain = sparse.eye_array(size, size + 1, k=1) - sparse.eye_array(size, size + 1)
    rows = sparse.hstack([chain, np.full((size, 1), 0.1)], format="csr")
    system = SaddlePoint(rows, np.full(size, 1e-13))
    move, _ = system.solve(np.random.default_rng(0).normal(size=size + 2))
    assert np.abs(rows @ move).max() < 1e-9 < np.abs(move).max()
    assert system._factors.nnz < 30 * size
