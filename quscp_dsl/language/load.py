"""Read a model from text or from a file."""

import os

from quscp_dsl.language.limits import MAX_FILE_BYTES
from quscp_dsl.language.model import Model
from quscp_dsl.language.semantics.builder import build_model
from quscp_dsl.language.syntax.parser import parse_statements
from quscp_dsl.language.syntax.source import read_source
from quscp_dsl.language.syntax.text import SourceText


def parse(text: str, file: str = "<string>") -> Model:
    """Read and check a model.

    Args:
        text: The model, in the `.ocp` language.
        file: The name that messages give it.

    Returns:
        The checked model.

    Raises:
        ModelError: The text is wrong. The message has the line and column.
    """
    if len(text) > MAX_FILE_BYTES:
        reason = f"a model is limited to {MAX_FILE_BYTES:,} characters"
        raise SourceText(text[:200], file).error(reason, 0)
    source = SourceText(text, file)
    return build_model(source, parse_statements(source), text)


def load(path: str | os.PathLike[str]) -> Model:
    """Read and check the model in a file.

    Args:
        path: A `.ocp` file, in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Returns:
        The checked model.

    Raises:
        FileError: The file cannot be read, or is not plain text.
        ModelError: The model is wrong. The message has the line and column.
    """
    return parse(read_source(path), os.fspath(path))
