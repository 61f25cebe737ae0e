from dataclasses import replace

import pytest

from quscp_dsl.engine.discrete import driver


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """Most of a search is the wait for a better schedule that does not come."""
    monkeypatch.setattr(driver, "SEARCH", replace(driver.SEARCH, patience=8))
    monkeypatch.setattr(driver, "WALK", replace(driver.WALK, patience=16))
