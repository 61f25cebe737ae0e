"""From a seed to a model: which family, which numbers and which rewritings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import generator.families  # importing these two fills the registry
import generator.rewritings  # noqa: F401
from generator.description import Model
from generator.draws import Draw, Simplicity, Unsuitable, fraction
from generator.registry import FAMILIES, REWRITINGS
from generator.writing import Written, write

_MOST_ATTEMPTS = 200


@dataclass(frozen=True)
class Recipe:
    """All that decides a model. `attempt` counts the sets of numbers that the family refused."""

    seed: int
    family: str
    rewritings: tuple[str, ...] = ()
    attempt: int = 0
    simplified: Mapping[str, Simplicity] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    recipe: Recipe  # with only the rewritings that applied
    model: Model
    written: Written
    draws: Mapping[str, object]


def family_of(seed: int) -> str:
    """A family, drawn by weight so that a new family takes seeds but moves no others.

    This is weighted rendezvous hashing: the largest of u^(1 / weight), with u uniform, wins.
    """
    return max(FAMILIES, key=lambda name: fraction(seed, name) ** (1 / FAMILIES[name].weight))


def case_of(
    seed: int, family: str | None = None, rewritings: tuple[str, ...] | None = None
) -> Case:
    """The model of `seed`. The family and the rewritings are random unless they are given."""
    if rewritings is None:
        rewritings = tuple(
            name for name, it in REWRITINGS.items() if fraction(seed, name) < it.probability
        )
    recipe = Recipe(seed, family or family_of(seed), rewritings)
    for attempt in range(_MOST_ATTEMPTS):
        try:
            return build(replace(recipe, attempt=attempt))
        except Unsuitable:
            continue
    raise RuntimeError(f"{recipe.family} refused {_MOST_ATTEMPTS} sets of numbers for seed {seed}")


def build(recipe: Recipe) -> Case:
    """The model of `recipe`. Raises `Unsuitable` if its family refuses the numbers."""
    draw = Draw((recipe.seed, recipe.attempt), recipe.simplified)
    model = FAMILIES[recipe.family].build(draw)
    applied = tuple(
        name
        for name in sorted(REWRITINGS, key=lambda name: REWRITINGS[name].stage)
        if name in recipe.rewritings and REWRITINGS[name].apply(model, draw.within(name))
    )
    summary = (FAMILIES[recipe.family].build.__doc__ or "").partition("\n")[0]
    comment = f"{recipe.family}: {summary}\nRewritings: {', '.join(applied) or 'none'}."
    written = write(model, f"seed_{recipe.seed}", comment)
    return Case(replace(recipe, rewritings=applied), model, written, draw.used)
