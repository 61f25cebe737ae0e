"""A SymPy model to a `CompiledModel`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from quscp_dsl.compiler.compiled import CompiledModel, Quantity, Statement
from quscp_dsl.compiler.discrete.convexify import as_written, convexified, has_discrete_variables
from quscp_dsl.compiler.domain_checks import find_domain_checks
from quscp_dsl.compiler.equations import compile_equations, with_blocks_as_outputs
from quscp_dsl.compiler.instance import param_values
from quscp_dsl.compiler.lookups import find_lookups
from quscp_dsl.compiler.path_limits import find_path_limits
from quscp_dsl.compiler.phases.compile import compile_phases
from quscp_dsl.compiler.phases.joining import joined
from quscp_dsl.compiler.program.builder import build_programs
from quscp_dsl.compiler.symbols import FRACTION, ModelSymbols
from quscp_dsl.compiler.table_corners import with_rounded_tables
from quscp_dsl.core.mission import Mission
from quscp_dsl.core.unit import NO_UNIT
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Function, Kernel
from quscp_dsl.language.diagnostics.notes import misreading_warnings
from quscp_dsl.language.ephemeris.motions import find_mission
from quscp_dsl.language.model import EquationBlock, Model, Output, Param, Variable
from quscp_dsl.language.tables.table import file_entries


def compile_model(model: Model, overrides: Mapping[str, Sequence[float]] = {}) -> CompiledModel:
    """Params stay symbolic. `overrides` (SI) only decide the signs in `assumed_positive`."""
    mission, written = find_mission(model), plain_model(model)
    if not has_discrete_variables(written):
        return _compiled(written, mission, overrides)
    mixed, discrete = convexified(written)
    inner = _compiled(mixed, mission, overrides)
    inner = replace(
        inner, relaxed=with_rounded_tables(inner.exact, inner.relaxed), discrete=discrete
    )
    return replace(_compiled(written, mission, overrides), discrete=discrete, convexified=inner)


def plain_model(model: Model) -> Model:
    """The model that is compiled: its phases joined, and each count of switches a free variable."""
    model = joined(with_blocks_as_outputs(model))
    return as_written(model) if has_discrete_variables(model) else model


def _compiled(
    model: Model, mission: Mission | None, overrides: Mapping[str, Sequence[float]]
) -> CompiledModel:
    symbols = ModelSymbols(model)

    def plain(expressions: Iterable[sympy.Expr], inputs: Sequence[sympy.Symbol] = ()) -> Kernel:
        rows = [symbols.in_fractions(expression) for expression in expressions]
        return make_kernel(rows, inputs, symbols.params, FRACTION, derivatives=False)

    params = _quantities(model.params)
    definitions = plain(part for param in model.params for part in param.value)
    constants = param_values(params, definitions, overrides)
    assumed: list[sympy.Expr] = []

    def is_positive(factor: sympy.Expr) -> bool:
        positive = bool(Function(plain([factor]), constants).value(np.zeros(0))[0] >= 0)
        assumed.append(factor if positive else -factor)
        return positive

    exact, relaxed = build_programs(model, symbols, is_positive)
    variables = (*model.states, *model.controls, *model.frees)
    series = [
        output
        for output in model.outputs
        if output.varies and not isinstance(output, EquationBlock)
    ]
    scalars = [output for output in model.outputs if not output.varies]
    goal = model.objective
    domain_checks = find_domain_checks(model, symbols)
    path_limits = find_path_limits(model, symbols)
    tests = [it.test for it in path_limits]
    limits = [limit for variable in variables for limit in variable.lower]
    limits += [limit for variable in variables for limit in variable.upper]
    guesses = [part for each in variables for part in each.guess or [0] * len(each.symbols)]
    values = [goal.expression if goal else 0, *(part for it in scalars for part in it.expressions)]
    deviations = [part for it in model.params for part in it.deviation or [0] * len(it.symbols)]
    return CompiledModel(
        name=model.name,
        text=model.text,
        file=model.file,
        files=dict(model.files),
        read=tuple(file_entries(model.tables, model.data)),
        options=dict(model.options),
        warnings=misreading_warnings(model),
        params=params,
        fixed_params=tuple(param.name for param in model.fixed_params),
        structural_params=model.structural_params,
        sized_params=model.sized_params,
        settings={name: list(map(float, values)) for name, values in model.settings.items()},
        time=Quantity(model.time.name, 0, 1, False, model.time.unit, model.time.location),
        states=_quantities(model.states),
        controls=_quantities(model.controls),
        frees=_quantities(model.frees),
        series_outputs=_quantities(series),
        scalar_outputs=_quantities(scalars),
        dynamics=(*symbols.rate_statements, *_running_statements(model, symbols)),
        constraints=tuple(Statement(it.text, it.location, it.label) for it in model.constraints),
        objective=Statement(goal.text, goal.location) if goal else None,
        objective_unit=goal.unit if goal else NO_UNIT,
        objective_written_unit=goal.written_unit if goal else NO_UNIT,
        maximize=bool(goal and goal.maximize),
        guessed=tuple(each.guess is not None for each in variables for _ in each.symbols),
        param_values=definitions,
        param_checks=plain(it.test for it in model.param_checks) if model.param_checks else None,
        param_faults=tuple(Statement(it.reason, it.location) for it in model.param_checks),
        param_deviations=plain(deviations) if any(it.deviation for it in model.params) else None,
        bounds=plain(limits),
        guesses=plain(guesses, symbols.frees),
        phase_times=plain(symbols.axis.times, symbols.frees),
        assumed_positive=plain(assumed),
        rates=plain(symbols.rates, symbols.reported),
        series=plain((part for it in series for part in it.expressions), symbols.reported),
        scalars=plain(values, symbols.reported),
        path_limits=tuple(it.limit for it in path_limits),
        limit_sides=plain((side for it in path_limits for side in it.sides), symbols.reported),
        limit_tests=plain(tests, symbols.reported) if any(it != 1 for it in tests) else None,
        domain_checks=plain(domain_checks, symbols.reported),
        domain_check_notes=tuple(domain_checks.values()),
        lookups=find_lookups(model, symbols, plain),
        sums=len(model.samples),
        events=symbols.events.compiled(symbols.reported, _anchor_time(symbols)),
        phases=compile_phases(model, plain, symbols.reported),
        equations=compile_equations(model, lambda rows: plain(rows, symbols.reported)),
        mission=mission,
        exact=exact,
        relaxed=relaxed,
    )


def _running_statements(model: Model, symbols: ModelSymbols) -> list[Statement]:
    """Of the running integrals that are not the user's."""
    sums = [Statement(sample.text, sample.location) for sample in symbols.samples]
    return sums + [
        Statement(f"{it.name}'", it.location) for it in model.controls for _ in it.slopes
    ]


def _anchor_time(symbols: ModelSymbols) -> Kernel | None:
    if symbols.clock is None:
        return None
    time, signals = symbols.clock.anchor.time, symbols.clock.anchor.signals
    return make_kernel([time], symbols.frees, symbols.params, FRACTION, signals=signals)


def _quantities(groups: Iterable[Param | Variable | Output]) -> tuple[Quantity, ...]:
    found, start = [], 0
    for group in groups:
        size = len(group.expressions if isinstance(group, Output) else group.symbols)
        columns = group.columns if isinstance(group, Param) else 0
        phases = group.phases if isinstance(group, Variable) else ()
        declared = group.is_vector, group.unit, group.location
        found.append(Quantity(group.name, start, size, *declared, columns, phases))
        start += size
    return tuple(found)
