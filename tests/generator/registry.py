"""The families and rewritings, which their modules register with these decorators."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from generator.description import Model
from generator.draws import Draw

Build = Callable[[Draw], Model]
Rewrite = Callable[[Model, Draw], bool]


class Stage(IntEnum):
    """Rewritings are applied in this order, and within a stage in the order of definition."""

    STATEMENTS = 0
    PHASES = 1
    TABLES = 2
    EQUATIONS = 3
    NOTATION = 4


@dataclass(frozen=True)
class Family:
    build: Build
    weight: float


@dataclass(frozen=True)
class Rewriting:
    apply: Rewrite
    stage: Stage
    probability: float


FAMILIES: dict[str, Family] = {}
REWRITINGS: dict[str, Rewriting] = {}


def family(weight: float = 1.0) -> Callable[[Build], Build]:
    """Register a function that draws a model with its answer, as `MODULE.FUNCTION`."""

    def register(build: Build) -> Build:
        FAMILIES[f"{build.__module__.rpartition('.')[2]}.{build.__name__}"] = Family(build, weight)
        return build

    return register


def rewriting(stage: Stage, probability: float) -> Callable[[Rewrite], Rewrite]:
    """Register a function that changes a model in place, but not its answer.

    The function returns whether it applied. If it does not apply, it must leave the model alone.
    """

    def register(apply: Rewrite) -> Rewrite:
        REWRITINGS[apply.__name__] = Rewriting(apply, stage, probability)
        return apply

    return register
