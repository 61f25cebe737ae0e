"""How the cost of a solve grows with the number of phases.

    python benchmarks/phases.py                      # every family, at 6, 60 and 100 phases
    python benchmarks/phases.py waypoints --phases 12 25

All times are CPU time in this process. Compiling includes reading the text, and bypasses the cache.
An iteration's time is the median over the solve. Each family is first solved once with two phases,
so that loading the libraries is not counted.
"""

import argparse
import math
import os
import statistics
import time
from itertools import pairwise

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import quscp_dsl as quscp  # noqa: E402
from quscp_dsl.compiler.compile import compile_model  # noqa: E402

CART = "state x, v\nx' = v\ninitial (x, v) = (0, 0)\n"


def waypoint(k):
    return round(k + 1 + 0.4 * math.sin(1.7 * k), 4)


def phases(count, body, times="for 0.1 .. 5"):
    return "".join(f"phase p{k} {times}\n{body(k)}\nend\n" for k in range(count))


def waypoints(count):
    """A cart passes given points at free times, with the least effort in a given span."""
    return (
        f"time t from 0 to {count}\n{CART}control u\nv' = u\n"
        + phases(count, lambda k: f"final x = {waypoint(k)}")
        + "final v = 0\nminimize integral(u^2)"
    )


def legs(count):
    """Each leg has its own drag, a speed limit holds throughout, and the span has a price."""
    return (
        f"time t from 0\n{CART}control u in -2 .. 2\nrequire v^2 + u^2 / 4 <= 4\n"
        + phases(
            count,
            lambda k: f"v' = u - {0.1 + 0.05 * math.sin(k):.4f} * v^2\nfinal x = {waypoint(k)}",
        )
        + "final v = 0\nminimize integral(u^2) + final(t)"
    )


def timetable(count):
    """The waypoints again, under a force that varies with time and jumps twice."""
    force = f"0.1 * sin(t) + if(t < {0.31 * count}, 0.1, 0) + if(t < {0.72 * count}, 0, 0.1)"
    return waypoints(count).replace("v' = u", f"v' = u + {force}")


def impulses(count):
    """Coasts under drag between free impulses, each of which must reach the next point."""
    cost = " + ".join(f"abs(kick{k})" for k in range(1, count))
    return (
        "time t from 0\nstate x, v\nx' = v\nv' = -0.2 * v^2\ninitial (x, v) = (0, 1)\n"
        + "".join(f"free kick{k}\n" for k in range(1, count))
        + phases(count, lambda k: f"jump v = v + kick{k}\n" * (k > 0) + f"final x = {waypoint(k)}")
        + f"minimize {cost} + 0.2 * final(t)"
    )


FAMILIES = {family.__name__: family for family in (waypoints, legs, timetable, impulses)}


def measured(text):
    """The result, and the seconds to compile, to solve and for one iteration."""
    began = time.process_time()
    model = compile_model(quscp.parse(text))
    compiled, moments = time.process_time(), []
    result = quscp.solve(model, progress=lambda _: moments.append(time.process_time()))
    iteration = statistics.median(b - a for a, b in pairwise(moments))
    return result, compiled - began, time.process_time() - compiled, iteration


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("families", nargs="*", help=f"of {', '.join(FAMILIES)}; all by default")
    parser.add_argument("--phases", nargs="+", type=int, default=[6, 60, 100], metavar="N")
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"no family is named {unknown.pop()!r}")
    print(
        "| model | phases | segments | status | objective | iterations | compile, s | solve, s "
        "| iteration, ms | times the first |\n" + "|---" * 10 + "|"
    )
    for name in arguments.families or FAMILIES:
        measured(FAMILIES[name](2))
        first = None
        for count in arguments.phases:
            result, compiling, solving, iteration = measured(FAMILIES[name](count))
            first = first or iteration
            print(
                f"| `{name}` | {count} | {len(result.time) - count} | {result.status} "
                f"| {result.objective:.6g} | {result.iterations} | {compiling:.1f} | {solving:.1f} "
                f"| {1e3 * iteration:.1f} | {iteration / first:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
