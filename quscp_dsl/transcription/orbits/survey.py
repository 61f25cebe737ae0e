"""The search for the most promising itineraries, by differential evolution on their estimates.

Each *island* is a population of its own (Storn and Price's rand/1/bin, and towards its best member
in the second half), and all islands are evaluated together. An island keeps to one slice of the
first range of dates, so every launch window has its own champion. The best candidate that was met
for each island and each set of revolutions is kept.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.orbits.itineraries import Itineraries, Planner
from quscp_dsl.transcription.orbits.settings import SURVEY


@dataclass(frozen=True)
class Prospect:
    """One itinerary, with what the survey estimates of it."""

    genes: Array
    times: Array  # of the boundaries, in periods
    arcs: tuple[int, ...]
    merit: (
        float  # the cost over its spread among random candidates, plus a penalty; lower is better
    )

    def is_like(self, other: "Prospect") -> bool:
        return self.arcs == other.arcs and np.abs(self.times - other.times).max() < SURVEY.alike


class Survey:
    def __init__(self, planner: Planner) -> None:
        self._planner, self._genes = planner, planner.genes
        self._period = planner.craft.period
        self._spread = np.nan  # of the costs; the first candidates set it
        self._kept: dict[tuple[int, ...], Prospect] = {}

    def run(self, generator: np.random.Generator, effort: float = 1.0) -> list[Prospect]:
        """The distinct prospects, best first. `effort` multiplies the work."""
        genes, craft = self._genes, self._planner.craft
        timing, sliced = genes.timing, self._first_date()
        windows = 1.0 if sliced is None else timing[sliced] / SURVEY.window
        slices = int(min(np.ceil(windows), SURVEY.most_slices))
        wanted = np.clip(timing.sum() / SURVEY.window, *SURVEY.islands) * effort**0.5
        islands = slices * max(round(wanted / slices), 1)
        members = int(np.clip(SURVEY.members_per_gene * genes.count, *SURVEY.members))
        least, most = np.zeros((2, genes.count, islands, 1))
        most += 1.0
        if sliced is not None:
            least[sliced, :, 0] = np.arange(islands) % slices / slices
            most[sliced] = least[sliced] + 1 / slices
        is_ballistic = not any(craft.is_shaped(it) for it in craft.route.legs)
        each = (
            SURVEY.ballistic_generations_per_gene if is_ballistic else SURVEY.generations_per_gene
        )
        population = least + (most - least) * generator.random((genes.count, islands, members))
        self._evolve(
            population, (least, most), int(each * genes.continuous * effort**0.5), generator
        )
        return self._distinct()

    def about(self, genes: Array, generator: np.random.Generator) -> list[Prospect]:
        """For each of these (genes, hops): the best prospect whose dates are near the hop's."""
        timing, count = self._genes.timing, genes.shape[1]
        widths = np.ones(self._genes.count)
        widths[: len(timing)] = np.minimum(SURVEY.alike / 2 / (timing + 1e-300), 1.0)
        least, most = (
            (genes + side * widths[:, None]).clip(0, 1)[:, :, None] for side in (-1.0, 1.0)
        )
        population = least + (most - least) * generator.random((*genes.shape, SURVEY.members[0]))
        population[:, :, 0], self._kept = genes, {}
        generations = SURVEY.generations_per_gene * self._genes.continuous
        self._evolve(population, (least, most), generations, generator)
        found = ([it for key, it in self._kept.items() if key[0] == hop] for hop in range(count))
        return [min(own, key=lambda it: it.merit) for own in found if own]

    def _first_date(self) -> int | None:
        """The gene of the first free variable that moves a time."""
        return next((int(it) for it in np.flatnonzero(self._genes.timing)), None)

    def _evolve(
        self,
        population: Array,
        bounds: tuple[Array, Array],
        generations: int,
        generator: np.random.Generator,
    ) -> None:
        """`population` is (genes, islands, members)."""
        population, scores = self._judged(population, bounds)
        _, islands, members = population.shape
        rows, idle = np.arange(islands)[:, None], 0
        for generation in range(generations):
            progress = min(generation / generations / SURVEY.exploring, 1.0)
            penalty = SURVEY.violation_weight * SURVEY.first_penalty ** (1 - progress)
            merits = scores[0] + penalty * scores[1]
            order = generator.random((islands, members)).argsort(axis=1)
            first, second, third = (population[:, rows, np.roll(order, it, 1)] for it in range(3))
            weight = generator.uniform(*SURVEY.weights, (islands, members))
            if progress == 1:
                best = population[:, rows, merits.argmin(axis=1)[:, None]]
                first = population + weight * (best - population)
            is_crossed = generator.random(population.shape) < SURVEY.crossover
            trials = np.where(is_crossed, first + weight * (second - third), population)
            inside = trials.clip(*bounds)  # a gene that left its range comes back part of the way
            back = (trials != inside) * generator.random(population.shape) ** 2
            trials, own = self._judged(inside + back * (population - inside), bounds)
            own_merits = own[0] + penalty * own[1]
            gains = merits.min(axis=1) - own_merits.min(axis=1) > SURVEY.least_gain
            is_better = own_merits <= merits
            population, scores = np.where(is_better, trials, population), np.where(is_better, own, scores)
            idle = 0 if gains.any() or progress < 1 else idle + 1
            if idle >= SURVEY.patience:
                return

    def _judged(self, population: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        """The population as the planner mended it, and its (2, islands, members) `_scores`."""
        found = self._planner.evaluate(population.reshape(len(population), -1))
        scores, members = self._scores(found), population.shape[2]
        merits = scores[0] + SURVEY.violation_weight * scores[1]
        keys = np.vstack([np.arange(len(merits)) // members, found.arcs]).T
        order = merits.argsort(kind="stable")
        for best in order[np.unique(keys[order], axis=0, return_index=True)[1]]:
            key = tuple(keys[best].tolist())
            if merits[best] < (self._kept[key].merit if key in self._kept else np.inf):
                genes, times = found.genes[:, best].copy(), found.times[:, best]
                self._kept[key] = Prospect(genes, times / self._period, key[1:], merits[best])
        return found.genes.reshape(population.shape).clip(*bounds), scores.reshape(2, -1, members)

    def _scores(self, found: Itineraries) -> Array:
        """(2, candidates): the costs over their spread, and the violations."""
        is_finite = np.isfinite(found.costs + found.violations)
        if np.isnan(self._spread) and is_finite.any():
            costs = found.costs[is_finite]
            quartiles = np.diff(np.percentile(costs, [25, 75]))[0]
            self._spread = float(quartiles or np.ptp(costs) or abs(costs[0]) or 1.0)
        return np.where(is_finite, [found.costs / self._spread, found.violations], np.inf)

    def _distinct(self) -> list[Prospect]:
        distinct: list[Prospect] = []
        for prospect in sorted(self._kept.values(), key=lambda it: it.merit)[: SURVEY.most_kept]:
            if not any(prospect.is_like(it) for it in distinct):
                distinct.append(prospect)
        return distinct
