"""The values of the free variables that a scan tries.

A line moves one variable across its room: its range, narrowed by linear limits such as a fixed sum
of durations. A finite room is cut evenly. Since a rate or a size may be unknown by orders of
magnitude, a line also steps by decades, from zero or from the nearer end of the room.
"""

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.free_limits import FreeLimits
from quscp_dsl.transcription.scanning.settings import SCAN


class Lines:
    """The lines through the user's free variables `frees`, whose scales are `scales`.

    Attributes:
        least, most: (frees,) the ends of each one's room.
        movable: The indices of those that have any.
    """

    def __init__(self, form: Formulation, frees: Array, scales: Array) -> None:
        limits = FreeLimits(form)
        self.frees, self._units = frees, form.declared_units[form.of_user[form.instance.frees]]
        least, most = np.array([limits.room(it, frees) for it in range(len(frees))]).T
        self.least, self.most = np.minimum(least, frees), np.maximum(most, frees)
        self._steps = SCAN.near * np.minimum(scales, self.most - self.least)
        self.movable: Indices = np.flatnonzero(self._steps > 1e-9 * np.abs(frees))

    def near(self, index: int) -> Array:
        """The value a step below the variable's and the one a step above, within its room."""
        values = self.frees[index] + self._steps[index] * np.array([-1.0, 1.0])
        return values.clip(self.least[index], self.most[index])

    def across(self, index: int, is_wide: bool) -> Array:
        """The rising values of one line, with the variable's own among them.

        If it `is_wide`, the variable's own value is no guide to its size.
        """
        value, least, most = self.frees[index], self.least[index], self.most[index]
        origin = np.clip(0.0, least, most)
        parts = [self.near(index), origin + (value - origin) * _ladder(SCAN.decades)]
        if np.isfinite(most - least):
            parts.append(np.linspace(least, most, SCAN.even + 1))
        if is_wide:
            size = most - least if np.isfinite(most - least) else self._units[index]
            sizes = size * _ladder(SCAN.wide_decades)
            sizes = sizes[sizes > 1e-6 * abs(origin)]
            parts += [origin - sizes, origin + sizes]
        values = np.union1d(np.concatenate(parts), value)
        return values[(least <= values) & (values <= most)]

    def points(self, index: int, values: Array) -> Array:
        """(values, frees): the free variables with one of them at each of these values."""
        points = np.tile(self.frees, (len(values), 1))
        points[:, index] = values
        return points

    def joint(self, chosen: dict[int, Array], generator: np.random.Generator) -> Array:
        """(trials, frees): each `chosen` variable at a random one of the values given for it."""
        points = np.tile(self.frees, (SCAN.joint, 1))
        for index, values in chosen.items():
            points[:, index] = generator.choice(values, SCAN.joint)
        return points

    def together(self, chosen: Indices) -> Array:
        """(trials, frees): the `chosen` all multiplied by one factor, as a change of unit would."""
        factors = _ladder(SCAN.wide_decades)
        points = np.tile(self.frees, (len(factors), 1))
        points[:, chosen] *= factors[:, None]
        return points.clip(self.least, self.most)


def _ladder(decades: float) -> Array:
    return 10 ** np.linspace(-decades, decades, int(2 * decades * SCAN.per_decade) + 1)
