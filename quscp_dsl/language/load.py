"""Read a model from text or from a file."""

import os
from collections.abc import Mapping, Sequence

from quscp_dsl.language.limits import MAX_FILE_BYTES
from quscp_dsl.language.model import Model
from quscp_dsl.language.semantics.builder import build_model
from quscp_dsl.language.syntax.parser import parse_statements
from quscp_dsl.language.syntax.source import read_source
from quscp_dsl.language.syntax.text import SourceText
from quscp_dsl.language.tables.files import read_files


def parse(
    text: str,
    file: str = "<string>",
    files: Mapping[str, str] | None = None,
    settings: Mapping[str, Sequence[float]] | None = None,
) -> Model:
    """Read and check a model.

    Args:
        text: The model, in the `.ocp` language.
        file: The name that messages give it. Tables and data are read from its folder, which by
            default is the working directory.
        files: The text of each CSV file, by its path in the model. With it, no file is read.
        settings: Values of params in SI, in place of those written. `solve` passes those that
            decide a size; to change a param, give `solve` its `params`.

    Returns:
        The checked model.

    Raises:
        ModelError: The text is wrong. The message has the line and column.
    """
    if len(text) > MAX_FILE_BYTES:
        reason = f"a model is limited to {MAX_FILE_BYTES:,} characters"
        raise SourceText(text[:200], file).error(reason, 0)
    source = SourceText(text, file)
    statements = parse_statements(source)
    files = read_files(text, file) if files is None else files
    return build_model(source, statements, text, files, settings or {})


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
