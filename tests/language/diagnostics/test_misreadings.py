from pathlib import Path

import pytest
from support.language import with_base

from quscp_dsl.language.diagnostics.notes import misreading_warnings
from quscp_dsl.language.load import load

ROOT = Path(__file__).parents[3]
MODELS = sorted([*ROOT.glob("models/*.ocp"), *ROOT.glob("tests/problems/*.ocp")])


def warnings_of(lines):
    return misreading_warnings(with_base("control A, B [deg]\n" + lines))


def test_the_warning_is_a_sentence_with_its_line():
    assert warnings_of("require abs(A) <= 7") == (
        "Line 5 reads the number 7 as 7 rad (401.1 deg), not in the unit of A; write 7 [deg].",
    )


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("require abs(A) <= 2", "write 2 [deg]"),
        ("require -2.5 <= A - B <= 2.5", "write 2.5 [deg]"),
        ("final max(A, B) = 30", "write 30 [deg]"),
        ("require A^2 + B^2 <= 49", "write 49 [deg^2]"),
        ("require A <= top\nparam top = 30", "the param top as 30 rad"),
        ("control C [deg] in -top .. top\nparam top = 30", "give the param a unit"),
        ("require abs(A - 90) <= 1 [deg]", "write 90 [deg]"),
        ("minimize integral((A - 180)^2)", "write 180 [deg]"),
        ("require abs(share) <= 5\ncontrol share [%]", "as 500 %"),
    ],
)
def test_a_number_that_misses_its_unit(lines, words):
    (warning,) = warnings_of(lines)
    assert warning.startswith("Line 5 ")
    assert words in warning


@pytest.mark.parametrize(
    "lines",
    [
        "require -30 <= A <= 30",
        "require abs(A) <= 200 [deg]",
        "require abs(A) <= 7 [rad]",
        "require A^2 <= 49 [deg^2]",
        "require abs(A) <= 2 * pi",
        "require abs(A) <= atan(2)",
        "require A - B >= 0",
        "require A / 1 [deg] <= 30",
        "require A * 180 / pi <= 30",
        "require 10 * sin(A) <= 5",
        "require abs(A - 90 [deg]) <= 1 [deg]",
        "param top = 30 [deg]\nrequire abs(A) <= top",
        "param top = pi / 6\nrequire A <= top",
        "param top = 30\nrequire A <= top * 1 [deg]",
        "param top = 1 [rad]\ncontrol C [deg] in -top .. top",
        "control C [rad]\nrequire abs(C) <= 7",
        "control share [%]\nrequire abs(share) <= 0.5",
        "minimize integral(10 + A^2)",
        "param unused = 1",
    ],
)
def test_what_is_read_as_meant_has_no_warning(lines):
    assert warnings_of(lines) == ()


def test_the_models_in_the_repository_have_no_warning():
    assert len(MODELS) > 20
    assert [path.name for path in MODELS if misreading_warnings(load(path))] == []
