import json
import random
import re
from pathlib import Path

from matplotlib.mathtext import MathTextParser

from quscp_dsl.core.errors import ModelError
from quscp_dsl.core.shipped import shipped_models
from quscp_dsl.language.load import parse
from quscp_dsl.language.printing.describe import describe, describe_json
from quscp_dsl.language.printing.latex import latex_lines
from quscp_dsl.language.printing.names import symbol_names
from quscp_dsl.language.semantics.usage import output_expressions, problem_expressions
from quscp_dsl.language.walk import symbols_of

FILES = [*sorted((Path(__file__).parent / "models").iterdir()), shipped_models()["hohmann"]]
TEXTS = [re.sub("#.*", "", path.read_text(encoding="utf-8")) for path in FILES]
PIECES = 'phase end jump by until for { } .. "mars" duration dwell( switches( final( at( .t \' \n'


def damaged(draw, text):
    """With a few words changed, or lines moved into another phase."""
    lines = text.split("\n")
    for _ in range(draw.randint(0, 2)):
        lines.insert(draw.randrange(len(lines)), lines.pop(draw.randrange(len(lines))))
    tokens = re.findall(r'\[[^\]]*\]|"[^"]*"|\.\.|[\d.]*\d|\.?\w+|[<>]=|\n|\S', "\n".join(lines))
    for _ in range(draw.randint(0, 2)):
        at = draw.randrange(len(tokens))
        alike = [it for it in tokens if it.isidentifier() == tokens[at].isidentifier()]
        tokens[at : at + draw.randint(0, 1)] = [draw.choice(PIECES.split(" ") + alike)]
    return " ".join(tokens)


def loads(text):
    try:
        model = parse(text)
    except ModelError as error:
        assert error.location.source_line == text.split("\n")[error.location.line - 1]
        return False
    used = symbols_of(*(it for it, _ in (*problem_expressions(model), *output_expressions(model))))
    assert used <= symbol_names(model).keys()
    assert describe(model) and latex_lines(model, environments=True)
    json.dumps(describe_json(model), allow_nan=False)
    return True


def test_damaged_models_load_or_give_a_located_error():
    draw = random.Random(5)
    assert 30 < sum(loads(damaged(draw, draw.choice(TEXTS))) for _ in range(200)) < 170


def test_mathtext_draws_every_line():
    lines = {line for text in TEXTS[:-1] for line in latex_lines(parse(text))}
    assert r"\qquad m\left( {{t}_{1}}^{+} \right) = {\left[ m - 50\;\mathrm{kg} \right]" in "".join(
        lines
    )
    assert r"\mathrm{free} \quad n \in \left\{ 1,\; \ldots,\; 12 \right\}" in lines
    assert all(MathTextParser("path").parse(f"${line}$").width > 0 for line in lines)
