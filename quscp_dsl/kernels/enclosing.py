"""Running a kernel's generated code on intervals or affine forms."""

from collections.abc import Callable, Sequence
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple

from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels.enclosures import Rule, rule_for, table_rule
from quscp_dsl.kernels.function import Function
from quscp_dsl.kernels.intervals import Affine, Interval, composed, interval_of


class Call(NamedTuple):
    """One use of a function: its rule, and the ranges of its arguments and of its value."""

    rule: Rule
    arguments: Sequence[Interval]
    values: Interval


Observer = Callable[[Call], None]


def enclosing(function: Function, observer: Observer | None = None) -> Callable[..., list[Any]]:
    """`function.value` for a list of inputs and a fraction, of which any may be enclosures.

    The enclosures of one call are all intervals or all affine forms. `observer` is told of each
    function that is applied to one. The code is the kernel's own, with other meanings for its
    names, so nothing is compiled again.
    """
    plain: Any = function.write_value
    names = dict(plain.__globals__)
    for name in plain.__code__.co_names:
        if name == "lookup":
            names[name] = lambda table, *at: _apply(table_rule(table), table, observer, *at)
        elif rule := rule_for(name, names[name]):
            names[name] = partial(_apply, rule, names[name], observer)
    lifted = FunctionType(plain.__code__, names, closure=plain.__closure__)
    return lambda inputs, fraction: lifted(inputs, fraction, None, [0.0] * function.kernel.outputs)


def _apply(
    rule: Rule, plain: Callable[..., Array], observer: Observer | None, *arguments: Any
) -> Any:
    if not any(isinstance(each, Affine | Interval) for each in arguments):
        return plain(*arguments)
    ranges = [interval_of(each) for each in arguments]
    values = rule.values(*ranges)
    if observer:
        observer(Call(rule, ranges, values))
    if not any(isinstance(each, Affine) for each in arguments):
        return values
    partials = rule.partials(values, *ranges) if rule.partials else [None] * len(ranges)
    return composed(plain, arguments, values, partials)
