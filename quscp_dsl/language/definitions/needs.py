"""Which definitions each definition needs first. They are known by keys such as `mu`, `boost.T`."""

from collections.abc import Iterable, Iterator

from quscp_dsl.language.expressions.names import Namespace
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.primitives import SPAN_FUNCTIONS
from quscp_dsl.language.syntax.nodes import SHARED, Node


def key_of(names: Namespace, name: str) -> str | None:
    """The key of a name as that namespace has it, if it does."""
    if (statement := names.declaration(name)) is None:
        return duration_key(names) if name == "duration" and names.header else None
    is_own = names.header and statement.keyword not in SHARED
    return f"{names.title}.{statement.title}" if is_own else statement.title


def duration_key(phase: Namespace) -> str:
    return f"duration({phase.title})"


def equations_key(names: Namespace) -> str:
    return f"the equations of {names.title}" if names.header else "the equations"


def end_key(phase: Namespace) -> str:
    return f"the end of {phase.title}"


def keys_in(scope: Scope, nodes: Iterable[Node], time_key: str) -> list[str]:
    """The keys of all that these expressions use, as they would now be read."""
    found: list[str | None] = []
    uses_time = False
    for part, views in _with_views(scope, nodes):
        scope.algebra.spend(1)  # a range is read again for each name it serves
        if part.kind == "member":
            found.append(key_of(scope.phase_named[part.children[0].text], part.text))
        elif part.kind == "word":  # the phase of a member, or of duration()
            continue
        elif part.kind == "unknown":
            found.append(equations_key(scope.view))
        elif part.kind == "name":
            found += [key_of(view, part.text) for view in views]
        elif part.kind == "call":
            found += [key_of(view, part.text) for view in views if view.callable(part.text)]
            uses_time |= _is_over_time(scope, part)
            if part.text == "duration" and part.children[0].kind == "word":
                found.append(duration_key(scope.phase_named[part.children[0].text]))
    return list(dict.fromkeys(filter(None, [*found, time_key * uses_time])))


def _is_over_time(scope: Scope, part: Node) -> bool:
    return part.kind == "call" and part.text in SPAN_FUNCTIONS and not scope.callable(part.text)


def _with_views(scope: Scope, nodes: Iterable[Node]) -> Iterator[tuple[Node, list[Namespace]]]:
    """Each node, with the namespaces in which it may be read."""
    pending = [(node, [scope.view]) for node in reversed(list(nodes))]
    while pending:
        node, views = pending.pop()
        yield node, views
        if scope.phases and _is_over_time(scope, node):
            covered = scope.covered(scope.home)
            if node.text in ("initial", "final"):
                views = [covered[0 if node.text == "initial" else -1]]
            else:
                named = (it.children[0].text for it in node.walk() if it.kind == "member")
                views = list(
                    dict.fromkeys([*views, *covered, *map(scope.phase_named.__getitem__, named)])
                )
        pending += [(child, views) for child in reversed(node.children)]
