import random
import signal
import subprocess
import sys

import pytest
from support.command import command

from quscp_dsl.core.shipped import shipped_models
from quscp_dsl.editor.completion import candidates
from quscp_dsl.editor.document import Document
from quscp_dsl.editor.hover import hover_text


def test_half_typed_models_are_read_and_every_place_is_in_the_text():
    draw = random.Random(0)
    for path in draw.choices(list(shipped_models().values()), k=30):
        text = path.read_text(encoding="utf-8")
        cut = draw.randrange(len(text))
        typed = draw.choice(["", "(", ")", "[", "\n", "\u2028", '"', "'", "\0", "#"])
        document = Document(text[:cut] + typed + text[cut + draw.choice([0, 3, 5000]) :], str(path))
        assert (document.model is None) == any(it.severity == "error" for it in document.problems)
        assert all(0 <= it.start <= it.end <= len(document.text) for it in document.problems)
        for offset in (cut, draw.randrange(len(document.text) + 1)):
            candidates(document, offset)
            if word := document.word_at(offset):
                hover_text(document, word)
                start, end = document.definition_of(word) or (word.start, word.end)
                assert document.text[start:end] == word.text


@pytest.mark.parametrize("broken", ["let a = (1,\n  2 3,\n  4)", "let a = (1,", "let a = 1)"])
def test_a_broken_statement_is_one_error_and_hides_no_other_name(broken):
    document = Document(f"state x\n{broken}\nparam k = 2\n", "model.ocp")
    assert len(document.problems) == 1
    assert {*document.declarations} == {"x", "k"}


def test_arguments_and_loop_names_hide_the_models_and_tables_are_read(tmp_path):
    text = (
        'table pull(v [m/s]) [m/s^2] = "pull.csv"  # measured\n'
        "time t [s] from 0 to 1\nstate v [m/s]\n"
        "let drag(v) = sum(v * k for k in 1 .. 2) / 1 [s]\n"
        "v' = pull(v) - drag(v)\ninitial v = 0\n"
    )
    assert "no such file" in Document(text, str(tmp_path / "m.ocp")).problems[0].message
    (tmp_path / "pull.csv").write_text("v,pull\n0,1\n1,2\n")
    document = Document(text, str(tmp_path / "m.ocp"))
    assert document.problems == []

    def word(before):
        return document.word_at(text.index(before) + len(before))

    for use, binding in (("sum(v", "let drag(v"), ("* k", "for k"), ("- drag(v", "state v")):
        assert document.definition_of(word(use)) == (word(binding).start, word(binding).end)
    assert document.definition_of(word("let drag(v")) is None
    assert hover_text(document, word("= pu")).endswith("measured\n\ntable, in m/s^2")
    assert hover_text(document, word("- dr")).endswith("function")
    assert "k" in [each.text for each in candidates(document, text.index("k for"))]


def test_an_editor_can_end_the_server_with_a_signal():
    request = b'{"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": {"capabilities": {}}}'
    words = [sys.executable, "-m", "quscp_dsl", "lsp"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        server.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(request), request))
        server.stdin.flush()
        assert server.stdout.readline().startswith(b"Content-Length")
        server.terminate()
        assert server.wait(30) == -signal.SIGTERM


def test_without_pygls_the_command_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygls", None)
    ran = command("lsp")
    assert ran.returncode == 2 and "`editor` extra" in ran.stderr


PHASED = """time t [s] from 0
state x [m]
x' = v
phase a for 1
  control v [km/h]
end
phase b for 1
  let v = 2 [m/s]
  jump x = v * t
  final x = v * t
end
minimize final(a.v) * duration(b)
"""


@pytest.mark.parametrize(
    ("before", "declaration"),
    [
        ("jump x = ", "control v"),
        ("final x = ", "let v"),
        ("final(a.", "control v"),
        ("minimize final(", "phase a"),
        ("duration(", "phase b"),
    ],
)
def test_a_name_leads_to_its_own_phase(before, declaration):
    document = Document(PHASED, "m.ocp")
    word = document.word_at(PHASED.index(before) + len(before))
    assert PHASED[: document.definition_of(word)[1]].endswith(declaration)
    assert declaration in hover_text(document, word)


def test_completion_knows_phases_and_bodies():
    def offered(typed):
        return {
            it.text for it in candidates(Document(PHASED + typed, "m.ocp"), len(PHASED + typed))
        }

    assert offered("output y = final(b.") == {"t", "x", "v"}
    assert offered("output y = duration(") == {"a", "b"}
    assert "venus" in offered('let p = position("v')


@pytest.mark.parametrize(("old", "new"), [("phase a for 1", "phase a for"), ("end\nmin", "min")])
def test_one_broken_line_of_a_phase_is_one_error(old, new):
    assert len(Document(PHASED.replace(old, new), "m.ocp").problems) == 1


def test_bodies_deviations_and_conditions_are_understood():
    text = (
        "param e = 0.1 ± spread\nparam spread = 0.01\nbody rock = orbit(1 [AU], e, 0, 0, 0, 0, 0)\n"
    )
    text += "time t [s] from 0 to 1\nstate x [m]\nx' = 0\ninitial x = 0\n"
    text += "require x <= position(rock, t)[0] when e > 0\n"
    document = Document(text, "m.ocp")

    def hover(words):
        return hover_text(document, document.word_at(text.index(words)))

    assert not document.problems
    assert "standard deviation 0.01" in hover("e > 0")
    assert "value 0.01" in hover("spread") and "Kepler orbit" in hover("orbit(")
    assert [it.text for it in candidates(document, text.index("rock, t"))] == ["rock"]
