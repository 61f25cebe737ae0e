"""One QUBO as a dimod model, with the map from its bits to variables."""

from contextlib import closing
from typing import Any

import dimod
from scipy import sparse

from quscp_dsl.backends.qubo.builders.choice import Builder
from quscp_dsl.backends.qubo.form import Encoding, Matrix, PenaltyForm


def build_once(form: PenaltyForm, encoding: Encoding, builder: str) -> dimod.BinaryQuadraticModel:
    """The QUBO of `form` in the bits of `encoding`, made by the builder named `builder`."""
    with closing(Builder(builder)) as chosen:
        return chosen.build(form, encoding)


def bit_map(form: PenaltyForm, encoding: Encoding, source: dict[str, Any]) -> dict[str, Any]:
    """JSON data from which to decode a sample of `encoding`, or to build `form` by hand.

    `source` says which solve it came from.
    """
    bits = encoding.bits
    variables = [
        {
            "name": name,
            "lower": float(encoding.lower[i]),
            "weights": {
                encoding.labels[i * bits + k]: float(encoding.step[i] * 2**k) for k in range(bits)
            },
        }
        for i, name in enumerate(form.names)
    ]
    penalties = [
        {
            "label": term.label,
            "weight": float(term.weight),
            "matrix": _entries(term.matrix),
            "offset": term.offset.tolist(),
        }
        for term in form.penalties
    ]
    rules = [
        {
            "label": rule.label,
            "weight": float(rule.weight),
            "hessian": _entries(rule.hessian),
            "gradient": rule.gradient.tolist(),
            "constant": float(rule.constant),
        }
        for rule in form.rules
    ]
    return {
        "source": source,
        "variables": variables,
        "hessian": _entries(form.hessian),
        "gradient": form.gradient.tolist(),
        "constant": float(form.constant),
        "penalties": penalties,
    } | ({"rules": rules} if rules else {})


def _entries(matrix: Matrix) -> list[tuple[int, int, float]]:
    found = sparse.csr_array(matrix).tocoo()
    return list(zip(found.row.tolist(), found.col.tolist(), found.data.tolist(), strict=True))
