"""Running the command, and a model whose answer is known in closed form."""

import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from io import StringIO
from pathlib import Path

import quscp_dsl
from quscp_dsl.cli.main import main

# Rest to rest with the least effort. While `a` stays within `most`, with s = t / T:
# x = d (3 s² - 2 s³), a = 6 d (1 - 2 s) / T², and the effort is 12 d² / T³.
# No control within `most` covers more than most T² / 4.
SLIDE = """\
problem slide
param d = 300 [cm]
param T = 2 [s]
param most = 10 [m/s^2]
time t [s] from 0 to T
state x [cm]
state v [m/s]
control a [m/s^2] in -most .. most
x' = v
v' = a
initial (x, v) = 0
final x = d
final v = 0
minimize integral(a^2)
output effort [m^2/s^3] = integral(a^2)
output speed [km/h] = v
option segments = 4
"""


@cache
def _solved(text: str) -> str:
    return json.dumps(quscp_dsl.solve(quscp_dsl.parse(text)).data)


def solved(text: str = SLIDE) -> quscp_dsl.Result:
    """A fresh copy of the model's result."""
    return quscp_dsl.Result(json.loads(_solved(text)))


def command(*words: object) -> subprocess.CompletedProcess:
    """Run `quscp` in this process."""
    out, err = StringIO(), StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(word) for word in words])
    assert "internal error" not in err.getvalue(), err.getvalue()
    return subprocess.CompletedProcess(words, status, out.getvalue(), err.getvalue())


def process(*words: object, env: dict | None = None, **streams: object):
    """Run `quscp` as a process of its own, which can import `support`."""
    folders = [Path(__file__).parents[1], Path(quscp_dsl.__file__).parents[1]]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))} | (env or {})
    return subprocess.run(
        [sys.executable, "-m", "quscp_dsl", *map(str, words)],
        env=environment,
        text=True,
        timeout=300,
        check=False,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
    )


# On three segments the path steps over the wall between two nodes, which is worth a warning.
WALL = """\
problem wall
param most = 0.6
time t from 0 to 1
state x
state v
control u
x' = v
v' = u
initial (x, v) = (0, 4)
final (x, v) = (0, -4)
require x <= most
minimize integral(u^2)
output effort = integral(u^2)
option segments = 3
"""
