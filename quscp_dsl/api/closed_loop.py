"""A controller and a plant in a loop, for `simulate`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quscp_dsl.analysis.simulation.course import Course, guessed_path
from quscp_dsl.analysis.simulation.draws import Draws
from quscp_dsl.analysis.simulation.simulator import Simulator
from quscp_dsl.api.controller import step_warnings
from quscp_dsl.api.planning import Planner
from quscp_dsl.compiler.derived.source import variant_instance
from quscp_dsl.compiler.derived.variants import Span, Variant
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.wording import counted
from quscp_dsl.options.general import MAX_SEGMENTS
from quscp_dsl.transcription.trajectory import uniform_mesh


class Loop:
    """The `Policy` of one run, with a controller of its own that starts afresh.

    Attributes:
        origins: How many controls came from each source.
    """

    def __init__(self, planner: Planner, steps: int) -> None:
        self._template, self._planner, self._steps = planner, planner, steps
        self.origins: Counter[str] = Counter()
        self._warnings: Counter[str] = Counter()

    def steer(self, node: int, states: Array, controls: Array) -> None:
        """As `Policy` asks."""
        if node == 0:
            self._planner, self.origins, self._warnings = (
                self._template.fresh(),
                Counter(),
                Counter(),
            )
        if np.isfinite(states).all():
            controls[:] = self._planner.step(states[:, 0])[:, None]
            self.origins[self._planner.origin.value] += 1
            self._warnings.update(step_warnings(self._planner))

    @property
    def warnings(self) -> list[str]:
        """Each of the controller's, with how often it came."""
        return [
            f"At {count} of {counted(self._steps, 'step')}: {text[0].lower()}{text[1:]}"
            for text, count in self._warnings.items()
        ]


def closed_loop(
    planner: Planner, plant: Instance, steps: int | None, initial: Array
) -> tuple[Simulator, Callable[[], Loop]]:
    """The plant over so many of the controller's periods, and a maker of policies for it.

    A shrinking span runs to its end by default. `initial` is as in a `Course`.
    """
    most = planner.options.segments if planner.span is Span.SHRINKING else MAX_SEGMENTS
    if steps is None and planner.span is not Span.SHRINKING:
        raise OptionError("give steps: for how many periods the controller is to run")
    if (steps := steps or most) > most:
        raise OptionError(f"this controller can be simulated for at most {most:,} steps")
    nothing, timed = np.zeros(0, dtype=np.intp), planner.fresh()
    unknown = np.full(len(timed.frees), np.nan)
    path = guessed_path(plant, uniform_mesh(planner.options.segments), unknown)
    if len(unknown):  # they, and perhaps the period, are those of the first plan
        course = replace(Course.along(path, is_flown=False), initial=initial)
        timed.step(Simulator(plant, course, nothing).start(Draws.nominal(plant))[:, 0])
    first, last = plant.span(timed.frees)
    instance = variant_instance(
        plant, Variant(Span.RUN), {Span.RUN: [first + steps * timed.period - last]}
    )
    path = replace(path.on(uniform_mesh(steps), plant.holds), frees=timed.frees)
    course = replace(Course.along(path, is_flown=False), initial=initial)
    return Simulator(instance, course, nothing), lambda: Loop(planner, steps)
