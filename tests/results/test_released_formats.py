"""A result saved by a release opens, whole, in every later one. Never regenerate a sample."""

import json

import pytest
from support.solving import ROOT, converged, solve_named

import quscp_dsl as quscp
from quscp_dsl.cli.main import main
from quscp_dsl.results.files import FORMAT

SAMPLES = [ROOT / "tests" / "samples" / f"format-{number}.json" for number in range(1, FORMAT + 1)]


# The model, an output, its value, and the longest first step from the sample as a guess. That is
# longer where a relaxed problem is solved first.
CONTENTS = {
    "format-1": ("earth_mars", "propellant", 100.380, 0.05),
    "format-2": ("venus_flyby", "final_mass", 689.704, 0.2),
}


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_sample_opens_whole_and_can_be_used(path, tmp_path):
    result = quscp.load_result(path)
    result.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    model, output, value, first_step = CONTENTS[path.stem]
    assert result.outputs[output] == pytest.approx(value, abs=1e-3)
    assert result.at(result.time[1] - 1e-6)["r"] == pytest.approx(result.states["r"][1], rel=1e-6)
    for command, name in (("plot", "a.png"), ("report", "a.html"), ("export", "a.csv")):
        assert main([command, str(path), "--out", str(tmp_path / name)]) == 0
    warm = converged(solve_named(model, segments=4, guess=path))
    assert warm.history[0]["step"] < first_step


@pytest.mark.parametrize("kind", ["phases", "events", "discrete"])
def test_an_unfinished_run_of_a_release_resumes(kind):
    saved = quscp.load_result(ROOT / "tests" / "samples" / f"unfinished-{kind}.json")
    model = quscp.parse(saved.data["model"]["text"])
    resumed = converged(quscp.solve(model, resume=saved, segments=6))
    assert resumed.history[: saved.iterations] == saved.history
    assert resumed.objective == pytest.approx(quscp.solve(model, segments=6).objective)
