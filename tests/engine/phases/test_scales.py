"""Phases whose sizes differ by many orders of magnitude."""

import numpy as np
import pytest
from support.solving import converged, solve_text

from quscp_dsl.transcription.jumps import Jumps
from quscp_dsl.transcription.scaling import scales

# In the units of its own phase, each control moves x by 1.5 at a cost of 2.25.
RESCALED = """
param before = {}
param after = {}
time t from 0
state x
x' = u
initial x = 0
phase a for 1
  control u in -10 * before .. 10 * before
end
phase b for 1
  control u in -10 * after .. 10 * after
  jump x = after / before * x
end
final x = 3 * after
minimize integral(a.u^2) / before^2 + integral(b.u^2) / after^2
"""


@pytest.mark.parametrize("sizes", [(1e-6, 1e3), (1e3, 1e-6), (1, 1e4), (1e5, 30)])
def test_a_jump_that_changes_the_units(sizes):
    result = converged(solve_text(RESCALED.format(*sizes)))
    assert result.objective == pytest.approx(4.5, rel=1e-6)


def test_an_error_that_a_jump_magnifies_is_not_excused(monkeypatch):
    add_to = Jumps.add_to

    def with_an_error(self, ends, values):
        ends[0, 0] += 1e-7
        add_to(self, ends, values)

    monkeypatch.setattr(Jumps, "add_to", with_an_error)
    monkeypatch.setattr(scales, "phase_factors", lambda *_: None)
    result = solve_text(RESCALED.format(1e-4, 1), segments=4)
    assert (result.status, result.stop_rule) == ("stalled", "not_verified")


def test_a_small_state_that_a_jump_of_another_makes_large():
    result = solve_text("""
time t from 0
state x, v
x' = v
initial (x, v) = (1e-6, 0)
phase swing for 1 .. 3
  v' = -x
  final x = 0
end
phase flight for 1
  jump v = 1e9 * v
  v' = 0
end
minimize final(x)
""")
    assert converged(result).objective == pytest.approx(-1000)
    assert result.phases["swing"]["end"] == pytest.approx(np.pi / 2)


def test_a_short_burn_before_a_long_coast():
    result = solve_text("""
time t from 0 to 1e7
state x, v
x' = v
initial (x, v) = (0, 0)
phase burn
  v' = 100
end
phase coast
  v' = 0
end
final x = 1e8
minimize duration(burn)
""")
    assert converged(result).objective == pytest.approx(0.1, rel=1e-7)


def test_a_phase_of_no_length():
    result = solve_text("""
time t from 0
state x
control u
x' = u
initial x = 0
phase none for 0
end
phase some for 1
  jump x = x + 1
end
final x = 3
minimize integral(u^2)
""")
    assert converged(result).objective == pytest.approx(4)
    assert result.iterations < 10
    assert result.at(0)["x"] == pytest.approx(1)
