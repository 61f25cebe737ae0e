"""Small models that cross features, each of which once ended with a wrong answer.

The first line of each file is `# expect NAME VALUE TOLERANCE`, where `nan` means that no answer
exists. The second says where the value comes from.
"""

import math
from pathlib import Path

import pytest
from support.solving import converged

import quscp_dsl as quscp
from quscp_dsl.cli.main import main

CASES = Path(__file__).parent / "cases"
# race_car takes half a minute, and is left to the benchmarks. never_both has its own test.
NAMES = sorted({path.stem for path in CASES.glob("*.ocp")} - {"race_car", "never_both"})


@pytest.mark.parametrize("name", NAMES)
def test_a_case_meets_its_expected_value(name):
    path = CASES / f"{name}.ocp"
    _, _, quantity, value, tolerance = path.read_text().splitlines()[0].split()
    result = quscp.solve(quscp.load(path))
    if math.isnan(float(value)):
        assert result.status in ("infeasible", "stalled")
        return
    found = {**converged(result).free, **result.outputs}[quantity]
    assert found == pytest.approx(float(value), abs=float(tolerance))
    assert "verified" in result.message


def test_a_finer_grid_shows_that_a_stop_is_impossible():
    assert quscp.solve(quscp.load(CASES / "impossible_stop.ocp")).status == "infeasible"


def test_a_limit_that_no_grid_can_hold_is_not_converged():
    result = quscp.solve(quscp.load(CASES / "never_both.ocp"))
    assert (result.status, result.stop_rule) == ("stalled", "broken_limit")
    assert "`require a * b <= 0`" in result.message


@pytest.mark.parametrize(
    "options",
    [[], ["--backend", "qup"], ["--tolerance", "0.1"]],
)
def test_an_impossible_model_never_exits_with_0(options):
    assert main(["solve", str(CASES / "impossible_stop.ocp"), "--quiet", *options]) == 1


def test_a_fixed_grid_keeps_its_status_and_says_the_amount_once(capsys):
    assert main(["solve", str(CASES / "impossible_stop.ocp"), "--segments", "50"]) == 0
    printed = " ".join("".join(capsys.readouterr()).split())
    assert printed.count("broken") == printed.count("is broken by 0.156") == 1
