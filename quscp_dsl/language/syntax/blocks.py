"""Pair each `phase` line with its `end`."""

from dataclasses import replace

from quscp_dsl.language.limits import MAX_PHASES
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import SourceText, same_letters, shortened


def in_phases(statements: list[Statement]) -> list[Statement]:
    """The statements but for the `end` lines, each with the phase in which it stands."""
    found: list[Statement] = []
    count, is_inside = 0, False
    for statement in statements:
        if statement.keyword in ("phase", "end"):
            is_inside = statement.keyword == "phase"
            count += is_inside
        if statement.keyword != "end":
            found.append(replace(statement, phase=count - 1) if is_inside else statement)
    return found


def check_blocks(source: SourceText, statements: list[Statement]) -> None:
    """Refuse a phase that is not closed, and a statement on the wrong side of one."""
    headers: dict[str, Statement] = {}
    header: Statement | None = None
    for statement in statements:
        if statement.keyword == "end":
            _check_end(source, statement, header)
            header = None
        elif statement.keyword == "phase":
            if header:
                raise _unended(source, header, f"line {source.location(statement.start).line}")
            _check_name(source, statement, headers)
            header = headers[same_letters(statement.title)] = statement
        elif header and statement.keyword in ("time", "problem"):
            reason = f"'{statement.keyword}' stands outside the phases, since they all share it"
            raise source.error(reason, statement.start)
        elif not header and statement.keyword == "jump":
            reason = "a jump stands inside the phase that starts with it, between 'phase' and 'end'"
            raise source.error(reason, statement.start)
    if header:
        raise _unended(source, header, "the end of the model")


def _unended(source: SourceText, header: Statement, place: str) -> Exception:
    reason = f"phase '{shortened(header.title)}' has no 'end': expected that line before {place}"
    return source.error(reason, header.start)


def _check_end(source: SourceText, end: Statement, header: Statement | None) -> None:
    if header is None:
        raise source.error("there is no 'phase' for this 'end' to close", end.start)
    if same_letters(end.title) not in ("", "phase", same_letters(header.title)):
        reason = f"this closes phase '{shortened(header.title)}', not '{shortened(end.title)}'"
        raise source.error(reason, end.name_start)


def _check_name(source: SourceText, header: Statement, earlier: dict[str, Statement]) -> None:
    if len(earlier) == MAX_PHASES:
        raise source.error(f"a model is limited to {MAX_PHASES} phases", header.start)
    if first := earlier.get(same_letters(header.title)):
        line = source.location(first.start).line
        reason = f"there is already a phase '{shortened(header.title)}', on line {line}"
        raise source.error(reason, header.name_start)
