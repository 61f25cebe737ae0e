"""No job is paid for twice, or unannounced, whoever opens the client. All on the stand-in."""

import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dimod
import pytest
from dwave.cloud import Client
from dwave.cloud.api import Problems
from dwave.system import DWaveSampler, EmbeddingComposite, LeapHybridSampler
from support.leap_server import TOKEN
from support.qubos import dense_qubo
from support.solving import solve_named
from urllib3.connection import HTTPConnection

from quscp_dsl.backends.qubo.samplers.cloud.budget import allowance
from quscp_dsl.core.errors import OptionError, SolverUnavailableError
from quscp_dsl.core.subproblem import BudgetSpentError

QUBO = dense_qubo(4, 2, seed=1)
GROUND = dimod.ExactSolver().sample(QUBO).first.energy


class OpensItsOwnClient:
    """As Kerberos does: a client for each call, and several jobs, from another thread."""

    def sample(self, bqm):
        def three_jobs():
            with DWaveSampler() as chip:
                answers = [EmbeddingComposite(chip).sample(bqm, num_reads=20) for _ in range(3)]
                return dimod.concatenate(answers)

        with ThreadPoolExecutor(1) as pool:
            try:
                return pool.submit(three_jobs).result()
            except Exception as fault:
                raise RuntimeError("the workflow failed") from fault


KINDS = {
    "hybrid": {"backend": "hybrid"},
    "qpu": {"backend": "qpu"},
    "dimod": {"backend": "dimod", "sampler": LeapHybridSampler},
}
each_kind = pytest.mark.parametrize("kind", KINDS)


@each_kind
@pytest.mark.parametrize(
    ("stage", "faults"),
    [
        ("poll", ["dropped"]),
        ("poll", [429]),
        ("poll", ["garbled"]),
        ("download", ["dropped", 503, 404]),
        ("download", ["garbled"]),
    ],
)
def test_an_accepted_job_is_recovered_by_its_id(leap, device, kind, stage, faults):
    leap.later[stage] = list(faults)
    cloud = device(**KINDS[kind])
    assert cloud.sample(QUBO, 0).first.energy == pytest.approx(GROUND)
    assert not leap.later[stage]
    assert len(leap.submissions) == cloud.statistics()["paid_calls"] == 1
    assert cloud.statistics()["charged_seconds"] > 0


@each_kind
def test_a_job_that_cannot_be_fetched_is_named_and_not_sent_again(leap, device, kind):
    leap.later["download"] = [503] * 50
    with pytest.raises(SolverUnavailableError, match="job problem-0 was accepted") as failure:
        device(**KINDS[kind]).sample(QUBO, 0)
    assert len(leap.submissions) == 1
    assert TOKEN not in str(failure.value)


@each_kind
def test_a_refusal_inside_a_batch_reply_is_final(leap, device, kind):
    leap.fault = "refused"
    with pytest.raises(SolverUnavailableError, match="refused the request: Invalid parameter"):
        device(**KINDS[kind]).sample(QUBO, 0)
    assert len(leap.submissions) == 1


def test_a_failed_upload_costs_no_call(leap, device):
    leap.later["upload"] = [503]
    cloud = device("hybrid", max_calls=1)
    assert cloud.sample(QUBO, 0).first.energy == pytest.approx(GROUND)
    assert not leap.later["upload"]


def test_a_sampler_that_opens_its_own_client_is_refused_by_local(leap, device):
    with pytest.raises(OptionError, match="--local forbids"):
        device("dimod", sampler=OpensItsOwnClient, local=True).sample(QUBO, 0)
    assert not leap.requests


def test_its_jobs_are_announced_counted_and_capped(leap, device, caplog):
    seen = []
    leap.on_submission = lambda: seen.append(caplog.text.count("at most 4 calls"))
    cloud = device("dimod", sampler=OpensItsOwnClient, max_calls=4)
    assert not cloud.quantum
    cloud.sample(QUBO, 0)
    assert cloud.quantum
    assert "on D-Wave's Stand_in" in cloud.describe()
    with pytest.raises(BudgetSpentError):
        cloud.sample(QUBO, 1)
    assert seen == [1] * 4
    assert cloud.statistics()["paid_calls"] == 4


@pytest.mark.parametrize("line", ["DWaveSampler()", "Problems.from_config()"])
def test_local_holds_while_the_samplers_module_is_imported(
    leap, device, tmp_path, monkeypatch, line
):
    imports = "from dwave.system import DWaveSampler\nfrom dwave.cloud.api import Problems\n"
    (tmp_path / "eager.py").write_text(f"{imports}sampler = {line}\n")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(OptionError, match="--local forbids"):
        device("dimod", sampler="eager:sampler", local=True)
    assert not leap.requests


def test_local_keeps_a_problem_from_being_uploaded(leap, device):
    with LeapHybridSampler() as ready:
        before = len(leap.requests)
        with pytest.raises(OptionError, match="--local forbids"):
            device("dimod", sampler=ready, local=True).sample(QUBO, 0)
    assert len(leap.requests) == before


def test_the_users_own_clients_are_left_alone_outside_a_solve(leap, device):
    device("dimod", sampler=dimod.ExactSolver, local=True).sample(QUBO, 0)
    with Client.from_config() as client, Problems.from_config():
        assert client.get_solvers()


def test_solves_share_an_allowance_and_print_no_notice(leap, caplog):
    with allowance(3) as account:
        for _ in range(2):
            result = solve_named("earth_mars", backend="hybrid", segments=4, builder="matrix")
            assert (result.status, result.stop_rule) == ("limit", "max_calls")
    assert account.spent == len(leap.submissions) == 3
    assert "paid solver" not in caplog.text


def test_kerberos(leap, caplog):
    pytest.importorskip("hybrid")
    options = {"backend": "dimod", "sampler": "hybrid:KerberosSampler", "builder": "matrix"}
    with pytest.raises(OptionError, match="--local forbids"):
        solve_named("earth_mars", segments=4, local=True, **options)
    assert not leap.requests
    result = solve_named("earth_mars", segments=4, max_calls=2, **options)
    assert (result.status, result.qubo["paid_calls"], len(leap.submissions)) == ("limit", 2, 2)
    assert "at most 2 calls" in caplog.text


@each_kind
def test_a_tls_error_sends_no_job_beneath_the_meter(leap, device, monkeypatch, tmp_path, kind):
    """The server gets each job, and its reply is lost. Ocean would send it ten more times."""
    leap.configure(monkeypatch, tmp_path, retries=10, extra="http_retry_other = 10")
    real = HTTPConnection.getresponse

    def reply_lost(connection):
        reply = real(connection)
        if leap.requests[-1] == ("POST", "/problems/"):
            reply.close()
            raise ssl.SSLError("bad record mac")
        return reply

    with LeapHybridSampler() as made_earlier:
        cloud = device(**KINDS[kind] | ({"sampler": made_earlier} if kind == "dimod" else {}))
        monkeypatch.setattr(HTTPConnection, "getresponse", reply_lost)
        with pytest.raises(SolverUnavailableError, match="3 attempts"):
            cloud.sample(QUBO, 0)
    assert len(leap.submissions) == cloud.statistics()["paid_calls"] == 3


@contextmanager
def sampling_in_another_thread(device, **options):
    """A second solve, whose classical sampler is in the middle of a call throughout the block."""
    has_begun, may_end = threading.Event(), threading.Event()

    class Waits:
        def sample(self, bqm):
            has_begun.set()
            assert may_end.wait(60)
            return dimod.ExactSolver().sample(bqm)

    other = device("dimod", sampler=Waits, **options)
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(other.sample, QUBO, 0)
        assert has_begun.wait(60)
        try:
            yield other
        finally:
            may_end.set()
    assert answer.result().first.energy == pytest.approx(GROUND)


def test_the_threads_of_a_local_solve_cannot_pay_through_a_later_solve(leap, device):
    class BesideAnotherSolve(OpensItsOwnClient):
        def sample(self, bqm):
            with sampling_in_another_thread(device):
                return super().sample(bqm)

    with pytest.raises(OptionError, match="--local forbids"):
        device("dimod", sampler=BesideAnotherSolve, local=True).sample(QUBO, 0)
    assert not leap.requests


def test_a_job_of_unknown_owner_keeps_to_every_cap_and_makes_no_run_quantum(leap, device):
    cloud = device("dimod", sampler=OpensItsOwnClient, max_calls=2)
    with sampling_in_another_thread(device) as classical, pytest.raises(BudgetSpentError):
        cloud.sample(QUBO, 0)
    assert len(leap.submissions) == cloud.statistics()["paid_calls"] == 2
    assert not classical.quantum


@pytest.mark.parametrize("backend", ["hybrid", "qpu"])
def test_the_cloud_back_ends_work_beside_a_local_sampler(leap, device, backend):
    leap.later["download"] = [503]
    with sampling_in_another_thread(device, local=True):
        assert device(backend).sample(QUBO, 0).first.energy == pytest.approx(GROUND)


def test_no_job_is_sent_again_after_the_run_has_ended(leap, device):
    cloud = device("hybrid")
    leap.fault, leap.on_submission = "failure", cloud._meter.close
    with pytest.raises(SolverUnavailableError):
        cloud.sample(QUBO, 0)
    assert len(leap.submissions) == 1
