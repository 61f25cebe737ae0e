"""Read a model from text or from a file."""

import os

from quscp_dsl.language.limits import MAX_FILE_BYTES
from quscp_dsl.language.model import Model
from quscp_dsl.language.semantics.builder import build_model
from quscp_dsl.language.syntax.parser import parse_statements
from quscp_dsl.language.syntax.source import read_source
from quscp_dsl.language.syntax.text import SourceText


def parse(text: str, file: str = "<string>") -> Model:
    """The checked model, or a `ModelError` that names the place in `file`."""
    if len(text) > MAX_FILE_BYTES:
        reason = f"a model is limited to {MAX_FILE_BYTES:,} characters"
        raise SourceText(text[:200], file).error(reason, 0)
    source = SourceText(text, file)
    return build_model(source, parse_statements(source), text)


def load(path: str | os.PathLike[str]) -> Model:
    """The model in a `.ocp` file."""
    return parse(read_source(path), os.fspath(path))
