"""Ocean's real clients against the loopback stand-in."""

import json
import logging
import traceback

import dimod
import pytest
from dwave.cloud.config import load_config
from dwave.system import DWaveSampler, EmbeddingComposite
from dwave.system.coupling_groups import coupling_groups
from support.leap_server import ACCESS_MICROSECONDS, TOKEN
from support.qubos import dense_qubo

from quscp_dsl.backends.qubo.samplers.device import DoesNotFitError
from quscp_dsl.core.errors import OptionError, SolverUnavailableError
from quscp_dsl.core.subproblem import BudgetSpentError
from quscp_dsl.options import DECLARATIONS
from quscp_dsl.options.device import DEFAULT_PAID_CALLS

QUBO = dense_qubo(4, 2, seed=1)
GROUND = dimod.ExactSolver().sample(QUBO).first.energy
both = pytest.mark.parametrize("backend", ["hybrid", "qpu"])


@both
def test_finds_the_ground_state_and_records_the_time(leap, device, backend):
    cloud = device(backend)
    for seed in range(2):
        assert cloud.sample(QUBO, seed).first.energy == pytest.approx(GROUND)
    statistics = json.loads(json.dumps(cloud.statistics(), allow_nan=False))
    assert cloud.quantum
    assert statistics["solver"] in cloud.describe()
    assert statistics["paid_calls"] == len(leap.submissions) == 2
    assert statistics["access_seconds"] == pytest.approx(2e-6 * ACCESS_MICROSECONDS)


@both
def test_local_never_contacts_the_cloud(leap, device, backend):
    local = device(backend, local=True)
    local.sample(QUBO, 0)
    assert not leap.requests
    assert not local.quantum
    assert "quantum" not in local.describe()


@pytest.mark.parametrize(
    ("backend", "notice"),
    [
        ("hybrid", "stand_in_hybrid: at most 7 calls and about 21 s of solver time"),
        ("qpu", "Stand_in_pegasus: at most 7 calls and about 0.288 s"),
    ],
)
def test_the_notice_comes_once_before_the_first_paid_call(leap, device, caplog, backend, notice):
    seen = []
    leap.on_submission = lambda: seen.append(caplog.text.count(notice))
    cloud = device(backend, max_calls=7)
    cloud.sample(QUBO, 0)
    cloud.sample(QUBO, 1)
    assert seen == [1, 1], caplog.text


def test_retries_count_against_the_announced_calls(leap, device):
    leap.faults = {0: "busy"}
    cloud = device("hybrid", max_calls=3)
    cloud.sample(QUBO, 0)
    cloud.sample(QUBO, 1)
    with pytest.raises(BudgetSpentError):
        cloud.sample(QUBO, 2)
    assert len(leap.submissions) == 3


def test_no_retry_oversteps_the_announced_calls(leap, device):
    leap.fault = "failure"
    with pytest.raises(SolverUnavailableError):
        device("hybrid", max_calls=1).sample(QUBO, 0)
    assert len(leap.submissions) == 1


def test_a_model_sets_nothing_that_raises_the_price(leap, device):
    assert device("hybrid").call_limit == DEFAULT_PAID_CALLS
    for name in ("backend", "sampler", "local", "reads", "anneal_time", "hybrid_time", "topology"):
        assert not DECLARATIONS[name].in_model


def test_a_larger_qubo_does_not_buy_more_hybrid_time(leap, device):
    large = dense_qubo(50, 3, seed=0)
    cloud = device("hybrid")
    assert cloud.capacity == 100
    with pytest.raises(DoesNotFitError, match="--hybrid-time 4 ") as refusal:
        cloud.sample(large, 0)
    assert (refusal.value.binaries, refusal.value.fits, leap.submissions) == (150, 100, [])
    device("hybrid", hybrid_time=4).sample(large, 0)
    assert leap.submissions[0]["params"] == {"time_limit": 4}


def test_the_qpu_gets_the_options_and_one_embedding(leap, device):
    cloud = device("qpu", reads=17, anneal_time=50)
    assert len(cloud.sample(dense_qubo(8, 3, seed=0), 0)) == 17
    cloud.sample(dense_qubo(8, 3, seed=1), 1)
    first, second = leap.submissions
    assert first["params"] == {"num_reads": 17, "annealing_time": 50, "auto_scale": False}
    assert first["physical"].variables == second["physical"].variables
    assert cloud.statistics()["qubits"] == len(first["physical"])


def test_zephyr_is_chosen_by_option_and_its_coupling_groups_are_respected(leap, device):
    device("qpu", topology="zephyr").sample(dense_qubo(6, 3, seed=0), 0)
    (job,) = leap.submissions
    assert job["solver"]["name"] == "Stand_in_zephyr"
    leap.solvers["Stand_in_zephyr"]["per_group_coupling_range"] = [-1.0, 1.0]
    device("qpu", topology="zephyr").sample(dense_qubo(6, 3, seed=0), 0)
    with DWaveSampler(solver="Stand_in_zephyr") as sampler:
        groups = list(coupling_groups(sampler.to_networkx_graph()))
    couplings = leap.submissions[1]["physical"].quadratic
    sums = [sum(couplings.get(edge, 0) for edge in group) for group in groups]
    assert max(map(abs, sums)) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("backend", "options", "message"),
    [
        ("qpu", {"reads": 1001}, "reads is from 1 to 1000"),
        ("qpu", {"anneal_time": 0.5}, "anneal_time is from 1 to 2000"),
        ("qpu", {"reads": 1000, "anneal_time": 2000}, "allows 1 s"),
        ("hybrid", {"hybrid_time": 1}, "hybrid_time is from 3 to 3600"),
    ],
)
def test_limits_come_from_the_solver(leap, device, backend, options, message):
    with pytest.raises(OptionError, match=message):
        device(backend, **options)


@both
@pytest.mark.parametrize("fault", ["busy", "failure"])
def test_a_passing_fault_is_retried(leap, device, backend, fault):
    leap.faults = {0: fault, 1: fault}
    assert device(backend).sample(QUBO, 0).first.energy == pytest.approx(GROUND)


@both
@pytest.mark.parametrize(
    ("fault", "message", "submissions"),
    [
        ("busy", "cannot be reached.*3 attempts", 3),
        ("failure", "solver failed.*3 attempts", 3),
        ("offline", "gone offline", 1),
        ("quota", "solver time is spent", 1),
    ],
)
def test_a_lasting_fault_is_named(leap, device, caplog, backend, fault, message, submissions):
    caplog.set_level(1)
    caplog.set_level(1, "dwave.cloud")
    leap.fault = fault
    with pytest.raises(SolverUnavailableError, match=message) as failure:
        device(backend).sample(QUBO, 0)
    assert len(leap.submissions) == submissions
    assert TOKEN not in "".join(traceback.format_exception(failure.value))
    assert "[token]" in caplog.text
    assert TOKEN not in caplog.text


def test_a_problem_that_stays_queued_is_not_sent_again(leap, device, monkeypatch, tmp_path):
    leap.configure(monkeypatch, tmp_path, extra="polling_timeout = 0.2")
    leap.fault = "stuck"
    with pytest.raises(SolverUnavailableError, match="no answer"):
        device("hybrid").sample(QUBO, 0)
    assert len(leap.submissions) == 1


@both
def test_a_bad_token(leap, device, monkeypatch, backend):
    monkeypatch.setenv("DWAVE_API_TOKEN", "WRONG-123456")
    with pytest.raises(SolverUnavailableError, match="refused the API token") as failure:
        device(backend)
    assert "WRONG" not in "".join(traceback.format_exception(failure.value))


def test_a_token_pasted_with_a_line_break_is_not_quoted(leap, device, monkeypatch):
    monkeypatch.setenv("DWAVE_API_TOKEN", "PASTED-123456\n")
    with pytest.raises(SolverUnavailableError) as failure:
        device("hybrid")
    assert "PASTED" not in "".join(traceback.format_exception(failure.value))


@both
def test_no_solver_online(leap, device, backend):
    leap.online = False
    with pytest.raises(SolverUnavailableError, match=r"no D-Wave solver .* is online"):
        device(backend)


def test_a_server_that_goes_away(leap, device):
    cloud = device("qpu")
    leap.close()
    with pytest.raises(SolverUnavailableError, match="cannot be reached"):
        cloud.sample(QUBO, 0)


@pytest.mark.parametrize("text", [f"token = {TOKEN}", f"[prod]\ntoken = %{TOKEN}"])
def test_a_damaged_configuration_is_no_silent_local_run(leap, device, tmp_path, caplog, text):
    caplog.set_level(logging.DEBUG)
    (tmp_path / "dwave.conf").write_text(text)
    with pytest.raises(SolverUnavailableError, match="configuration cannot be read") as failure:
        device("hybrid")
    assert TOKEN not in "".join(traceback.format_exception(failure.value)) + caplog.text


def test_without_a_stand_in_ocean_is_still_held_to_loopback():
    config = load_config()
    assert "token" not in config
    for name in ("endpoint", "leap_api_endpoint", "metadata_api_endpoint"):
        assert config[name].startswith("http://127.0.0.1:")


def test_a_cloud_sampler_given_to_dimod_is_metered(leap, device, caplog):
    name = "dwave.system:LeapHybridSampler"
    with pytest.raises(OptionError, match="--local forbids"):
        device("dimod", sampler=name, local=True)
    assert not leap.requests
    with DWaveSampler() as chip:
        wrapped = EmbeddingComposite(chip)
        with pytest.raises(OptionError, match="--local forbids"):
            device("dimod", sampler=wrapped, local=True).sample(QUBO, 0)
        assert not leap.submissions
        metered = device("dimod", sampler=wrapped)
        metered.sample(QUBO, 0)
        assert metered.quantum
    cloud = device("dimod", sampler=name, max_calls=1)
    assert cloud.sample(QUBO, 0).first.energy == pytest.approx(GROUND)
    assert "at most 1 calls" in caplog.text
    with pytest.raises(BudgetSpentError):
        cloud.sample(QUBO, 1)
