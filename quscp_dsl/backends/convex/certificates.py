"""Checks of a solver's answer that trust nothing of the solver: optimality and infeasibility."""

import numpy as np

from quscp_dsl.backends.convex.settings import CERTIFICATES
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.sparsity import transposed_times

_DISTANT = 1e3  # stands for an infinite bound in a proof of infeasibility; no scaled step is longer


def is_optimal(program: ConicProgram, values: Array, multipliers: Array) -> bool:
    """Do `values` (n,) and the rows' `multipliers` (m,) meet the KKT conditions of `program`?"""
    return kkt_error(program, values, multipliers) <= 1


def kkt_error(program: ConicProgram, values: Array, multipliers: Array) -> float:
    """The largest residual of the KKT conditions, in multiples of its tolerance.

    The rows must hold and the multipliers lie in the dual cones. The duality gap must be small
    too, measured as the engine measures stationarity: by how far the linearised Lagrangian can
    fall if no variable moves by more than 1. The tests are strictest for a short step, which may
    be the run's last.
    """
    cones, point = program.cones, np.clip(values, program.lower, program.upper)
    rows, curved = program.rows @ point + program.offsets, program.hessian @ point
    slope = curved + program.gradient - transposed_times(program.rows, multipliers)
    slack = np.where(slope > 0, point - program.lower, program.upper - point)
    one_sided = slice(cones.equalities, None)
    gap = np.abs(slope) @ np.minimum(slack, 1.0) + abs(multipliers[one_sided] @ rows[one_sided])
    length, largest = np.abs(point).max(initial=0.0), np.abs(multipliers).max(initial=1.0)
    allowed_gap = CERTIFICATES.gap * max(1.0, largest / CERTIFICATES.ordinary_multiplier)
    # Far along a ray that has no end, the cost would excuse any slope.
    gain = abs(point @ (curved / 2 + program.gradient)) / max(1.0, length / CERTIFICATES.long_step)
    allowed_gap += CERTIFICATES.cost_share * gain
    allowed_violation = CERTIFICATES.violation + CERTIFICATES.step_share * length
    outside = cones.violations(multipliers)[one_sided].max(initial=0.0)
    errors = [
        cones.violations(rows).max(initial=0.0) / allowed_violation,
        outside / (CERTIFICATES.violation * largest),
        gap / allowed_gap,
    ]
    return float(max(errors)) if np.isfinite(errors).all() else np.inf


def proves_infeasible(program: ConicProgram, multipliers: Array) -> bool:
    """Farkas' lemma: is a sum of the rows, with these weights, negative all over the box?

    `program` has no second-order cones. An infinite bound is taken to be a very distant one.
    """
    weights = multipliers / max(np.abs(multipliers).max(initial=0.0), 1e-300)
    equalities = program.cones.equalities
    weights[equalities:] = np.maximum(weights[equalities:], 0.0)
    slope, far = transposed_times(program.rows, weights), _DISTANT
    corner = np.where(slope > 0, program.upper, program.lower)
    highest = slope @ np.nan_to_num(corner, posinf=far, neginf=-far) + weights @ program.offsets
    return bool(highest < -CERTIFICATES.least_infeasibility)
