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
    rows = [line.strip("| ").split(" | ") for line in lines]
    published = next(row for row in rows if row[:3] == ["4", "SCP", "106.23"])
    default = next(row for row in rows if row[:2] == ["4", "`clarabel`"])
    assert [float(published[6]), float(default[2])] == pytest.approx([100.380] * 2, abs=0.01)
    assert rows[2][:4] == ["4", "6", "111.57", "0/1"]  # three calls reach nothing
    assert any("| 312 |" in line for line in lines)
    for name in ("trajectory", "controls", "qubo"):
        assert imread(tmp_path / f"paper-{name}.png").std() > 0.05
    saved = quscp.load_result(tmp_path / "published-hybrid-4-10.json")
    assert saved.qubo["binaries"] == 520
    assert saved.data["options"]["local"]
