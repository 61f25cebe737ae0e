"""The starts of a solve as plain data, and the guess and the grids that each stands for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.first_grid import first_mesh
from quscp_dsl.engine.settings import SEARCH
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.options import Options
from quscp_dsl.transcription.events.phases import even_mesh, phase_count
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.guesser import Guesser
from quscp_dsl.transcription.orbits.revolutions import segments_for, turns_of
from quscp_dsl.transcription.trajectory import Trajectory


@dataclass(frozen=True)
class Draw:
    """One start: an itinerary's `genes`, or values of the `frees`, or else a guess by `number`."""

    number: int = 0
    genes: list[float] | None = None
    frees: list[float] | None = None


class Draws:
    """Turns draws into guesses. An `earlier` result's trajectory is the guess with number 0."""

    def __init__(self, form: Formulation, options: Options, earlier: Trajectory | None) -> None:
        self.form, self._options, self.earlier = form, options, earlier

    @cached_property
    def guesser(self) -> Guesser:
        effort = 1 + (self._options.starts - 1) / SEARCH.starts_per_effort
        return Guesser(self.form, seed=self._options.seed, effort=min(effort, SEARCH.most_effort))

    @property
    def has_scanned(self) -> bool:
        """Whether a guess's free variables were chosen by simulation."""
        return "guesser" in vars(self) and self.guesser.has_scanned

    @property
    def has_surveyed(self) -> bool:
        """Whether a guess's dates or revolutions were chosen by a survey of orbits."""
        if "guesser" in vars(self) and self.guesser.has_averaged:
            return True
        return bool(self.has_itinerary and self.guesser.orbits and self.guesser.orbits.has_chosen)

    @property
    def has_itinerary(self) -> bool:
        """Whether a guess has been made from orbital mechanics."""
        return "guesser" in vars(self) and bool(vars(self.guesser).get("orbits"))

    def start_on(self, draw: Draw, mesh: Array) -> WarmStart:
        if draw.genes is not None:
            assert self.guesser.orbits
            return WarmStart(*self.guesser.orbits.guess(np.array(draw.genes), mesh))
        if draw.frees is not None:
            return WarmStart(*self.guesser.near(np.array(draw.frees), mesh))
        if self.earlier is not None and draw.number == 0:
            return WarmStart(self.earlier)
        number = draw.number - (self.earlier is not None)
        return WarmStart(*self.guesser.guess(number, mesh, self._options.seed))

    def grids(self, draw: Draw) -> tuple[Array, list[int]]:
        """The first grid, and the fewest segments of each phase on a coarse one.

        Both follow this start's revolutions, unless the segments were given.
        """
        instance, options = self.form.instance, self._options
        mesh, turns = first_mesh(instance, options), self._turns(draw)
        if turns is None:
            return mesh, [0] * phase_count(instance)
        coarse, needed = (segments_for(instance, turns, it) for it in (True, False))
        if options.segments_are_given:
            return mesh, coarse
        usual = np.bincount(instance.phase_of((mesh[1:] + mesh[:-1]) / 2))
        phases = instance.model.phases
        is_given = [bool(it.segments) for it in phases.each] if phases else [False]
        return even_mesh(np.where(is_given, usual, np.maximum(usual, needed)).tolist()), coarse

    def _turns(self, draw: Draw) -> Array | None:
        """The revolutions in each phase of this start, if it is an orbit."""
        if (earlier := self.earlier) is not None and draw == Draw():
            return turns_of(self.form, lambda: earlier)
        if draw.genes is not None and self.guesser.orbits:
            return self.guesser.orbits.turns(np.array(draw.genes))
        return self.guesser.turns
