"""`climb` against an independent collocation, and `landing_6dof` against CasADi."""

from pathlib import Path

import pytest
from support.solving import converged, model_path, solve_named, solve_text

from quscp_dsl.api import compile_text, solve_quietly
from quscp_dsl.language.tables.files import read_files

GAPS = Path(__file__).parents[1] / "language" / "tables" / "data" / "climb_thrust_gaps.csv"


def test_a_grid_with_empty_cells_gives_the_same_climb():
    """Radau collocation on the full table gives 320.21 s."""
    text = model_path("climb").read_text(encoding="utf-8")
    files = read_files(text, str(model_path("climb"))) | {"climb_thrust.csv": GAPS.read_text()}
    result = converged(solve_quietly(compile_text(text, files=files), segments=30))
    assert result.objective == pytest.approx(320.21, abs=0.05)
    assert not any("empty cell" in warning for warning in result.warnings)


@pytest.mark.parametrize(("distance", "cost"), [(1, 1), (1.5, 2.5)])
def test_an_optimum_on_the_corner_of_a_linear_table(distance, cost):
    """The cost of speed is convex, so the best speed is constant, or as good as that."""
    result = solve_text(
        f"""
        table burn(speed) = (0, 0; 1, 1; 2, 4; 3, 9) linear
        time t from 0 to 1
        state x
        control u in 0 .. 3
        x' = u
        initial x = 0
        final x = {distance}
        minimize integral(burn(u))
        """,
        segments=10,
    )
    assert converged(result).objective == pytest.approx(cost, rel=1e-5)


def test_the_landing_agrees_with_casadi():
    """benchmarks/landing_peer.py gives the value, on the same grid."""
    result = converged(solve_named("landing_6dof", segments=16))
    assert result.objective == pytest.approx(85.531827, rel=1e-5)
