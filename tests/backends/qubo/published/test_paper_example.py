import subprocess
import sys

import pytest
from matplotlib.image import imread
from support.solving import ROOT

import quscp_dsl as quscp


def test_the_quick_run_writes_the_table_the_figures_and_the_results(tmp_path):
    command = [sys.executable, ROOT / "examples" / "paper.py", "--quick", "--out", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    lines = (tmp_path / "tables.md").read_text(encoding="utf-8").splitlines()
    cells = lines[2].strip("| ").split(" | ")
    assert cells[:3] == ["4", "SCP", "106.23"]
    assert [float(cells[6]), float(cells[11])] == pytest.approx([100.380] * 2, abs=0.01)
    assert any("| 312 |" in line for line in lines)
    for name in ("trajectory", "controls", "qubo"):
        assert imread(tmp_path / f"paper-{name}.png").std() > 0.05
    saved = quscp.load_result(tmp_path / "published-hybrid-4-10.json")
    assert saved.qubo["binaries"] == 520
    assert saved.data["options"]["local"]
