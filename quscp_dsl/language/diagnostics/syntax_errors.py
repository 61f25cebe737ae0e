"""Say why the text does not parse, and how to mend it where the mistake is a common one."""

import re
import unicodedata

from lark import Token

from quscp_dsl.core.errors import ModelError, suggestion
from quscp_dsl.language.diagnostics.hints import CONDITIONS
from quscp_dsl.language.diagnostics.statement_hints import statement_hint
from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.syntax.deviations import MISPLACED
from quscp_dsl.language.syntax.nodes import LINKING_KEYWORDS, STATEMENT_KEYWORDS
from quscp_dsl.language.syntax.text import SourceText, shortened
from quscp_dsl.language.units.names import is_unit_name

_CHARACTER_HINTS = {
    "<": "a relation is =, <= or >=; write '<='",
    ">": "a relation is =, <= or >=; write '>='",
    "!": "a relation is =, <= or >=",
    "≠": "a relation is =, <= or >=",
    ";": "write one statement a line, with no ';'",
    "%": "a comment starts with '#', and a percentage is written 5 [%]",
    "|": "write abs(x) or norm(x)",
    "‖": "write norm(x)",
    "√": "write sqrt(x)",
    "∫": "write integral(x)",
    "∈": "a range is written 'in LO .. HI'",
    "…": "a range is written 'in LO .. HI'",
    "{": "group with parentheses; braces list a variable's values, as in 'control w in {0, 1}'",
    "\\": "a line continues inside open parentheses",
    "&": "write one relation a line, or a chain such as a <= b <= c",
    "\x1b": "this starts a terminal's colour code; copy the model as plain text",
    "@": "write A * x, or dot(a, b)",
    "[": "this '[' is never closed, or holds something other than a unit or an index",
    "]": "there is no '[' before it",
    ".": "a range is written 'in LO .. HI', and a component r[0]",
}
_OTHER_LANGUAGES = {
    **dict.fromkeys(("const", "constant", "parameter", "params"), "param"),
    **dict.fromkeys(("constraint", "subject", "st", "path"), "require"),
    **dict.fromkeys(("min", "minimise", "cost", "objective"), "minimize"),
    **dict.fromkeys(("max", "maximise"), "maximize"),
    **dict.fromkeys(("var", "variable"), "free"),
    "input": "control",
    "terminal": "final",
    "endphase": "end",
    **dict.fromkeys(("stage", "arc", "leg"), "phase"),
    **dict.fromkeys(("link", "reset"), "jump"),
}
_EXPECTED = {
    "NAME": "a name",
    "UNIT": "a [unit]",
    "IN": "'in LO .. HI'",
    "FROM": "'from'",
    "TO": "'to'",
    "EQUAL": "'='",
    "PRIME": '"\'"',
    "COMMA": "','",
    "CLOSE": "')'",
    "CLOSE_BRACE": "'}'",
    "UNTIL": "'for', 'until'",
    "STRING": '"FILE.csv"',
    "_NEWLINE": "the end of the line",
}


def bad_character(source: SourceText, line: list[Token], offset: int) -> ModelError:
    letter = source.plain[offset]
    shown = f"'{letter}'" if letter.isprintable() else f"U+{ord(letter):04X}"
    if not letter.isascii():
        shown += f" ({unicodedata.name(letter, 'unnamed').lower()})"
    hint = statement_hint(source, line, letter, offset) or _CHARACTER_HINTS.get(
        letter, "expected a name, a number or an operator"
    )
    return source.error(f"unexpected character {shown}: {hint}", offset)


def bad_token(
    source: SourceText, line: list[Token], token: Token, accepts: set[str], in_model: bool
) -> ModelError:
    """The error for a token that cannot follow those in `line`."""
    offset = token.start_pos or 0
    if token.type == "_PLUS_MINUS":
        return source.error(MISPLACED, offset)
    if token.type in ("STRICT", "OPEN_BRACE") or (token == ";" and not _unclosed(line)):
        return bad_character(source, line, offset)
    if line and in_model and _is_no_equation(source, line):
        return not_a_statement(source, line[0].start_pos or 0)
    unclosed = _unclosed(line)
    if unclosed and _starts_statement(source, unclosed, token):
        closer = ")" if unclosed == "(" else "}"
        reason = f"this '{unclosed}' is never closed: expected '{closer}'"
        return source.error(reason, unclosed.start_pos or 0)
    found = "the end of the line" if token.type == "_NEWLINE" else f"'{shortened(token)}'"
    if hint := statement_hint(source, line, token, offset):
        return source.error(f"unexpected {found.removeprefix('the ')}: {hint}", offset)
    reason = f"expected {_expected(line, accepts)}, found {found}"
    hint = _hint(source, line, token, accepts) if line else _line_start_hint(token)
    return source.error(f"{reason}: {hint}" if hint else reason, offset)


def _is_no_equation(source: SourceText, line: list[Token]) -> bool:
    """Whether a statement that starts with no keyword was probably meant to have one."""
    start = line[0].start_pos or 0
    if line[0].type.lower() in STATEMENT_KEYWORDS:
        return False  # it starts with a keyword
    text = source.plain[start : source.plain.find("\n", line[-1].end_pos or 0)]
    if len(line) == 1 and re.match(r"[^\W\d]\w*\s+\w", text):
        return True
    has_algebraic = "=" in text and re.search(r"^\s*algebraic\s", source.plain, re.MULTILINE)
    return not (has_algebraic or re.search("['″]", text))


def not_a_statement(source: SourceText, start: int) -> ModelError:
    """The error for a line that has no keyword, and is neither dynamics nor an equation."""
    words = re.match(r"([^\W\d]\w*)\s*(\S?)", source.plain[start : start + 200].partition("\n")[0])
    if words:
        return source.error(_unknown_statement(words[1], words[2]), start)
    first = re.match(r"[\d.]+|.", source.plain[start : start + 60])
    found = first[0] if first else ""
    hint = _line_start_hint(found) or (
        "an equation holds a rate or an algebraic variable, and a constraint starts with 'require'"
    )
    return source.error(f"expected a statement, found '{found}': {hint}", start)


def _unclosed(line: list[Token]) -> Token | None:
    opened = []
    for token in line:
        if token.type in ("OPEN", "OPEN_BRACE"):
            opened.append(token)
        elif token.type in ("CLOSE", "CLOSE_BRACE") and opened:
            opened.pop()
    return opened[-1] if opened else None


def _starts_statement(source: SourceText, unclosed: Token, token: Token) -> bool:
    if token.line == unclosed.line:
        return False
    first_word = re.match(r"\s*(\w+)\s*('?)", source.code_line(token.start_pos or 0))
    return bool(first_word and (first_word[1] in {*STATEMENT_KEYWORDS} - {"for"} or first_word[2]))


def _unknown_statement(word: str, following: str) -> str:
    name = shortened(word)
    if word == "duration" and following == "=":
        return "a duration is written 'phase NAME for 3', and guessed by 'guess duration = 3'"
    if following == "=":
        return (
            f"expected a keyword before '{name}': write 'param {name} = ...' for a constant, "
            f"'let {name} = ...' for an expression, or \"{name}' = ...\" for dynamics"
        )
    if word == "if":
        return f"unknown statement 'if': {CONDITIONS}"
    if following == "[":
        return f"expected \"{name}' = (...)\": a vector's dynamics are one equation"
    if following == "/" and word.startswith("d") and len(word) > 1:
        return f'expected dynamics in the form "{name[1:]}\' = ..."'
    if word.lower() in STATEMENT_KEYWORDS:
        return (
            f"unknown statement '{name}': keywords are lower case; did you mean '{word.lower()}'?"
        )
    if word.lower() in _OTHER_LANGUAGES:
        return f"unknown statement '{name}'; did you mean '{_OTHER_LANGUAGES[word.lower()]}'?"
    return f"unknown statement '{name}'" + (
        suggestion(name, list(STATEMENT_KEYWORDS))
        or f': expected {", ".join(STATEMENT_KEYWORDS)} or "NAME\' = ..."'
    )


def _expected(line: list[Token], accepts: set[str]) -> str:
    if "PARAM" in accepts:
        return "a statement"
    if "NUMBER" in accepts and "OPEN" in accepts:
        return "a number, a name or '('"
    words = [text for kind, text in _EXPECTED.items() if kind in accepts]
    if "TIMES" in accepts:
        words = [
            "an operator",
            *(word for word in words if word not in ("a [unit]", _EXPECTED["PRIME"])),
        ]
        if "EQUAL" in accepts:
            words[words.index("'='") : words.index("'='") + 1] = ["'='", "'<='", "'>='"]
        elif len(words) == 1:
            words.append("'..'")
    words = words or ["'('" if "OPEN" in accepts else "'..'"]
    return " or ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _line_start_hint(token: str) -> str:
    if token == "/":
        return "a comment starts with '#'"
    if token in ("+", "-", "*"):
        return "a line continues only inside open parentheses"
    return ""


def _hint(source: SourceText, line: list[Token], token: Token, accepts: set[str]) -> str:
    previous, rest = line[-1], source.plain[token.end_pos or 0 :][:40]
    touching = previous.end_pos == token.start_pos
    digits = re.match(r"[0-9][0-9.,]*", rest)
    if token == "," and previous.type == "NUMBER" and touching and digits:
        return _comma_hint(shortened(previous), digits[0])
    if token == "'":
        return "a rate is not declared: x'' = ... makes x' a state, and 'require' bounds it"
    if token == ";":
        return "a matrix has parentheses of its own, as in inv((1, 2; 3, 4))"
    if token == "for":
        return "a loop stands alone in parentheses, as in (x[i] for i in 0 .. n - 1)"
    if line[0].type in ("TABLE", "DATA") and "=" not in line:
        return 'write table f(x [unit]) [unit] = "FILE.csv", or data runs = "FILE.csv"'
    if token.type == "_NEWLINE" and "NUMBER" in accepts and len(line) > 2:
        return "a line continues only inside open parentheses"
    if token.type == "UNIT" and "NUMBER" in accepts:
        return "a vector is written in parentheses, (1, 2), and a range as 'in LO .. HI'"
    if token.type == "INDEX" and "NUMBER" in accepts:
        return "a vector is written in parentheses"
    if token.type == "CLOSE" and not _unclosed(line):
        return "there is no '(' before it"
    if "/" in (token, previous) and token == previous:
        return "a comment starts with '#'"
    if token.type == "NAME" and token.lower() in LINKING_KEYWORDS:
        return "keywords are lower case" if token != token.lower() else ""
    if line[0] in ("state", "control", "free", "algebraic"):
        hint = _declaration_hint(line, token, accepts)
        if hint:
            return hint
    if "TIMES" in accepts:
        return _missing_operator_hint(previous, token, touching, rest)
    if token.type == "NAME" and "UNIT" in accepts:
        return f"a unit goes in square brackets, [{shortened(token)}]"
    return ""


def _comma_hint(before: str, after: str) -> str:
    if re.fullmatch(r"[0-9]{3}([.,].*)?", after) and before != "0":
        joined = before + after.replace(",", "")
        return f"numbers take a decimal point and no thousands separator, as in {joined}"
    return f"a decimal takes a point, {before}.{after}, and a vector parentheses"


def _declaration_hint(line: list[Token], token: Token, accepts: set[str]) -> str:
    name = shortened(line[1]) if len(line) > 1 else "x"
    if token == "=" and len(line) > 1:
        keyword = "initial" if line[0] == "state" else "guess"
        return f"give a value on a line of its own, '{keyword} {name} = ...'"
    if token == "," and line[-1].type == "UNIT":
        return "names on one line share one unit; declare the others on another line"
    if token.type in ("TO", "FROM") or (token == "," and "TIMES" in accepts):
        return "a range is written 'in LO .. HI'"
    if token.type == "NAME" and "COMMA" in accepts and "TIMES" not in accepts:
        return f"a unit goes in square brackets, [{shortened(token)}], and commas separate names"
    return ""


def _missing_operator_hint(previous: Token, token: Token, touching: bool, rest: str) -> str:
    before, after = shortened(previous), shortened(token)
    if token == ",":
        return "a vector is written in parentheses"
    if previous.type == "NUMBER" and token.type == "NUMBER":
        return "a number has no spaces and one decimal point"
    if previous.type == "DEGREE" and token in ("C", "F"):
        return "temperatures are in [K], which starts at zero"
    if previous in PRIMITIVES and token.type in ("NAME", "NUMBER"):
        return f"write {before}({after})"
    if previous.type == "NUMBER" and re.fullmatch(r"_[0-9_]+", token):
        return "a number has no thousands separator"
    if token.type == "NAME" and previous.type in ("NUMBER", "CLOSE") and is_unit_name(token):
        unit = after + re.split(r"[^\w/^*]", rest)[0]
        fixes = [f"a unit goes in square brackets, {before} [{unit}]"]
        fixes.insert(0 if touching else 1, f"a product needs '*', {before} * {after}")
        return "; ".join(fixes)
    if token.type in ("NAME", "NUMBER", "OPEN"):
        return f"a product needs '*', {before} * {after}"
    return ""
