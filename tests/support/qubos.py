"""Seeded QUBOs of the kinds that the methods send, made without the package."""

import dimod
import numpy as np


def fixed_point_qubo(hessian, gradient, bits):
    """`½ yᵀ hessian y + gradientᵀ y` on the whole numbers y from -2^(bits-1) up."""
    count = len(gradient)
    weights = np.kron(np.eye(count), 2.0 ** np.arange(bits))
    lower = np.full(count, -(2.0 ** (bits - 1)))
    bqm = dimod.BinaryQuadraticModel(
        weights.T @ (hessian @ lower + gradient),
        0.5 * weights.T @ hessian @ weights,
        lower @ (0.5 * hessian @ lower + gradient),
        "BINARY",
    )
    bqm.relabel_variables({i: f"z[{i // bits}][{i % bits}]" for i in range(count * bits)})
    return bqm


def dense_qubo(variables, bits, seed, condition=30.0):
    """A convex bowl with a unit diagonal, whose lowest point lies inside the grid."""
    random = np.random.default_rng(seed)
    rotation = np.linalg.qr(random.normal(size=(variables, variables)))[0]
    hessian = rotation * np.geomspace(1, condition, variables) @ rotation.T
    hessian /= np.sqrt(np.outer(hessian.diagonal(), hessian.diagonal()))
    centre = random.uniform(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1, variables)
    return fixed_point_qubo(hessian, -hessian @ centre, bits)


def banded_qubo(segments, bits, seed=0):
    """The pattern of the published Earth-Mars QUBO: a squared residual for each equation."""
    equations = [["trust slack"]]
    for node in range(segments + 1):
        equations.append([("x", node, 4), ("u", node, 0), ("slack", node)])
    for node in range(segments):
        for state in range(5):
            is_mass = state == 4
            states = [("x", node, index) for index in ([4] if is_mass else range(5))]
            controls = [("u", node + end, j) for end in (0, 1) for j in range(1 if is_mass else 2)]
            equations.append([*states, *controls, ("x", node + 1, state), ("virtual", node, state)])
    fixed = {("x", 0, state) for state in range(5)} | {("x", segments, state) for state in range(4)}
    names = list(dict.fromkeys(name for row in equations for name in row if name not in fixed))
    random = np.random.default_rng(seed)
    matrix = np.array([[name in row for name in names] for row in equations])
    matrix = matrix * random.normal(size=matrix.shape)
    return fixed_point_qubo(matrix.T @ matrix, random.normal(size=len(names)), bits)
