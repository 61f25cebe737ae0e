"""A back end's bad answers near an optimum must not cost the optimum."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.solving import converged, solve_named

from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend
from quscp_dsl.engine.sqp.stopping import BestAcceptable
from quscp_dsl.engine.stages.tolerances import Tolerances


def test_the_multipliers_of_a_wild_answer_are_not_kept(monkeypatch):
    options = {"segments": 20, "backend": "clarabel"}
    plain, solve, calls = (
        converged(solve_named("orbit_raising", **options)),
        ClarabelBackend.solve,
        [],
    )

    def once_wild(self, subproblem):
        calls.append(answer := solve(self, subproblem))
        if len(calls) != plain.iterations:
            return answer
        step = np.clip(np.full(len(answer.step), 0.5), subproblem.lower, subproblem.upper)
        return replace(answer, step=step, multipliers=1e10 * answer.multipliers)

    monkeypatch.setattr(ClarabelBackend, "solve", once_wild)
    result = converged(solve_named("orbit_raising", **options))
    before, wild = result.data["history"][plain.iterations - 2 : plain.iterations]
    assert (wild["accepted"], wild["stationarity"]) == (False, before["stationarity"])
    assert result.objective == pytest.approx(plain.objective, rel=1e-8)


def iterate(cost, violation=0.0):
    return SimpleNamespace(evaluation=SimpleNamespace(cost=cost, violation=violation))


def test_a_stuck_stage_returns_only_to_an_iterate_whose_bound_has_held():
    kept, best = BestAcceptable(Tolerances(acceptable_stationarity=1e-2)), iterate(1.0)
    kept.offer(iterate(1.1), "loose", 0.1)
    assert kept.instead_of(iterate(1.1), 0.5) is None
    kept.offer(best, "its own", 1e-3)
    kept.offer(iterate(0.9, violation=1e-3), "infeasible", 1e-5)
    assert kept.instead_of(iterate(1 - 1e-4), 0.5) == (best, "its own")
    assert kept.instead_of(iterate(1 - 1e-2), 0.5) is None
    assert kept.instead_of(iterate(1 - 1e-4), 5e-3) is None
