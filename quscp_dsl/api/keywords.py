"""The options as keywords of a Python function, for type checkers and for `help()`."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypedDict, TypeVar

from quscp_dsl.options import DECLARATIONS
from quscp_dsl.options.help import option_help

Function = TypeVar("Function", bound=Callable[..., Any])


class SolveOptions(TypedDict, total=False):
    """Each option's type. A type checker cannot read the declarations, so a test compares."""

    backend: str | None
    method: str | None
    segments: int | None
    tolerance: float | None
    starts: int | None
    solver: str | None
    seed: int | None
    max_iterations: int | None
    time_limit: float | None
    bits: int | None
    builder: str | None
    max_calls: int | None
    sampler: Any
    local: bool | None
    reads: int | None
    sweeps: int | None
    capacity: int | None
    noise: float | None
    topology: str | None
    chain_strength: float | None
    postprocess: str | None
    anneal_time: float | None
    hybrid_time: float | None
    embedding_time: float | None
    defect_price: float | None
    control_weight: float | None
    first_radius: float | None
    radius_shrink: float | None
    radius_growth: float | None
    reject_ratio: float | None
    shrink_ratio: float | None
    grow_ratio: float | None
    stop_violation: float | None
    stop_improvement: float | None
    stop_step: float | None
    stop_radius: float | None
    constraint_price: float | None
    angle_weight: float | None
    cost_weight: float | None
    penalty_cost_weight: float | None
    qup_penalty: float | None
    penalty_margin: float | None
    trust_penalty_growth: float | None
    feasible_steps: float | None
    first_box: float | None
    box_shrink: float | None
    least_box: float | None
    box_tolerance: float | None
    residual_share: float | None
    edge_share: float | None
    box_patience: int | None
    averaged_share: float | None
    box_calls: int | None


def lists_options(function: Function) -> Function:
    """Spell out the `**options` of `function` in its signature and in its docstring."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    keywords, lines = [], ["Keyword Args:"]
    for name, declared in DECLARATIONS.items():
        kind = Any if declared.kind is object else declared.kind | None
        # Not the option's default: given as a keyword, that would override the model's own.
        keywords.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        )
        text = f"{name} ({declared.kind.__name__}): {option_help(name)}"
        lines += textwrap.wrap(text, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)
    function.__signature__ = signature.replace(parameters=[*own, *keywords])  # type: ignore[attr-defined]
    function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *lines])
    return function
