import dataclasses
import itertools
import os
import signal
import subprocess
import sys
from contextlib import closing

import dimod
import numpy as np
import pytest
from scipy import sparse
from support.forms import random_form

from quscp_dsl.backends.qubo.builders import pyqubo
from quscp_dsl.backends.qubo.builders.checks import NotFiniteError
from quscp_dsl.backends.qubo.builders.choice import Builder
from quscp_dsl.backends.qubo.builders.plain import plain_problem
from quscp_dsl.backends.qubo.builders.structure import picture, structure
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm, PenaltyTerm
from quscp_dsl.core.errors import SolverUnavailableError

needs_pyqubo = pytest.mark.skipif(not pyqubo.is_installed(), reason="PyQUBO is not installed")


@pytest.fixture(scope="module", params=["matrix", pytest.param("pyqubo", marks=needs_pyqubo)])
def build(request):
    with closing(Builder(request.param)) as builder:
        yield builder.build


def assert_energies_are_values(bqm, form, encoding):
    assert list(bqm.variables) == encoding.labels
    binaries = np.random.default_rng(0).integers(0, 2, (8, len(encoding.labels)))
    values = [form.value(point) for point in encoding.decode(binaries)]
    assert bqm.energies((binaries, encoding.labels)) == pytest.approx(values, rel=1e-11, abs=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_energy_is_the_penalty_at_the_decoded_point(build, seed):
    rows = [(), (3, 2), (30,)][seed % 3]
    form, encoding = random_form(seed, 1 + seed, 1 + seed % 5, dense=seed % 2, penalty_rows=rows)
    assert_energies_are_values(build(form, encoding), form, encoding)


@pytest.mark.parametrize("seed", range(4))
def test_ground_state_is_the_best_grid_point(build, seed):
    form, encoding = random_form(seed, 4, 2, dense=seed % 2)
    levels = itertools.product(range(4), repeat=4)
    best = min((encoding.lower + encoding.step * level for level in levels), key=form.value)
    ground = dimod.ExactSolver().sample(build(form, encoding)).first
    binaries = np.array([[ground.sample[label] for label in encoding.labels]])
    assert encoding.decode(binaries)[0] == pytest.approx(best)
    assert ground.energy == pytest.approx(form.value(best))


def test_ten_thousand_sparse_binaries(build):
    size = 2500
    chain = sparse.diags_array([1.0, -0.9], offsets=[0, 1], shape=(size - 1, size)).tocsr()
    penalty = PenaltyTerm("dynamics", 3.0, chain, np.ones(size - 1))
    form = PenaltyForm(("y",) * size, sparse.csr_array((size, size)), np.ones(size), 2, (penalty,))
    encoding = Encoding(-np.ones(size), np.full(size, 0.1), 4)
    assert_energies_are_values(build(form, encoding), form, encoding)


@pytest.mark.parametrize("step", [[0.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
@pytest.mark.parametrize("gradient", [[0.0, 0.0], [0.0, 1.0]])
def test_variables_without_a_bias_are_kept(build, step, gradient):
    empty = PenaltyTerm("empty", 1.0, np.zeros((1, 2)), np.ones(1))
    form = PenaltyForm(("a", "b"), np.zeros((2, 2)), np.array(gradient), 0.5, (empty,))
    encoding = Encoding(np.ones(2), np.array(step), 2)
    bqm = build(form, encoding)
    assert_energies_are_values(bqm, form, encoding)
    assert bqm.num_interactions == 0


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_and_infinity_are_refused(build, bad):
    form, encoding = random_form(0, 3, 2)
    weighted = (dataclasses.replace(form.penalties[0], weight=bad),)
    for broken in (
        (dataclasses.replace(form, gradient=np.array([0, bad, 0])), encoding),
        (dataclasses.replace(form, hessian=np.diag([0, bad, 0])), encoding),
        (dataclasses.replace(form, penalties=weighted), encoding),
        (form, dataclasses.replace(encoding, step=np.array([1, bad, 1]))),
        (form, dataclasses.replace(encoding, step=np.full(3, 1e200))),
    ):
        with pytest.raises(NotFiniteError, match="NaN or infinite"):
            build(*broken)


@needs_pyqubo
def test_cost_and_penalties_are_labelled_in_the_hamiltonian():
    from quscp_dsl.backends.qubo.builders.hamiltonian import hamiltonian

    form, encoding = random_form(0, 3, 2)
    model = hamiltonian(plain_problem(form, encoding)).compile()
    parts = model.decode_sample(dict.fromkeys(encoding.labels, 0), "BINARY").subh
    cost = dataclasses.replace(form, penalties=()).value(encoding.lower)
    squares = {
        term.label: np.sum((term.matrix @ encoding.lower + term.offset) ** 2)
        for term in form.penalties
    }
    assert parts == pytest.approx({"cost": cost, **squares})


@needs_pyqubo
def test_worker_is_reused_then_replaced_when_it_has_grown(monkeypatch):
    problem = random_form(0, 3, 2)
    with closing(pyqubo.PyquboBuilder()) as builder:
        builder.build(*problem)
        first = builder.process_id
        os.kill(first, signal.SIGINT)  # Ctrl-C is the parent's business
        builder.build(*problem)
        assert builder.process_id == first
        monkeypatch.setattr(pyqubo, "WORKER_MEMORY", 1)
        assert_energies_are_values(builder.build(*problem), *problem)
        second = builder.process_id
    assert second != first
    for ended in (first, second):
        with pytest.raises(ProcessLookupError):
            os.kill(ended, 0)


@needs_pyqubo
def test_interrupted_build_leaves_no_stale_answer(monkeypatch):
    def interrupt(stream):
        raise KeyboardInterrupt

    with closing(pyqubo.PyquboBuilder()) as builder:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr("pickle.load", interrupt)
            builder.build(*random_form(0, 3, 2))
        problem = random_form(1, 3, 2)
        assert_energies_are_values(builder.build(*problem), *problem)


@needs_pyqubo
def test_worker_that_dies_is_explained(tmp_path, monkeypatch):
    (tmp_path / "pyqubo.py").write_text("raise ImportError('a broken install')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(SolverUnavailableError, match=r"a broken install.*--builder matrix"):
        pyqubo.build(*random_form(0, 3, 2))


@needs_pyqubo
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_builds_from_a_daemon_of_a_script_without_a_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, numpy as np\n"
        "from quscp_dsl.backends.qubo.builders.pyqubo import build\n"
        "from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm\n"
        "form = PenaltyForm(('a',), np.zeros((1, 1)), np.array([3.0]))\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    print(pool.apply(build, (form, Encoding(np.zeros(1), np.ones(1), 1))).linear)\n"
    )
    ran = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (ran.stdout, ran.stderr) == ("{'z[0][0]': 3.0}\n", "")


def test_auto_is_pyqubo_up_to_200_binaries_where_installed(monkeypatch):
    monkeypatch.setattr(pyqubo, "is_installed", lambda: True)
    assert [Builder("auto").name_for(size) for size in (200, 201)] == ["pyqubo", "matrix"]
    assert Builder("pyqubo").name_for(201) == "pyqubo"
    monkeypatch.setattr(pyqubo, "is_installed", lambda: False)
    assert Builder("auto").name_for(10) == "matrix"
    with pytest.raises(SolverUnavailableError, match="pip install pyqubo"):
        Builder("pyqubo")


def test_structure_and_picture():
    bqm = dimod.BQM("BINARY")
    bqm.add_linear_from({"a": 10.0, "b": 0.0, "c": -1.0})
    bqm.add_quadratic("a", "b", 0.1)
    expected = {"binaries": 3, "couplings": 1, "density": 4 / 9, "coefficient_range": 100}
    assert structure(bqm) == pytest.approx(expected)
    assert picture(bqm)["log10"] == [[0, -2, None], [-2, None, None], [None, None, -1]]
    large = dimod.BQM(np.ones(250), {}, 0, "BINARY")
    large.add_quadratic(0, 249, 0.1)
    pooled = picture(large)
    assert (pooled["cell"], len(pooled["log10"])) == (3, 84)
    assert pooled["log10"][0][-1] == pooled["log10"][-1][0] == -1
