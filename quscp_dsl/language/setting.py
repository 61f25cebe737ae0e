"""Read the value of `--set NAME=VALUE`. Plain numbers need neither SymPy, Lark nor Pint."""

import math
import re

from quscp_dsl.core.dates import DATE_UNIT, is_date_text, parse_date
from quscp_dsl.core.errors import ModelError, OptionError
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.limits import MAX_FILE_BYTES
from quscp_dsl.language.syntax.text import PLAIN_CHARACTERS, SourceText, shortened

_PLAIN_NUMBER = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?|inf)")


def parse_setting(
    name: str, text: str, unit: Unit, size: int | None, columns: int = 0
) -> tuple[float, ...]:
    """The components, in SI, of a new value for a param.

    Args:
        name: The param, for messages.
        text: The value: plain numbers in the param's unit, an ISO date for a `[date]`, or an
            expression with units.
        unit: The param's declared unit.
        size: Its number of components, or None to take as many as there are.
        columns: Its number of columns, if it is a matrix.
    """
    si_texts = ["" if part == "1" else part for part in unit.si_text.split(", ")]
    try:
        if len(text) > MAX_FILE_BYTES:
            raise OptionError(f"a value is limited to {MAX_FILE_BYTES:,} characters")
        if "±" in text or "+/-" in text.translate(PLAIN_CHARACTERS):
            raise OptionError(
                "only the mean can be set; to set a standard deviation, make it a param of its "
                f"own, as in 'param {name} = ... ± sigma'"
            )
        components = _dates(text, unit) or _plain_numbers(text)
        components = components or _evaluated(text, columns if size else None)
        size = size or len(components)
        if len(components) not in (1, size):
            wanted = "one value" if size == 1 else f"{size} components"
            raise OptionError(f"expected {wanted}, not {len(components)}")
        components *= size // len(components)
        si_texts = (si_texts * size)[:size]
        return tuple(
            _in_si(*component, unit, si_text)
            for component, si_text in zip(components, si_texts, strict=True)
        )
    except (ModelError, OptionError) as error:
        reason = error.reason if isinstance(error, ModelError) else error
        raise OptionError(f"cannot set {name} to '{shortened(text)}': {reason}") from None


# A number with its unit: None for a plain number, which is in the param's own.
_Component = tuple[float, Unit | None]


def _parts(text: str) -> list[str]:
    plain = text.translate(PLAIN_CHARACTERS).strip()
    return plain[1:-1].split(",") if plain[:1] + plain[-1:] == "()" else [plain]


def _dates(text: str, unit: Unit) -> list[_Component]:
    """What looks like a date is never read as a subtraction."""
    parts = [part.strip().strip('"') for part in _parts(text)]
    if not any(map(is_date_text, parts)):
        return []
    if unit.text != DATE_UNIT:
        raise OptionError(f'a date needs a param in [{DATE_UNIT}], or else the form date("...")')
    try:
        return [(parse_date(part), unit) for part in parts]
    except ValueError as error:
        raise OptionError(str(error)) from None


def _plain_numbers(text: str) -> list[_Component]:
    parts = _parts(text)
    if not all(_PLAIN_NUMBER.fullmatch(part.strip()) for part in parts):
        return []
    if any(math.isinf(float(part)) and "inf" not in part for part in parts):
        raise OptionError("this number is too large")
    return [(float(part), None) for part in parts]


def _evaluated(text: str, columns: int | None) -> list[_Component]:
    from quscp_dsl.language.expressions.evaluator import Evaluator
    from quscp_dsl.language.syntax.parser import parse_expression
    from quscp_dsl.language.values.algebra import Algebra

    source, algebra = SourceText(" ".join(text.split()), "--set"), Algebra()
    value = Evaluator(source, algebra).evaluate(parse_expression(source))
    if value.is_matrix and columns not in (None, value.columns):
        wanted = f"{columns} columns" if columns else "no matrix"
        raise OptionError(f"expected {wanted}, but this is {value.shape}")
    return [
        (
            algebra.constant_value(scalar.expression),
            None if scalar.is_plain or scalar.measure is None else scalar.measure.unit,
        )
        for scalar in value.scalars
    ]


def _in_si(number: float, given: Unit | None, declared: Unit, si_text: str) -> float:
    if given is None:
        if si_text and si_text != declared.si_text and 0 < abs(number) < math.inf:
            raise OptionError("its components differ in dimension, so give each its unit")
        if math.isinf(number * declared.factor) and math.isfinite(number):
            raise OptionError("this number is too large")
        return number * declared.factor
    if given.si_text != si_text:
        wanted = declared.text if si_text == declared.si_text else si_text
        raise OptionError(
            f"unit mismatch: the param is {f'[{wanted}]' if wanted else 'dimensionless'}, but "
            f"the value is {f'[{given.text}]' if given.text else 'dimensionless'}"
            + ("" if given.text else "; only a plain number takes the param's unit")
        )
    return number
