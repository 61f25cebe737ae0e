"""The shipped transfer with a free date, against Radau collocation with free switching times."""

import numpy as np
import pytest
from support.solving import converged, solve_named


def test_the_best_date_is_found_with_no_guess():
    result = converged(solve_named("mars_window"))
    assert result.outputs["final_mass"] == pytest.approx(699.0988, abs=0.015)
    assert abs(result.dates["launch"] - np.datetime64("2028-11-16T06:08")) < np.timedelta64(3, "h")


def test_the_local_hybrid_sampler_agrees_with_clarabel():
    exact, sampled = (
        converged(solve_named("mars_window", backend=backend, segments=12))
        for backend in ("clarabel", "hybrid")
    )
    assert sampled.qubo["calls"] > 0
    assert sampled.objective == pytest.approx(exact.objective, rel=1e-3)
