"""From a model's text to an instance, compiling only when the cache cannot help."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from quscp_dsl.compiler.cache import cached
from quscp_dsl.compiler.compiled import CompiledModel, Quantity
from quscp_dsl.compiler.instance import Instance, Overrides
from quscp_dsl.core.errors import OptionError, suggestion

if TYPE_CHECKING:
    from quscp_dsl.language.model import Model


def compile_text(text: str, file: str = "<string>", parsed: "Model | None" = None) -> CompiledModel:
    return cached(text, file, lambda: _compile(text, file, parsed, {}))


def instantiate(model: CompiledModel, overrides: Overrides) -> Instance:
    instance = Instance(model, overrides)
    if instance.keeps_compiled_signs:
        return instance
    return Instance(_compile(model.text, model.file, None, overrides), overrides)


def _compile(text: str, file: str, parsed: "Model | None", overrides: Overrides) -> CompiledModel:
    from quscp_dsl.compiler.compile import compile_model
    from quscp_dsl.language.load import parse

    return compile_model(parsed or parse(text, file), overrides)


def overrides_from(model: CompiledModel, params: Mapping[str, Any]) -> dict[str, list[float]]:
    """The user's values of params, which are numbers in the declared unit or text, in SI."""
    known = {param.name: param for param in model.params}
    for name in params:
        if name in model.fixed_params:
            raise OptionError(
                f"param '{name}' is an exponent that decides a unit, so it cannot be changed; "
                f"write the power of a ratio, as in (x / x0)^{name}"
            )
        if name not in known:
            listed = f"; its params are {', '.join(known)}" if known else "; it has no params"
            hint = suggestion(str(name), list(known)) or listed
            raise OptionError(f"the model has no param '{name}'{hint}")
    return {name: _in_si(known[name], value) for name, value in params.items()}


def _in_si(param: Quantity, value: Any) -> list[float]:
    if isinstance(value, str):
        from quscp_dsl.language.setting import parse_setting

        return list(parse_setting(param.name, value, param.unit, param.size))
    parts = list(value) if isinstance(value, list | tuple) or np.ndim(value) == 1 else [value]
    numeric = all(isinstance(it, Real) and not isinstance(it, bool) and it == it for it in parts)
    if not numeric or len(parts) not in (1, param.size):
        wanted = f"{param.size} numbers" if param.is_vector else "a number"
        raise OptionError(
            f"param '{param.name}' takes {wanted}, or text with a unit, not {value!r}"
        )
    if "," in param.unit.text:  # the components differ in dimension, so the rule for text holds
        return _in_si(param, f"({', '.join(repr(float(part)) for part in parts)})")
    return [float(part) * param.unit.factor for part in parts] * (param.size // len(parts))
