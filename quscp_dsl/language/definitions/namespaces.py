"""Sort a model's statements into the namespace outside the phases, and one for each phase."""

from collections import ChainMap
from collections.abc import Iterable

from quscp_dsl.language.equations.planning import planned
from quscp_dsl.language.expressions.names import Namespace
from quscp_dsl.language.semantics.rates import first_order, primed_names, rate_statements
from quscp_dsl.language.syntax.nodes import DECLARING, SHARED, Statement
from quscp_dsl.language.syntax.text import SourceText, same_letters, shortened
from quscp_dsl.language.values.value import Value

# What a phase may declare in place of a name from outside.
_REPLACES = {
    "state": ("state",),
    **dict.fromkeys(("control", "let", "algebraic"), ("state", "control", "let", "algebraic")),
    "output": ("output",),
}


def namespaces(
    source: SourceText, statements: list[Statement]
) -> tuple[Namespace, list[Namespace]]:
    """That outside and those of the phases, as yet without values."""
    headers, primed = [it for it in statements if it.keyword == "phase"], primed_names(statements)
    shared: dict[str, Value] = {}

    def made(own: list[Statement], written: list[Statement], header: Statement | None) -> Namespace:
        own = own + rate_statements(own, written, primed)
        return Namespace(own, _declared(source, own), ChainMap({}, shared), header, written=written)

    if not headers:
        (written,) = planned(source, [statements])
        return made(first_order(source, written), written, None), []
    outside = [it for it in statements if it.phase is None or it.keyword in SHARED]
    outer_names = _declared(source, outside)
    lists = [_with_own(source, statements, outer_names, header) for header in headers]
    as_written = planned(source, _where_they_apply(lists, "dynamics", ("state",)))
    lists = [first_order(source, own) for own in as_written]
    lists = _where_they_apply(lists, "guess", ("state", "control", "algebraic"))
    phases = list(map(made, lists, as_written, headers))
    # Outside, only those names have a value that mean the same in every phase.
    common = {
        name: entry
        for name, entry in outer_names.items()
        if entry.keyword not in ("state", "control", "algebraic")
        and all(phase.declarations.get(name) is entry for phase in phases)
    }
    return Namespace(outside, common, ChainMap({}, shared)), phases


def _declared(source: SourceText, statements: Iterable[Statement]) -> dict[str, Statement]:
    found: dict[str, Statement] = {}
    for statement in statements:
        if statement.keyword in (*DECLARING, "rate"):
            if earlier := found.get(statement.title):
                raise _declared_twice(source, earlier, statement)
            found[statement.title] = statement
    return found


def _declared_twice(source: SourceText, earlier: Statement, later: Statement) -> Exception:
    line = source.location(earlier.start).line
    reason = (
        f"'{shortened(later.title)}' is already declared, by '{earlier.keyword}' on line {line}"
    )
    if earlier.phase != later.phase and {earlier.keyword, later.keyword} & {"param", "free"}:
        reason += "; all phases share params and free variables, but each may have its own 'let'"
    return source.error(reason, later.name_start)


def _with_own(
    source: SourceText, statements: list[Statement], outer: dict[str, Statement], header: Statement
) -> list[Statement]:
    """The phase's own statements, and those from outside that none of them replaces."""
    own = [it for it in statements if it.phase == header.phase and it.keyword not in SHARED]
    for name, entry in _declared(source, own).items():
        if name in outer and entry.keyword not in _REPLACES.get(outer[name].keyword, ()):
            raise _declared_twice(source, *sorted((outer[name], entry), key=lambda it: it.start))
    replaced = {_subject(it) for it in own} - {None}
    return [
        it
        for it in statements
        if it.keyword in SHARED
        or it.phase == header.phase
        or (it.phase is None and _subject(it) not in replaced)
    ]


def _subject(statement: Statement) -> tuple[str, str] | None:
    if statement.keyword in ("dynamics", "guess"):
        return statement.keyword, same_letters(statement.title)
    return ("name", statement.title) if statement.keyword in DECLARING else None


def _where_they_apply(
    lists: list[list[Statement]], keyword: str, kinds: tuple[str, ...]
) -> list[list[Statement]]:
    """Dynamics or a guess from outside are left out of the phases that lack their variable.

    One that fits no phase stays, to be refused later.
    """
    names = [{same_letters(it.title) for it in own if it.keyword in kinds} for own in lists]
    anywhere = set().union(*names)
    return [
        [
            it
            for it in own
            if (it.keyword, it.phase) != (keyword, None)
            or same_letters(it.title) not in anywhere - here
        ]
        for own, here in zip(lists, names, strict=True)
    ]
