"""What an integration of all segments leaves behind."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.integrators.stepper import Stages, Stepper


@dataclass(frozen=True)
class Step:
    """One step in each of some segments."""

    segments: Indices | slice
    stages: Stages


@dataclass(frozen=True)
class Propagation:
    """Where each segment ends, and the steps that led there."""

    ends: Array  # (segments, flowing); NaN where the integration failed
    steps: Sequence[Step]
    stepper: Stepper
    failure: Step | None = None  # the step that could not be taken

    @property
    def step_count(self) -> int:
        """The steps of all segments together."""
        counted = getattr(self.steps, "step_count", None)
        return counted or sum(len(step.stages.length) for step in self.steps)


def failed(count: int, flowing: int, stepper: Stepper, step: Step) -> Propagation:
    """The propagation of so many segments, which could not take this step."""
    return Propagation(np.full((count, flowing), np.nan), [], stepper, step)
