from pathlib import Path

import pytest
from support.command import SLIDE


@pytest.fixture(autouse=True)
def folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """Each test works in an empty folder that holds slide.ocp."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slide.ocp").write_text(SLIDE)
    return tmp_path
