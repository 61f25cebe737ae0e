"""`body NAME = orbit(...)` and `body NAME = "FILE.bsp"`."""

import math
from collections.abc import Mapping

from sympy import Expr

from quscp_dsl.language.ephemeris import de421, lookups
from quscp_dsl.language.ephemeris.kepler import orbit_state
from quscp_dsl.language.ephemeris.sampled import SampledBody
from quscp_dsl.language.expressions.conditions import comparison_test
from quscp_dsl.language.expressions.evaluator import check_count
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Body, ParamCheck
from quscp_dsl.language.primitives import ORBIT
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.units.measure import BARE, DATE
from quscp_dsl.language.units.parser import parse_unit
from quscp_dsl.language.values.algebra import ONE, ZERO
from quscp_dsl.language.values.value import Scalar, agree, mismatch

_ANGLES = ("the inclination", "the node", "the argument of perihelion", "the mean anomaly")


def declare_body(scope: Scope, statement: Statement, files: Mapping[str, str]) -> Body:
    """`files` has the text that was made of each kernel, by its path."""
    name, (node,) = statement.title, statement.operands
    key = f"own {name}" if name.lower() in de421.BODIES else name
    location = scope.source.location(statement.name_start)
    with scope.source.at(node.start):
        if (node.kind, node.text) == ("call", ORBIT.name):
            state = orbit_state(scope.algebra, key, _elements(scope, node))
            return Body(name, key, state, location)
        if node.kind != "string":
            raise Fault(f'expected {ORBIT.signature}, or a SPICE kernel such as "bennu.bsp"')
        path = scope.source.written[node.start + 1 : node.end - 1]
        try:
            sampled = SampledBody.read(key, name, path, files.get(path, ""))
        except ValueError:
            raise Fault(f"the content of '{shortened(path)}' did not come with the model") from None
        functions = (*lookups.position(sampled), *lookups.velocity(sampled))
        state = tuple(scope.algebra.recorded(it(lookups.DATE_SYMBOL)) for it in functions)
        return Body(name, key, state, location, path, sampled.span)


def _elements(scope: Scope, call: Node) -> list[Expr]:
    check_count(call, 7, ORBIT.signature)
    titles = ("the semi-major axis", "the eccentricity", *_ANGLES, "the epoch")
    measures = (parse_unit("km"), *[BARE] * 5, DATE)
    scalars: list[Scalar] = []
    for title, measure, node in zip(titles, measures, call.children, strict=True):
        value = scope.evaluate(node)
        scope.require_finite(value, node)
        rule = "the elements of an orbit may use only params and free variables"
        scope.require_only(value, {"param", "free"}, node, rule)
        with scope.source.at(node.start):
            if len(value) > 1:
                raise Fault(f"shape mismatch: {title} is a scalar, but this is {value.shape}")
            if not agree(value.scalars[0].measure, measure):
                fault = mismatch(title, measure, scope.quoted(node), value.scalars[0].measure)
                raise Fault(f"{fault}" + '; write date("2030-01-01")' * (measure is DATE))
        scalars += value.scalars
    _note_degrees(scope, scalars[2:6], call.children[2:6])
    _check_shape(scope, scalars[0].expression, scalars[1].expression, call)
    return [it.expression for it in scalars]


def _note_degrees(scope: Scope, angles: list[Scalar], nodes: tuple[Node, ...]) -> None:
    limits = (math.pi, math.tau, math.tau, math.tau)
    for title, angle, node, limit in zip(_ANGLES, angles, nodes, limits, strict=True):
        size = abs(scope.numbers(angle.expression))
        if not (angle.measure or BARE).unit.text and size > 1.01 * limit:
            scope.note(f"reads {title}, {size:g}, in radians; write [deg], or [rad]", node)


def _check_shape(scope: Scope, axis: Expr, eccentricity: Expr, call: Node) -> None:
    """The checks are kept with the model, since `--set` may break them too."""
    algebra = scope.algebra
    is_open = comparison_test(algebra, ONE, "<", eccentricity)
    has_size = algebra.select(is_open, algebra.norm(axis), axis)
    for test, place, reason in (
        (comparison_test(algebra, ZERO, "<=", eccentricity), 1, "an eccentricity is not negative"),
        (
            algebra.norm(algebra.compare(eccentricity, ONE)),
            1,
            "a parabola has no semi-major axis: give an eccentricity just off 1",
        ),
        (has_size, 0, "the semi-major axis is positive, or for a hyperbola, of either sign"),
    ):
        location = scope.source.location(call.children[place].start)
        if scope.numbers(test) <= 0:
            raise scope.source.error(reason, call.children[place].start)
        if scope.kinds_in([test]) == {"param"}:
            scope.param_checks.append(ParamCheck(test, reason, location))
