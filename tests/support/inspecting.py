"""What the tests of `emit` and `compare` share."""

import pytest

from quscp_dsl.cli.main import main

# Least effort from rest to rest: u = 6 - 12 t, at a cost of 12.
SLIDE = """
param reach = 1
time t from 0 to 1
state x
state v
control u in -20 .. 20
x' = v
v' = u
initial x = 0
initial v = 0
final x = reach
final v = 0
minimize integral(u^2)
output peak = initial(u)
option segments = 4
"""


@pytest.fixture
def slide(tmp_path):
    path = tmp_path / "slide.ocp"
    path.write_text(SLIDE)
    return path


@pytest.fixture
def quscp(capfd):
    """Runs the command in this process: its exit status, standard output and standard error."""

    def run(*words):
        return main([str(word) for word in words]), *capfd.readouterr()

    return run
