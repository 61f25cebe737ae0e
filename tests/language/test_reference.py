import re
from pathlib import Path

import pytest
from support.language import error_of

from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language import limits
from quscp_dsl.language.load import parse
from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.printing.describe import describe_json
from quscp_dsl.language.syntax.nodes import STATEMENT_KEYWORDS
from quscp_dsl.language.units.parser import parse_unit

PAGE = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```ocp\n(.*?)```", PAGE, re.S)


@pytest.mark.parametrize("index", range(len(EXAMPLES)))
def test_examples_load_without_notes(index):
    assert len(EXAMPLES) > 1
    assert (
        describe_json(parse(EXAMPLES[index], str(shipped_folder("models") / "m.ocp")))["notes"]
        == []
    )


def test_the_error_shown_is_the_real_one():
    error = error_of(EXAMPLES[0].replace(".. Fmax", ".. Fmx"))
    assert str(error).replace("m.ocp", "crate.ocp") in PAGE


def test_every_keyword_and_function_is_documented():
    assert set(re.findall(r"`(\w+)", PAGE)) >= {*STATEMENT_KEYWORDS, *PRIMITIVES}


def test_the_limits_are_those_in_force():
    stated = re.findall(r"\| ([\d,]+)(?: bytes)? \|", PAGE.partition("## Limits")[2])
    in_force = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert sorted(int(number.replace(",", "")) for number in stated) == sorted(in_force)


def test_every_listed_unit_is_known():
    table = PAGE.partition("| kind | names |")[2].partition("\n\n")[0]
    names = re.findall("`([^`]+)`", table)
    assert len(names) > 60
    assert [parse_unit(name).unit.text for name in names] == names
