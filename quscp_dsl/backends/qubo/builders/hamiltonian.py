"""The PyQUBO Hamiltonian of a penalty form that is given as plain data.

`quscp emit --as pyqubo` copies this file into its scripts, so it imports nothing of quscp.
"""

from typing import Any

from pyqubo import Array, Constraint, SubH

# An affine function of y: its constant, and a (variable, coefficient) pair for each term.
Affine = tuple[float, list[tuple[int, float]]]


def hamiltonian(problem: dict[str, Any]) -> Any:
    """`cost + sum(weight * penalty)` over the binaries `z[i][k]`; a float if none of them counts.

    The variables are `y[i] = lower[i] + step[i] * sum(2^k * z[i][k])`. The cost and each penalty
    are `constant + sum(y[i] * affine(y)) + sum(affine(y)^2)`, from `products` and `squares`.
    """
    lower, step, bits = problem["lower"], problem["step"], problem["bits"]
    z = Array.create("z", shape=(len(lower), bits), vartype="BINARY")
    y = [
        total([lower[i], *(step[i] * 2**k * z[i, k] for k in range(bits) if step[i])])
        for i in range(len(lower))
    ]

    def affine(function: Affine) -> Any:
        constant, terms = function
        return total([constant, *(coefficient * y[j] for j, coefficient in terms)])

    def quadratic(part: dict[str, Any]) -> Any:
        products = (y[i] * affine(function) for i, function in part["products"])
        squares = (affine(function) ** 2 for function in part["squares"])
        return total([part["constant"], *products, *squares])

    def labelled(kind: Any, part: dict[str, Any]) -> Any:
        expression = quadratic(part)
        if isinstance(expression, float):
            return expression
        if "holds_up_to" in part:
            return kind(expression, part["label"], lambda value: value <= part["holds_up_to"])
        return kind(expression, part["label"])

    penalties = (part["weight"] * labelled(Constraint, part) for part in problem["penalties"])
    return total([labelled(SubH, problem["cost"]), *penalties])


def total(terms: list[Any]) -> Any:
    """The sum, as a balanced tree: PyQUBO walks expressions by recursion."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    left, right = total(terms[:half]), total(terms[half:])
    # `left + right` would try a sum's `__radd__` first, which takes only numbers.
    return left + right if isinstance(left, float) else left.__add__(right)
