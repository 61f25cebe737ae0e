"""The input of every encoding, and the penalties on constraints that the encodings share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.binary import BinaryProblem, Rule
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.model.quadratic import Quadratic, log_uniform
from quscp_dsl.engine.discrete.rules.dwell import Dwell
from quscp_dsl.engine.discrete.rules.logic import HOLDS, Logic
from quscp_dsl.engine.discrete.settings import ENCODING, MODEL


@dataclass(frozen=True)
class Neighbourhood:
    """The schedules that differ from `centre` only in the `open` slots.

    Attributes:
        height: How far the model at the centre is above the relaxed value. Breaking a rule can
            gain about that much at most, so it sizes the penalties.
        stiffness: A factor on the penalties, for a sampler that has been breaking rules.
        noise: How much the model is perturbed, for a sampler that has been repeating itself.
        closely: Each single edit's cost is taken from `forecast`, and not from the model.
        unsettled: (slots,) where the centre switches, or the relaxed solution is between values.
    """

    decisions: Decisions
    logic: Logic
    dwells: list[Dwell]
    model: Quadratic
    centre: Indices
    open: Mask
    unsettled: Mask
    height: float
    stiffness: float
    noise: float
    closely: bool
    random: np.random.Generator

    def along(self, origin: Array, directions: sparse.csr_array) -> tuple[float, Array, Array]:
        """The model's value, gradient and Hessian over bits that add (bits, coordinates)."""
        model, own = self.model, directions[:, self.model.expansion.open]
        gradient = own @ (model.gradient + model.hessian @ model.change(origin))
        return float(model.values(origin[None])[0]), gradient, own @ (own @ model.hessian).T

    def perturbation(self, hessian: Array) -> Array:
        """A term for the gradient that moves the minimum by a random step costing `noise` gaps."""
        gap, count = self.model.gap, len(hessian)
        step = self.random.normal(size=count) / np.sqrt(np.abs(hessian.diagonal()) + gap / count)
        return (hessian @ step + step * gap / count) * np.sqrt(2 * self.noise * gap / count)

    def logic_rule(self, origin: Array, directions: sparse.csr_array, sizes: Array) -> list[Rule]:
        """The penalty on the logic, for bits that change the cost by `sizes`."""
        rows = np.flatnonzero(~self.logic.of_counts)
        matrix, prices = self.logic.matrix[rows], self.stiffness * (sizes + 2 * self.height)
        own = self.logic.offsets[rows] + matrix @ origin, (matrix @ directions.T).toarray()
        return _by_pairs("logic", *own, prices, is_exact=True)

    def limit_rule(self, origin: Array, directions: sparse.csr_array) -> list[Rule]:
        """The penalty on the limits that the model expects one or two bits to break."""
        model, price = self.model, self.height * log_uniform(self.random, *ENCODING.limit_weights)
        price *= 1.0 if model.aims else ENCODING.firm_weight
        rows = model.limits + model.slopes @ model.change(origin)
        slopes = (directions[:, model.expansion.open] @ model.slopes.T).T
        return _by_pairs("limits", rows, slopes, np.full(slopes.shape[1], price), is_exact=False)


@dataclass(frozen=True)
class Encoded:
    """`decode` takes (reads, bits), and gives the (schedules, slots) of those that mean one."""

    problem: BinaryProblem
    decode: Callable[[Mask], Indices]


def _by_pairs(label: str, rows: Array, slopes: Array, prices: Array, is_exact: bool) -> list[Rule]:
    """The quadratic that equals the violation of `rows + slopes @ b >= 0` for up to two bits.

    A violation counts in steps of the row's largest slope. Unless `is_exact`, a pair's term is
    never negative. Otherwise many bits that each repair a little would earn more than was lost.
    """
    count = slopes.shape[1]
    worst = rows + np.sort(slopes.clip(max=0), axis=1)[:, :2].sum(axis=1)
    at_risk = np.flatnonzero((worst < -HOLDS) & slopes.any(axis=1))
    if not len(at_risk):
        return []
    hessian, gradient, constant = np.zeros((count, count)), np.zeros(count), 0.0
    for row in at_risk[np.argsort(worst[at_risk])[: MODEL.most_limits]]:
        bits = np.flatnonzero(slopes[row])
        step = np.abs(slopes[row]).max()
        own, start, price = slopes[row, bits] / step, rows[row] / step, prices[bits].max()
        none, one = max(-start, 0.0), (-start - own).clip(min=0)
        pairs = (-start - own - own[:, None]).clip(min=0) - one - one[:, None] + none
        np.fill_diagonal(pairs, 0.0)
        hessian[np.ix_(bits, bits)] += price * (pairs if is_exact else pairs.clip(min=0))
        gradient[bits] += price * (one - none)
        constant += price * none
    weight = float(prices.max())
    return [Rule(label, weight, hessian / weight, gradient / weight, constant / weight)]
