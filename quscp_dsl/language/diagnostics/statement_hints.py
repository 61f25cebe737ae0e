"""How to mend a whole statement that is written as another language would have it."""

import re

from lark import Token

from quscp_dsl.language.diagnostics.hints import CONDITIONALS, CONDITIONS, MATRICES
from quscp_dsl.language.syntax.text import SourceText, shortened

_RELATIONS = ("initial", "final", "require")
_VARIABLES = ("state", "control", "free", "algebraic")
_LOWER_BOUNDS, _UPPER_BOUNDS = (">", ">=", "≥"), ("<", "<=", "≤")
_COMPARISONS = (*_LOWER_BOUNDS, *_UPPER_BOUNDS, "==", "!", "≠")
_VALUES = "values are listed as in 'control w in {0, 1}' or 'free n in {1 .. 12}'"
_BOTH = "for two, write 'require RELATION or OPPOSITE_OF_ONE when THE_OTHER'"
_FORMS = {
    "phase": "a phase starts 'phase NAME', with 'for 1 .. 5' for its duration or 'until 20' for "
    "its end, and closes with a line 'end'",
    "for": "a loop starts 'for i in 1 .. n', and closes with a line 'end'",
    "jump": "write 'jump m = m - 50 [kg]', 'jump (x, y) = (1, 2)', or 'jump v' to free it",
}


def statement_hint(source: SourceText, line: list[Token], found: str, offset: int) -> str:
    """The hint for `found`, at `offset`, which cannot follow the tokens in `line`; or nothing."""
    if not line:
        return ""
    keyword = "" if line[0].type == "NAME" else str(line[0])
    rest = source.plain[offset + len(found) :][:200].partition("\n")[0].strip()
    if _is_condition(keyword, line, found):
        return CONDITIONS
    if _is_matrix(line, found):
        return MATRICES
    if found == "'" and line[-1].type == "OPEN":
        return 'text takes double quotes, as in position("mars", t)'
    if sum((token.type == "OPEN") - (token.type == "CLOSE") for token in line):
        return ""
    if keyword in _FORMS:
        return _FORMS[keyword]
    if keyword in _VARIABLES and any(token.type == "OPEN_BRACE" for token in line):
        return _VALUES
    if keyword in _RELATIONS and len(line) > 1:
        return _relation_hint(source, line, found, offset, rest)
    if keyword in _VARIABLES and len(line) > 1 and all(token.type != "IN" for token in line):
        return _bound_hint(source, line, found, offset, rest)
    return ""


def _is_condition(keyword: str, line: list[Token], found: str) -> bool:
    if found == "if" and keyword in _RELATIONS:
        return False
    if found in ("if", "?") or line[-1] == "if":
        return True
    if any(token.type == "IF" for token in line) and found in ("and", "or", "&", "|", "!", "≠"):
        return True
    if found not in _COMPARISONS:
        return False
    is_value = keyword not in _RELATIONS and "=" in line
    return is_value or any(token.lower() in ("if", *CONDITIONALS) for token in line)


def _is_matrix(line: list[Token], found: str) -> bool:
    is_size = re.fullmatch(r"\[[0-9]+\]", found) and found != "[1]"  # [1] may mean "no unit"
    return bool(is_size and line[-1].type == "INDEX") or bool(re.match(r"\[(\s*\[|.*;)", found))


def _relation_hint(
    source: SourceText, line: list[Token], found: str, offset: int, rest: str
) -> str:
    has_sense = any(token == "=" or token in _COMPARISONS for token in line)
    if any(token.type == "WHEN" for token in line):
        if found in ("and", "or", ","):
            advice = "write a line for each" if found == "or" else _BOTH
            return f"'when' takes one comparison or chain, such as 8 <= t < 20; {advice}"
        return "'when' takes a comparison, such as 'when on = 1' or 'when 8 <= t < 20'"
    if found == "if":
        return "write 'require RELATION when CONDITION'"
    if found == "and" and any(token.type == "OR" for token in line):
        return "an alternative with several parts is a chain, or compares vectors: (x, y) <= (1, 2)"
    if found == "in" and rest.startswith("{"):
        return f"'in' belongs to declarations; {_VALUES}"
    if found == "in" and not has_sense:
        first = line[2] if line[2:3] == [":"] else line[0]
        start = source.excerpt(line[0].start_pos or 0, first.end_pos or 0)
        subject = shortened(source.excerpt(first.end_pos or 0, offset))
        ends = re.fullmatch(r"(.+?)\s*\.\.\s*(.+)", rest) or re.fullmatch(r"\[(.+),\s*(.+)\]", rest)
        lower, upper = map(shortened, ends.groups()) if ends else ("LO", "HI")
        return f"'in' belongs to declarations; write '{start} {lower} <= {subject} <= {upper}'"
    if found in (",", "and") and has_sense and re.search("[=<>≤≥]", rest):
        return f"write one relation a line, each starting with '{line[0]}'"
    return ""


def _bound_hint(source: SourceText, line: list[Token], found: str, offset: int, rest: str) -> str:
    if found not in (*_LOWER_BOUNDS, *_UPPER_BOUNDS):
        return ""
    declaration = shortened(source.excerpt(line[0].start_pos or 0, offset))
    if not rest or re.search("[=<>≤≥,]", rest):
        span = "LO .. HI"
    else:
        bound = shortened(rest)
        span = f"{bound} .. inf" if found in _LOWER_BOUNDS else f"-inf .. {bound}"
    return f"a declaration takes its bounds as a range, '{declaration} in {span}'"
