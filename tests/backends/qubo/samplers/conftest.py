import pytest
from support.leap_server import LeapServer

from quscp_dsl.backends.qubo.samplers.cloud import faults
from quscp_dsl.backends.qubo.samplers.factory import open_device
from quscp_dsl.options import resolve_options


@pytest.fixture
def device():
    """Opens devices from options, and closes them after the test."""
    opened = []

    def open_one(backend, **options):
        opened.append(open_device(resolve_options({"backend": backend, **options})))
        return opened[-1]

    yield open_one
    for each in opened:
        each.close()


@pytest.fixture
def leap(monkeypatch, tmp_path):
    server = LeapServer()
    server.configure(monkeypatch, tmp_path)
    monkeypatch.setattr(faults, "PAUSES", [0.0] * len(faults.PAUSES))
    monkeypatch.setattr(faults, "FETCH_PAUSES", [0.0] * len(faults.FETCH_PAUSES))
    yield server
    server.close()
