"""From a model's text to an instance, compiling only when the cache cannot help."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from quscp_dsl.compiler.cache import cached
from quscp_dsl.compiler.compiled import CompiledModel, Quantity
from quscp_dsl.compiler.instance import Instance, Overrides
from quscp_dsl.compiler.set_times import check_set_times
from quscp_dsl.compiler.table_corners import with_rounded_tables
from quscp_dsl.core.errors import ModelError, OptionError, suggestion
from quscp_dsl.language.tables.files import read_files

if TYPE_CHECKING:
    from quscp_dsl.language.model import Model

Files = Mapping[str, str]


def compile_text(
    text: str, file: str = "<string>", parsed: "Model | None" = None, files: Files | None = None
) -> CompiledModel:
    """Compile a model, or take it from the cache.

    Args:
        text: The model.
        file: Its path, for messages and for finding its tables.
        parsed: The same model, if it has been parsed already.
        files: The text of its CSV files, by path. By default they are those that `parsed` has
            read, or else they are read now.
    """
    if files is None:
        files = parsed.files if parsed else read_files(text, file)
    settings = _listed(parsed.settings) if parsed else {}
    return _cached(text, file, files, settings, parsed)


def instantiate(model: CompiledModel, overrides: Overrides) -> Instance:
    """The model with these params. Its `model` is another if they change a size or a cone."""
    model = specialised(model, overrides)
    instance = Instance(model, overrides)
    if overrides:
        check_set_times(instance)
    if instance.keeps_compiled_signs:
        return instance
    again = _compile(model.text, model.file, model.files, model.settings, None, overrides)
    return Instance(again, overrides)


def specialised(model: CompiledModel, overrides: Overrides) -> CompiledModel:
    """The model, compiled again if these params decide a size, an index or the like.

    New sizes may bring to light other such params, so this repeats until none is left.
    """
    while True:
        deciding = {*model.structural_params, *model.settings} & overrides.keys()
        if deciding:  # what they resize may fit only the value that it is given with them
            deciding |= {*model.sized_params} & overrides.keys()
        settings = _listed({name: overrides[name] for name in deciding})
        if settings == model.settings:
            return model
        try:
            model = _cached(model.text, model.file, model.files, settings, None)
        except ModelError as error:
            names = " and ".join(settings)
            raise ModelError(f"with {names} as set, {error.reason}", error.location) from None


def _listed(settings: Overrides) -> dict[str, list[float]]:
    return {name: list(map(float, settings[name])) for name in sorted(settings)}


def _cached(
    text: str, file: str, files: Files, settings: Overrides, parsed: "Model | None"
) -> CompiledModel:
    key = text, file, sorted(files.items()), settings
    return cached(key, lambda: _compile(text, file, files, settings, parsed, {}))


def _compile(
    text: str,
    file: str,
    files: Files,
    settings: Overrides,
    parsed: "Model | None",
    overrides: Overrides,
) -> CompiledModel:
    from quscp_dsl.compiler.compile import compile_model
    from quscp_dsl.language.load import parse

    model = compile_model(parsed or parse(text, file, files, settings), overrides)
    return replace(model, relaxed=with_rounded_tables(model.exact, model.relaxed))


def check_settable(model: CompiledModel, names: Iterable[str]) -> None:
    """Refuse a name that is no param of the model, or one that cannot be changed."""
    known = [param.name for param in model.params]
    for name in names:
        if name in model.fixed_params:
            raise OptionError(
                f"param '{name}' is an exponent that decides a unit, so it cannot be changed; "
                f"write the power of a ratio, as in (x / x0)^{name}"
            )
        if name not in known:
            listed = f"; its params are {', '.join(known)}" if known else "; it has no params"
            hint = suggestion(str(name), known) or listed
            raise OptionError(f"the model has no param '{name}'{hint}")


def overrides_from(model: CompiledModel, params: Mapping[str, Any]) -> dict[str, list[float]]:
    """The user's values of params, which are numbers in the declared unit or text, in SI."""
    check_settable(model, params)
    known = {param.name: param for param in model.params}
    if deciding := {*model.structural_params, *model.settings} & params.keys():
        first = {
            name: param_in_si(known[name], params[name], any_size=name in model.sized_params)
            for name in (deciding | {*model.sized_params}) & params.keys()
        }
        known = {param.name: param for param in specialised(model, first).params}
    return {name: param_in_si(known[name], value) for name, value in params.items()}


def param_in_si(param: Quantity, value: Any, any_size: bool = False) -> list[float]:
    """The components of one `value` for `param`. With `any_size`, as many as it has."""
    size = None if any_size else param.size
    if isinstance(value, date | np.datetime64):
        value = str(value)
    if isinstance(value, str):
        from quscp_dsl.language.setting import parse_setting

        return list(parse_setting(param.name, value, param.unit, size, param.columns))
    cells = np.array(value, dtype=object)
    parts = cells.ravel().tolist()
    numeric = all(isinstance(it, Real) and not isinstance(it, bool) and it == it for it in parts)
    rows = param.size // (param.columns or 1)
    is_matrix = (
        cells.ndim == 2 and param.columns and (any_size or cells.shape == (rows, param.columns))
    )
    fits = parts and (any_size or len(parts) in (1, size)) and (cells.ndim < 2 or is_matrix)
    if not (numeric and fits):
        wanted = f"{param.size} numbers" if param.is_vector else "a number"
        wanted = f"{rows} rows of {param.columns} numbers" if param.columns > 1 else wanted
        raise OptionError(
            f"param '{param.name}' takes {wanted}, or text with a unit, not {value!r}"
        )
    if "," in param.unit.text:  # the components differ in dimension, so the rule for text holds
        return param_in_si(param, f"({', '.join(repr(float(part)) for part in parts)})", any_size)
    return [float(part) * param.unit.factor for part in parts] * (
        (size or len(parts)) // len(parts)
    )
