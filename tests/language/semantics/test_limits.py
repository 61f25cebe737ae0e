import json
import random
import re

import pytest
from support.language import BASE, assert_only_agreed_operations, error_of, with_base

from quscp_dsl.core.errors import ModelError
from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language.load import parse
from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.printing.describe import describe, describe_json
from quscp_dsl.language.printing.latex import latex_lines
from quscp_dsl.language.syntax.nodes import LINKING_KEYWORDS, STATEMENT_KEYWORDS


def chain(step, length, first="u"):
    lets = (f"let a{n + 1} = " + step.replace("@", f"a{n}") for n in range(length))
    return f"control u\nlet a0 = {first}\n" + "\n".join(lets) + "\n"


BEYOND = {
    "file": "#" * 1_000_001,
    "parentheses": "let a = " + "(" * 5000 + "1" + ")" * 5000,
    "signs": "let a = " + "-" * 5000 + "1",
    "powers": "let a = " + "1^" * 5000 + "1",
    "indices": "let a = (1, 2)" + "[:]" * 5000,
    "tower": "let a = 9^9^9^9",
    "power of a name": "let a = (2 * x)^999999999",
    "powers of powers": "let a = ((x^999)^999)^999",
    "size": "control u[1000000000]",
    "digits": "control u[" + "9" * 5000 + "]",
    "unit": "let a = 1 [" + "(" * 500 + "m" + ")" * 500 + "]",
    "doubling vector": chain("(@, @)", 60),
    "doubling expression": chain("sin(@) + cos(@)", 60),
    "doubling fraction": chain("1 / (1 + @^2) + @", 60),
    "doubling exponential": chain("exp(@)^2 * exp(@ + 1) + 2^@", 60),
    "doubling root": chain("sqrt(1 / (@ + 1)) + (@^2)^0.3", 60),
    "squaring name": chain("@ * @", 60),
    "squaring number": chain("@ * @", 60, first="3"),
    "deep chain": chain("sin(@)", 2000),
    "shared range": f"control {', '.join(f'u{n}' for n in range(3000))} in 0 .. {'1 + ' * 5000}1",
    "long loop": "let a = sum(i for i in 1 .. 1e15)",
    "nested loops": "let a = sum(sum(i * j for j in 1 .. 1000) for i in 1 .. 1000)",
    "costly loop": "let a = sum(sin(i * x / 1 [m])^2 + cos(i) for i in 1 .. 90000)",
    "large matrix": "let a = eye(1e9)",
    "large outer product": "control u[1000]\nlet a = u * transpose(u)",
    "large product": "let v = (1 for i in 1 .. 70)\nlet b = v * transpose(v) * (v * transpose(v))",
    "large inverse": "control u[9]\nlet a = inv(u * transpose(u) + eye(9))",
    "doubling matrix": chain("(@, @; @, @)", 60),
    "size by a param": "param n = 1e9\ncontrol u[n]",
    "deep functions": "let f0(a) = a\nlet b = f500(x)\n"
    + "".join(f"let f{n + 1}(a) = f{n}(a)\n" for n in range(500)),
    "doubling functions": "let f0(a) = a\nlet b = f60(x)\n"
    + "".join(f"let f{n + 1}(a) = f{n}(a) + f{n}(2 * a)\n" for n in range(60)),
    "high order": "state y\ny" + "'" * 50 + " = 0",
    "many variables": "control " + ", ".join(f"u{n}[1000]" for n in range(300)),
}


@pytest.mark.parametrize("kind", BEYOND)
def test_beyond_a_limit(kind):
    assert "limit" in error_of(BASE + BEYOND[kind]).reason


def test_within_the_limits():
    assert len(with_base("control u[1000]\nminimize integral(dot(u, u))").integrals) == 1
    assert with_base("output y = " + "(" * 95 + "x" + ")" * 95).outputs[0].varies
    assert with_base("output y = " + " + ".join(["x"] * 3000)).outputs[0].varies
    backwards = "\n".join(reversed(chain("@ + 1", 2000).splitlines()))
    assert with_base(backwards + "\noutput y = a2000").outputs[0].expressions[0].args[0] == 2000


def test_shared_parts_are_not_walked_repeatedly():
    model = with_base(chain("sin(@) + cos(@)", 19) + "minimize final(a19)")
    assert "final(a19)" in describe(model)


def test_equal_parts_are_one_object():
    lets = chain("sin(@) + cos(@)", 19)
    twin = lets.replace("control u", "").replace("a", "b")
    (output,) = with_base(lets + twin + "output y = (a19, b19)").outputs
    assert output.expressions[0] is output.expressions[1]


SIGNS = "+ - * / ^ ** ( ) , = <= >= .. : ' [ ] # ° ² − × \" \0 \ud800 😀 \u202e \n \r"
SIGNS += " ; .* ./ < > ″ .time"
OPERANDS = "0 1 -1 0.5 1e308 1e-320 inf pi t r v w m Gamma tof (1,2) (0,inf) 9^9^9"
BRACKETS = "[0] [2] [-1] [1:] [::0] [km] [deg] [1/s] [] [m^0.5] [%] [n] [i+1] [0,1] [N] [:,0]"
LEAVES = "0 1 -1 2 0.5 1e300 inf pi u u c c p q f x t 3[km] 9° c[0] A A n u' x' c[n-1] (t/1[s])"
FORMS = [
    *("({} for i in 0 .. n - 1)", "sum(i * {} for i in 1 .. {})", "if({} < 1, {}, 0)", "({})[{}]"),
    *("if(t <= 0.5, {}, {})", "g({}, {})", "h({})", "k({}, {})", "at(0.5, {})"),
    *("sum((at(row.time, {}) - row.y)^2 for row in d)", "(row.y * {} for row in d)"),
]
FILES = {"d.csv": "time,y\n0.1,1\n0.4,\n0.9,3\n"}
DECLARED = """control u, c[2]
free f
param p = 2
param q = 0
param n = 2
param A = (1, 2; 0, p)
let g(a, b) = a * b
table h(a) = (0, 1; 1, 3; 4, 2) linear
table k(a, b) = (0, 0, 1; 0, 1, 2; 1, 3, 5)
data d = "d.csv"
"""
NEW_FORMS = """state y[n]
y'' = solve(A, c) .* (h(y[i]) for i in 0 .. n - 1) * if(t < 0.5, 1, 2) [1/s^2]
require -1 <= u' <= 1 during 0.2 .. 0.4
minimize sum((at(row.time, y[0]) - row.y)^2 for row in d)
"""
PIECES = [
    *STATEMENT_KEYWORDS,
    *LINKING_KEYWORDS,
    *(f"{name}(" for name in PRIMITIVES),
    *f"{SIGNS} {OPERANDS} {BRACKETS}".split(" "),
]


def mutated(draw, text):
    tokens = re.findall(r"\[[^\]]*\]|\".*\"|\.\*|[\w.]+|<=|\n|\S", re.sub("#.*", "", text))
    for _ in range(draw.choice([1, 1, 1, 2, 5])):
        at = draw.randrange(len(tokens))
        tokens[at : at + draw.randint(0, 1)] = draw.choices(PIECES + tokens, k=draw.randint(0, 2))
    return " ".join(tokens)


def random_expression(draw, depth):
    if depth == 0:
        return draw.choice(LEAVES.split())
    first, second = (random_expression(draw, draw.randrange(depth)) for _ in range(2))
    function = draw.choice(list(PRIMITIVES))
    arity = PRIMITIVES[function].arity or draw.randint(1, 2)
    arguments = ", ".join([first, second, "2"][:arity])
    operation = f"({first} {draw.choice([*'+-*/^,;', '.*', './'])} {second})"
    return draw.choice([operation, f"{function}({arguments})", draw.choice(FORMS)]).format(
        first, second
    )


def random_model(draw):
    statement = draw.choice(
        [
            *("output y = @", "minimize @", "require @ <= @", "final @ = @", "param y = @"),
            *("guess u from @ to @", "guess f = @", "state y in @ .. @\ny' = 0", "option seed = @"),
            *(
                "require @ <= 1 during @ .. @",
                "state y[2]\ny'' = @",
                "table y(a) = @",
                "control y[@]",
            ),
        ]
    )
    statement = re.sub("@", lambda _: random_expression(draw, draw.randint(0, 4)), statement)
    return BASE + DECLARED + statement


def loads_or_gives_a_located_error(text):
    try:
        model = parse(text, files=FILES)
    except ModelError as error:
        place = error.location
        assert place.source_line == re.split("\r\n|[\r\n]", text)[place.line - 1]
        assert 1 <= place.column <= len(place.source_line) + 1
        return False
    assert_only_agreed_operations(model)
    assert describe(model) and latex_lines(model) and latex_lines(model, environments=True)
    json.dumps(describe_json(model), allow_nan=False)
    return True


def test_damaged_models_load_or_give_a_located_error():
    draw = random.Random(7)
    texts = [(shipped_folder("models") / "earth_mars.ocp").read_text(), BASE + DECLARED + NEW_FORMS]
    outcomes = [
        loads_or_gives_a_located_error(mutated(draw, draw.choice(texts))) for _ in range(400)
    ]
    assert 15 < sum(outcomes) < 300


def test_random_statements_load_or_give_a_located_error():
    draw = random.Random(8)
    outcomes = [loads_or_gives_a_located_error(random_model(draw)) for _ in range(1000)]
    assert 100 < sum(outcomes) < 900


def test_model_text_cannot_run_code(tmp_path):
    target = tmp_path / "made"
    code = f"open({str(target)!r}, 'w')"
    for line in (f"let a = {code}", f"let a = 1 [{code}]", f"option seed = {code}"):
        assert error_of(BASE + line).location.line == 4
    assert not target.exists()
