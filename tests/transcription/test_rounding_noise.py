"""A state that is zero up to rounding gives no scale and no tolerance; one that is tiny does."""

import numpy as np
import pytest
from support.solving import converged

import quscp_dsl as quscp
from quscp_dsl.results.dense import saved_verifier

HEAD = "time t from 0 to 1\ncontrol u\nminimize integral(u^2)\n"
# In each, x goes 0.9 at the least cost 0.81, and every state but x and y is exactly zero in theory.
CANCELLING = {
    "difference": "state x, y, z\n(x', y', z') = (u, 3 * u, 3 * x - y)\n"
    "initial (x, y, z) = (0.1, 0.3, 0)",
    "chain": "state x, y, z, w, q\n(x', y', z', w', q') = (u, 3 * u, 3 * x - y, z, w + z^2)\n"
    "initial (x, y, z, w, q) = (0.1, 0.3, 0, 0, 0)",
    "identity": "state x, z, w\n(x', z', w') = (u, sin(7 * t)^2 + cos(7 * t)^2 - 1, z * x)\n"
    "initial (x, z, w) = (0.1, 0, 0)",
    "heading": "param b = 180 [deg]\nstate x, z, w\n(x', z', w') = (-u * cos(b), u * sin(b), z)\n"
    "initial (x, z, w) = (0.1, 0, 0)\nfinal (z, w) = (0, 0)",
    "integral": "state x\nx' = u\ninitial x = 0.1\n"
    "output none = integral(sin(7 * x)^2 + cos(7 * x)^2 - 1)",
}


def model(text):
    """Equations that are written as tuples here, one to a line."""
    lines = []
    for line in text.splitlines():
        if line.startswith("(x'"):
            left, right = (side[1:-1].split(", ") for side in line.split(" = "))
            lines += [f"{name} = {rate}" for name, rate in zip(left, right, strict=True)]
        else:
            lines.append(line)
    return quscp.parse(HEAD + "\n".join(lines))


@pytest.mark.parametrize("name", CANCELLING)
def test_a_state_that_cancels_is_solved_and_sampled_in_few_steps(name):
    result = converged(quscp.solve(model(CANCELLING[name] + "\nfinal x = 1"), time_limit=60))
    assert result.objective == pytest.approx(0.81)
    between = result.at(0.505)
    assert between["x"] == pytest.approx(0.1 + 0.9 * 0.505, abs=1e-6)
    assert abs(between.get("z", 0.0)) < 1e-9
    assert len(saved_verifier(result)._dense.begins) < 500


def test_a_state_that_is_tiny_but_real_keeps_its_digits():
    text = "state x, z\nx' = u\nz' = 1e-20 * cos(200 * t)\ninitial (x, z) = (0.1, 0)\nfinal x = 1"
    result = converged(quscp.solve(model(text), segments=5))
    assert result.at(0.505)["z"] * 1e20 == pytest.approx(np.sin(101) / 200, rel=1e-6)


@pytest.mark.parametrize("zero", ["sin(180 [deg])", "3 * 0.1 - 0.3", "7 * cos(b)"])
def test_an_end_value_that_is_a_rounded_zero_does_not_freeze_its_state(zero):
    """z rises and falls at the rate 1, which takes 1/4 off the distance left to u."""
    text = "param b = 90 [deg]\nstate x, z\ncontrol v in -1 .. 1\nx' = u + z\nz' = v\n"
    result = quscp.solve(model(text + f"initial (x, z) = (0.1, {zero})\nfinal (x, z) = (1, 0)"))
    assert converged(result).objective == pytest.approx(0.65**2, rel=1e-3)


def test_a_tiny_end_value_that_is_meant_is_met():
    result = quscp.solve(
        quscp.parse(
            "time t from 0 to 1\nstate x, z\ncontrol u, v\nx' = u\nz' = v\n"
            "initial (x, z) = (0, 0)\nfinal (x, z) = (1, 2e-16)\n"
            "minimize integral(u^2 + (1e16 * v)^2)"
        )
    )
    assert converged(result).objective == pytest.approx(5.0)


@pytest.mark.parametrize("size", [1e-17, 1e-13, 1e-9])
def test_the_rounding_in_a_guess_does_not_freeze_its_variable(size):
    """The optimum has v = (1 - t) / 2."""
    text = (
        "time t from 0 to 1\nstate x, z\ncontrol u, v\nx' = u\nz' = v\n"
        "initial (x, z) = (0.1, 0)\nfinal x = 1\nminimize integral(u^2 + v^2 - z)"
    )
    guess = {"z": [0, size, -2 * size], "v": [size, -size]}
    result = converged(quscp.solve(quscp.parse(text), guess=guess))
    assert result.objective == pytest.approx(0.81 - 1 / 12, rel=1e-5)
