"""A spiral's optimal control with the longitude averaged out, by Pontryagin's principle.

Over one revolution the other states and the free variables, z, hardly change. With their costates
λ, the averaged Hamiltonian is the mean over the revolution's time

    H(z, λ, t) = ∮ min_u λ · f(z, L, u, t) dL / L'  /  ∮ dL / L',

and z' = ∂H/∂λ, λ' = -∂H/∂z (Geffroy and Epenoy, Acta Astronautica 41, 1997). These are smooth, so a
few Runge-Kutta steps cover hundreds of revolutions, and shooting finds λ at the start.

The minimum over u is a soft one over sample controls, so the controls may have any form and any
limits. The rates are affine in a few effects of the controls, such as three forces and a flow. They
are therefore evaluated only for a few *basis* controls, of which every sample is a combination.
"""

import numpy as np
from scipy.linalg import qr

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.orbits.settings import AVERAGING
from quscp_dsl.transcription.orbits.thruster import Thruster

ANGLES = np.linspace(0.0, 2 * np.pi, 129)[:, None]  # on which a revolution is followed in detail


class Averaged:
    """The averaged dynamics of a model without phases.

    A *point* is (2, slow, ...): z and λ, both in the scales `sizes`. The last axis runs over cases.

    Attributes:
        slow: The places of z among a node's inputs: the states and integrals, then the frees.
        samples: (controls, samples), of which the first is nearest to no thrust.
    """

    def __init__(
        self, form: Formulation, longitude: int, node: Array, sizes: Array, stage: tuple[int, float]
    ) -> None:
        """`node` holds the first node's inputs, and `sizes` their scales. `stage` gives the number
        of samples and the sharpness.
        """
        program, (count, self._sharpness) = form.program, stage
        self._form, self._longitude, self._node = form, longitude, node
        self._flowing = np.delete(np.arange(program.flowing), longitude)
        self.slow = np.append(self._flowing, program.width + np.arange(form.user_frees))
        self.sizes = sizes[self.slow]
        thruster = Thruster(form, 0, self._flowing, node, sizes)
        self._controls = thruster.controls
        shares = np.minimum(np.arange(count) / (AVERAGING.inner_share * count), 1.0)
        self.samples = thruster.sampled(shares)
        self._basis = self.samples
        angles = np.linspace(0.3, 6.0, 7)[:, None]
        probes = (node[self.slow] / self.sizes)[:, None, None] + 0.01 * np.cos(angles)
        effects = self._rates(probes, angles, 0.5)[0].swapaxes(0, 1).reshape(count, -1)
        effects = np.nan_to_num(effects - effects[0])
        _, triangle, order = qr(effects.T, mode="economic", pivoting=True)
        pivots = np.abs(np.diag(triangle))[: AVERAGING.most_effects]
        chosen = order[: np.count_nonzero(pivots > 1e-6 * pivots[0])]
        mixtures = np.linalg.lstsq(effects[chosen].T, effects.T)[0]
        self._mixtures = np.vstack([1 - mixtures.sum(axis=0), mixtures])  # (basis, samples)
        self._basis = self.samples[:, np.append(0, chosen)]

    def flown(self, first: Array) -> Array:
        """(steps + 1, 2, slow, cases): the points at even shares of the span, from `first`."""
        points, step = [first], 1 / AVERAGING.steps
        for number in range(AVERAGING.steps):
            slopes = [0 * first]
            for stage, share in enumerate((0.0, 0.5, 0.5, 1.0)):
                point = points[-1] + share * step * slopes[-1]
                # Each stage samples other longitudes, so that their errors cancel.
                shift = (0.618 * (4 * number + stage)) % 1
                slopes.append(self._slopes(point, (number + share) * step, shift))
            points.append(points[-1] + step / 6 * np.tensordot((0, 1, 2, 2, 1), slopes, 1))
        return np.array(points)

    def speeds(self, slow: Array, angles: Array, fractions: Array) -> Array:
        """The longitude's rate without thrust, at z and these longitudes and shares of the span."""
        return self._rates(slow, angles, fractions)[1][0]

    def weights(self, point: Array, angles: Array, fractions: Array) -> tuple[Array, Array]:
        """(..., samples): each sample's share of the soft minimum; and the Hamiltonian's range."""
        return self._weights(self._rates(point[0], angles, fractions)[0], point[1])

    def ripples(self, points: Array, fractions: Array) -> Array:
        """(flowing, angles, cases): the osculating z less the mean one, at `ANGLES`.

        That is ∫ (z' - mean z') dt, less its own mean.
        """
        middles = (ANGLES[1:] + ANGLES[:-1]) / 2
        rates, speeds = self._rates(points[0][:, None], middles, fractions)
        weights = self._weights(rates, points[1][:, None])[0]
        rates = (rates * np.moveaxis(weights @ self._mixtures.T, -1, 0)).sum(axis=1)
        times = np.diff(ANGLES, axis=0) / speeds[0]

        def centred(values: Array) -> Array:
            return values - (values * times).sum(axis=1, keepdims=True) / times.sum(axis=0)

        changes = centred(rates) * times
        at_middles = centred(np.cumsum(changes, axis=1) - changes / 2)
        return np.concatenate([(at_middles - changes / 2), (at_middles + changes / 2)[:, -1:]], 1)

    def _slopes(self, point: Array, fraction: float, shift: float) -> Array:
        (slow, costates), count = point[:, :, None], len(self.slow)
        angles = (
            2 * np.pi / AVERAGING.longitudes * (np.arange(AVERAGING.longitudes) + shift)[:, None]
        )
        rates, speeds = self._rates(slow, angles, fraction)
        mixed = np.moveaxis(self._weights(rates, costates)[0] @ self._mixtures.T, -1, 0)

        def mean(rates: Array, speeds: Array, mixed: Array) -> Array:
            times = 1 / speeds[0]
            return ((rates * mixed).sum(axis=1) * times).sum(axis=-2) / times.sum(axis=-2)

        # ∂H/∂z by central differences, with the controls kept.
        moves = AVERAGING.difference * np.hstack([np.eye(count), -np.eye(count)])
        moved = self._rates(slow[:, None] + moves[:, :, None, None], angles, fraction)
        values = (mean(*moved, mixed[:, None]) * costates[: len(rates)]).sum(axis=0)
        slopes = np.zeros_like(point)
        slopes[0, : len(rates)] = mean(rates, speeds, mixed)
        slopes[1] = (values[count:] - values[:count]) / (2 * AVERAGING.difference)
        return slopes

    def _weights(self, rates: Array, costates: Array) -> tuple[Array, Array]:
        of_basis = (rates * costates[: len(rates), None]).sum(axis=0)
        of_basis = np.moveaxis(of_basis - of_basis[0], 0, -1)
        values = of_basis.astype(np.float32) @ self._mixtures.astype(np.float32)
        values -= values.min(axis=-1, keepdims=True)
        ranges = values.max(axis=-1, keepdims=True)
        values *= -self._sharpness / (ranges + np.float32(1e-30))
        weights = np.exp(np.maximum(values, -30.0, out=values), out=values)
        return weights / weights.sum(axis=-1, keepdims=True), ranges[..., 0]

    def _rates(self, slow: Array, angles: Array, fractions: Array | float) -> tuple[Array, Array]:
        """(flowing, basis, ...) the scaled rates of z, and (basis, ...) those of the longitude."""
        form = self._form
        shape = self._basis.shape[1], *np.broadcast_shapes(slow.shape[1:], angles.shape)
        ones = (1,) * (len(shape) - 1)
        inputs = np.empty((form.size, *shape))
        inputs[:] = self._node.reshape(-1, 1, *ones)
        inputs[self.slow] = (slow * self.sizes.reshape(-1, *ones))[:, None]
        inputs[self._longitude] = angles
        inputs[self._controls] = self._basis.reshape(*self._basis.shape, *ones)
        flat = np.broadcast_to(fractions, shape).ravel()
        rates = form.rates.value(inputs.reshape(form.size, -1), flat).reshape(-1, *shape)
        sizes = self.sizes[: len(self._flowing)].reshape(-1, 1, *ones)
        return rates[self._flowing] / sizes, rates[self._longitude]
