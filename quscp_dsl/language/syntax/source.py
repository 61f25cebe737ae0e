"""Read a model's file, however it was saved. Imports nothing heavy: cached runs use it."""

import codecs
import os
import re
from pathlib import Path

from quscp_dsl.core.errors import FileError, Location, ModelError, suggestion
from quscp_dsl.language.limits import MAX_FILE_BYTES

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_source(path: str | os.PathLike[str]) -> str:
    """The file's text, without a byte-order mark and with plain newlines."""
    file = Path(path)
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise FileError(f"{file}: no such file{_near_miss(file)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise FileError(f"{file}: cannot read the model: {reason}") from None
    if len(data) > MAX_FILE_BYTES:
        raise FileError(f"{file}: a model file is limited to {MAX_FILE_BYTES:,} bytes")
    _refuse_stray_byte(data, file)
    return plain_text(data, file)


def plain_text(data: bytes, file: Path) -> str:
    """The content of a model or a table as text, or a `FileError` that names `file`."""
    text = _decode(data)
    if text is None:
        raise _not_text(file, "it does not fit the encoding that it starts in")
    if "\0" in text:
        raise _not_text(file, "it holds NUL characters")
    if text.startswith("{\\rtf"):
        raise _not_text(file, "it is rich text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _refuse_stray_byte(data: bytes, file: Path) -> None:
    """Read as Windows-1252, UTF-8 with one stray byte would be garbled far from the cause."""
    if _likely_encodings(data)[0] != "utf-8":
        return
    text = data.decode("utf-8-sig", "surrogateescape").replace("\r\n", "\n").replace("\r", "\n")
    stray = re.search("[\udc80-\udcff]", text)
    code = re.sub("#.*|[\udc80-\udcff]", "", text)
    if stray is None or (code.isascii() and not data.startswith(codecs.BOM_UTF8)):
        return
    byte, start = ord(stray[0]) - 0xDC00, text.rfind("\n", 0, stray.start()) + 1
    line = re.sub("[\udc80-\udcff]", "?", text[start:].partition("\n")[0])
    letter = bytes([byte]).decode("cp1252", "replace")
    raise ModelError(
        f"the byte 0x{byte:02X} ('{letter}' in Windows-1252) is not UTF-8, as the rest of the "
        "file is; delete it, and type the character again",
        Location(str(file), text.count("\n", 0, start) + 1, stray.start() - start + 1, line),
    )


def _not_text(file: Path, cause: str) -> FileError:
    return FileError(f"{file}: not plain text ({cause}); save it as plain text in UTF-8")


def _decode(data: bytes) -> str | None:
    for encoding in _likely_encodings(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if data.startswith(codecs.BOM_UTF8):
        return ("utf-8",)
    even_zeros, odd_zeros = data[0::2].count(0), data[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(data) / 4:  # mostly ASCII, in UTF-16 without a mark
        return ("utf-16-le" if odd_zeros > even_zeros else "utf-16-be",)
    return ("utf-8", "cp1252", "latin-1")


def _near_miss(file: Path) -> str:
    try:
        neighbours = [entry.name for entry in file.parent.glob("*.ocp")]
    except OSError:
        return ""
    return suggestion(file.name, [name for name in neighbours if name != file.name])
