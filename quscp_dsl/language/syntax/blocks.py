"""Pair each `phase` or `for` line with its `end`."""

from dataclasses import replace

from quscp_dsl.language.limits import MAX_NESTING, MAX_PHASES
from quscp_dsl.language.syntax.nodes import SHARED, Statement
from quscp_dsl.language.syntax.text import SourceText, same_letters, shortened

_REPEATABLE = ("initial", "final", "require", "equation", "guess", "jump", "phase", "for", "end")


def in_blocks(statements: list[Statement]) -> list[Statement]:
    """The statements but for the `end` lines, each with the phase and the loops around it."""
    found: list[Statement] = []
    opened: list[Statement] = []
    count = 0
    for statement in statements:
        if statement.keyword == "end":
            del opened[-1:]
            continue
        count += statement.keyword == "phase"
        is_inside = any(it.keyword == "phase" for it in (*opened, statement))
        loops = tuple(it.start for it in opened if it.keyword == "for")
        found.append(replace(statement, phase=count - 1 if is_inside else None, loops=loops))
        if statement.keyword in ("phase", "for") and len(opened) <= MAX_NESTING:
            opened.append(statement)
    return found


def check_blocks(source: SourceText, statements: list[Statement]) -> None:
    """Refuse a block that is not closed, and a statement on the wrong side of one."""
    headers: dict[str, Statement] = {}
    opened: list[Statement] = []
    for statement in statements:
        header = next((it for it in opened if it.keyword == "phase"), None)
        if any(it.keyword == "for" for it in opened):
            _check_repeated(source, statement, opened[-1].keyword == "phase")
        if statement.keyword == "end":
            _check_end(source, statement, opened.pop() if opened else None)
        elif statement.keyword == "phase":
            if header:
                raise _unended(source, header, f"line {source.location(statement.start).line}")
            if not statement.size:
                check_name(source, statement, headers)
            opened.append(statement)
        elif statement.keyword == "for":
            if len(opened) == MAX_NESTING:
                raise source.error(f"nesting is limited to {MAX_NESTING} levels", statement.start)
            opened.append(statement)
        elif header and statement.keyword in ("time", "problem"):
            reason = f"'{statement.keyword}' stands outside the phases, since they all share it"
            raise source.error(reason, statement.start)
        elif not header and statement.keyword == "jump":
            reason = "a jump stands inside the phase that starts with it, between 'phase' and 'end'"
            raise source.error(reason, statement.start)
    if opened:
        raise _unended(source, opened[-1], "the end of the model")


def _check_repeated(source: SourceText, statement: Statement, in_own_phase: bool) -> None:
    keyword, name = statement.keyword, shortened(statement.title) or "NAME"
    if keyword == "phase" and not statement.size:
        reason = f"each pass of the loop needs a phase of its own: write 'phase {name}[i]'"
    elif keyword in ("minimize", "maximize"):
        reason = "a model has one objective; write it outside the loop, as sum(... for i in 1 .. n)"
    elif keyword in _REPEATABLE or (in_own_phase and keyword not in SHARED):
        return
    else:
        reason = (
            "a 'for' block repeats constraints, equations and phases, and this would be given "
            "again in each pass; write it outside, with a vector for what differs, or a function "
            "such as 'let f(i) = ...'"
        )
    raise source.error(reason, statement.start)


def _unended(source: SourceText, header: Statement, place: str) -> Exception:
    block = f"phase '{shortened(header.title)}'" if header.keyword == "phase" else "this 'for'"
    return source.error(f"{block} has no 'end': expected that line before {place}", header.start)


def _check_end(source: SourceText, end: Statement, header: Statement | None) -> None:
    if header is None:
        raise source.error("there is no 'phase' for this 'end' to close, and no 'for'", end.start)
    if same_letters(end.title) not in ("", header.keyword, same_letters(header.title)):
        block = "phase" if header.keyword == "phase" else "the loop over"
        reason = f"this closes {block} '{shortened(header.title)}', not '{shortened(end.title)}'"
        raise source.error(reason, end.name_start)


def check_name(source: SourceText, header: Statement, earlier: dict[str, Statement]) -> None:
    """Add a phase to the `earlier` ones, unless it is one too many or has the name of another."""
    if len(earlier) == MAX_PHASES:
        raise source.error(f"a model is limited to {MAX_PHASES} phases", header.start)
    if first := earlier.get(same_letters(header.title)):
        line = source.location(first.start).line
        reason = f"there is already a phase '{shortened(header.title)}', on line {line}"
        raise source.error(reason, header.name_start)
    earlier[same_letters(header.title)] = header
