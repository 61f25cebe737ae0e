import numpy as np
import pytest
from support.language import assert_located, values_of, with_base


def written(matrix):
    return "(" + "".join(", ".join(map(repr, row)) + "; " for row in matrix.tolist()) + ")"


DRAW = np.random.default_rng(3)
A, B, C = DRAW.normal(size=(3, 3)), DRAW.normal(size=(3, 2)), DRAW.normal(size=(6, 6))
U, W = DRAW.normal(size=3), DRAW.normal(size=6)
DECLARED = (
    f"param A = {written(A)}\nlet B = {written(B)}\nparam C = {written(C)}\ncontrol u[3], w[6]"
)
FORMS = {
    "A * u": A @ U,
    "2 * A / 4 * B * u[1:]": A @ B @ U[1:] / 2,
    "transpose(B) * A": B.T @ A,
    "transpose(u) * A * u * u": U @ A @ U * U,
    "u * transpose(w)": np.outer(U, W),
    "A * u .* u ./ w[:3]": A @ U * U / W[:3],
    "1./u + 2.*u": 1 / U + 2 * U,
    "A .* A - A + 0": A * A - A,
    "(A[1, 2], A[-1, :], A[:, 0], A[1], A[2][0])": [A[1, 2], *A[-1], *A[:, 0], *A[1], A[2, 0]],
    "C[1:3, ::2] * u": C[1:3, ::2] @ U,
    "(A, B; transpose(B), eye(2)) * w[:5]": np.block([[A, B], [B.T, np.eye(2)]]) @ W[:5],
    "(A, u; u, 7)": np.block([[A, U[:, None]], [U, 7]]),
    "(1, 2, 3;) * u + (1; 2)[1, 0]": U @ [1, 2, 3] + 2,
    "(1; 2; 3) * u[0] + A * u": np.array([1, 2, 3]) * U[0] + A @ U,
    "inv(A)": np.linalg.inv(A),
    "inv(C)": np.linalg.inv(C),
    "solve(A, B)": np.linalg.solve(A, B),
    "solve(C + diag(w), w)": np.linalg.solve(C + np.diag(W), W),
    "solve((0, u[0]; u[1], 0), (1, 2))": [2 / U[1], 1 / U[0]],
    "(inv(4), solve(2, 3))": [0.25, 1.5],
    "(diag(A), diag(1, 2, 3) * u)": [*np.diag(A), *(U * [1, 2, 3])],
    "(norm(A), sum(B), max(sin(A)))": [np.linalg.norm(A), B.sum(), np.sin(A).max()],
    "clip(u, -0.1, (0.2, 0.3, inf))": np.clip(U, -0.1, [0.2, 0.3, np.inf]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_agree_with_numpy(form):
    assert values_of(DECLARED, form, u=U, w=W) == pytest.approx(np.ravel(FORMS[form]), rel=1e-10)


def test_entries_may_differ_in_dimension_and_a_bare_zero_fits_any():
    lines = """control v [m/s]
    control F [N]
    param A = (0, 1; -4 [1/s^2], 0)
    param B = (0; 0.5 [1/kg])
    let rate = A * (x, v) + B * F"""
    expression = "(rate[0] / 1 [m/s], rate[1] / 1 [m/s^2], (inv(A) * rate)[1] / 1 [m/s])"
    assert values_of(lines, expression, x=1, v=2, F=6) == pytest.approx([2, -1, 2])


def test_a_declared_size_and_unit():
    lines = "param n = 2\nparam J[n, n] = (i + 2 * j for i in 0 .. 1 for j in 0 .. 1) [g cm^2]"
    assert values_of(lines, "J * (1, 10)") == pytest.approx([20e-7, 31e-7])
    assert with_base("param J [kg] = eye(2)").params[0].columns == 2


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("let a = (1, 2; §3)", "this row has 1 column, but the first has 2"),
        ("let a = (1, 2; 3, 4) * §(1, 2, 3)", "2 columns, but the second has 3 rows"),
        ("let a = (1, 2) * §(1, 2; 3, 4)", "transpose(v) is a row"),
        ("let a = (1, 2; 3, 4) + §(1, 2, 3, 4)", "a matrix of 2 by 2"),
        ("let a = (1, 2; 3, 4) + §1", "eye(n)"),
        ("let a = (1, 2) .* §(1, 2, 3)", "one shape"),
        ("let a = 1 / §eye(2)", "inv()"),
        ("let a = §eye(2)^2", "ambiguous"),
        ("let a = §eye(2)[2, 0]", "rows are 0 to 1"),
        ("let a = §(1, 2)[0, 0]", "too many subscripts"),
        ("let a = §inv((1, 2; 2, 4))", "singular"),
        ("param A = (1, 2; 2, 4)\nlet a = §inv(A)", "singular"),
        ("let a = §inv((x, x; x, x))", "singular"),
        ("let a = §inv((1, 2, 3; 4, 5, 6))", "square"),
        ("let a = §solve(eye(2), (1, 2, 3))", "as many rows"),
        ("let a = (1, 1; 1, 1) * §(x, t)", "unit mismatch"),
        ("param A = eye(2)\nlet a = §A' * A", "transpose(A)"),
        ("state P§[2, 2]\nP' = 0", "a scalar or a vector"),
        ("state y[4]\ny' = §eye(2) [1/s]", "a matrix of 2 by 2"),
        ("let a = §clip(x, 2 [m], 1 [m])", "lo <= hi"),
    ],
)
def test_errors(lines, words):
    assert_located(lines, words)
