"""What a result says of the search for its start."""

from typing import Any

import numpy as np

from quscp_dsl.analysis.diagnosis import node_times
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.transcription.orbits.revolutions import turns_of

_MOST_LISTED = 12
_SURVEYED = " Its guess came from a classical survey of orbits, which chose dates and revolutions."
_SCREENED = " Classical solves on a coarse grid chose among the guesses."


def window_entries(driver: Driver, solution: SolverState) -> dict[str, Any]:
    """The key `windows`, if several itineraries were screened. Objectives are on coarse grids."""
    search = driver.start_search
    if not (search and search.is_of_itineraries):
        return {}
    model = solution.problem.form.instance.model
    sign = -1.0 if model.maximize else 1.0
    windows = []
    for found in search.distinct()[:_MOST_LISTED]:
        assert found.screened.state
        state = search.screener.factory.restored(found.screened.state)
        path = state.warm_start.trajectory
        turns = turns_of(state.problem.form.base, lambda path=path: path)  # type: ignore[misc]
        start, end = node_times(state, np.array([0.0, 1.0]))
        windows.append(
            {
                "objective": sign * found.screened.cost,
                "start": start,
                "end": end,
                "revolutions": None if turns is None else turns.sum(),
                "count": found.count,
                "free": {
                    it.name: {"value": path.frees[it.start] / it.unit.factor, "unit": it.unit.text}
                    for it in model.frees[: model.phases.frees if model.phases else None]
                    if not it.is_vector
                },
            }
        )
    return {"windows": windows}


def search_note(driver: Driver) -> str:
    """For a run on a sampler: the sentences that say how classical code chose its start."""
    search = driver.start_search
    return _SURVEYED * driver.start_was_surveyed + _SCREENED * bool(search and search.screens)
