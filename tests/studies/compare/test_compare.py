import json
import pickle
from pathlib import Path

import dimod
import pytest
from support.inspecting import quscp, slide  # noqa: F401

from quscp_dsl.backends.qubo.builders import pyqubo
from quscp_dsl.studies.compare import builders

# ruff: noqa: F811

needs_pyqubo = pytest.mark.skipif(not pyqubo.is_installed(), reason="PyQUBO is not installed")
MATRIX = ("--builder", "matrix")


@pytest.fixture
def ours(quscp, slide):
    return dimod.BQM.from_serializable(json.loads(quscp("emit", slide, "--as", "bqm", *MATRIX)[1]))


@pytest.fixture
def check(quscp, slide, tmp_path):
    def run(content, *options):
        if isinstance(content, dimod.BQM):
            content = json.dumps(content.to_serializable()).encode()
        (tmp_path / "mine").write_bytes(content)
        return quscp("compare", slide, "--qubo", tmp_path / "mine", *MATRIX, *options)

    return run


@needs_pyqubo
def test_builders_agree_and_each_solves_without_the_cloud(quscp, slide, tmp_path, monkeypatch):
    monkeypatch.setenv("DWAVE_API_TOKEN", "a-token")  # using it would fail: the port is closed
    out = tmp_path / "found.json"
    status, text, _ = quscp("compare", slide, "--backend", "hybrid", "--out", out)
    assert status == 0 and "The builders agree" in text and "peak memory" in text
    found = json.loads(out.read_text())
    assert found["relative_difference"] <= 1e-9
    for name, figures in found["builders"].items():
        solve = figures["solve"]
        assert (solve["status"], solve["qubo"]["builder"]) == ("converged", name)
        assert solve["objective"]["value"] == pytest.approx(12, rel=1e-5)
    calls = [qubo["call"] for qubo in found["qubos"]]
    assert (calls[0], calls[-1]) == (1, found["builders"]["matrix"]["solve"]["qubo"]["calls"])


@needs_pyqubo
def test_a_builder_that_errs_is_caught(quscp, slide, monkeypatch):
    def one_in_error(name, qubos):
        builds = measured("matrix", qubos)
        if name == "pyqubo":
            builds[-1][0].scale(1 + 1e-8)
        return builds

    measured = builders.measured_builds
    monkeypatch.setattr(builders, "measured_builds", one_in_error)
    status, out, _ = quscp("compare", slide, "--max-calls", 2, "--json")
    assert status == 1 and [qubo["agree"] for qubo in json.loads(out)["qubos"]] == [True, False]


def test_builders_cannot_be_compared_without_pyqubo(quscp, slide, monkeypatch):
    monkeypatch.setattr(pyqubo, "is_installed", lambda: False)
    status, out, err = quscp("compare", slide)
    assert (status, out) == (3, "") and "PyQUBO is not installed" in err
    assert "--builder" not in err and "--backends clarabel,neal" in err
    assert quscp("compare", slide, "--backends", "clarabel,neal")[0] == 0


@pytest.mark.parametrize("calls", [1, 2, 7, 50, 1000])
def test_a_few_qubos_are_kept_from_all_over_a_run(calls):
    spread = builders._Spread()
    for call in range(calls):
        spread(call + 1, None)
    kept = [form for form, _ in spread.kept.values()]
    assert kept == list(spread.kept) and (kept[0], kept[-1]) == (1, calls)
    assert min(calls, 4) <= len(kept) <= 7


def test_own_qubo_matches_in_any_order_vartype_and_format(check, ours):
    backwards = dimod.BQM("BINARY")
    backwards.add_linear_from(reversed(list(ours.linear.items())))
    backwards.add_quadratic_from(ours.quadratic)
    backwards.offset = ours.offset
    spins = backwards.change_vartype("SPIN", inplace=False)
    for content in (ours, spins, spins.to_file().read()):
        status, out, _ = check(content)
        assert status == 0 and "matches" in out


def test_own_qubo_is_checked_against_the_call_that_emit_wrote(quscp, slide, check):
    options = ("--call", 3, "--seed", 4, "--bits", 2)
    emitted = quscp("emit", slide, "--as", "bqm", *MATRIX, *options)[1].encode()
    assert (check(emitted, *options)[0], check(emitted, *options[2:])[0]) == (0, 1)


@pytest.mark.parametrize("method", ["default", "published"])
def test_the_manuals_hand_built_qubo_matches(quscp, slide, tmp_path, monkeypatch, method):
    manual = (Path(__file__).parents[3] / "docs" / "inspecting.md").read_text(encoding="utf-8")
    options = [*MATRIX, "--method", method, "--bits", 2]
    monkeypatch.chdir(tmp_path)
    quscp("emit", slide, "--as", "bqm", "--out", "ours.json", *options)
    exec(manual.split("```python")[1].split("```")[0], {})
    assert quscp("compare", slide, "--qubo", "mine.json", *options)[0] == 0


def test_terms_that_differ_are_named(check, ours):
    theirs, size = ours.copy(), max(map(abs, ours.linear.values()))
    theirs.add_quadratic("z[0][1]", "z[1][0]", size)
    theirs.add_linear("z[0][0]", 1e-6 * size)
    status, out, _ = check(theirs, "--json")
    terms = json.loads(out)["terms"]
    assert status == 1
    assert [term["labels"] for term in terms] == [["z[0][1]", "z[1][0]"], ["z[0][0]"]]
    assert terms[0]["theirs"] - terms[0]["ours"] == pytest.approx(size)
    assert "z[0][1] * z[1][0]" in check(theirs)[1]


def test_common_slips_are_explained(check, ours):
    shifted, scaled = ours.copy(), ours.copy()
    shifted.offset += 1
    scaled.scale(2)
    renamed = ours.relabel_variables({"z[0][0]": ("z", 0)}, inplace=False)
    for theirs, words in [
        (shifted, "moves all energies alike"),
        (scaled, "ours times 2."),
        (renamed, "1 label only in ours: z[0][0]\n1 label only in yours: ('z', 0)"),
        (dimod.BQM("BINARY"), "only in ours"),
    ]:
        status, out, _ = check(theirs)
        assert status == 1 and words in out


def test_bad_files_are_explained(check, ours):
    def changed(**entries):
        return json.dumps(ours.to_serializable() | entries).encode()

    for content, words in [
        (pickle.dumps(ours), "pickle"),
        (b"", "not a BQM"),
        (changed()[:-40], "cut short"),
        (b"[1]", "not a dimod BQM"),
        (b'{"type": "BinaryQuadraticModel"}', "has no 'variable_labels'"),
        (ours.to_file().read()[:150], "damaged"),
        (changed(offset=float("nan")), "NaN"),
        (changed(quadratic_head=[-1] * ours.num_interactions), "do not fit"),
        (changed(variable_type="INTEGER"), "damaged"),
    ]:
        status, out, err = check(content)
        assert (status, out) == (2, "") and words in err


def test_backends_side_by_side(quscp, slide):
    words = ["compare", slide, "--backends", "clarabel, pyomo,neal", "--solver", "highs", *MATRIX]
    status, out, _ = quscp(*words, "--json")
    rows = json.loads(out)["backends"]
    assert status == 0 and [row["backend"] for row in rows] == ["clarabel", "pyomo", "neal"]
    assert [row["objective"]["value"] for row in rows] == pytest.approx([12] * 3, rel=1e-5)
    assert "highs" in rows[1]["solver"] and rows[2]["qubo"]["calls"] > 0


def test_a_missing_backend_is_marked_and_the_rest_go_on(quscp, slide):
    status, out, _ = quscp("compare", slide, "--backends", "pyomo,clarabel", "--solver", "nosuch")
    assert status == 3 and "no solver 'nosuch'" in out
    assert out.splitlines()[1].split() == ["status", "unavailable", "converged"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--backends", "clarabel,neel"], "did you mean 'neal'"),
        (["--backends", ""], "is one of"),
        (["--backends", "clarabel,neal", "--set", "raech=2"], "reach"),
        (["--backends", "neal", "--qubo", "mine.json"], "not allowed with"),
        (["--qubo", "absent.json"], "cannot read absent.json"),
        (["--call", 2], "add --qubo"),
    ],
)
def test_bad_requests_are_explained(quscp, slide, words, message):
    status, out, err = quscp("compare", slide, *words)
    assert (status, out) == (2, "") and message in err
