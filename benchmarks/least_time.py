"""The minimum-time double integrator from random starts, against its closed form.

    python benchmarks/least_time.py [STARTS]

Each start draws a position, a velocity, a grid of 10 to 200 segments and one of three ranges for
the final time. A control that is linear between nodes takes a segment or two to switch, so the
answer may be above the closed form by that much, and never below it.
"""

import sys
import warnings

import numpy as np

import quscp_dsl as quscp

MODEL = """
param q0 = 1
param v0 = 0
free tf in {}
time t from 0 to tf
state q, v
control u in -1 .. 1
q' = v
v' = u
initial (q, v) = (q0, v0)
final (q, v) = 0
minimize tf
"""
RANGES = ("0 .. inf", "0 .. 20", "0.1 .. 100")


def closed_form(q, v):
    side = 1 if q + v * abs(v) / 2 > 0 else -1
    return side * v + 2 * np.sqrt(side * q + v**2 / 2)


def main(count):
    warnings.simplefilter("ignore", quscp.QuscpWarning)
    models, random = [quscp.parse(MODEL.format(each)) for each in RANGES], np.random.default_rng(0)
    excesses, iterations = [], []
    for number in range(count):
        q, v, segments = random.uniform(-5, 5), random.uniform(-3, 3), int(random.integers(10, 201))
        result = quscp.solve(models[number % 3], params={"q0": q, "v0": v}, segments=segments)
        excess = (result.objective / closed_form(q, v) - 1) * segments
        if result.status == "converged" and -1e-4 < excess < 1:
            excesses.append(excess)
            iterations.append(result.iterations)
        else:
            print(
                f"missed: {q=}, {v=}, {segments=}, tf in {RANGES[number % 3]}: {result}, {excess}"
            )
    print(
        f"{len(excesses)} of {count} reached the closed form, at most {max(excesses):.2f} segments "
        f"late, in a median of {np.median(iterations):.0f} iterations (most {max(iterations)})"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
