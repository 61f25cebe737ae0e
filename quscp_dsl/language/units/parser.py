"""Read the text between a unit's square brackets, by the grammar in grammars/unit.lark."""

import re
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from lark import Lark, Token, Tree, UnexpectedInput

from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language.limits import MAX_UNIT_LENGTH
from quscp_dsl.language.syntax.text import SUPERSCRIPTS, Fault
from quscp_dsl.language.units.measure import BARE, DATE, Measure, Spelling, spelled
from quscp_dsl.language.units.names import named_unit


@cache
def _parser() -> Lark:
    grammar = (shipped_folder("grammars") / "unit.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start="unit")


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Measure:
    """The measure of a unit such as `kg m^2` or `1/s`, or a `Fault`."""
    if text in ("", "-", "1"):
        return BARE
    if text == DATE.written:
        return DATE
    if len(text) > MAX_UNIT_LENGTH:
        raise Fault(f"a unit is limited to {MAX_UNIT_LENGTH} characters")
    try:
        tree = _parser().parse("1" + text if text.startswith("/") else text)
    except UnexpectedInput:
        if re.fullmatch(r"[1-9][0-9]*(\s*[,x*]\s*[1-9][0-9]*)+", text):
            raise Fault(f"[{text}] is not a unit; only a param has a size such as [2, 3]") from None
        hint = "expected unit names joined by *, / and ^, such as [kg*m/s^2]"
        if re.fullmatch(r"[-+0-9. ]+,[-+0-9. ]+", text):
            hint += "; a range is written 'in LO .. HI', and a vector in parentheses"
        elif "," in text:
            hint += "; a vector is written in parentheses, and has one unit after them"
        raise Fault(f"cannot read the unit [{text}]: {hint}") from None
    return spelled(_spelling(tree), text)


@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    try:
        parse_unit(text)
    except Fault:
        return False
    return True


def _spelling(part: Any) -> Spelling:
    if isinstance(part, Token):
        return ((named_unit(str(part)), 1),) if part.type == "NAME" else ()
    if part.data == "factor":
        atom, exponent = part.children
        return _raised(_spelling(atom), 1 if exponent is None else _exponent(exponent))
    if part.data == "factors":
        return tuple(pair for factor in part.children for pair in _spelling(factor))
    result = _spelling(part.children[0])
    for operator, factors in zip(part.children[1::2], part.children[2::2], strict=True):
        if operator == "/" and len(factors.children) > 1:
            raise Fault("a space after '/' in a unit is ambiguous: write a/(b c) or a*c/b")
        result += _raised(_spelling(factors), -1 if operator == "/" else 1)
    return result


def _raised(spelling: Spelling, exponent: Fraction | int) -> Spelling:
    return tuple((named, power * exponent) for named, power in spelling)


def _exponent(tree: Tree[Any]) -> Fraction:
    numbers = [Fraction(str(part).translate(SUPERSCRIPTS)) for part in tree.children if part]
    if numbers[1:] == [0]:
        raise Fault("division by zero in the power of a unit")
    return numbers[0] / numbers[1] if len(numbers) == 2 else numbers[0]
