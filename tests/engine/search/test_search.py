"""The search of windows, revolutions and `starts`."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.solving import converged, model_path, solve_text

from quscp_dsl.api import screening
from quscp_dsl.core.dates import DAY, parse_date
from quscp_dsl.core.errors import OptionError
from quscp_dsl.language.ephemeris.de421 import body_state, gm

CASES = Path(__file__).parent / "cases"
DECADE = (CASES / "mars_decade.ocp").read_text()
# The cost has a well in each period of the sine, and the deepest is far from the middle.
WELLS = """
    free a in 0 .. 30
    time t from 0 to 1
    state x
    control u
    x' = u
    initial x = 0
    final x = 2 + sin(a) - a / 30
    minimize integral(u^2)
"""


@pytest.fixture(scope="module")
def decade():
    return converged(solve_text(DECADE))


def test_the_best_of_five_windows_is_found_and_all_are_listed(decade):
    """The dates and masses are CasADi's, from one start in each window."""
    dates = ["2035-05-17", "2033-02-17", "2030-12-27", "2028-11-16", "2026-10-12"]
    windows = decade.data["windows"]
    assert decade.objective == pytest.approx(748.06, abs=0.75)
    masses = [748.059, 745.608, 726.191, 698.876, 671.218]
    assert [it["objective"] for it in windows] == pytest.approx(masses, abs=2)
    days = [parse_date(it) / DAY for it in dates]
    assert [it["start"] for it in windows] == pytest.approx(days, abs=3)
    assert all(it[:7] in decade.summary() for it in dates)


@pytest.mark.parametrize("iterations", [2, 8])
def test_a_search_that_is_stopped_resumes_to_the_same_answer(decade, iterations, tmp_path):
    stopped = solve_text(DECADE, max_iterations=iterations)
    assert stopped.status == "limit" and stopped.iterations == iterations
    stopped.save(tmp_path / "stopped.json")
    resumed = converged(solve_text(DECADE, resume=tmp_path / "stopped.json"))
    assert resumed.objective == pytest.approx(decade.objective, rel=1e-6)
    assert sum("screened" in row["stage"] for row in resumed.history) == 5


def test_a_guessed_date_keeps_its_window():
    result = converged(solve_text(DECADE + 'guess launch = date("2028-11-01")\n'))
    assert result.objective == pytest.approx(698.876, abs=0.75)


def test_a_sampler_solves_only_the_chosen_start_and_from_its_guess():
    result = solve_text(DECADE, backend="neal", segments=8, max_calls=1)
    stages = [row["stage"] for row in result.history if row["calls"]]
    assert all(row["calls"] == 0 for row in result.history if "screened" in row["stage"])
    assert all(it.startswith("finalist 1") for it in stages)
    assert "Classical solves" in result.message and result.status == "limit"


def test_the_number_of_revolutions_is_searched():
    result = converged(solve_text((CASES / "dionysus_cartesian.ocp").read_text()))
    assert result.objective == pytest.approx(2718.33, abs=2.7)
    turns = [int(it["revolutions"]) for it in result.data["windows"]]
    assert turns[0] == 5 and len(set(turns)) == len(turns) > 2


def test_the_sample_return_beats_emtg_and_flies_in_scipy():
    """Its dates are guessed, since the survey of all four would take most of the time."""
    text = model_path("sample_return").read_text() + 'guess launch = date("2016-09-16")\n'
    for phase, days in (("outbound", 803), ("stay", 735), ("inbound", 530)):
        text = re.sub(f"(phase {phase} .*)", rf"\1\n  guess duration = {days}", text)
    result = converged(solve_text(text, segments=16))
    times, thrust = result.time * DAY, np.nan_to_num(result.controls["T"])

    def rates(t, x, own):
        push = own[0] + (own[1] - own[0]) * (t - span[0]) / (span[1] - span[0])
        gravity = -gm("sun") * x[:3] / np.linalg.norm(x[:3]) ** 3
        return [*x[3:6], *(gravity + push / x[6]), -np.linalg.norm(push) / 29526.13]

    state = np.r_[1e3 * result.states["r"][0], 1e3 * result.states["v"][0], result.states["m"][0]]
    for span, own in zip(pairwise(times), pairwise(thrust), strict=True):
        if span[1] > span[0]:
            state = solve_ivp(rates, span, state, "DOP853", args=[own], rtol=1e-11).y[:, -1]
    assert state[6] == pytest.approx(result.objective, abs=0.01) and state[6] > 1740.3
    assert np.linalg.norm(state[:3] - body_state("earth", times[-1])) < 1e6
    assert np.linalg.norm(state[3:6] - body_state("earth", times[-1], 1)) < 6001


def deepest_well():
    values = np.linspace(0, 30, 300_001)
    return ((2 + np.sin(values) - values / 30) ** 2).min()


@pytest.fixture(scope="module")
def wells():
    return converged(solve_text(WELLS, segments=4, starts=12, jobs=1))


def test_starts_are_spread_over_a_range(wells):
    assert wells.objective == pytest.approx(deepest_well(), abs=1e-6)
    assert len(wells.data["optima"]) >= 4


def rows_of(result):
    return [(row["stage"], row["objective"]) for row in result.history]


def test_other_processes_give_the_same_answer(wells, monkeypatch):
    monkeypatch.setattr(screening, "_WORTH_PROCESSES", 0.0)
    started = []
    monkeypatch.setattr(
        screening,
        "Worker",
        lambda name, new=screening.Worker: started.append(new(name)) or started[-1],
    )
    assert rows_of(solve_text(WELLS, segments=4, starts=12, jobs=2)) == rows_of(wells)
    assert len(started) == 2 and not any(it.is_alive for it in started)


def test_a_dask_cluster_gives_the_same_answer(wells):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        result = solve_text(WELLS, segments=4, starts=12, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 12
    assert rows_of(result) == rows_of(wells)


@pytest.mark.parametrize("where", [{"jobs": -1}, {"jobs": "all"}, {"scheduler": " "}])
def test_a_bad_place_to_screen_is_refused(where):
    with pytest.raises(OptionError, match=next(iter(where))):
        solve_text(WELLS, starts=4, **where)
