"""Implicit dynamics and algebraic variables, against references, SciPy and closed forms."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.native import numpy_only

import quscp_dsl as quscp

pytestmark = pytest.mark.filterwarnings("ignore::quscp_dsl.QuscpWarning")

PENDULUM = """
time t from 0 to 3
state x, y, vx, vy in -5 .. 5
algebraic λ in -1 .. 15
control u
x' = vx
y' = vy
vx' = -2 * λ * x + u * y
vy' = -9.81 - 2 * λ * y - u * x
0 = vx^2 + vy^2 - 2 * λ - 9.81 * y
initial (x, y, vx, vy) = (1, 0, 0, 0)
final (x, vx) = 0
minimize integral(u^2)
"""
INDEX_THREE = """
time t from 0 to 3
state x, y, vx, vy
algebraic λ
control u
x' = vx
y' = vy
vx' = -λ * x - 0.1 * vx + u * y
vy' = -9.81 - 2 * λ * y - u * x - 0.1 * vy
0 = x^2 + y^2 - 1
initial (x, y, vx, vy) = (0, 1, 0, 0)
minimize integral(1e-4 * u^2 + (x - sin(t + 0.1))^2 + (y - cos(t + 0.1))^2)
"""
BATTERY = """
table Voc(soc) = (0, 3.5; 0.1, 3.55; 0.25, 3.65; 0.5, 3.75; 0.75, 3.9; 0.9, 4.1; 1, 4.2)
time t from 0
state soc
algebraic I in 0 .. 50
soc' = -I / 1.05
0 = cells * I * (Voc(soc) - 0.025 * I) - 3.6 / (0.9 - 0.3 * cells * I / 3)
initial soc = 1
phase whole for 1
  let cells = 3
end
phase damaged for 1
  let cells = 2
end
output left = final(soc)
"""
CHAIN = f"""
time t from 0 to 1
state q[10]
let row(i) = ((10 - max(i, j)) * cos(q[i] - q[j]) for j in 0 .. 9)
let M = ({"; ".join(f"row({i})" for i in range(10))})
let C = (sum((10 - max(i, j)) * sin(q[i] - q[j]) * q'[j]^2 for j in 0 .. 9)
         + 9.81 * (10 - i) * sin(q[i]) for i in 0 .. 9)
let tau = (if(i = 0, sin(t), 0) for i in 0 .. 9)
M * q'' + C = tau
initial q = (0.5 + 0.1 * i for i in 0 .. 9)
initial q' = 0
"""


def solved(text, **options):
    result = quscp.solve(quscp.parse(text.replace(" | ", "\n")), **options)
    assert result.status == "converged", result.message
    return result


def test_the_pendulum_of_index_one_has_the_optimum_of_collocation():
    result = solved(PENDULUM)
    assert result.objective == pytest.approx(12.873891, rel=1e-5)
    x = result.states
    assert result.outputs["λ"] == pytest.approx((x["vx"] ** 2 + x["vy"] ** 2 - 9.81 * x["y"]) / 2)


def test_the_advice_on_a_higher_index_leads_to_the_optimum():
    with pytest.raises(quscp.ModelError, match="index 3") as caught:
        quscp.parse(INDEX_THREE)
    lines = "\n".join(caught.value.reason.split('"')[1:4:2])
    result = solved(INDEX_THREE.replace("0 = x^2 + y^2 - 1", lines), segments=100)
    assert result.objective == pytest.approx(0.01537158, rel=1e-5)


@pytest.mark.parametrize("segments", [4, 40])
def test_a_battery_under_a_power_balance_is_exact_on_any_grid(segments):
    """The reference is Brent's root inside SciPy's RK45."""
    assert solved(BATTERY, segments=segments).outputs["left"] == pytest.approx(0.02811918, abs=1e-7)


def test_a_pendulum_of_ten_links_moves_as_scipy_says():
    masses = 10 - np.maximum(*np.indices((10, 10)))

    def rates(t, y):
        q, w = y[:10], y[10:]
        gaps = q[:, None] - q
        forces = np.sin(t) * np.eye(10)[0] - (masses * np.sin(gaps)) @ w**2
        forces -= 9.81 * masses.diagonal() * np.sin(q)
        return np.append(w, np.linalg.solve(masses * np.cos(gaps), forces))

    start = np.append(0.5 + 0.1 * np.arange(10), np.zeros(10))
    end = solve_ivp(rates, (0, 1), start, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    states = solved(CHAIN, segments=10).states
    assert np.append(states["q"][-1], states["q'"][-1]) == pytest.approx(end, abs=1e-7)


CLOSED_FORMS = {
    "units": (
        "time t [s] from 0 to 1 | state x [cm] | 2 [kg] * x'' = 4 [N] - 2 [kg/s] * x' | "
        "initial (x, x') = 0 | output y [m] = final(x)",
        2 / np.e,
    ),
    "the rate of a let": (
        "time t from 0 to 1 | state m, v | m' = -0.5 | let p = m * v | p' = 1 | "
        "initial (m, v) = (1, 0) | output y = final(v)",
        2,
    ),
    "lines that need each other": (
        "time t from 0 to 1 | state a, b | a'' = 1 - b'' / 2 | b'' = a'' / 2 | "
        "initial (a, b, a', b') = 0 | output y = final(a)",
        0.4,
    ),
    "by component": (
        "time t from 0 to 1 | state x[2] | x[0]' = x[1] | x'[1] = 1 | initial x = 0 | "
        "output y = final(x[0])",
        0.5,
    ),
    "solve with many rows": (
        "time t [s] from 0 to 1 | state x[12] [m] | initial x = 0 | "
        "x' = solve(eye(12) * (1 [s] + t), (i for i in 1 .. 12) [m]) | output y = final(x[2])",
        3 * np.log(2),
    ),
    "a constant root": (
        "time t from 0 to 1 | state x | x'^3 + x' = 10 | initial x = 0 | output y = final(x)",
        2,
    ),
    "a root of time alone": (
        "time t from 0 to 10 | state x | algebraic z in 0 .. 3 | z^3 + z = t | x' = z' | "
        "initial x = 0 | output y = final(x) + final(z)",
        4,
    ),
    "the second rate of a linear solution": (
        "time t from 0 to 1 | state x | algebraic z[3] | x' = 1 | initial x = 0 | "
        "(2 + x, 1, 1; 1, 2 + x, 1; 1, 1, 2 + x) * z = (1, 1, 1) | output y = final(z''[0])",
        2 / 125,
    ),
    "the rate of an output, with a table and a control": (
        "time t from 0 to 1 | state x | control u | table f(a) = (0, 0; 1, 1; 2, 8; 3, 27) spline "
        "| x' = 2 | initial x = 0 | minimize integral((u - 3 * t)^2) | output e = f(x) + u * t | "
        "output y = at(0.51, e')",
        6 * 1.02**2 + 6 * 0.51,
    ),
    "equations that are torn": (
        "time t from 0 to 1 | state q | algebraic V, I | V = 5 - I | V * I = 4 | q' = I | "
        "initial q = 0 | output y = final(q)",
        1,
    ),
    "a stiff rate": (
        "time t from 0 to 1 | state x | algebraic z | sinh(z) = sinh(x - t) | 1e-7 * x' = -z | "
        "initial x = 1 | output y = final(x)",
        1 - 1e-7,
    ),
    "a narrow pulse behind a root": (
        "time t from 0 to 1 | state x | algebraic z | z + z^3 = t + t^3 | initial x = 0 | "
        "x' = exp(-((z - 0.313) / 1e-4)^2) / 1e-4 | output y = final(x)",
        np.sqrt(np.pi),
    ),
    "a narrow pulse inside a root": (
        "time t from 0 to 1 | state x | algebraic z | x' = z / 1e-4 | initial x = 0 | "
        "let p = exp(-((t - 0.313) / 1e-4)^2) | z + z^3 = p + p^3 | output y = final(x)",
        np.sqrt(np.pi),
    ),
    "keywords as names": (
        "time t from 0 to 1 | param data = 2 | state algebraic | data * algebraic' = 1 | "
        "initial algebraic = 0 | output y = final(algebraic)",
        0.5,
    ),
    "what a phase replaces": (
        "time t from 0 | state v | algebraic z | 2 * v' = z | z = 2 | initial v = 0 | "
        "phase a for 1 | z = 4 | end | phase b for 1 | end | phase c for 1 | v' = 5 | end | "
        "phase d for 1 | let z = 20 | end | phase e for 1 | v' / 100 = 1 | end | "
        "output y = final(v)",
        2 + 1 + 5 + 10 + 100,
    ),
    "an equation in place of a line from outside": (
        "time t from 0 | state v | v' = -1 | initial v = 0 | phase a for 1 | 2 * v' = 8 | end | "
        "phase b for 1 | end | phase c for 1 | algebraic z | z^3 = v^3 | v' = z | end | "
        "output y = final(v)",
        3 * np.e,
    ),
    "a range that is reached": (
        "time t from 0 to 2 | state x | control u | algebraic z in 0 .. 1 | x' = z | z^3 + z = u | "
        "initial x = 0 | minimize 0.001 * integral(u^2) - final(x) | output y = final(x)",
        2,
    ),
}


@pytest.mark.parametrize("kind", CLOSED_FORMS)
def test_closed_forms(kind):
    text, value = CLOSED_FORMS[kind]
    assert solved(text).outputs["y"] == pytest.approx(value, rel=2e-7)


def test_numpy_alone_and_a_pickled_model_give_the_same():
    with numpy_only():
        result = quscp.solve(pickle.loads(pickle.dumps(quscp.parse(BATTERY))), segments=6)
    assert result.outputs["left"] == pytest.approx(0.02811918, abs=1e-8)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (
            "state q[3] | (1, 1, 0; 1, 2 - t, 1; 0, 1, 3) * q' = (1, 0, 2) | initial q = 0",
            "(line 3), the matrix of q'[0], q'[1] and q'[2] is singular at t = 0.66666",
        ),
        ("state x | x * x' = 1 | initial x = 0", "(line 3), the factor of x' is singular at t = 0"),
        (
            "state x | z * (2 - z) = 0.47 + t | algebraic z | x' = z | initial x = 0",
            "(line 3) loses its root for z at t = 0.53",
        ),
        (
            "state x | z^3 - z = t - 0.4 | algebraic z | guess z = -2 | x' = z | initial x = 0",
            "(line 3) jumps to another root for z at t = 0.7849",
        ),
    ],
)
def test_a_singular_matrix_or_a_lost_root_names_its_line_and_time(lines, words):
    text = f"time t from 0 to 1 | {lines}".replace(" | ", "\n")
    result = quscp.solve(quscp.parse(text), segments=5)
    assert result.status != "converged"
    assert words in result.message


def test_a_rod_of_finite_elements_at_rest_takes_up_the_heat_that_it_is_given():
    """The consistent mass matrix couples every node to the heated end, by down to 1e-14."""
    result = solved(
        "param n = 24 | param h = 1 / (n - 1) | time t from 0 to 0.05 | state T[n] | control u | "
        "h / 6 * (2 * T'[0] + T'[1]) = u - (T[0] - T[1]) / h | for i in 1 .. n - 2 | "
        "h / 6 * (T'[i - 1] + 4 * T'[i] + T'[i + 1]) = (T[i - 1] - 2 * T[i] + T[i + 1]) / h | "
        "end | h / 6 * (T'[n - 2] + 2 * T'[n - 1]) = (T[n - 2] - T[n - 1]) / h | initial T = 0 | "
        "final h * (sum(T) - (T[0] + T[-1]) / 2) = 1 | minimize integral(u^2)",
        segments=5,
    )
    assert result.objective == pytest.approx(20)


@pytest.mark.parametrize(
    "states", ["state q[6]", "state a, b, c, d, e, f | let q = (a, b, c, d, e, f)"]
)
def test_rounding_in_the_accelerations_does_not_hide_the_control(states):
    """In a straight chain, all but the first accelerations are zero, and come out as 1e-16."""
    text = (
        f"time t from 0 to 0.5 | {states} | for i in 0 .. 5 | sum((6.3 - max(i, j)) * "
        "cos(q[i] - q[j]) * q''[j] for j in 0 .. 5) + 9.81 * (6.3 - i) * sin(q[i]) = "
        "if(i = 0, u, 0) | end | initial q = 0.3 | initial q' = 0 | "
        "minimize integral(1e-4 * u^2 + q[0]^2) | "
    )
    steady = solved(text + "let u = -1", segments=4).objective
    assert solved(text + "control u", segments=4).objective < steady
