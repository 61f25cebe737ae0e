"""The judge, the workers and the shrinking must be able to report each kind of failure."""

import math
import os
from dataclasses import replace

import numpy as np
import pytest

from generator.cases import build, case_of
from generator.description import Answer
from generator.families.tariffs import local_minima
from generator.judging import Outcome, judge
from generator.shrinking import shrink
from generator.solving import Report, solve_case
from generator.workers import Pool

TWO_VALLEYS = Answer(100.0, 0.5, lambda: [150.0])
IMPOSSIBLE = Answer(None)


@pytest.mark.parametrize(
    ("answer", "status", "value", "outcome"),
    [
        (TWO_VALLEYS, "converged", 100.4, Outcome.RIGHT),
        (TWO_VALLEYS, "converged", 100.6, Outcome.WRONG),
        (TWO_VALLEYS, "converged", 99.4, Outcome.WRONG),
        (TWO_VALLEYS, "converged", 150.1, Outcome.LOCAL),
        (TWO_VALLEYS, "converged", math.nan, Outcome.WRONG),
        (TWO_VALLEYS, "converged", None, Outcome.WRONG),
        (TWO_VALLEYS, "infeasible", 100.0, Outcome.FALSE_STATUS),
        (TWO_VALLEYS, "unbounded", 100.0, Outcome.FALSE_STATUS),
        (TWO_VALLEYS, "stalled", 100.0, Outcome.UNSOLVED),
        (IMPOSSIBLE, "converged", 1.0, Outcome.WRONG),
        (IMPOSSIBLE, "infeasible", 1.0, Outcome.RIGHT),
        (IMPOSSIBLE, "stalled", 1.0, Outcome.RIGHT),
        (IMPOSSIBLE, "unbounded", 1.0, Outcome.FALSE_STATUS),
        (IMPOSSIBLE, "failed", None, Outcome.UNSOLVED),
    ],
)
def test_outcomes(answer, status, value, outcome):
    assert judge(answer, status, value) == outcome


def test_a_plateau_beside_a_slope_is_no_local_optimum():
    assert local_minima(np.array([5.0, 5, 5, 4, 2, 2, 3, 3, 6, 4])) == [2, 4]


def edited(case, old, new):
    assert old in case.written.text
    return replace(case, written=replace(case.written, text=case.written.text.replace(old, new)))


def test_a_solve_of_a_slightly_different_model_is_wrong():
    case = case_of(1, "least_time.rest_to_rest", ("magnitudes", "units"))
    assert solve_case(case).outcome == Outcome.RIGHT
    assert solve_case(edited(case, "x' = v", "x' = 0.97 * v")).outcome == Outcome.WRONG
    assert solve_case(edited(case, "x' = v", "x' = 0 * v")).outcome == Outcome.FALSE_STATUS
    assert solve_case(case, cpu_limit=0).outcome == Outcome.UNSOLVED
    refused = solve_case(edited(case, "x' = v", "x' = speed"))
    assert refused.outcome == Outcome.CRASH
    assert "unknown name 'speed'" in refused.message


def misbehaving(case, backend, cpu_limit):
    while case.recipe.seed == 1:
        pass
    if case.recipe.seed == 2:
        os._exit(3)
    return Report(case.recipe, Outcome.RIGHT)


def test_workers_report_a_hang_and_a_death_and_go_on(monkeypatch, request):
    # A new process finds `misbehaving` by its module's name, which pytest gives from the root.
    monkeypatch.syspath_prepend(request.config.rootpath)
    with Pool(2, cpu_limit=0.1, solver=misbehaving) as pool:
        reports = list(pool.solve(case_of(seed).recipe for seed in range(4)))
    outcomes = {report.recipe.seed: report.outcome for report in reports}
    assert outcomes == {0: Outcome.RIGHT, 1: Outcome.HANG, 2: Outcome.CRASH, 3: Outcome.RIGHT}


def test_shrinking_keeps_only_the_cause_of_a_failure():
    def solve(recipe):
        case = build(recipe)
        fails = "idle_state" in case.recipe.rewritings and case.model.constants["goal"].value > 1.5
        return Report(case.recipe, Outcome.WRONG if fails else Outcome.RIGHT)

    case = case_of(1, "least_time.against_drag", ("idle_state", "units", "cut_into_phases"))
    failure = solve(case.recipe)
    assert failure.outcome == Outcome.WRONG
    smallest = build(shrink(failure, solve).recipe)
    values = {name: constant.value for name, constant in smallest.model.constants.items()}
    assert smallest.recipe.rewritings == ("idle_state",)
    assert values["goal"] == float(f"{case.model.constants['goal'].value:.1g}")
    assert (values["push"], values["brake"]) == (1, -1)
