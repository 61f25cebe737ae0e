"""Seeded random penalty forms."""

import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm, PenaltyTerm


def random_form(seed, variables, bits, *, dense=True, penalty_rows=(3, 2)):
    rng = np.random.default_rng(seed)

    def matrix(height):
        values = rng.normal(size=(height, variables))
        return values if dense else sparse.csr_array(values * (rng.random(values.shape) < 0.3))

    root = matrix(variables)
    penalties = tuple(
        PenaltyTerm(f"rule {index}", rng.uniform(0.1, 10), matrix(rows), rng.normal(size=rows))
        for index, rows in enumerate(penalty_rows)
    )
    names = tuple(f"y{index}" for index in range(variables))
    form = PenaltyForm(names, root.T @ root, rng.normal(size=variables), rng.normal(), penalties)
    step = rng.uniform(0.5, 2, variables) / 2**bits
    return form, Encoding(-rng.random(variables), step, bits)
