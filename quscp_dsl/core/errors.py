"""The errors a user can cause, each with the command's exit status for it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Location:
    """A place in a model's text. Lines and columns count from 1."""

    file: str
    line: int
    column: int
    source_line: str = ""


class QuscpError(Exception):
    """The base of every error that a user can cause. Its message needs no traceback.

    Attributes:
        exit_status: What the `quscp` command exits with.
    """

    exit_status = 2


class ModelError(QuscpError):
    """The model's text is wrong at a known place.

    Attributes:
        reason: What is wrong, without the place.
        location: The file, line and column.
    """

    def __init__(self, reason: str, location: Location) -> None:
        super().__init__(reason, location)
        self.reason = reason
        self.location = location

    def __str__(self) -> str:
        place = self.location
        head = f"{place.file}:{place.line}:{place.column}: {self.reason}"
        if not place.source_line:
            return head
        start = max(0, place.column - 81)
        excerpt = place.source_line[start : start + 160]
        shown = "".join(letter if letter.isprintable() else " " for letter in excerpt)
        return f"{head}\n    {shown}\n    {' ' * (place.column - 1 - start)}^"


class OptionError(QuscpError):
    """An option or parameter value is unknown, malformed or beyond a limit."""


class FileError(QuscpError):
    """A file cannot be read or written, or is not what it should be."""


class SolverUnavailableError(QuscpError):
    """A solver is missing, unreachable or refuses the work."""

    exit_status = 3


def suggestion(word: str, known: list[str]) -> str:
    """The text "; did you mean ...?" with the one of `known` nearest to `word`, or nothing."""
    import difflib

    same_letters = [name for name in known if name.lower() == word.lower()]
    close = same_letters or difflib.get_close_matches(word, known, n=1)
    return f"; did you mean '{close[0]}'?" if close else ""
