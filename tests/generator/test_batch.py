"""One or two generated models of each family. `benchmarks/generated.py` solves many more."""

import re

import pytest
from support.solving import ROOT

from generator import dimensions
from generator.cases import case_of
from generator.draws import fraction
from generator.judging import Outcome
from generator.registry import FAMILIES, REWRITINGS
from generator.solving import solve_case
from generator.workers import Pool

# The seeds depend on the family's name alone, so a new family changes no other test.
BATCH = [
    (name, int(10_000 * fraction(name, number)))
    for name, family in FAMILIES.items()
    for number in range(2 if family.weight > 1 else 1)
]


@pytest.fixture(scope="module")
def pool():
    with Pool(cpu_limit=120) as opened:  # this only keeps a hang from stopping the suite
        yield opened


@pytest.mark.parametrize(("family", "seed"), BATCH)
def test_a_generated_model(pool, family, seed):
    case = case_of(seed, family)
    report = pool.solve_one(case.recipe)
    assert not report.outcome.is_failure, f"{report.line()}\n{case.written.text}"


def test_every_rewriting_changes_the_files_of_some_model():
    def files(case):
        return case.written.text.splitlines()[3:], case.written.sheets

    def changes_files(name, seed):
        case = case_of(seed)
        others = tuple(it for it in case.recipe.rewritings if it != name)
        return others != case.recipe.rewritings and files(case) != files(
            case_of(seed, None, others)
        )

    for name, rewriting in REWRITINGS.items():
        seeds = (seed for seed in range(2000) if fraction(seed, name) < rewriting.probability)
        assert any(changes_files(name, seed) for seed in seeds), name


def test_the_examples_for_contributors(monkeypatch):
    monkeypatch.setitem(FAMILIES, "examples.coasting", None)  # so that both are removed afterwards
    monkeypatch.setitem(REWRITINGS, "rate_as_let", None)
    (code,) = re.findall(
        r"```python\n(@family.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.S
    )
    imports = "import numpy as np\nfrom generator.description import *\n"
    imports += "from generator.registry import *\n"
    exec(imports + code, vars(dimensions) | {"__name__": "examples"})
    case = case_of(0, "examples.coasting", ("rate_as_let", "units"))
    assert "let flow_of_v" in case.written.text
    assert solve_case(case).outcome == Outcome.RIGHT


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        # An idle control's rounding became its scale, which hid the control from HiGHS.
        ("decisions.either_supplier", 810558),
        ("switching_times.best_target", 810953),  # controls of 1e-9 were taken for inexact zeros
        ("fits.start_time", 810292),  # the solve from the challenge's winner lost its gain
    ],
)
def test_a_model_that_was_once_solved_wrongly(family, seed):
    assert solve_case(case_of(seed, family)).outcome == Outcome.RIGHT
