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
