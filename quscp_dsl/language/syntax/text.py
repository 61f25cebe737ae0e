"""A model's text: its plain form for the lexer, and places in it."""

import bisect
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

from quscp_dsl.core.errors import Location, ModelError

# One character for one, so that columns stay true.
_PASTED = {
    "-": "−–—‐‑‒﹣－",
    "+": "＋",
    "*": "×·⋅∙•∗＊",
    "/": "÷∕⁄／",
    "'": "′’‘´ʹʼ",
    '"': "“”",
    "^": "ˆ",
    "=": "＝",
    "(": "（",
    ")": "）",
    ",": "，",
    ":": "：",
    "≤": "⩽≦",
    "≥": "⩾≧",
    "°": "˚º",
    " ": "\xa0\u1680\u202f\u205f\u2060\u3000\ufeff\xad\f\v\x1a\u200e\u200f"
    + "".join(map(chr, range(0x2000, 0x200C))),
}
PLAIN_CHARACTERS = {ord(odd): plain for plain, group in _PASTED.items() for odd in group}
SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_STRING_OR_COMMENT = re.compile(r'("[^"\n]*")|#.*')


class Fault(Exception):
    """A fault whose place is not known where it is found. `SourceText.at` gives it one."""


class Undefined(Fault):
    """A fault of values alone, such as an index out of range. A branch not taken may have one."""


class UndefinedError(ModelError):
    """An `Undefined`, with its place."""


class Absent(Fault):
    """A name that other phases have. A definition with one is a fault only where it is used."""


class AbsentError(ModelError):
    """An `Absent`, with its place."""


class SourceText:
    """Offsets count characters of `plain`, in which comments are blanked out."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self._lines = re.split("\r\n|[\r\n\u2028\u2029\x85]", text.lstrip("\ufeff"))
        self._excerpts: dict[tuple[int, int], str] = {}
        self.tokens_read = 0  # by the parser, which limits them
        self._starts = [0]
        for line in self._lines:
            self._starts.append(self._starts[-1] + len(line) + 1)
        self.written = "\n".join(self._lines)
        plain = self.written.translate(PLAIN_CHARACTERS)
        self.plain = (
            _STRING_OR_COMMENT.sub(lambda part: part[1] or " " * len(part[0]), plain) + "\n"
        )

    def location(self, offset: int) -> Location:
        row = min(bisect.bisect_right(self._starts, offset), len(self._lines)) - 1
        return Location(self.file, row + 1, offset - self._starts[row] + 1, self._lines[row])

    def error(self, reason: str, offset: int) -> ModelError:
        return ModelError(reason, self.location(offset))

    @contextmanager
    def at(self, offset: int) -> Iterator[None]:
        """Report any `Fault` inside the block at this offset."""
        try:
            yield
        except Fault as fault:
            raise self.placed(fault, offset) from None

    def placed(self, fault: Fault, offset: int) -> ModelError:
        kind = {Undefined: UndefinedError, Absent: AbsentError}.get(type(fault), ModelError)
        return kind(str(fault), self.location(offset))

    def excerpt(self, start: int, end: int) -> str:
        """That stretch on one line, without comments."""
        if (start, end) not in self._excerpts:  # many variables may share one long line
            self._excerpts[start, end] = " ".join(self.plain[start:end].split())
        return self._excerpts[start, end]

    def code_line(self, offset: int) -> str:
        """The line that holds the offset, without its comment."""
        start = self.plain.rfind("\n", 0, offset) + 1
        return self.plain[start:].partition("\n")[0]


def shortened(text: str) -> str:
    """Users' text, cut to a length that suits a message."""
    return text if len(text) <= 60 else text[:57] + "..."


def same_letters(name: str) -> str:
    """One form for names that differ only in how they are encoded, such as µ and μ."""
    return unicodedata.normalize("NFKC", name)
