"""The search for the most promising itineraries, by differential evolution on their estimates.

Each *island* is a population of its own (Storn and Price's rand/1/bin, and towards its best member
at the end), and all islands are evaluated together. An island keeps to one slice of the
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
    times: Array  # of the boundaries and of the free dates, in periods
    arcs: tuple[int, ...]
    merit: (
        float  # the cost over its spread among random candidates, plus a penalty; lower is better
    )

    def is_like(self, other: "Prospect") -> bool:
        return self.arcs == other.arcs and np.abs(self.times - other.times).max() < SURVEY.alike


class Survey:
    def __init__(self, planner: Planner) -> None:
        self._planner, self._genes = planner, planner.genes
        self._period, self._epoch = planner.craft.period, 0
        self._is_ballistic = not any(map(planner.craft.is_shaped, planner.craft.route.legs))
        self._spread = np.nan  # of the costs; the first candidates set it
        self._kept: dict[tuple[int, ...], Prospect] = {}

    def run(self, generator: np.random.Generator, effort: float = 1.0) -> list[Prospect]:
        """The distinct prospects, best first. Each unit of `effort` is one epoch.

        The first epoch covers all slices. The later ones start afresh in the best few.
        """
        genes, sliced = self._genes, self._first_date()
        windows = 1.0 if sliced is None else genes.timing[sliced] / SURVEY.window
        count = int(min(np.ceil(windows), SURVEY.most_slices))
        wanted = round(np.clip(genes.timing.sum() / SURVEY.window, *SURVEY.islands))
        slices = np.arange(count * max(round(wanted / count), 1)) % count
        epochs = round(effort) + (self._is_ballistic and wanted == SURVEY.islands[1])
        for _ in range(epochs if genes.continuous else 1):
            least, most = np.zeros((genes.count, len(slices))), np.ones((genes.count, len(slices)))
            if sliced is not None:
                least[sliced], most[sliced] = slices / count, (slices + 1) / count
            self._evolve(least, most, generator)
            if sliced is not None:
                dates = (it.genes[sliced] for it in self._distinct())
                best = dict.fromkeys(min(int(it * count), count - 1) for it in dates) or {0: None}
                slices = np.resize(list(best)[: SURVEY.best_slices], wanted)
        return self._distinct()

    def hops(
        self, genes: Array, known: Array, count: int, generator: np.random.Generator
    ) -> list[Prospect]:
        """The best prospects in random boxes of dates beside those of `genes`.

        None is like one of the (genes, itineraries) that are `known`.
        """
        timing, islands = self._genes.timing, max(count, SURVEY.islands[1] // 2)
        widths = np.ones((len(genes), 1))
        widths[: len(timing), 0] = np.minimum(SURVEY.hop / (timing + 1e-300), 1.0)
        centres = (
            genes[:, None]
            + widths * (widths < 1) * generator.normal(size=(len(genes), islands)) / 2
        )
        found = self._planner.evaluate(known)
        self.scores(self._planner.evaluate(generator.random((len(genes), SURVEY.most_kept))))
        least, most = ((centres.clip(0, 1) + it * widths).clip(0, 1) for it in (-1, 1))
        self._evolve(least, most, generator)
        old = [self._prospect(found, it, 0.0) for it in range(known.shape[1])]
        return [it for it in self._distinct() if not any(map(it.is_like, old))][:count]

    def _first_date(self) -> int | None:
        """The gene of the first free variable whose range holds more than one window."""
        return next((int(it) for it in np.flatnonzero(self._genes.timing > SURVEY.window)), None)

    def _evolve(self, least: Array, most: Array, generator: np.random.Generator) -> None:
        """Evolve random populations within these (genes, islands) bounds."""
        (count, islands), bounds = least.shape, (least[:, :, None], most[:, :, None])
        members = int(np.clip(SURVEY.members_per_gene * count, *SURVEY.members))
        each = (
            SURVEY.ballistic_generations_per_gene
            if self._is_ballistic
            else SURVEY.generations_per_gene
        )
        generations = each * self._genes.continuous
        population = generator.uniform(*bounds, (count, islands, members))
        self._epoch += 1
        population, scores = self._judged(population, bounds)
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
            population, scores = (
                np.where(is_better, trials, population),
                np.where(is_better, own, scores),
            )
            idle = 0 if gains.any() or progress < 1 else idle + 1
            if idle >= SURVEY.patience:
                return

    def _judged(self, population: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        """The population as the planner mended it, and its (2, islands, members) `scores`."""
        found = self._planner.evaluate(population.reshape(len(population), -1))
        scores, members = self.scores(found), population.shape[2]
        merits = scores[0] + SURVEY.violation_weight * scores[1]
        keys = np.vstack([np.arange(len(merits)) // members, found.arcs]).T
        order = merits.argsort(kind="stable")
        for best in order[np.unique(keys[order], axis=0, return_index=True)[1]]:
            key = (self._epoch, *keys[best].tolist())
            if merits[best] < (self._kept[key].merit if key in self._kept else np.inf):
                self._kept[key] = self._prospect(found, best, merits[best])
        return found.genes.reshape(population.shape).clip(*bounds), scores.reshape(2, -1, members)

    def _prospect(self, found: Itineraries, number: int, merit: float) -> Prospect:
        times, arcs = found.times[:, number] / self._period, tuple(found.arcs[:, number].tolist())
        genes, timing = found.genes[:, number].copy(), self._genes.timing
        return Prospect(genes, np.append(times, genes[: len(timing)] * timing), arcs, merit)

    def scores(self, found: Itineraries) -> Array:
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


def most_promising(planners: list[Planner]) -> int:
    """The number of the planner whose random candidates include the best; on a tie, the first."""
    judge, merits = Survey(planners[0]), []
    for planner in planners:
        genes = np.random.default_rng(0).random((planner.genes.count, SURVEY.most_kept))
        costs, violations = judge.scores(planner.evaluate(genes))
        merits.append((costs + SURVEY.violation_weight * violations).min())
    return int(np.argmin(np.add(merits, SURVEY.least_gain * np.arange(len(merits)))))
