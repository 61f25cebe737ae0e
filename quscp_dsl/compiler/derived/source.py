"""Going back from a compiled model to its expressions, to derive kernels and variants from them."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

from quscp_dsl.compiler.cache import cached
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.compiler.derived.variants import Variant, span_of
from quscp_dsl.compiler.instance import Instance, Overrides

if TYPE_CHECKING:
    from quscp_dsl.language.model import Model

Product = TypeVar("Product")
Source = tuple[str, str, tuple, tuple]  # the text, file name, CSV files and settings


def derived(model: CompiledModel, key: tuple, make: Callable[["Model"], Product]) -> Product:
    """What `make` compiles from the expressions of `model`, or the same from the cache.

    `make` is given the model without phases, whose symbols are those of `model`; for a soft
    variant, those of the hard one. `key` names the product, and holds all else that it depends on.
    """
    source, span = source_of(model), span_of(model)

    def compile_now() -> Product:
        from quscp_dsl.compiler.compile import plain_model

        return make(plain_model(expressions(source, span and Variant(span))))

    return cached((source, span, key), compile_now)


def source_of(model: CompiledModel) -> Source:
    """All that decides the expressions of `model`, as written."""
    settings = tuple((name, tuple(values)) for name, values in sorted(model.settings.items()))
    return model.text, model.file, tuple(sorted(model.files.items())), settings


@lru_cache(maxsize=4)
def expressions(source: Source, variant: Variant | None) -> "Model":
    """The checked model, as written or as a variant."""
    from quscp_dsl.language.load import parse

    if variant is None:
        return parse(*source[:2], dict(source[2]), dict(source[3]))
    from quscp_dsl.compiler.derived.horizon import restated

    return restated(expressions(source, None), variant)


def variant_instance(written: Instance, variant: Variant, added: Overrides) -> Instance:
    """The variant at the params of `written`, and these values of those that it adds."""
    source, overrides = source_of(written.model), {**written.overrides, **added}
    instance = Instance(_compiled(source, variant, ()), overrides)
    if instance.keeps_compiled_signs:
        return instance
    deciding = tuple((name, tuple(own)) for name, own in sorted(written.overrides.items()))
    return Instance(_compiled(source, variant, deciding), overrides)


@lru_cache(maxsize=8)
def _compiled(source: Source, variant: Variant, overrides: tuple) -> CompiledModel:
    def compile_now() -> CompiledModel:
        from quscp_dsl.compiler.compile import compile_model
        from quscp_dsl.compiler.table_corners import with_rounded_tables

        model = compile_model(expressions(source, variant), dict(overrides))
        model = replace(model, relaxed=with_rounded_tables(model.exact, model.relaxed))
        return _without_break_points(model)

    return cached((source, variant, overrides), compile_now)


def _without_break_points(model: CompiledModel) -> CompiledModel:
    """A node at a jump in time would let a control change between two samples.

    The integrator's error control finds such a jump instead, unless free variables move it.
    """
    if model.events.anchor_time is not None:
        return model
    inner = model.convexified and _without_break_points(model.convexified)
    return replace(model, events=replace(model.events, switchings=()), convexified=inner)
