"""Quicker imports change nothing but the time."""

import builtins
import dataclasses

import pytest

from quscp_dsl.cli.startup import quick_imports


def test_a_dataclass_from_remembered_code_has_its_own_defaults(tmp_path, monkeypatch):
    monkeypatch.setenv("QUSCP_CACHE_DIR", str(tmp_path))

    def made(default):
        with quick_imports():
            return dataclasses.make_dataclass("Point", [("x", int, default)], frozen=True)

    first = made(1)
    with monkeypatch.context() as patch:
        patch.delattr(builtins, "compile")
        second = made(2)
    assert (first().x, second().x, second(3) == second(3)) == (1, 2, True)
    with pytest.raises(dataclasses.FrozenInstanceError):
        second().x = 4
    assert "exec" not in vars(dataclasses)
