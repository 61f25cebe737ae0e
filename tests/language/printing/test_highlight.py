import json
import re

import pytest
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, String
from support.language import BASE

from quscp_dsl.core.errors import ModelError
from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language.load import parse
from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.printing.highlight import OcpLexer
from quscp_dsl.language.printing.textmate import textmate_grammar
from quscp_dsl.language.syntax.nodes import LINKING_KEYWORDS, STATEMENT_KEYWORDS

GRAMMARS = shipped_folder("grammars")
KEYWORDS = set(
    re.findall(r'^[A-Z]+: "([a-z]+)"$', (GRAMMARS / "ocp.lark").read_text("utf-8"), re.M)
)
TEXTMATE = json.loads((GRAMMARS / "ocp.tmLanguage.json").read_text("utf-8"))


def kinds(text):
    return {word: kind for kind, word in OcpLexer().get_tokens(text)}


def textmate_words(prefix):
    rules = [rule for rule in TEXTMATE["patterns"] if rule.get("name", "").startswith(prefix)]
    groups = [group for rule in rules for group in re.findall(r"\(([\w|]+)\)", rule["match"])]
    return set("|".join(groups).split("|"))


def test_the_textmate_file_is_up_to_date():
    assert json.loads(textmate_grammar()) == TEXTMATE


def test_keywords_agree_with_the_grammar():
    assert {*STATEMENT_KEYWORDS, *LINKING_KEYWORDS} == KEYWORDS
    assert textmate_words("keyword") == KEYWORDS
    assert all(kinds(f"{word} x")[word] is Keyword for word in KEYWORDS)


def test_functions_agree_with_the_language():
    assert textmate_words("support.function") == {*PRIMITIVES, "flyby", "orbit"}
    model = f"{BASE}control w in {{0, 1}}\nphase a\nend\n"
    day = 'date("2030-01-01")'
    special = {"cross": "(1, 2), (3, 4)", "if": "t < 1, 2, 3", "duration": "a", "switches": "w"}
    special |= {"date": day[5:-1], "gm": '"mars"', "dwell": "w", "time_of_day": day}
    special |= dict.fromkeys(("position", "velocity"), f'"mars", {day}')
    six = "(1, 0.1, 0.2, 0.3, 0.4, 0.5)"
    special |= dict.fromkeys(("keplerian", "equinoctial"), "(1, 0, 0), (0, 1.1, 0.1), 1")
    special |= {"starts": "w = 1", "cartesian": f"{six}, 1"}
    special |= {"equinoctial_rates": f"{six}, (0, 1, 0), 1"}
    for name in PRIMITIVES:
        assert kinds(f"let y = {name}(x)")[name] is Name.Builtin
        usual = ", ".join(["1"] * (PRIMITIVES[name].arity or 1))
        call = f"{name}({special.get(name, usual)})"
        read = parse(model + (f"require {call} >= 1" if name == "dwell" else f"output y = {call}"))
        assert read.outputs or read.dwells
    with pytest.raises(ModelError, match="unknown function"):
        parse(f"{BASE}output y = erf(0.5)")


def test_pygments_tells_units_from_indices_and_names_from_keywords():
    found = kinds("time' = r[0] * 2 [km/s] + state  # in\nrequire top: 1e-3")
    assert (found["time"], found["state"], found["top"]) == (Name.Variable, Name, Name.Label)
    assert (found["0"], found["1e-3"], found["[km/s]"]) == (Number, Number, Keyword.Type)
    assert found["# in"] is Comment.Single


def test_pygments_loses_nothing():
    text = (shipped_folder("models") / "earth_mars.ocp").read_text()
    tokens = list(OcpLexer().get_tokens(text))
    assert "".join(word for _, word in tokens) == text
    assert Error not in {kind for kind, _ in tokens}


def test_pygments_knows_tables_loops_and_indices():
    found = kinds('table f(a [km]) = "a#b.csv" spline\nlet y = (r.time .* x[n] for r in d)')
    assert (found["table"], found["spline"], found["for"]) == (Keyword,) * 3
    assert (found["[km]"], found["n"], found["time"]) == (Keyword.Type, Name, Name.Attribute)
    assert (found['"a#b.csv"'], found[".*"]) == (String, Operator)
