"""What depends on the order of imports, so needs a new Python. All on the loopback stand-in."""

import os
import subprocess
import sys
import traceback

import pytest
from support.leap_server import TOKEN

from quscp_dsl.core.errors import SolverUnavailableError

SCRIPT = """
import logging, sys
logging.basicConfig(level=1)
import dimod
from quscp_dsl.backends.qubo.samplers.factory import open_device
from quscp_dsl.options import resolve_options

device = open_device(resolve_options(dict(zip(["backend", "sampler"], sys.argv[1:]))))
device.sample(dimod.BQM({"a": 1, "b": -1}, {"ab": 1}, 0, "BINARY"), 0)
device.close()
from dwave.cloud.client.base import Client
print("wrapped" if Client._submit.__code__.co_name == "checked" else "untouched")
"""
OWN_TOKEN = "from dwave.system import LeapHybridSampler\nsampler = LeapHybridSampler({})\n"


@pytest.mark.parametrize("own", [None, f"token='{TOKEN}'"], ids=["configured", "the sampler's"])
def test_no_log_shows_the_token(leap, tmp_path, own):
    words = ["hybrid"]
    if own:
        configuration = tmp_path / "dwave.conf"
        configuration.write_text(configuration.read_text().replace(f"token = {TOKEN}\n", ""))
        (tmp_path / "mine.py").write_text(OWN_TOKEN.format(own))
        words = ["dimod", "mine:sampler"]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *words],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert len(leap.submissions) == 1, done.stderr[-2000:]
    assert "Client init called with" in done.stderr
    assert TOKEN not in done.stderr
    assert done.stdout.strip() == ("wrapped" if own else "untouched")


def test_an_error_in_the_samplers_module_does_not_show_a_profiles_token(
    leap, device, tmp_path, monkeypatch
):
    secret = "OTHER-5555aaaa5555"
    leap.configure(monkeypatch, tmp_path, extra=f"[first]\n[second]\ntoken = {secret}")
    (tmp_path / "broken.py").write_text(f"raise ValueError('cannot use {secret}')\n")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SolverUnavailableError, match=r"cannot use \[token\]") as failure:
        device("dimod", sampler="broken:sampler")
    assert secret not in "".join(traceback.format_exception(failure.value))
