"""For tests that compare native code with NumPy."""

from contextlib import contextmanager

import pytest

import quscp_dsl as quscp
from quscp_dsl.api import compile_file, compiled
from quscp_dsl.compiler.instance import Instance


@contextmanager
def numpy_only():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QUSCP_NATIVE", "0")
        yield


def rates_of(text, folder=None):
    """The solver's rates of a model. With a `folder`, it may read the CSV files there."""
    if folder:
        (folder / "model.ocp").write_text(text)
    model = compile_file(folder / "model.ocp") if folder else compiled(quscp.parse(text))
    return Instance(model).function(model.exact.rates)
