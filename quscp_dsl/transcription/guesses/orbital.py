"""Guesses for a flight between known places, from a survey of its dates and revolutions."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.phases import even_mesh, phase_count, with_boundaries
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess
from quscp_dsl.transcription.orbits.craft import Craft, find_crafts
from quscp_dsl.transcription.orbits.genes import Genes
from quscp_dsl.transcription.orbits.gravity import Motion
from quscp_dsl.transcription.orbits.guess import trajectory_of
from quscp_dsl.transcription.orbits.itineraries import Itineraries, Planner
from quscp_dsl.transcription.orbits.survey import Prospect, Survey, most_promising
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.trajectory import Trajectory


class OrbitGuesser:
    """An itinerary is named by its genes, which `orbits.genes` explains."""

    def __init__(self, craft: Craft, initial: InitialGuess, seed: int, effort: float) -> None:
        """Free variables that the model guesses are searched only with an `effort` above 1."""
        self.craft, self._initial, self._seed, self._effort = craft, initial, seed, effort
        is_held = initial.given[craft.form.instance.frees] & (effort <= 1)
        self.planner = Planner(craft, Genes(craft, is_held))
        self._last: Itineraries | None = None

    @cached_property
    def prospects(self) -> list[Prospect]:
        """The distinct itineraries, best first. Without estimates to rank, it is the plain one."""
        if not _can_be_estimated(self.craft):
            return [Prospect(self.planner.genes.plain()[:, 0], np.zeros(0), (), 0.0)]
        return Survey(self.planner).run(np.random.default_rng(self._seed), self._effort)

    @property
    def has_chosen(self) -> bool:
        """Whether the survey had dates, or several itineraries, to choose from."""
        if "prospects" not in vars(self):
            return False
        has_dates = self.planner.genes.timing.any() and _can_be_estimated(self.craft)
        return bool(has_dates or len(self.prospects) > 1)

    def hops(
        self, genes: Array, known: Array, count: int, generator: np.random.Generator
    ) -> list[Prospect]:
        """New itineraries whose dates are near those of `genes`, as `Survey.hops` finds them."""
        return Survey(self.planner).hops(genes, known, count, generator)

    def guess(self, genes: Array, mesh: Array) -> tuple[Trajectory, Array]:
        """The itinerary on `mesh`, with scales for the user's variables."""
        form = self.craft.form
        mesh, found = with_boundaries(form.instance, mesh), self._itinerary(genes)
        plain = self._initial.with_frees(found.frees[:, 0]).nudged(mesh)
        path = trajectory_of(self.craft, found, plain, self._initial.given)
        if not np.isfinite(path.states).all():
            path = replace(plain, frees=found.frees[:, 0])
        return path, first_variable_scales(form, form.completed(path), mesh)[form.of_user]

    def turns(self, genes: Array) -> Array:
        """The itinerary's revolutions in each phase."""
        return self._itinerary(genes).revolutions[:, 0]

    def _itinerary(self, genes: Array) -> Itineraries:
        if self._last is None or not np.array_equal(self._last.genes[:, 0], genes):
            self._last = self.planner.evaluate(genes[:, None], is_fine=True)
            self._last.genes = genes[:, None].copy()
        return self._last


def orbit_guesser(
    form: Formulation, motion: Motion, initial: InitialGuess, seed: int, effort: float
) -> OrbitGuesser | None:
    """None if the model guesses its position itself, or if `motion` is no orbit between places.

    Among the planets, one known place is enough, since a coast from there beats a straight line.
    """
    instance = form.instance
    is_guessed = np.array(instance.model.guessed, dtype=bool)
    if is_guessed[motion.position].any():
        return None
    plain = initial.plain(with_boundaries(instance, even_mesh([1] * phase_count(instance))))
    crafts = find_crafts(form, motion, plain, initial.scales)
    has_bodies = bool(instance.model.mission and instance.model.mission.bodies)
    if not (crafts and (has_bodies or _can_be_estimated(crafts[0]))):
        return None
    guessers = [OrbitGuesser(it, initial, seed, effort) for it in crafts]
    return guessers[most_promising([it.planner for it in guessers]) if len(crafts) > 1 else 0]


def _can_be_estimated(craft: Craft) -> bool:
    """Whether some leg has a known end, and every phase with thrust is in such a leg."""
    aimed = {phase for leg in craft.route.legs if leg.is_aimed for phase in leg.phases}
    steered = {phase for phase, it in enumerate(craft.thrusters) if it.has_thrust}
    return bool(aimed) and steered <= aimed
