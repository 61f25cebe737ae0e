"""Simulations, sensitivities and controllers on a few generated models."""

import pytest

from generator.after_optimum import Optimum
from generator.cases import case_of


@pytest.mark.parametrize(("family", "seed"), [("linear_quadratic.regulator", 91049)])
def test_after_a_generated_optimum(family, seed, tmp_path):
    optimum = Optimum(case_of(seed, family), tmp_path)
    for check in (optimum.replay, optimum.runs, optimum.sensitivity, optimum.closed_loop):
        check()
