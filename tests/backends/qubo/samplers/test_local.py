"""Local samplers, ours and the user's, against exhaustive search."""

import dimod
import numpy as np
import pytest
from dwave.samplers import RandomSampler
from support.qubos import dense_qubo

from quscp_dsl.backends.qubo.samplers.device import DoesNotFitError
from quscp_dsl.core.errors import OptionError, QuscpError, SolverUnavailableError

LOCAL = ["neal", "tabu", "lattice", "hybrid", "qpu"]


@pytest.mark.parametrize("backend", LOCAL)
def test_small_qubos_against_exhaustive_search(device, backend):
    local = device(backend)
    for seed, (variables, bits) in enumerate([(1, 1), (1, 3), (3, 2), (5, 2), (3, 3)]):
        bqm = dense_qubo(variables, bits, seed)
        samples = local.sample(bqm, seed)
        assert samples.vartype is dimod.BINARY
        np.testing.assert_allclose(samples.record.energy, bqm.energies(samples), atol=1e-9)
        levels = np.sort(dimod.ExactSolver().sample(bqm).record.energy)
        # Chains freeze before the lowest bits settle, so the QPU may be a level or two up.
        assert samples.first.energy <= levels[len(levels) // 200 if backend == "qpu" else 0] + 1e-9
    assert not local.quantum
    assert "classical" in local.describe()


@pytest.mark.parametrize("backend", LOCAL)
def test_the_seed_alone_fixes_the_samples(device, backend):
    bqm = dense_qubo(20, 3, seed=0, condition=1000)
    used = device(backend)
    other = used.sample(bqm, 2**31 - 1).record.sample
    samples = used.sample(bqm, 5).record.sample
    np.testing.assert_array_equal(samples, device(backend).sample(bqm, 5).record.sample)
    assert not np.array_equal(samples, other)


@pytest.mark.parametrize("backend", LOCAL)
def test_uncoupled_flat_and_badly_scaled_qubos(device, backend):
    local = device(backend, reads=3)
    uncoupled = dimod.BQM({"a": 1, "b": -1e-3, "c": 0}, {}, 0, "BINARY")
    assert local.sample(uncoupled, 0).first.energy == pytest.approx(-1e-3)
    flat = dimod.BQM({"a": 0, "b": 0}, {("a", "b"): 0}, 0, "BINARY")
    assert local.sample(flat, 0).record.sample.shape == (3, 2)


def test_a_qubo_too_large_for_tabu_search(device):
    bqm = dimod.BQM(-np.ones(4001), {}, 0, "BINARY")
    with pytest.raises(DoesNotFitError, match="4001 binaries"):
        device("tabu").sample(bqm, 0)
    assert device("hybrid", reads=1).sample(bqm, 0).first.energy == -4001


@pytest.mark.parametrize(
    "sampler",
    [
        "dwave.samplers:RandomSampler",
        "dwave.samplers:SteepestDescentSolver",
        RandomSampler,
        RandomSampler(),
    ],
)
def test_any_sampler_gets_the_seed_and_as_many_reads_as_neal(device, sampler):
    bqm = dense_qubo(10, 3, seed=0)
    custom = device("dimod", sampler=sampler)
    samples = custom.sample(bqm, 3)
    assert len(samples) == len(device("neal").sample(bqm, 3))
    np.testing.assert_array_equal(samples.record.sample, custom.sample(bqm, 3).record.sample)


def test_exhaustive_search_gets_small_qubos_only(device):
    exact = device("dimod", sampler="dimod:ExactSolver")
    bqm = dense_qubo(exact.capacity // 3, 3, seed=0)
    assert exact.sample(bqm, 0).first.energy == pytest.approx(
        device("hybrid").sample(bqm, 0).first.energy
    )
    with pytest.raises(OptionError, match="this QUBO has 60"):
        exact.sample(dense_qubo(20, 3, seed=0), 0)


def test_a_minimal_sampler_in_the_working_folder(device, tmp_path, monkeypatch):
    (tmp_path / "all_up_sampler.py").write_text(
        "import dimod\n"
        "class AllUp:\n"
        "    def sample(self, bqm):\n"
        "        bqm.scale(0)\n"
        "        return dimod.SampleSet.from_samples(dict.fromkeys(bqm.variables, 1), 'SPIN', 7)\n"
    )
    monkeypatch.chdir(tmp_path)
    bqm = dimod.BQM({"a": 1, "b": 2}, {("a", "b"): 4}, 8, "BINARY")
    best = device("dimod", sampler="all_up_sampler:AllUp").sample(bqm, 0).first
    assert (best.sample, best.energy) == ({"a": 1, "b": 1}, 15)


@pytest.mark.parametrize(
    ("sampler", "status", "message"),
    [
        (None, 2, "needs --sampler"),
        ("dimod.ExactSolver", 2, "takes MODULE:CLASS"),
        ("pathlib:Path", 2, "no method 'sample'"),
        (3, 2, "no method 'sample'"),
        ("dimod:TruncateComposite", 2, "needs arguments"),
        ("no_such_module:Sampler", 3, "cannot import"),
        ("dimod:ExactSolvr", 3, "did you mean 'ExactSolver'"),
    ],
)
def test_a_missing_or_bad_sampler(device, sampler, status, message):
    with pytest.raises(QuscpError, match=message) as failure:
        device("dimod", sampler=sampler)
    assert failure.value.exit_status == status


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: 1 / 0, "failed: ZeroDivisionError"),
        (lambda: {"a": 1}, "dict, not a dimod.SampleSet"),
        (lambda: dimod.SampleSet.from_samples([], "BINARY", []), "no samples"),
        (
            lambda: dimod.SampleSet.from_samples({"b": 1}, "BINARY", 0),
            "no value for the variable a",
        ),
        (lambda: dimod.SampleSet.from_samples({"a": 2}, "BINARY", 0), "not binary"),
    ],
)
def test_a_sampler_that_misbehaves(device, answer, message):
    class Faulty:
        def sample(self, bqm):
            return answer()

    with pytest.raises(SolverUnavailableError, match=message):
        device("dimod", sampler=Faulty).sample(dimod.BQM({"a": 1}, {}, 0, "BINARY"), 0)
