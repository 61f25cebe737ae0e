"""Bounds on a kernel's outputs over a range of inputs, by running its code on enclosures.

An enclosure is an interval, or an affine form: a line `centre + slope * τ`, for τ from -1 to 1,
with an error of at most `radius`. The integrators and the search for broken limits use these bounds
to find features that lie between sampled points.
"""

from collections.abc import Callable, Sequence
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels import enclosed_systems as systems
from quscp_dsl.kernels.enclosures import Rule, rule_for, table_rule
from quscp_dsl.kernels.function import Function, Root
from quscp_dsl.kernels.intervals import Affine, Interval, composed, interval_of, is_enclosure


class Call(NamedTuple):
    """One use of a function: its rule, and the ranges of its arguments and of its value."""

    rule: Rule
    arguments: Sequence[Interval]
    values: Interval


Observer = Callable[[Call], None]


def enclosing(function: Function, observer: Observer | None = None) -> Callable[..., list[Any]]:
    """`function.value` for a list of inputs and a fraction, of which any may be enclosures.

    The enclosures of one call are all intervals or all affine forms. `observer` is told of each
    function that is applied to one, but for those inside a system of equations. The code is the
    kernel's own, with other meanings for its names, so nothing is compiled again.
    """
    return _lifted(function.write_value, function.kernel.outputs, observer)


def _lifted(plain: Any, outputs: int, observer: Observer | None = None) -> Callable[..., list[Any]]:
    names = dict(plain.__globals__)
    of_systems = {"inverse": systems.inverse, "solved": systems.solved, "root_of": _enclosed_root}
    for name in plain.__code__.co_names:
        if name == "lookup":
            names[name] = lambda table, *at: _apply(table_rule(table), table, observer, *at)
        elif name in of_systems:
            names[name] = of_systems[name]
        elif rule := rule_for(name, names[name]):
            names[name] = partial(_apply, rule, names[name], observer)
    if "select" in plain.__code__.co_names:
        names["select"] = partial(_select, names["select"])
    lifted = FunctionType(plain.__code__, names, closure=plain.__closure__)
    return lambda inputs, fraction: lifted(inputs, fraction, None, [0.0] * outputs)


def _select(by_rule: Callable[..., Any], test: Any, *branches: Any) -> Any:
    """`select(test, first, second)` on enclosures.

    Where the sign of `test` is certain, the result is the chosen branch's own affine form, even if
    the other branch has no finite one. Elsewhere it is the general enclosure from `by_rule`.
    """
    general, limits = by_rule(test, *branches), interval_of(test)
    if not isinstance(general, Affine):
        return general
    first, second = (it if isinstance(it, Affine) else Affine(it, 0.0, 0.0) for it in branches)
    choices = zip(
        *((it.centre, it.slope, it.radius) for it in (first, second, general)), strict=True
    )
    parts = (np.where(limits.low > 0, a, np.where(limits.high <= 0, b, c)) for a, b, c in choices)
    centre, slope, radius = parts
    return Affine(centre, slope, radius, general.range)


def _enclosed_root(root: Root, *operands: Any) -> Any:
    residual = root.residual
    jacobian = _lifted(residual.write_jacobian, len(residual.jacobian_rows))
    return systems.root_of(root, enclosing(residual), jacobian, *operands)


def _apply(
    rule: Rule, plain: Callable[..., Array], observer: Observer | None, *arguments: Any
) -> Any:
    """One function of generated code: `plain` on numbers, and its `rule` on enclosures."""
    if not any(map(is_enclosure, arguments)):
        return plain(*arguments)
    ranges = [interval_of(each) for each in arguments]
    values = rule.values(*ranges)
    if observer:
        observer(Call(rule, ranges, values))
    if not any(isinstance(each, Affine) for each in arguments):
        return values
    partials = rule.partials(values, *ranges) if rule.partials else [None] * len(ranges)
    return composed(plain, arguments, values, partials)
