"""A penalty form and its encoding as the plain lists that `hamiltonian` reads."""

from typing import Any

import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.plain_rows import affine_rows, products
from quscp_dsl.backends.qubo.builders.checks import require_finite
from quscp_dsl.backends.qubo.form import Encoding, Matrix, PenaltyForm, PenaltyTerm
from quscp_dsl.core.arrays import Array

# PyQUBO squares a penalty's rows itself, unless that is this many times the work of taking
# their Gram matrix (many dense rows).
_GRAM_SAVING = 8
_HOLDS = 1e-9  # a rule counts what is broken, so anything less is rounding


def plain_problem(form: PenaltyForm, encoding: Encoding) -> dict[str, Any]:
    weights = [term.weight for term in form.penalties] + [rule.weight for rule in form.rules]
    require_finite(encoding.lower, encoding.step, weights)
    rules = [
        {"label": rule.label, "weight": float(rule.weight), "holds_up_to": _HOLDS}
        | _quadratic(rule.hessian, rule.gradient, rule.constant)
        for rule in form.rules
    ]
    cost = _quadratic(form.hessian, form.gradient, form.constant)
    return {
        "lower": encoding.lower.astype(float).tolist(),
        "step": encoding.step.astype(float).tolist(),
        "bits": int(encoding.bits),
        "cost": {"label": "cost", **cost},
        "penalties": [
            {"label": term.label, "weight": float(term.weight), **_penalty(term)}
            for term in form.penalties
            if term.weight
        ]
        + rules,
    }


def _penalty(term: PenaltyTerm) -> dict[str, Any]:
    matrix = sparse.csr_array(term.matrix)
    require_finite(matrix.data, term.offset)
    gram = matrix.T @ matrix
    if (np.diff(matrix.indptr).astype(float) ** 2).sum() > _GRAM_SAVING * gram.nnz:
        return _quadratic(2 * gram, 2 * (matrix.T @ term.offset), float(term.offset @ term.offset))
    return {"constant": 0.0, "products": [], "squares": affine_rows(matrix, term.offset)}


def _quadratic(hessian: Matrix, gradient: Array, constant: float) -> dict[str, Any]:
    require_finite(sparse.csr_array(hessian).data, gradient, constant)
    return {"constant": float(constant), "products": products(hessian, gradient), "squares": []}
