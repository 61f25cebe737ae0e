import math

import pytest

from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.unit import NO_UNIT, Unit
from quscp_dsl.language.setting import parse_setting

KM = Unit("km", 1000.0, "m")
DEG = Unit("deg", math.pi / 180, "")
MIXED = Unit("m, m/s, 1", 1.0, "m, m/s, 1")


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("260", KM, [260e3]),
        (" −2.5e-1 ", KM, [-250]),
        ("inf", KM, [math.inf]),
        ("250 [mN]", Unit("N", 1.0, "kg*m/s^2"), [0.25]),
        ("(1, 2)", KM, [1000, 2000]),
        ("(1, 2) [m]", KM, [1, 2]),
        ("(1, 2 [m], 0)", KM, [1000, 2, 0]),
        ("3", KM, [3000, 3000]),
        ("45", DEG, [math.pi / 4]),
        ("pi/4", DEG, [math.pi / 4]),
        ("45°", NO_UNIT, [math.pi / 4]),
        ("(1 [km], 0, 3)", MIXED, [1000, 0, 3]),
    ],
)
def test_value_in_si(text, unit, expected):
    assert parse_setting("p", text, unit, len(expected)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "unit", "size", "words"),
    [
        ("2 [kg]", KM, 1, "the param is [km], but the value is [kg]"),
        ("1/2", KM, 1, "only a plain number"),
        ("250 km", KM, 1, "250 [km]"),
        ("0,2", KM, 1, "0.2"),
        ("(1, 2)", KM, 1, "expected one value, not 2"),
        ("(1, 2)", KM, 3, "expected 3 components, not 2"),
        ("(1, 2, 3)", MIXED, 3, "give each its unit"),
        ("", KM, 1, "expected a number"),
        ("nan", KM, 1, "unknown name"),
        ("1e999", KM, 1, "too large"),
        ("1e308", KM, 1, "too large"),
        ("9^9^9^9", NO_UNIT, 1, "limited"),
        ("final(1)", NO_UNIT, 1, "only inside a model"),
    ],
)
def test_refused(text, unit, size, words):
    with pytest.raises(OptionError, match="cannot set p") as caught:
        parse_setting("p", text, unit, size)
    assert words in str(caught.value)
