"""A simpler model that fails in the same way."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from generator.cases import Case, Recipe, build
from generator.draws import Simplicity, Unsuitable
from generator.solving import Report


def shrink(failure: Report, solve: Callable[[Recipe], Report], cpu_budget: float = 60.0) -> Report:
    """Drop rewritings and simplify numbers while the outcome stays that of `failure`.

    The family works out the answer again for each set of numbers. The search ends when no step
    keeps the failure, or when its solves have taken `cpu_budget` seconds.
    """
    case = build(failure.recipe)
    tried = {_content(case)}
    while True:
        before = failure
        for step in list(_steps(case)):
            if cpu_budget <= 0:
                return failure
            try:
                simpler = build(step(case.recipe))
            except Unsuitable:
                continue
            if _content(simpler) in tried:
                continue
            tried.add(_content(simpler))
            report = solve(simpler.recipe)
            cpu_budget -= report.seconds
            if report.outcome == failure.outcome:
                failure, case = report, simpler
        if failure is before:
            return failure


def _content(case: Case) -> tuple[str, ...]:
    return case.written.text, *case.written.sheets.values()


def _steps(case: Case) -> Iterator[Callable[[Recipe], Recipe]]:
    """Changes to a recipe, with the boldest first."""
    yield _dropping(*case.recipe.rewritings)
    yield from map(_dropping, case.recipe.rewritings)
    yield _simplifying(Simplicity.ONE_DIGIT, *case.draws)
    for simplicity in (Simplicity.SIMPLEST, Simplicity.ONE_DIGIT):
        yield from (_simplifying(simplicity, name) for name in case.draws)


def _dropping(*names: str) -> Callable[[Recipe], Recipe]:
    return lambda recipe: replace(
        recipe, rewritings=tuple(name for name in recipe.rewritings if name not in names)
    )


def _simplifying(simplicity: Simplicity, *names: str) -> Callable[[Recipe], Recipe]:
    def step(recipe: Recipe) -> Recipe:
        raised = {name: max(simplicity, recipe.simplified.get(name, simplicity)) for name in names}
        return replace(recipe, simplified={**recipe.simplified, **raised})

    return step
