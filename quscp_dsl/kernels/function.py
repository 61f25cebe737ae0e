"""Generated functions: stored as source, bound to parameter values, called on arrays.

`NAMESPACE` gives each name in generated code its NumPy meaning. The derivative of a root, a norm or
a corner is infinite or undefined at zero, so each has a *floor*: an argument smaller than its floor
counts as zero, where the derivative is taken to be zero too, or for a root, that at the floor.
"""

import marshal
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, Protocol

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.kernels import linear
from quscp_dsl.kernels.tape import Tape
from quscp_dsl.language.primitives import ELEMENTARY
from quscp_dsl.language.tables.interpolant import ROUNDING, Interpolant

TINY = 1e-150
_FLOOR_SHARE = 1e-7  # of an argument's typical size; above the convex solvers' noise


def _norm(first: Array, *others: Array) -> Array:
    total = first * first
    for part in others:
        total = total + part * part
    return np.sqrt(total)


def _root(base: Array, exponent: float, floor: float) -> Array:
    """A fractional power, in which a base that is below zero by rounding alone counts as zero."""
    return np.power(base * ((base > 0) | (base < -floor)), exponent)


def _compare(first: Array, second: Array) -> Array:
    """The sign of `first - second`, or 0 where they differ by rounding alone."""
    gap = np.where(first == second, 0.0, first - second)  # inf equals inf
    return np.sign(gap) * (np.abs(gap) > ROUNDING * np.minimum(np.abs(first), np.abs(second)))


NAMESPACE = {
    **{name: getattr(np, entry.numeric) for name, entry in ELEMENTARY.items()},
    "number": np.float64,
    "inf": np.inf,
    "nan": np.nan,
    "sqrt": np.sqrt,
    "power": np.power,
    "abs": np.abs,
    "maximum": np.maximum,
    "norm": _norm,
    "root": _root,
    "at_least": np.maximum,
    "exceeds": lambda own, rival: np.heaviside(own - rival, 0.5),
    "guarded_sign": lambda value, floor: np.sign(value) * (np.abs(value) > floor),
    "guarded_reciprocal": lambda size, floor: (size > floor) / (size + TINY),
    "reciprocal": partial(np.divide, 1.0),
    "compare": _compare,
    "floor": lambda value: np.floor(value + np.minimum(ROUNDING * np.abs(value), 0.25)),
    "select": lambda test, first, second: np.where(test > 0, first, second),
    "gated": lambda gate, factor: np.where(gate == 0, 0.0, gate * factor),
    "lookup": lambda table, *arguments: table(*arguments),
    "inverse": linear.inverse,
    "solved": linear.solved,
    "solved_transposed": linear.solved_transposed,
    "root_of": lambda root, *operands: root(*operands),
    "__builtins__": {},
}


@dataclass(frozen=True)
class Kernel:
    """The source of a vector function and its derivatives, and where their entries belong."""

    source: str
    bytecode: bytes  # of the source, since compiling that again would slow every run
    inputs: int  # the variables, without any signals
    outputs: int
    guards: int  # how many floors it has
    jacobian_entries: tuple[tuple[int, int], ...]  # (output, variable)
    hessian_entries: tuple[tuple[int, int], ...]  # the lower triangle
    tables: tuple[Interpolant, ...] = ()
    tape: Tape | None = None  # the same for native code, if there are derivatives
    roots: tuple["Root", ...] = ()  # the nonlinear systems that it solves

    @cached_property
    def indices(self) -> tuple[Indices, ...]:
        """The Jacobian's rows and columns, the Hessian's, and the inputs that the Hessian has."""
        hessian = _index_pair(self.hessian_entries)
        curved = np.flatnonzero(np.bincount(hessian.ravel()))
        return *_index_pair(self.jacobian_entries), *hessian, curved


class Root(Protocol):
    """The solution of a nonlinear system, as a function of the operands of `newton.root_of`."""

    @property
    def residual(self) -> "Function": ...
    @property
    def typical(self) -> tuple[float, ...]: ...  # a size for each unknown
    def __call__(self, *operands: Any) -> Array: ...
    def __hash__(self) -> int: ...


@lru_cache(maxsize=128)
def _factory(bytecode: bytes) -> Callable[..., Any]:
    namespace = dict(NAMESPACE)
    exec(marshal.loads(bytecode), namespace)
    return namespace["make"]


class Function:
    """A kernel at given params. `inputs` is (variables, ...) and results are (entries, ...)."""

    def __init__(self, kernel: Kernel, constants: Array, floors: Array | None = None) -> None:
        self.kernel, self.constants = kernel, constants
        if floors is None:
            floors = np.full(kernel.guards, TINY)
        with np.errstate(all="ignore"):
            made = _factory(kernel.bytecode)(constants, floors, kernel.tables, kernel.roots)
        self.write_value, self.write_jacobian, self._hessian, self._guarded, self.invariants = made
        self.jacobian_rows, self.jacobian_columns, *hessian = kernel.indices
        self.hessian_rows, self.hessian_columns, self.curved_inputs = hessian

    def value(self, inputs: Array, fraction: Array | float = 0.0) -> Array:
        out = np.empty((self.kernel.outputs, *inputs.shape[1:]))
        return self.write_value(inputs, fraction, None, out)

    def jacobian(self, inputs: Array, fraction: Array | float = 0.0) -> Array:
        out = np.empty((len(self.jacobian_rows), *inputs.shape[1:]))
        return self.write_jacobian(inputs, fraction, None, out)

    def hessian(self, inputs: Array, fraction: Array | float, weights: Array) -> Array:
        """The entries of the Hessian of `weights · value`, at `kernel.hessian_entries`."""
        out = np.empty((len(self.hessian_rows), *inputs.shape[1:]))
        return self._hessian(inputs, fraction, weights, out)

    def dense_jacobian(
        self, inputs: Array, fraction: Array | float = 0.0, factor: Array | float = 1.0
    ) -> Array:
        """The Jacobian as (..., outputs, variables) matrices, times `factor`."""
        dense = np.zeros((*inputs.shape[1:], self.kernel.outputs, len(inputs)))
        entries = self.jacobian(inputs, fraction) * factor
        dense[..., self.jacobian_rows, self.jacobian_columns] = _entries_last(entries)
        return dense

    def slope_sizes(self, inputs: Array, fraction: Array | float, moves: Array) -> Array:
        """(outputs, ...): `abs(Jacobian) @ moves`, without the dense Jacobian."""
        terms = (np.abs(self.jacobian(inputs, fraction)).T * moves[self.jacobian_columns]).T
        sizes = np.zeros((self.kernel.outputs, *inputs.shape[1:]))
        np.add.at(sizes, self.jacobian_rows, terms)
        return sizes

    def dense_hessian(self, inputs: Array, fraction: Array | float, weights: Array) -> Array:
        """The Hessian of `weights · value`, as (..., variables, variables) matrices."""
        dense = np.zeros((*inputs.shape[1:], len(inputs), len(inputs)))
        entries = _entries_last(self.hessian(inputs, fraction, weights))
        dense[..., self.hessian_rows, self.hessian_columns] = entries
        dense[..., self.hessian_columns, self.hessian_rows] = entries
        return dense

    def at_params(self, constants: Array) -> "Function":
        """The same kernel at other values of the params."""
        return Function(self.kernel, constants)

    def calibrated(self, probes: Array, fraction: Array | float) -> "Function":
        """The same function, with a floor for each root, norm and corner.

        Below its floor an argument counts as zero, so that derivatives stay finite. Each is a
        small share of the argument's median size at `probes`, which are (variables, k).
        """
        if not self.kernel.guards:
            return self
        sizes = np.empty((self.kernel.guards, probes.shape[1]))
        sizes = np.abs(self._guarded(probes, fraction, None, sizes))
        typical = np.sort(np.nan_to_num(sizes, posinf=0.0))[:, probes.shape[1] // 2]
        return Function(self.kernel, self.constants, _FLOOR_SHARE * typical + TINY)


def _entries_last(entries: Array) -> Array:
    return entries.transpose(*range(1, entries.ndim), 0)


def _index_pair(entries: tuple[tuple[int, int], ...]) -> Any:
    return np.array(entries, dtype=np.intp).reshape(-1, 2).T
