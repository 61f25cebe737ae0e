import json
import shlex
import signal
from pathlib import Path

import pytest
from support.command import command, process
from support.mishaps import sampled_by

from quscp_dsl import api, load_result
from quscp_dsl.options import Options

MARS = ("solve", "earth_mars", "--segments", "4")
PROPELLANT = pytest.approx(100.380, abs=0.02)


def first_iteration_shown(ran):
    return int(ran.stderr.splitlines()[1].split()[0])


@pytest.mark.parametrize(("name", "out"), [("SIGINT", []), ("SIGTERM", ["--out", "run.json"])])
def test_a_signal_saves_the_best_iterate_even_without_out(name, out):
    Path("earth_mars.saved.json").write_text("an older run")
    ran = process(*MARS, *sampled_by("Signalled"), *out, env={"MISHAP_SIGNAL": name})
    path = "run.json" if out else "earth_mars.saved-2.json"
    assert ran.returncode == 130
    assert f"--resume {path}" in ran.stderr
    assert "Traceback" not in ran.stderr
    assert Path("earth_mars.saved.json").read_text() == "an older run"
    saved = load_result(path)
    assert (saved.status, saved.qubo["calls"]) == ("interrupted", 4)
    assert command("solve", "--resume", path, *sampled_by("Calm")).returncode == 0
    assert load_result(path).outputs["propellant"] == PROPELLANT


def test_resume_after_a_kill_repeats_no_finished_iteration():
    same = (*MARS, "--out", "run.json", "--resume")
    killed = process(*same, *sampled_by("KilledAfterCheckpoint"), env={"MISHAP_FILE": "run.json"})
    assert killed.returncode == -signal.SIGKILL
    before = load_result("run.json")
    assert before.iterations > 0
    ran = command(*same, *sampled_by("Calm"))
    after = load_result("run.json")
    assert first_iteration_shown(ran) == before.iterations + 1
    assert after.history[: before.iterations] == before.history
    assert after.outputs["propellant"] == PROPELLANT


def test_a_solver_lost_in_mid_run_exits_3_and_keeps_the_iterate():
    ran = command(*MARS, *sampled_by("Unplugged"))
    assert ran.returncode == 3
    assert load_result("earth_mars.saved.json").qubo["calls"] == 4


def test_the_printed_command_continues_with_the_same_params_and_without_the_limit():
    changes = ("--set", "tof=250.1", "--set", "Tmax=210 [mN]")
    whole = json.loads(command(*MARS, *changes, "--json").stdout)
    stopped = command(*MARS, *changes, "--max-iterations", "2", "--out", "my run.json")
    assert stopped.returncode == 1
    ran = command(*shlex.split(stopped.stderr.split("to continue: quscp ")[1]))
    assert (ran.returncode, first_iteration_shown(ran)) == (0, 3)
    assert load_result("my run.json").objective == pytest.approx(whole["objective"]["value"])


def test_a_result_whose_folder_vanished_is_kept_elsewhere(monkeypatch):
    def solve_then_lose_folder(*arguments, real=api.solve_quietly, **options):
        Path("runs").rmdir()
        return real(*arguments, **options)

    Path("runs").mkdir()
    monkeypatch.setattr(api, "solve_quietly", solve_then_lose_folder)
    ran = command("solve", "slide.ocp", "--out", "runs/run.json")
    assert ran.returncode == 2
    assert "slide.saved.json" in ran.stderr
    assert load_result("slide.saved.json").objective == pytest.approx(13.5)


def test_a_result_file_chooses_no_sampler_and_no_cloud():
    command(*MARS, "--max-iterations", "1", "--out", "run.json")
    data = json.loads(Path("run.json").read_text())
    planted = {"sampler": "support.mishaps:Unplugged", "solver": "x", "reads": 9, "max_calls": 9999}

    def run_with(stored, *words):
        Path("run.json").write_text(json.dumps(data | {"options": data["options"] | stored}))
        return command(*words, "--out", "new.json")

    refused = run_with(planted | {"backend": "qpu"}, "solve", "--resume", "run.json")
    assert refused.returncode == 2
    assert "give --backend again" in refused.stderr
    for stored, words in (
        (planted, ("solve", "--resume", "run.json")),
        (planted | {"backend": "qpu"}, (*MARS, "--guess", "run.json")),
    ):
        assert run_with(stored, *words).returncode == 0
        used = load_result("new.json").data["options"]
        assert used["backend"] == Options().backend
        assert [used[name] for name in planted] == [None] * len(planted)


def test_an_export_does_not_replace_the_models_table():
    table = "time,push\n0,1\n1,3\n"
    Path("push.csv").write_text(table)
    model = (
        'table push(time) = "push.csv"\ntime t from 0 to 1\nstate x\nx\' = push(t)\ninitial x = 0'
    )
    Path("pushed.ocp").write_text(model)
    assert command("solve", "pushed.ocp", "--out", "pushed.json").returncode == 0
    assert "also uses it" in command("export", "pushed.json", "--out", "push.csv").stderr
    assert Path("push.csv").read_text() == table
