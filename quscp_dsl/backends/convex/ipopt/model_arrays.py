"""A Pyomo model read back as arrays, with the functions that an Ipopt library calls."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn
from scipy import sparse


class ModelArrays:
    """Minimise `cost(x)` with `lower <= x <= upper` and `floor <= constraints(x) <= ceiling`.

    The constraints are the model's linear rows, then `e·e / s - s` for each cone.
    """

    def __init__(self, model: Any) -> None:
        variables = list(model.x.values())
        self.size = len(variables)
        self.start = np.array([variable.value for variable in variables], dtype=float)
        self.lower, self.upper = _limits([variable.bounds for variable in variables])
        self._read_cost(generate_standard_repn(model.cost.expr, quadratic=True))
        self._read_rows([generate_standard_repn(row.body) for row in model.rows.values()])
        self._read_cones([generate_standard_repn(cone.body) for cone in model.cones.values()])
        constraints = [*model.rows.values(), *model.cones.values()]
        self.floor, self.ceiling = _limits([(row.lb, row.ub) for row in constraints])

    @property
    def jacobian_pattern(self) -> tuple[Any, Any]:
        first, cones = len(self.offsets), np.arange(len(self.heads))
        rows = np.concatenate([self.rows.row, first + self.owners, first + cones])
        return rows, np.concatenate([self.rows.col, self.tails, self.heads])

    @property
    def hessian_pattern(self) -> tuple[Any, Any]:
        """The lower triangle. A cone's variables are not in the cost, and its head comes first."""
        rows = np.concatenate([self.triangle.row, self.tails, self.tails, self.heads])
        columns = [self.triangle.col, self.tails, self.heads[self.owners], self.heads]
        return rows, np.concatenate(columns)

    def _read_cost(self, cost: Any) -> None:
        self.gradient = np.zeros(self.size)
        self.gradient[_indices(cost.linear_vars)] = cost.linear_coefs
        pairs = _indices(entry for pair in cost.quadratic_vars for entry in pair).reshape(-1, 2)
        half = sparse.csr_array((cost.quadratic_coefs, pairs.T), (self.size,) * 2, dtype=float)
        self.hessian = half + half.T
        self.triangle = sparse.tril(self.hessian, format="coo")

    def _read_rows(self, rows: list[Any]) -> None:
        owners = np.repeat(np.arange(len(rows)), [len(row.linear_vars) for row in rows])
        columns = _indices(variable for row in rows for variable in row.linear_vars)
        values = [coefficient for row in rows for coefficient in row.linear_coefs]
        self.rows = sparse.coo_array((values, (owners, columns)), (len(rows), self.size), float)
        self.offsets = np.array([row.constant for row in rows], dtype=float)

    def _read_cones(self, cones: list[Any]) -> None:
        self.heads = _indices(cone.linear_vars[0] for cone in cones)
        tails = [
            (owner, variable.index())
            for owner, cone in enumerate(cones)
            for variable in cone.nonlinear_vars
            if variable is not cone.linear_vars[0]
        ]
        self.owners, self.tails = np.array(tails, dtype=np.intp).reshape(-1, 2).T
        entries = np.ones(len(tails)), (self.owners, np.arange(len(tails)))
        self.by_cone = sparse.csr_array(entries, shape=(len(cones), len(tails)))


class Functions:
    """Values and derivatives, on NumPy's arrays or on CasADi's symbols.

    `constant` turns an array into what can multiply x, and `join` concatenates vectors.
    """

    def __init__(
        self, arrays: ModelArrays, constant: Callable[[Any], Any], join: Callable[[Any], Any]
    ) -> None:
        self._arrays, self._constant, self._join = arrays, constant, join
        self._hessian, self._rows = constant(arrays.hessian), constant(arrays.rows.tocsr())
        self._by_cone = constant(arrays.by_cone)

    def objective(self, x: Any) -> Any:
        return x.T @ (0.5 * (self._hessian @ x) + self._arrays.gradient)

    def gradient(self, x: Any) -> Any:
        return self._hessian @ x + self._arrays.gradient

    def constraints(self, x: Any) -> Any:
        parts = [self._rows @ x + self._arrays.offsets]
        if len(self._arrays.heads):
            heads, ratios = self._cones(x)
            parts.append(heads * (self._by_cone @ ratios**2 - 1))
        return self._join(parts)

    def jacobian(self, x: Any) -> Any:
        """The entries of `jacobian_pattern`."""
        parts = [self._constant(self._arrays.rows.data)]
        if len(self._arrays.heads):
            _, ratios = self._cones(x)
            parts += [2 * ratios, -(self._by_cone @ ratios**2) - 1]
        return self._join(parts)

    def hessian(self, x: Any, multipliers: Any, cost_factor: Any) -> Any:
        """The Lagrangian's entries of `hessian_pattern`."""
        parts = [cost_factor * self._constant(self._arrays.triangle.data)]
        if len(self._arrays.heads):
            arrays, (_, ratios) = self._arrays, self._cones(x)
            own = multipliers[len(arrays.offsets) + arrays.owners]
            weights = 2 * own / x[arrays.heads[arrays.owners]]
            parts += [weights, -weights * ratios, self._by_cone @ (weights * ratios**2)]
        return self._join(parts)

    def _cones(self, x: Any) -> tuple[Any, Any]:
        """Each cone's s, and every e / s."""
        arrays = self._arrays
        return x[arrays.heads], x[arrays.tails] / x[arrays.heads[arrays.owners]]


def _indices(variables: Any) -> Any:
    return np.array([variable.index() for variable in variables], dtype=np.intp)


def _limits(pairs: list[tuple[float | None, float | None]]) -> tuple[Any, Any]:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T  # None becomes NaN
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
