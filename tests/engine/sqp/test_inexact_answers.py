"""A back end's bad answers near an optimum must not cost the optimum."""

from dataclasses import replace

import numpy as np
import pytest
from support.solving import converged, solve_named

from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend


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
