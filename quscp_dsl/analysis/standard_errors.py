"""The covariance of a least-squares fit.

With n residuals r and p unknowns, it is s² (JᵀJ)⁻¹, where s² = Σr² / (n - p) and J is the Jacobian
of r (Seber and Wild, Nonlinear Regression, section 2.1). A weighted residual counts times the root
of its weight.

The unknowns are all the directions Z in which the variables can move while the dynamics and the
active constraints stay met. So J is taken along Z, and the covariance of the variables is
s² Z (JᵀJ)⁻¹ Zᵀ. That covers free first states and constraints among the unknowns alike.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from quscp_dsl.analysis.settings import FIT
from quscp_dsl.compiler.derived.compiled import Squares
from quscp_dsl.compiler.derived.source import derived
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.unit import Unit
from quscp_dsl.engine.mesh.inspection import verifier_of
from quscp_dsl.engine.optimality import active_set, lagrangian_gradient
from quscp_dsl.engine.stages.state import SolverState

if TYPE_CHECKING:
    from quscp_dsl.language.model import Model


def fit_entry(solution: SolverState) -> dict[str, Any] | None:
    """The result's `fit`; None unless the optimum is a fit with more residuals than unknowns."""
    problem = solution.problem
    model, layout = problem.form.instance.model, problem.layout
    open_directions = np.sum(layout.lower < layout.upper) - problem.cones.equalities
    if not problem.sums or model.discrete or open_directions > FIT.most_unknowns:
        return None
    if model.controls and not model.frees:
        return None
    if not (squares := derived(model, ("squares",), _compile)):
        return None
    point = solution.evaluation.point
    residuals = _residuals(solution, squares, point)
    rows, is_held = _active_rows(solution)
    basis = _null_space(rows, is_held)
    if residuals is None or not 0 < basis.shape[1] < len(residuals):
        return None
    slopes = np.empty((len(residuals), basis.shape[1]))
    for column, direction in zip(slopes.T, basis.T, strict=True):
        step = FIT.step / np.abs(direction).max()
        above, below = (
            _residuals(solution, squares, point + it * direction) for it in (step, -step)
        )
        if above is None or below is None:
            return None
        column[:] = (above - below) / (2 * step)
    return _entry(solution, basis, slopes, residuals, is_held)


def _compile(model: "Model") -> tuple[Squares, ...]:
    from quscp_dsl.compiler.derived.squares import compile_squares

    return compile_squares(model)


def _residuals(solution: SolverState, squares: tuple[Squares, ...], point: Array) -> Array | None:
    """Those of a weight other than zero, times its root. None if the objective is no fit here."""
    problem, evaluation = solution.problem, solution.problem.evaluate(point)
    assert problem.sums and evaluation.legs
    at_point = replace(
        solution, linearisation=replace(solution.linearisation, evaluation=evaluation)
    )
    verifier, instance = verifier_of(at_point), problem.form.instance
    path, samples, parts = verifier.trajectory, instance.model.events.samples, []
    for each in squares:
        if each.sample is None:
            fractions, inputs = path.mesh[:1], verifier.inputs(path.states[:1], path.mesh[:1])
        else:
            own = problem.sums.sums[sum(it.is_in_problem for it in samples[: each.sample])]
            fractions = np.interp(own.places, problem.mesh, path.mesh)
            states = evaluation.legs.inputs[instance.states, own.legs].T
            inputs = np.vstack([verifier.inputs(states, fractions), own.cells])
        parts.append(instance.function(each.kernel).value(inputs, fractions).reshape(2, -1))
    weights, residuals = np.hstack(parts)
    weighted = (np.sqrt(np.abs(weights)) * residuals)[weights != 0]
    is_fit = np.isfinite(weighted).all() and not (weights.min() < 0 < weights.max())
    return weighted if is_fit else None


def _active_rows(solution: SolverState) -> tuple[sparse.csr_array, Mask]:
    """The Jacobian of the constraints that hold with equality, and the variables on a bound."""
    problem, linearisation = solution.problem, solution.linearisation
    at, multipliers, cones = solution.evaluation, solution.rule.multipliers, problem.cones
    slope = lagrangian_gradient(linearisation, multipliers)
    active = active_set(at.point, at.rows, multipliers, slope, problem.layout, cones)
    rows = [linearisation.rows[np.flatnonzero(active.rows)]]
    for cone in np.flatnonzero(active.on_boundary):  # on which head - |tail| stays zero
        own = slice(cones.heads[cone], cones.heads[cone] + cones.sizes[cone])
        normal = np.append(1.0, -at.rows[own][1:] / np.linalg.norm(at.rows[own][1:]))
        rows.append(sparse.csr_array(normal[None]) @ linearisation.rows[own])
    return sparse.csr_array(sparse.vstack(rows)), active.variables


def _null_space(rows: sparse.csr_array, is_held: Mask) -> Array:
    """(n, p) orthonormal: the directions that change no row and no held variable.

    Random vectors are projected onto them, until there are more vectors than directions.
    """
    from scipy.sparse.linalg import splu

    own = rows[:, np.flatnonzero(~is_held)]
    count, size = own.shape
    # The small diagonal lets dependent rows through. Projecting again removes what it leaves.
    blocks = [[sparse.identity(size), own.T], [own, -1e-14 * sparse.identity(count)]]
    factors = splu(sparse.csc_matrix(sparse.bmat(blocks)))
    tried = max(size - count, 0) + 2
    while True:
        vectors = np.random.default_rng(0).standard_normal((size, tried))
        for _ in range(3):
            vectors = factors.solve(np.vstack([vectors, np.zeros((count, tried))]))[:size]
        directions, lengths, _ = np.linalg.svd(vectors, full_matrices=False)
        if (rank := int(np.sum(lengths > 1e-3))) < tried:
            basis = np.zeros((len(is_held), rank))
            basis[~is_held] = directions[:, :rank]
            return basis
        tried *= 2


def _unknowns(solution: SolverState, basis: Array) -> list[tuple[str, Any, Unit, bool]]:
    """The declared free variables and the first states that can move: name, variables and unit,
    and whether it is a vector."""
    problem = solution.problem
    model, first = problem.form.instance.model, problem.index.frees.start
    frees = model.frees[: model.phases.frees] if model.phases else model.frees
    variables = np.arange(len(basis))
    found = [(it.name, variables[first:][it.span], it.unit, it.is_vector) for it in frees]
    # A first state that follows a free variable, as in `initial x = x0`, is no further unknown.
    known = basis[first:]
    for state in model.states:
        both = np.vstack([known, basis[state.span]])
        if _rank(both) > _rank(known):
            found.append(
                (f"initial({state.name})", variables[state.span], state.unit, state.is_vector)
            )
            known = both
    return found


def _rank(rows: Array) -> int:
    return int(np.linalg.matrix_rank(rows, tol=1e-9)) if rows.size else 0


def _entry(
    solution: SolverState, basis: Array, slopes: Array, residuals: Array, is_held: Mask
) -> dict[str, Any] | None:
    _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
    is_seen = sizes > FIT.rank * sizes[0]
    if not (unknowns := _unknowns(solution, basis)):
        return None
    variables = np.concatenate([own for _, own, _, _ in unknowns])
    moves = basis[variables] @ axes.T
    lost = np.abs(moves[:, ~is_seen])
    is_lost = (lost > FIT.undetermined * lost.max(axis=0, initial=0.0)).any(axis=1)
    freedom = len(residuals) - int(is_seen.sum())
    deviation = np.sqrt(residuals @ residuals / freedom)
    factors = np.concatenate([[unit.factor] * len(own) for _, own, unit, _ in unknowns])
    scales = solution.problem.scale[variables] / factors
    root = scales[:, None] * moves[:, is_seen] / sizes[is_seen]
    root[is_lost | is_held[variables]] = np.nan
    covariance = deviation**2 * root @ root.T
    errors, values = np.sqrt(covariance.diagonal()), solution.evaluation.point[variables] * scales
    entries, names, first = {}, [], 0
    for name, own, unit, is_vector in unknowns:
        place = slice(first, first + len(own)) if is_vector else first
        entries[name] = {"value": values[place], "error": errors[place], "unit": unit.text}
        names += [f"{name}[{i}]" for i in range(len(own))] if is_vector else [name]
        first += len(own)
    return {
        "residuals": len(residuals),
        "freedom": freedom,
        "deviation": deviation,
        "unknowns": entries,
        "names": names,
        "covariance": covariance,
        "on_bound": [name for name, held in zip(names, is_held[variables], strict=True) if held],
        "undetermined": [name for name, own in zip(names, is_lost, strict=True) if own],
        "dependent": _dependent(root, names),
    }


def _dependent(root: Array, names: list[str]) -> list[dict[str, Any]]:
    """Each unknown that the others nearly determine, with its multiple correlation.

    The covariance is proportional to `root @ root.T`. Unknowns that a constraint ties exactly are
    left out, as the data are not to blame for that.
    """
    lengths = np.linalg.norm(root, axis=1)
    chosen: list[int] = []
    for index in np.flatnonzero(lengths > 0).tolist():
        if _rank(root[[*chosen, index]] / lengths[[*chosen, index], None]) > len(chosen):
            chosen.append(index)
    unit_rows = root[chosen] / lengths[chosen, None]
    # The inverse of the correlation matrix has 1 / (1 - R²) on its diagonal.
    inflations = np.sum(np.linalg.pinv(unit_rows) ** 2, axis=0)
    correlations = np.sqrt(np.maximum(1 - 1 / inflations, 0.0))
    return [
        {"name": names[index], "correlation": own}
        for index, own in zip(chosen, correlations, strict=True)
        if own > FIT.correlation
    ]


def fit_warnings(fit: dict[str, Any] | None) -> list[str]:
    """Of unknowns that the data do not determine, or hardly tell apart."""
    found = []
    if fit and fit["undetermined"]:
        found.append(
            f"The data do not determine {_listed(fit['undetermined'])}: some change of "
            "the unknowns moves no residual. Fix one as a param, or add other data."
        )
    if fit and fit["dependent"]:
        largest = max(it["correlation"] for it in fit["dependent"])
        digits = int(np.clip(2 - np.log10(1 - largest + 1e-12), 3, 9))
        found.append(
            f"The estimates of {_listed([it['name'] for it in fit['dependent']])} are nearly "
            f"dependent (correlation {largest:.{digits}f}): the data fix a combination of the "
            "unknowns far better than each alone."
        )
    return found


def _listed(names: list[str]) -> str:
    shown = [*names[:8], f"{len(names) - 8} more"] if len(names) > 9 else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
