"""The order in which definitions can be evaluated."""

from graphlib import CycleError, TopologicalSorter

from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import SourceText, shortened


def in_order(
    source: SourceText, needs: dict[str, list[str]], places: dict[str, Statement]
) -> list[str]:
    """The names, each after those that it needs, and otherwise in the order written."""
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        circle = error.args[1][:0:-1]
        first = min(range(len(circle)), key=lambda n: places[circle[n]].start)
        path = [*circle[first:], *circle[: first + 1]]
        shown = path if len(path) <= 12 else [*path[:10], "...", path[-1]]
        raise source.error(
            "circular definition: " + " -> ".join(map(shortened, shown)),
            places[path[0]].name_start,
        ) from None
    order: dict[str, None] = {}
    pending = list(reversed(needs))
    while pending:
        missing = [name for name in needs[pending[-1]] if name not in order]
        if missing:
            pending.extend(reversed(missing))
        else:
            order[pending.pop()] = None
    return list(order)
