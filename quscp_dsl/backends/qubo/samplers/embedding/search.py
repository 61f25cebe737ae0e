"""Search for an embedding in a process of its own, because minorminer overshoots its timeout."""

import pickle
import subprocess

import networkx as nx

from quscp_dsl.backends.qubo.samplers.chip import Indices
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.processes.python import cause_of_exit, run_python

Chains = list[list[int]]


def search_in_process(graph: nx.Graph, size: int, ends: Indices, seconds: float) -> Chains | None:
    """A chain for each of `size` nodes joined by the (k, 2) `ends`, or `None` in `seconds`."""
    problem = pickle.dumps((graph, size, ends, seconds))
    try:
        done = run_python(["-m", f"{__package__}.finder"], problem, seconds)
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        cause = cause_of_exit(done.stderr, done.returncode)
        raise SolverUnavailableError(f"the search for an embedding stopped: {cause}")
    return pickle.loads(done.stdout)
