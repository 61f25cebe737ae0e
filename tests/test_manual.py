"""The tutorial, the examples and the README's model do what they say, and no link is broken."""

import re
import shlex
import subprocess
import sys

import nbclient
import nbformat
import pytest
from support.solving import ROOT, converged

from quscp_dsl.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    page = ROOT / "docs" / "tutorial.md"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "crane.ocp").write_text(blocks(page, "ocp")[0])
    lines = "".join(blocks(page, "sh")).splitlines()
    assert len(lines) > 10
    for line in lines:
        words = shlex.split(line, comments=True)
        assert main(words[1:]) == ("exit status 1" in line), (line, capsys.readouterr())
        for word in words:
            if re.fullmatch(r"\w+\.(png|html|csv|json)", word):
                assert (tmp_path / word).stat().st_size > 100


def test_the_readmes_first_command_solves_its_model_and_prints_its_answer(monkeypatch, capsys):
    page = ROOT / "README.md"
    monkeypatch.chdir(ROOT)
    words = shlex.split(blocks(page, "sh")[0].splitlines()[0].partition("bin/quscp ")[2])
    assert blocks(page, "ocp") == [(ROOT / words[1]).read_text()]
    assert main(words) == 0
    assert blocks(page, "text")[0] in capsys.readouterr().out


def test_the_readmes_python():
    names = {}
    exec("".join(blocks(ROOT / "README.md", "python")), names)
    # The speed at the end depends on the height alone.
    assert converged(names["result"]).states["v"][-1] == pytest.approx((2 * 9.80665 * 5) ** 0.5)


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("python_api.py", ["converged: 90.782 kg", "infeasible", "did you mean 'speed'"]),
        ("custom_sampler.py", ["converged: 91.71"]),
    ],
)
def test_an_example(script, expected, tmp_path):
    command = [sys.executable, ROOT / "examples" / script]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    for words in expected:
        assert words in printed.stdout


def test_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks(ROOT / "docs" / "python.md", "python")), names)
    assert [result.status for result in names["results"]] == ["converged"] * 4
    assert (tmp_path / "run.png").stat().st_size > 100


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    sides = "assert south.at(2.5)['r'][1] < -100 < 0 < result.at(2.5)['r'][1]"
    notebook.cells.append(nbformat.v4.new_code_cell(sides))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    shown = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in shown) == 3
    pages = "".join(output.get("data", {}).get("text/html", "") for output in shown)
    for words in ("problem boat", "boat: converged", "4 converged", "earth_mars: converged"):
        assert words in pages


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings
            ]
