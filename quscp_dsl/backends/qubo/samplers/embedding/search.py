"""Search for an embedding in a process of its own, because minorminer overshoots its timeout."""

import os
import pickle
import subprocess
import sys

import networkx as nx

from quscp_dsl.backends.qubo.samplers.chip import Indices
from quscp_dsl.core.errors import SolverUnavailableError

Chains = list[list[int]]


def search_in_process(graph: nx.Graph, size: int, ends: Indices, seconds: float) -> Chains | None:
    """A chain for each of `size` nodes joined by the (k, 2) `ends`, or `None` in `seconds`."""
    # A fresh interpreter, unlike multiprocessing, does not run the user's script again.
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", f"{__package__}.finder"],
            input=pickle.dumps((graph, size, ends, seconds)),
            capture_output=True,
            timeout=seconds,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise SolverUnavailableError(
            f"the search for an embedding ended with status {done.returncode}: {cause}"
        )
    return pickle.loads(done.stdout)
