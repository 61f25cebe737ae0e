"""`u'` of a held control: its change from the segment before, over its own segment's length."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from support.solving import converged, solve_text

import quscp_dsl as quscp
from quscp_dsl.compiler.compile import compile_model

RAMP = "state x\ncontrol u held\ninitial x = 0\nrequire abs(u') <= 1\noutput move = u'\n"
FROM_REST = f"{RAMP}initial u = 0\nx' = u"
HALVES = "".join(f"phase {name} for 1\noption segments = 4\nend\n" for name in "ab")


@pytest.mark.parametrize(
    ("lines", "objective"),
    [  # u climbs by 0.25 in each of 7 segments of 0.25, and x gains 0.25² (1 + ... + 7)
        ("\ntime t from 0 to 2\nmaximize final(x)", 1.75),
        (" + if(t < 1, 1, -1)\ntime t from 0 to 2\nmaximize final(x)", 1.75),
        (f"\ntime t from 0\n{HALVES}maximize final(x)", 1.75),
        ("\nfree tf in 1 .. 9\ntime t from 0 to tf\nfinal x = 1.75\nminimize tf", 2),
    ],
)
def test_a_limit_on_moves_makes_a_staircase(lines, objective):
    result = converged(solve_text(f"{FROM_REST}{lines}\noption segments = 8"))
    assert result.objective == pytest.approx(objective)
    assert result.outputs["move"][:3] == pytest.approx([0, 1, 1], abs=1e-6)


def test_a_control_of_a_later_phase_starts_without_a_slope():
    phases = "phase a for 1\nlet u = 0\nend\nphase b for 1\ncontrol u held\ninitial u = 1\n"
    phases += "require u' <= 1\noption segments = 4\nend\n"
    text = f"time t from 0\nstate x\nx' = u\ninitial x = 0\nmaximize final(x)\n{phases}"
    assert converged(solve_text(text)).objective == pytest.approx(1.375)


def test_a_penalty_on_moves_against_least_squares():
    text = "time t [s] from 0 to 2\nstate x\ncontrol u held\nx' = u / 1 [s]\ninitial (x, u) = 0\n"
    text += "minimize integral(u'^2) * 0.1 [s] + (final(x) - 1)^2"
    step, moves = 0.4, np.eye(4) - np.eye(4, k=-1)
    rows = np.vstack([np.sqrt(0.1 / step) * moves, np.full(4, step)])
    controls, cost = np.linalg.lstsq(rows, [0, 0, 0, 0, 1])[:2]
    result = converged(solve_text(text, segments=5))
    assert result.controls["u"][1:5] == pytest.approx(controls, abs=1e-6)
    assert result.objective == pytest.approx(cost[0])


def test_the_first_move_is_from_a_given_earlier_value():
    model = quscp.parse(f"{RAMP}x' = u\ntime t from 0 to 2\nmaximize final(x)")
    controls = (replace(model.controls[0], before=(sympy.Integer(3),)),)
    result = quscp.solve(compile_model(replace(model, controls=controls)), segments=2)
    assert result.controls["u"][:2] == pytest.approx([4, 5])
    assert result.outputs["move"] == pytest.approx([1, 1, 1])
