"""Going back from a compiled model to its expressions, to derive more kernels from them."""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

from quscp_dsl.compiler.cache import cached
from quscp_dsl.compiler.compiled import CompiledModel

if TYPE_CHECKING:
    from quscp_dsl.language.model import Model

Product = TypeVar("Product")


def derived(model: CompiledModel, key: tuple, make: Callable[["Model"], Product]) -> Product:
    """What `make` compiles from the expressions of `model`, or the same from the cache.

    `make` is given the model without phases, whose symbols are those of `model`. `key` names the
    product, and holds all else that it depends on.
    """
    files = tuple(sorted(model.files.items()))
    settings = tuple((name, tuple(values)) for name, values in sorted(model.settings.items()))
    source = model.text, model.file, files, settings
    return cached((source, key), lambda: make(_expressions(*source)))


@lru_cache(maxsize=2)
def _expressions(text: str, file: str, files: tuple, settings: tuple) -> "Model":
    from quscp_dsl.compiler.compile import plain_model
    from quscp_dsl.language.load import parse

    return plain_model(parse(text, file, dict(files), dict(settings)))
