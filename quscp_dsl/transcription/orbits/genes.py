"""The meaning of an itinerary's genes, which are numbers in 0 .. 1.

They are, in order: one for each free variable that is searched, three for each velocity that the
model leaves open, and one for the revolutions of each leg. Arrays are (genes, candidates).
"""

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.transcription.orbits import kepler
from quscp_dsl.transcription.orbits.craft import Craft
from quscp_dsl.transcription.orbits.settings import SURVEY

_NORMAL = np.array([[0.0], [0.0], [1.0]])
_FLAT = np.array([[1.0], [1.0], [0.4]])  # an open velocity is searched less far out of the plane


class Genes:
    """Attributes:
    count: Of the genes.
    sizes: A scale for each of the user's frees.
    searched: The frees that have genes.
    timing: For each of those, the most that its whole range moves a time or a place, in turns.
    loose: The frees that move no time and no known position, such as a periapsis radius.
    loose_points: The points whose velocities may be moved to meet the end conditions.
    """

    def __init__(self, craft: Craft, is_held: Mask) -> None:
        """The frees that are marked in `is_held` keep the values of the plain guess."""
        self._craft, form, route = craft, craft.form, craft.route
        own, base = form.of_user[form.instance.frees], craft.frees
        self.sizes = np.maximum(craft.sizes[own], np.abs(base))
        least, most = form.least[own].copy(), form.most[own].copy()

        trials = base[:, None] + 1e-6 * self.sizes[:, None] * np.eye(len(base), len(base) + 1)
        times = form.instance.phase_times(trials) / craft.frame.time
        slopes = (times[:, :-1] - times[:, -1:]) / (1e-6 * self.sizes)
        steepest = np.abs(slopes).max(axis=0)
        centres, radii = route.pinned(trials)
        positions = np.nan_to_num(centres[:, craft.motion.position])
        moves_place = (positions[..., :-1] != positions[..., -1:]).any(axis=(0, 1))
        is_time = steepest > 0
        # A date may also be written into a place alone, as in `position("mars", launch + t)`.
        moves = np.linalg.norm(positions[..., :-1] - positions[..., -1:], axis=1)
        angles = moves / (np.linalg.norm(positions[..., -1:], axis=1) + 1e-300)
        sweeps = angles.max(axis=0) / (2 * np.pi * 1e-6 * self.sizes)
        reach = SURVEY.open_range * craft.period / np.where(is_time, steepest, np.nan)
        least = np.where(is_time & np.isinf(least), np.minimum(base, most) - reach / 2, least)
        most = np.where(is_time & np.isinf(most), np.maximum(base, least + reach), most)
        self.sizes = np.where(is_time, 1 / np.where(is_time, steepest, 1.0), self.sizes)

        phases = form.instance.model.phases
        is_own = np.ones(len(base), dtype=bool)  # not the value of a state after a jump
        is_own[[free for *_, free in (phases.freed if phases else ())]] = False
        is_open = is_own & (least < most) & ~is_held
        self.searched = np.flatnonzero(is_open & np.isfinite(most - least))
        self.loose = np.flatnonzero(is_own & (least < most) & ~is_time & ~moves_place)
        self.sizes[self.loose] = np.where(
            np.isfinite(most - least), most - least, 100 * self.sizes
        )[self.loose]
        self._least, self._most = least[self.searched, None], most[self.searched, None]
        self._is_ratio = (self._least > 0) & (self._most > SURVEY.logarithmic * self._least)
        self._is_ratio &= ~is_time[self.searched, None]
        widths = (most - least)[self.searched]
        self.timing = np.maximum(steepest / craft.period, sweeps)[self.searched] * widths
        lengthening = np.diff(slopes, axis=0)[:, self.searched]
        room = np.where(lengthening > 0, self._most.T, self._least.T) - base[self.searched]
        craft.longest = craft.longest + (lengthening * room).sum(axis=1)

        is_fixed = ~np.isnan(centres[:, craft.motion.velocity[0], -1]) & (radii[:, -1] == 0)
        chosen, settled, started = set(), set(), set()
        for leg in route.legs:
            first, last = (route.owners[it] for it in leg.points)
            if craft.is_shaped(leg):
                chosen |= {first, last}
            else:
                settled |= {first, last} if leg.is_aimed else {last}
                started |= set() if leg.is_aimed else {first}
        points = sorted(it for it in (chosen | started) - settled if not is_fixed[it])
        self._velocities = {it: len(self.searched) + 3 * k for k, it in enumerate(points)}
        has_freedom = bool(points or len(self.loose))
        self.loose_points = sorted(chosen - settled - started) if has_freedom else []
        self._first_choice = len(self.searched) + 3 * len(points)
        self.count = self._first_choice + len(route.legs)

    @property
    def continuous(self) -> int:
        """How many genes there are besides those of the revolutions."""
        return self._first_choice

    def plain(self) -> Array:
        """(genes, 1): the frees of the plain guess, no excess velocity and middling revolutions."""
        genes = np.full((self.count, 1), 0.5)
        self.store_frees(genes, self._craft.frees[:, None])
        return genes

    def frees(self, genes: Array) -> Array:
        frees = np.repeat(self._craft.frees[:, None], genes.shape[1], axis=1)
        own, least, most = genes[: len(self.searched)], self._least, self._most
        ratios = np.divide(most, least, np.ones_like(most), where=self._is_ratio)
        frees[self.searched] = np.where(
            self._is_ratio, least * ratios**own, least + (most - least) * own
        )
        return frees

    @np.errstate(all="ignore")
    def store_frees(self, genes: Array, frees: Array) -> None:
        own, least, most = frees[self.searched], self._least, self._most
        shares = np.where(
            self._is_ratio,
            np.log(own / least) / np.log(most / least),
            (own - least) / (most - least),
        )
        genes[: len(own)] = np.nan_to_num(shares, nan=0.5).clip(0, 1)

    def choice(self, genes: Array, leg: int, counts: Indices, bias: float = 1.0) -> Indices:
        """Which of so many ways to make this leg is taken. A `bias` above 1 favours the first."""
        return np.minimum(genes[self._first_choice + leg] ** bias * counts, counts - 1).astype(
            np.intp
        )

    def velocity(
        self, genes: Array, point: int, position: Array, centres: Array, radii: Array
    ) -> Array:
        """The velocity at a point, in the frame. `centres` and `radii` are the route's."""
        point = self._craft.route.owners[point]
        centre, axes = self._box(point, position, centres, radii)
        if point not in self._velocities:
            return centre
        return centre + (axes * (2 * genes[self._velocities[point] :][:3, None] - 1)).sum(axis=0)

    def store_velocity(
        self,
        genes: Array,
        point: int,
        position: Array,
        velocity: Array,
        centres: Array,
        radii: Array,
    ) -> None:
        if point in self._velocities:
            centre, axes = self._box(point, position, centres, radii)
            shares = (axes * (velocity - centre)).sum(axis=1) / (axes**2).sum(axis=1)
            genes[self._velocities[point] :][:3] = (np.nan_to_num(shares).clip(-1, 1) + 1) / 2

    def _box(
        self, point: int, position: Array, centres: Array, radii: Array
    ) -> tuple[Array, Array]:
        """The middle of the velocities that are searched, and the three half edges of their box.

        Where the model names no velocity, the middle is that of a circular orbit.
        """
        craft = self._craft
        axes, circular = kepler.local_axes(position, _NORMAL), kepler.length(position) ** -0.5
        named = centres[point, craft.motion.velocity]
        if np.isnan(named[:2]).all(axis=1).any():
            return circular * axes[1], axes * (SURVEY.free_speed * circular * _FLAT)[:, None]
        radius = np.minimum(radii[point] / craft.frame.speed, SURVEY.free_speed * circular)
        return craft.frame.inward(np.nan_to_num(named), craft.frame.speed), axes * radius
