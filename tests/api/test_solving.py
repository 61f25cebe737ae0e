import inspect
import pickle
import pydoc
import typing

import numpy as np
import pytest
from support.command import SLIDE, solved

import quscp_dsl as quscp
from quscp_dsl.api.keywords import SolveOptions
from quscp_dsl.options import DECLARATIONS

# Two optima, x = 1 and x = -1 at the end, so the answer shows which way the guess leaned.
FORK = """
time t [h] from 0 to tf
free tf [h] in 1 .. 9
state x
state r[2] [km]
control u [1/h]
x' = u
r' = (1, 2) * 1 [km/h]
initial (x, r) = 0
require tf = 2 [h]
final x^2 = 1
minimize integral(u^2)
option segments = 4
"""


def first_iterate(guess):
    return quscp.solve(quscp.parse(FORK), guess=guess, max_iterations=0)


def test_load_finds_a_shipped_model_but_a_local_file_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert quscp.load("earth_mars").name == "earth_mars"
    with pytest.raises(quscp.FileError, match="did you mean 'earth_mars'"):
        quscp.load("earthmars")
    (tmp_path / "earth_mars.ocp").write_text(SLIDE)
    assert quscp.load("earth_mars").name == quscp.load(tmp_path / "earth_mars").name == "slide"


def test_models_and_results_survive_pickling():
    model = pickle.loads(pickle.dumps(quscp.parse(SLIDE)))
    result = pickle.loads(pickle.dumps(quscp.solve(model)))
    assert isinstance(model, quscp.Model) and isinstance(result, quscp.Result)
    assert result.at(1)["x"] == pytest.approx(150)
    assert pickle.loads(b"cquscp_dsl.results.result\nResult\n.") is quscp.Result


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("form", [lambda s: s, lambda s: [0, s], lambda s: lambda t: s * t / 2])
def test_a_guess_by_name_chooses_the_optimum(form, side):
    result = quscp.solve(quscp.parse(FORK), guess={"x": form(side), "tf": 2})
    assert result.status == "converged"
    assert result.states["x"][-1] == pytest.approx(side, abs=1e-6)


def test_a_guess_by_name_does_what_a_guess_line_does():
    by_line = quscp.solve(quscp.parse(FORK + "guess tf = 3\nguess u = -t / 4 [h^2]"))
    by_name = quscp.solve(quscp.parse(FORK), guess={"tf": 3, "u": lambda t: -t / 4})
    assert by_name.history[0]["step"] != quscp.solve(quscp.parse(FORK)).history[0]["step"]
    for row, same in zip(by_name.history[:2], by_line.history, strict=False):
        assert row["step"] == pytest.approx(same["step"], rel=1e-6)


def test_a_guess_is_read_in_the_declared_units():
    start = first_iterate({"tf": "120 [min]", "u": lambda t: t**2, "r": lambda t: (t, -t), "x": 3})
    assert start.controls["u"] == pytest.approx([0, 0.25, 1, 2.25, 4])
    assert start.states["r"][-1] == pytest.approx([2, -2])
    assert start.states["x"][1:] == pytest.approx(3)
    start = first_iterate({"t": [0, 0.5, 2], "u": np.array([0, 3, 0]), "r": (5, 6)})
    assert start.controls["u"] == pytest.approx([0, 3, 2, 1, 0])
    assert start.states["r"][-1] == pytest.approx([5, 6])


@pytest.mark.parametrize(
    ("guess", "cause"),
    [
        ({"tff": 1}, "did you mean 'tf'"),
        ({"x": None}, "finite numbers"),
        ({"x": [1, np.nan]}, "finite numbers"),
        ({"x": []}, "finite numbers"),
        ({"x": [[1], [1, 2]]}, "finite numbers"),
        ({"x": lambda t: (1, 2)}, "one number"),
        ({"r": [1, 2, 3]}, r"\(times, 2\)"),
        ({"tf": [1, 2]}, "one number"),
        ({"tf": abs}, "finite numbers"),
        ({"tf": "2 [kg]"}, "unit mismatch"),
        ({"t": [0, 2, 1], "x": [0, 1, 2]}, "in order"),
        ({"t": [0, 1], "x": [0, 1, 2]}, "3 values for 2 times"),
    ],
)
def test_a_bad_guess_is_named(guess, cause):
    with pytest.raises(quscp.OptionError, match=cause):
        first_iterate(guess)


@pytest.mark.parametrize(
    "name", ["params", "guess", "resume", "progress", "checkpoint", "segments", "backend", "local"]
)
@pytest.mark.parametrize("wrong", [[1], 2.5, b"x"])
def test_a_wrong_type_is_an_option_error(name, wrong):
    with pytest.raises(quscp.OptionError, match=name):
        quscp.solve(quscp.parse(SLIDE), **{name: wrong})


def test_every_function_checks_its_types():
    result = solved()
    for function in (quscp.load, quscp.parse, quscp.load_result, quscp.solve, result.save):
        with pytest.raises(quscp.OptionError):
            function(3)
    for function in (result.at, result.to_dataframe, result.plot):
        with pytest.raises(quscp.OptionError):
            function("noon")


def test_every_option_is_a_keyword_for_help_and_for_type_checkers():
    assert typing.get_type_hints(SolveOptions) == {
        name: typing.Any if declared.kind is object else declared.kind | None
        for name, declared in DECLARATIONS.items()
    }, "list each option in api/keywords.py"
    for function in (quscp.solve, quscp.sweep):
        assert {*DECLARATIONS, "params", "guess"} < {*inspect.signature(function).parameters}
        assert "max_calls (int): stop after" in pydoc.render_doc(function)
