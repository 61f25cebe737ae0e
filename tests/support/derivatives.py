"""The two sides of a check of the Lagrangian's Hessian by central differences."""

import numpy as np


def hessian_product(derivatives, at, multipliers, step):
    product = np.zeros(len(step))
    blocks = derivatives.hessian_blocks(at, multipliers)
    for block, own in zip(blocks, derivatives.block_variables, strict=True):
        np.add.at(product, own, (block @ step[own][..., None])[..., 0])
    return product


def gradient_change(ahead, behind, multipliers):
    return (ahead.gradient - behind.gradient - multipliers @ (ahead.rows - behind.rows)) / 2
