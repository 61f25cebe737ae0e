"""The public model: one that is found as the command finds it, and shows itself."""

from dataclasses import fields
from os import PathLike, fspath

from quscp_dsl.api.checks import PATH, check_type
from quscp_dsl.core.shipped import find_model
from quscp_dsl.language import load as reader
from quscp_dsl.language import model as checked
from quscp_dsl.language.printing.describe import describe
from quscp_dsl.reporting.notebook import model_html


class Model(checked.Model):
    """An optimal control problem, read from `.ocp` text and checked. It cannot be changed.

    Get one from `load` or `parse`. In a notebook it shows its highlighted text.

    Attributes:
        name (str): That of its `problem` line, or else of its file.
        text (str): Its source.
        file (str): Where it came from.
    """

    def summary(self) -> str:
        """What was understood of the model, as `quscp check` prints it."""
        return describe(self)

    def _repr_html_(self) -> str:
        return model_html(self.text, self.summary())


def _public(model: checked.Model) -> Model:
    return Model(**{entry.name: getattr(model, entry.name) for entry in fields(model)})


def parse(text: str, file: str = "<string>") -> Model:
    """Read a model from text.

    Args:
        text: The model, in the `.ocp` language.
        file: The file name that messages give for it. Tables and data are read from its folder,
            which by default is the working directory.

    Raises:
        ModelError: The text is wrong, at the place that the error names.
    """
    check_type("text", text, str, "a model's text")
    check_type("file", file, PATH, "a file name")
    return _public(reader.parse(text, fspath(file)))


def load(path: str | PathLike[str]) -> Model:
    """Read a model from a file.

    Args:
        path: An `.ocp` file, with or without its suffix. If there is no such file, a bare name
            such as `"earth_mars"` finds the shipped model.

    Raises:
        FileError: There is no such model, or its file cannot be read.
        ModelError: The text is wrong, at the place that the error names.
    """
    check_type("path", path, PATH, "a file name")
    return _public(reader.load(find_model(fspath(path))))
