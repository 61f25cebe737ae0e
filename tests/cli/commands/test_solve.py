import json
import os
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from support.command import SLIDE, command, process

from quscp_dsl.cli.main import COMMANDS, main
from quscp_dsl.options import DECLARATIONS


def test_summary_is_in_the_users_units_and_progress_is_apart():
    ran = command("solve", "slide.ocp", "--set", "d=6 [m]")
    assert ran.returncode == 0
    lines = [" ".join(line.split()) for line in ran.stdout.splitlines()]
    assert lines[0] == "slide: converged"
    assert "effort 54 m^2/s^3" in lines
    assert "speed 0 to 16.2 km/h over the nodes" in lines
    assert "changed d = 600 cm" in lines
    assert any(line.startswith(("solver PIQP", "solver Clarabel")) for line in lines)
    assert ran.stderr.split()[:2] == ["iter", "grid"]
    assert command("solve", "slide.ocp", "--quiet").stderr == ""


def test_json_is_alone_on_standard_output_and_equals_the_file():
    ran = command("solve", "slide", "--json", "--out", "run.json", "--segments", "7")
    data = json.loads(ran.stdout)
    assert data == json.loads(Path("run.json").read_text())
    assert data["objective"]["value"] == pytest.approx(13.5)
    assert len(data["time"]["values"]) == 8


def test_a_failed_run_exits_1_and_is_still_written():
    ran = command("solve", "slide.ocp", "--set", "most=1", "--out", "run.json", "--plot", "run.png")
    assert ran.returncode == 1
    assert "Best iterate (not converged)" in ran.stdout
    assert "Constraints not met" in ran.stdout
    assert json.loads(Path("run.json").read_text())["status"] == "infeasible"
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_a_shipped_model_is_found_by_name_but_a_local_file_wins():
    assert "Tmax" in command("check", "earth_mars").stdout
    Path("earth_mars.ocp").write_text(SLIDE)
    assert "Tmax" not in command("check", "earth_mars").stdout
    assert "slide" in json.loads(command("check", "earth_mars", "--json").stdout).values()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("slove slide.ocp", "did you mean 'solve'"),
        ("slide.ocp", "quscp solve slide.ocp"),
        ("solve", "which model"),
        ("solve slid.ocp", "did you mean 'slide.ocp'"),
        ("solve elsewhere/earth_mars.ocp", "there is no file"),
        ("solve .", "is a folder"),
        ("solve slide.ocp --segmnets 4", "did you mean '--segments'"),
        ("solve slide.ocp --segments four", "takes a number"),
        ("solve slide.ocp --segments 2.5", "whole number"),
        ("solve slide.ocp --segments 0", "at least 1"),
        ("solve slide.ocp --time-limit nan", "finite"),
        ("solve slide.ocp --backend clarabell", "did you mean 'clarabel'"),
        ("solve slide.ocp --set T", "NAME=VALUE"),
        ("solve slide.ocp --set d=3 [m]", "quote a value"),
        ("solve slide.ocp --set mots=3", "did you mean 'most'"),
        ("solve slide.ocp --out missing/run.json", "no folder missing"),
        ("solve slide.ocp --out .", "is a folder"),
        ("solve slide.ocp --out slide.ocp", "model file"),
        ("solve slide.ocp --plot run.gif", ".png or .svg or .pdf"),
        ("solve slide.ocp --plot missing/run.png", "no folder missing"),
        ("solve slide.ocp --out same.png --plot same.png", "also uses it"),
        ("solve slide.ocp --guess slide.ocp", "not a result file"),
        ("solve slide.ocp --resume", "give --out"),
        ("solve slide.ocp --resume gone.json", "cannot read gone.json"),
        ("plot gone.json", "cannot read gone.json"),
    ],
)
def test_bad_input_is_named_before_any_work(words, cause, folder):
    ran = command(*words.split())
    assert (ran.returncode, ran.stdout) == (2, "")
    assert cause in ran.stderr
    assert "objective" not in ran.stderr
    assert [path.name for path in folder.iterdir()] == ["slide.ocp"]
    assert Path("slide.ocp").read_text() == SLIDE


def test_a_model_is_not_overwritten_through_another_name():
    Path("model.txt").write_text(SLIDE)
    Path("link.json").symlink_to("model.txt")
    assert command("solve", "model.txt", "--out", "link.json").returncode == 2
    assert Path("model.txt").read_text() == SLIDE


def test_a_models_table_is_not_overwritten():
    Path("lift.csv").write_text("t,lift\n0,1\n9,2\n")
    Path("slide.ocp").write_text(SLIDE + 'table lift(t) = "lift.csv"')
    for words in ("solve", "compare", "sweep --vary T=2", "emit --as latex"):
        ran = command(*words.split(), "slide.ocp", "--out", "lift.csv")
        assert ran.returncode == 2 and "also uses it" in ran.stderr
    assert Path("lift.csv").read_text().startswith("t,lift")


def test_a_missing_solver_exits_3():
    ran = command("solve", "slide.ocp", "--backend", "pyomo", "--solver", "cplex_direct")
    assert ran.returncode == 3
    assert "cplex" in ran.stderr


def test_every_command_has_help_and_every_option_a_flag():
    for name in COMMANDS:
        assert f"quscp {name}" in command(name, "--help").stdout
    text = command("solve", "--help-all").stdout
    assert all(f"--{name.replace('_', '-')}" in text for name in DECLARATIONS)
    common = command("solve", "--help").stdout
    assert "--segments" in common and "--help-all" in common and "--defect-price" not in common


def test_help_has_no_remains_of_colour_codes(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # argparse heeds it from Python 3.14
    assert command().stderr.startswith("usage: quscp")


def test_redirected_output_is_utf_8_whatever_the_code_page(monkeypatch):
    Path("greek.ocp").write_text(SLIDE.replace("effort", "Δv"), encoding="utf-8")
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    with Path("out.txt").open("w", encoding="cp1252") as file, redirect_stdout(file):
        assert main(["solve", "greek.ocp", "--quiet"]) == 0
    assert "Δv" in Path("out.txt").read_text(encoding="utf-8")


def loaded_by(*words):
    script = "import sys; from quscp_dsl.cli.main import main; main(); print(*sys.modules)"
    ran = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    return set(ran.stdout.splitlines()[-1].split())


def test_start_up_imports_only_what_it_needs():
    assert "numpy" not in loaded_by("--help") | loaded_by("solve", "--help")
    command("solve", "slide.ocp")
    loaded = loaded_by("solve", "slide.ocp", "--set", "T=3")
    assert "clarabel" in loaded
    assert not loaded & {"sympy", "pint", "lark", "matplotlib", "rich", "dimod", "pyomo"}


def test_a_closed_pipe_and_an_ascii_terminal_lose_nothing():
    Path("greek.ocp").write_text(SLIDE.replace("effort", "Δv"), encoding="utf-8")
    ran = process("solve", "greek.ocp", env={"PYTHONIOENCODING": "ascii"})
    assert ran.returncode == 0
    assert "\\u0394v" in ran.stdout
    reader, writer = os.pipe()
    os.close(reader)
    ran = process("solve", "greek.ocp", "--out", "run.json", "--json", stdout=writer, stderr=writer)
    os.close(writer)
    assert ran.returncode == 0
    assert json.loads(Path("run.json").read_text())["status"] == "converged"


def test_control_characters_do_not_reach_the_terminal():
    Path("\x1b[2J.ocp").write_text(SLIDE.replace("problem slide", "# \x1b]0;title\x07"))
    for words in (["solve", "\x1b[2J.ocp"], ["check", "\x1b[2J.ocp"], ["solve", "\x1b[1m"]):
        ran = command(*words)
        assert "m" in ran.stdout + ran.stderr
        assert not {"\x1b", "\x07"} & {*ran.stdout, *ran.stderr}


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_progress_is_redrawn_on_a_terminal():
    screen, terminal = os.openpty()
    ran = process("solve", "slide.ocp", "--json", stderr=terminal, env={"TERM": "xterm"})
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert json.loads(ran.stdout)["status"] == "converged"
    assert "solving slide" in shown
    assert "\x1b[2K" in shown  # a line was erased


def test_new_writes_a_model_that_solves_and_never_overwrites():
    assert command("new", "my model").returncode == 0
    assert command("solve", "my model.ocp").stdout.splitlines()[0].endswith("converged")
    assert command("new", "slide").returncode == 2
    assert Path("slide.ocp").read_text() == SLIDE


def test_new_copies_a_shipped_model_under_its_own_name():
    assert "did you mean 'earth_mars'" in command("new", "trip", "--from", "earthmars").stderr
    assert command("new", "trip.ocp", "--from", "earth_mars").returncode == 0
    data = json.loads(command("solve", "trip.ocp", "--json").stdout)
    assert data["model"]["name"] == "trip"
    assert data["outputs"]["propellant"]["value"] == pytest.approx(91.711, abs=0.005)
