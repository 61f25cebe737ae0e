"""The search: screen many starts, drop the poor ones early, hop about the best, name the finalists.

For a flight between known places the starts are the survey's best itineraries, and the search runs
unasked whenever several are promising. For any other model it runs with `--starts`, whose guesses
spread the free variables over their ranges.

Round 0 screens those starts, and each later round screens hops about the best so far. In a large
round every start first gets a few iterations, and only the better half of them get more.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from quscp_dsl.engine.search.draws import Draw
from quscp_dsl.engine.search.screening import RunScreens, Screened, Screener, Task
from quscp_dsl.engine.settings import SEARCH
from quscp_dsl.transcription.guesses.random_guess import hopped_frees


@dataclass
class Found:
    """One of the distinct optima of the screens."""

    screened: Screened
    count: int = 1  # of the starts that led to it


class Search:
    """Resumable at every screen.

    Attributes:
        screens: The last outcome of each start, in order.
    """

    def __init__(self, screener: Screener, run_screens: RunScreens) -> None:
        self.screener, self._run_screens = screener, run_screens
        self._options, self._draws = screener.options, screener.draws
        self.screens: list[Screened] = []
        self._round = 0  # the next to be drawn
        self._queue: list[tuple[int, Task]] = []  # each with its place in `screens`
        self._is_cut_due = False  # the queue holds the first iterations of a large round
        self._round_start = 0

    @property
    def is_of_itineraries(self) -> bool:
        return any(it.draw.genes is not None for it in self.screens)

    def first_draws(self) -> list[Draw]:
        """The starts of round 0. With only one, there is nothing to search."""
        starts, draws = self._options.starts, self._draws
        if draws.earlier is not None and starts == 1:
            return [Draw()]
        orbits, count = draws.guesser.orbits, starts - self._hops
        if not (orbits and orbits.prospects):
            return [Draw(number) for number in range(count)]
        bar = orbits.prospects[0].merit + SEARCH.promising
        promising = [it for it in orbits.prospects[: SEARCH.unasked] if it.merit <= bar]
        prospects = max(promising, orbits.prospects[:count], key=len)
        found = [Draw()] * (draws.earlier is not None)
        found += [Draw(genes=it.genes.tolist()) for it in prospects]
        return found + [Draw(number) for number in range(len(found), count)]

    def run(self, report: Callable[[Screened], None]) -> None:
        """`report` is told of each screen. It may end the run, which `snapshot` then continues."""
        while self._queue or self._plan():
            for screened in self._run_screens(self.screener, [task for _, task in self._queue]):
                place, _ = self._queue.pop(0)
                self.screens[place : place + 1] = [screened]
                report(screened)

    @property
    def has_started(self) -> bool:
        return self._round > 0

    @property
    def has_lost_first_guess(self) -> bool:
        """Whether the guess that a plain solve starts from came to nothing in its screen."""
        return not (self.is_of_itineraries or _is_near(self.screens[0]))

    @property
    def best_state(self) -> dict[str, Any] | None:
        """The snapshot of the best screen so far."""
        return min(self.screens, key=standing).state if self.screens else None

    def distinct(self) -> list[Found]:
        """The nearly feasible screens, best first, with those of one optimum counted together."""
        found: list[Found] = []
        for screened in sorted(filter(_is_near, self.screens), key=standing):
            if same := next((it for it in found if _are_alike(it.screened, screened)), None):
                same.count += 1
            else:
                found.append(Found(screened))
        return found

    def finalists(self) -> list[Found]:
        """The optima that are worth solving to the end."""
        found = self.distinct()
        if self._options.starts > 1 and not self.is_of_itineraries:
            return found[: SEARCH.finalists]
        best = found[0].screened.cost if found else 0.0
        close = [it for it in found if it.screened.cost - best <= SEARCH.close * abs(best)]
        return close[: SEARCH.itinerary_finalists]

    def snapshot(self) -> dict[str, Any]:
        return {
            "screens": [asdict(it) for it in self.screens],
            "queue": [[place, asdict(task)] for place, task in self._queue],
            "round": [self._round, self._round_start, self._is_cut_due],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        def with_draw(entry: dict[str, Any]) -> dict[str, Any]:
            return entry | {"draw": Draw(**entry["draw"])}

        self.screens = [Screened(**with_draw(it)) for it in saved["screens"]]
        self._queue = [(int(place), Task(**with_draw(task))) for place, task in saved["queue"]]
        self._round, self._round_start, self._is_cut_due = saved["round"]

    @property
    def _hops(self) -> int:
        """How many of the starts are hops. Without free variables there is nothing to hop in."""
        starts = self._options.starts
        has_hops = starts >= SEARCH.least_for_dropping and self._draws.form.user_frees
        return int(SEARCH.hop_share * starts) if has_hops else 0

    def _plan(self) -> bool:
        """Fill the queue with the next tasks. False if the search is over."""
        if self._is_cut_due:
            own = range(self._round_start, len(self.screens))
            running = [it for it in own if not self.screens[it].is_finished]
            running.sort(key=lambda it: standing(self.screens[it]))
            kept = {0, *running[: int(np.ceil(SEARCH.kept_share * len(running)))]}
            rest = SEARCH.iterations - SEARCH.first_iterations
            self._queue = [
                (it, Task(self.screens[it].draw, rest, self.screens[it].state))
                for it in running
                if it in kept
            ]
            self._is_cut_due = False
        while not self._queue and self._round <= SEARCH.hop_rounds:
            draws = self._hop_draws() if self._round else self.first_draws()
            self._round, self._round_start = self._round + 1, len(self.screens)
            self._is_cut_due = len(draws) >= SEARCH.least_for_dropping
            iterations = SEARCH.first_iterations if self._is_cut_due else SEARCH.iterations
            self._queue = list(enumerate((Task(it, iterations) for it in draws), len(self.screens)))
        return bool(self._queue)

    def _hop_draws(self) -> list[Draw]:
        count = len(range(self._round - 1, self._hops, SEARCH.hop_rounds))
        best, orbits = min(self.screens, key=standing), self._draws.guesser.orbits
        if not count or best.state is None:
            return []
        generator = np.random.default_rng([self._options.seed, self._round, 2])
        if orbits and best.draw.genes is not None:
            known = np.array([it.draw.genes for it in self.screens if it.draw.genes]).T
            hops = orbits.hops(np.array(best.draw.genes), known, count, generator)
            return [Draw(genes=it.genes.tolist()) for it in hops]
        form, frees = self._draws.form, np.array(best.frees)
        return [Draw(frees=hopped_frees(form, frees, generator).tolist()) for _ in range(count)]


def standing(screened: Screened) -> tuple[bool, float]:
    """Lower is better: nearly feasible screens by their costs, then the others by violation."""
    return (False, screened.cost) if _is_near(screened) else (True, screened.violation)


def _is_near(screened: Screened) -> bool:
    return screened.violation < SEARCH.near


def _are_alike(first: Screened, second: Screened) -> bool:
    gaps = np.subtract([*first.frees, first.cost], [*second.frees, second.cost])
    shares = np.abs(gaps) / np.maximum(first.scales, second.scales)
    return bool(shares[-1] < SEARCH.same_cost and np.all(shares[:-1] < SEARCH.alike))
