import math
import random
import re

import pytest
import sympy
from support.language import assert_only_agreed_operations, evaluate, with_base

from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language.load import load, parse
from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.printing.names import symbol_names
from quscp_dsl.language.syntax.nodes import LINKING_KEYWORDS, STATEMENT_KEYWORDS

EARTH_MARS = shipped_folder("models") / "earth_mars.ocp"


def earth_mars_rates(model):
    at = {"r[0]": 3e10, "r[1]": 4e10, "v[0]": 1.0, "v[1]": 2.0, "Gamma": 1e-3, "alpha": 0.5}
    return {
        state.name: evaluate(model, dynamics.rates, at)
        for state, dynamics in zip(model.states, model.dynamics, strict=True)
    }


def test_earth_mars():
    model = load(EARTH_MARS)
    gravity = -1.32712440018e20 / 5e10**3
    assert earth_mars_rates(model) == {
        "r": [1, 2],
        "v": pytest.approx(
            [gravity * 3e10 + 1e-3 * math.cos(0.5), gravity * 4e10 + 1e-3 * math.sin(0.5)]
        ),
        "w": pytest.approx([-1e-3 / 1500 / 9.80665]),
    }
    propellant, thrust = model.outputs
    assert evaluate(model, propellant.expressions, {"final(w)": -math.log(2)}) == [125]
    assert (propellant.varies, thrust.varies) == (False, True)
    assert model.objective.maximize
    assert model.objective.expression == model.states[2].final[0]
    assert (model.name, model.options) == ("earth_mars", {"segments": 10})
    assert_only_agreed_operations(model)


def test_statements_come_in_any_order():
    lines = EARTH_MARS.read_text().splitlines()
    expected = earth_mars_rates(load(EARTH_MARS))
    for seed in range(3):
        random.Random(seed).shuffle(lines)
        rates = earth_mars_rates(parse("\n".join(lines)))
        assert all(rates[name] == pytest.approx(expected[name]) for name in expected)


@pytest.mark.parametrize(
    "name",
    [
        *STATEMENT_KEYWORDS,
        *LINKING_KEYWORDS,
        *PRIMITIVES,
        *("lambda", "E", "I", "N", "S", "m", "s", "e", "pi", "x0", "μ", "Δv", "速度", "x₀", "_"),
        *("inside", "total", "states", "गति", "ẋ", "x\u0307"),
    ],
)
def test_no_name_is_reserved(name):
    model = parse(
        f"time clock from 0 to 1\nstate {name} in -9 .. 9\n{name}' = 2 * {name}\n"
        f"initial {name} = 1\nrequire {name}: {name} <= 8\nguess {name} from 1 to 2\n"
        f"minimize final({name})"
    )
    assert evaluate(model, model.dynamics[0].rates, {name: 3.0}) == [6]
    assert model.constraints[1].label == name
    assert all(re.fullmatch(r"[a-z]\d+(_initial|_final)?", s.name) for s in symbol_names(model))


def test_micro_sign_and_mu_are_one_name():
    model = with_base("param µ = 3\noutput y = μ")
    assert evaluate(model, model.outputs[0].expressions) == [3]


def test_several_variables_share_a_unit_and_a_range():
    model = with_base("control r[2], h [km] in 0 .. 2\ncontrol one[1]\ncontrol bare [1]")
    r, h, one, bare = model.controls
    assert (r.upper, h.upper, r.is_vector, h.is_vector) == ((2000, 2000), (2000,), True, False)
    assert (one.is_vector, bare.is_vector) == (True, False)


def test_params_stay_symbolic_and_follow_those_they_use():
    model = with_base("param b = 2 * a\nparam a = (1, 2) [km]\ncontrol u[2] [m] in a .. b")
    a, b = model.params
    assert (a.name, b.value) == ("a", tuple(2 * symbol for symbol in a.symbols))
    assert (model.controls[0].lower, model.controls[0].upper) == (a.symbols, b.symbols)


def test_a_param_may_declare_its_size_and_unit():
    (param,) = with_base("param p[3] [km] = 2").params
    assert (param.value, param.unit.text) == ((2000,) * 3, "km")


def test_a_range_that_moves_becomes_a_constraint():
    model = with_base("free top [m]\ncontrol u [m] in 0 .. top")
    (u,), (top,), ((relation,),) = (
        model.controls,
        model.frees,
        [c.relations for c in model.constraints],
    )
    assert (u.lower, u.upper) == ((0,), (sympy.oo,))
    assert (relation.left, relation.sense, relation.right) == (*u.symbols, "<=", *top.symbols)


def test_ends_substitute_time_too():
    model = parse("free tf\ntime t from 2 to tf\nstate x\nx' = 1\nfinal x * t >= initial(x + t)")
    (relation,) = model.constraints[0].relations
    at = {"tf": 5.0, "initial(x)": 1.0, "final(x)": 3.0}
    assert relation.flipped
    assert evaluate(model, [relation.left, relation.right], at) == [3, 15]


def test_integrals_are_shared_and_ordered():
    model = with_base(
        "let mean = integral(x) / 1 [s]\nminimize integral((x - mean)^2 + 0 * integral(x))"
    )
    inner, outer = model.integrals
    assert inner.symbol in outer.integrand.free_symbols
    assert model.objective.expression == outer.symbol


def test_an_infinite_bound_in_a_relation_is_dropped():
    model = with_base("require -inf <= x <= 3\nrequire x <= inf")
    assert [len(entry.relations) for entry in model.constraints] == [1]


def test_guesses_may_use_other_guesses():
    model = with_base(
        "free b, a\nguess b = 2 * a\nguess a from 1 to 3\ncontrol u [m]\nguess u = 2 * x\n"
        "guess x from 0 to 4"
    )
    assert [(free.name, free.guess) for free in model.frees] == [
        ("a", (2,)),
        ("b", (2 * model.frees[0].symbols[0],)),
    ]
    assert evaluate(model, model.controls[0].guess, {"t": 0.5}) == [4]


def test_options():
    model = with_base(
        'option max-iterations = 1e3\noption method = "published"\noption tolerance = 10^-4'
    )
    assert model.options == {"max_iterations": 1000, "method": "published", "tolerance": 1e-4}


def test_the_name_is_the_files_stem_unless_given():
    text = "time t from 0 to 1\nstate x\nx' = 1"
    assert parse(text, "some/glider.ocp").name == "glider"
    assert parse("problem cart-pole\n" + text, "some/glider.ocp").name == "cart-pole"
