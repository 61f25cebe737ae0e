"""Many runs, batch after batch, gathered in the user's units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quscp_dsl.analysis.simulation.draws import Draws
from quscp_dsl.analysis.simulation.limits import excesses
from quscp_dsl.analysis.simulation.record import UNSETTLED
from quscp_dsl.analysis.simulation.settings import SIMULATION
from quscp_dsl.analysis.simulation.simulator import Batch, Policy, Simulator
from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.results.ensemble import Breaches, Ensemble
from quscp_dsl.results.phases import exists_at, listed_name
from quscp_dsl.results.record import Record
from quscp_dsl.results.si import declared


def check_size(simulator: Simulator, runs: int) -> None:
    """Refuse so many `runs` if their series would take too much memory."""
    model = simulator.instance.model
    each = len(simulator.course.kept) * (simulator.instance.controls.stop + model.series.outputs)
    if runs * each > SIMULATION.most_kept:
        raise OptionError(
            f"{runs:,} runs of this model would keep {8e-9 * runs * each:.3g} GB; the most that "
            f"can be asked for at once is {SIMULATION.most_kept // each:,}"
        )


def simulate_runs(
    simulator: Simulator,
    draws: Draws,
    nominal: Record,
    policy_for: Callable[[], Policy] | None,
    batch_size: int,
) -> Ensemble:
    """All runs of `draws`. `nominal` is the run at the mean params, and a policy serves a batch."""
    instance, model, course = simulator.instance, simulator.instance.model, simulator.course
    points, fractions = simulator.nodes[course.kept], course.path.mesh[course.kept]
    runs, is_settled, warned = len(draws), True, 0
    # Without a policy all runs have the same controls, which are then kept once.
    moving = instance.controls.stop if policy_for else instance.states.stop
    variables = np.empty((runs, len(points), moving))
    series = np.empty((runs, len(points), model.series.outputs))
    scalars, failed = np.empty((runs, model.scalars.outputs)), np.empty(runs, dtype=bool)
    breaches: dict[tuple[int, str], Breaches] = {}
    for first in range(0, runs, batch_size):
        own = slice(first, first + batch_size)
        policy = policy_for() if policy_for else None
        batch = simulator.run(draws[own], policy)
        warned += len(batch.draws) * bool(policy and policy.warnings)
        inputs, is_settled = batch.inputs[:, points], is_settled and batch.is_settled
        variables[own] = inputs[:moving].T
        series[own] = batch.draws.value(model.series, inputs, fractions[:, None]).T
        scalars[own] = batch.draws.value(model.scalars, inputs[:, 0]).T
        failed[own] = ~np.isfinite(batch.inputs[instance.states, -1]).all(axis=0)
        _add_breaches(breaches, simulator, batch, own, runs)

    def by_name(quantities: tuple[Quantity, ...], table: Array) -> dict[str, Array]:
        """Views of `table`, which is converted in place so that no series is copied."""
        found: dict[str, Array] = {}
        for each in quantities:
            values, exists = table[..., each.span], exists_at(instance, each, fractions)
            values /= each.unit.factor
            values[:, ~exists] = np.nan
            values = values if each.is_vector else values[..., 0]
            found.setdefault(listed_name(instance, each), values)[:, exists] = values[:, exists]
        return found

    if policy_for:
        controls = by_name(model.controls, variables[..., instance.controls])
    else:
        shared = by_name(model.controls, course.path.controls[None, course.kept])
        controls = {name: np.broadcast_to(it, (runs, *it.shape[1:])) for name, it in shared.items()}
    outputs = by_name(model.series_outputs, series)
    outputs |= {it.name: declared(it, scalars[:, 1:]) for it in model.scalar_outputs}
    cautions = [UNSETTLED] * (not is_settled and UNSETTLED not in nominal.warnings)
    if warned:
        cautions.append(
            f"In {warned} of the {runs} runs a limit gave way, or a step found no plan."
        )
    return Ensemble(
        nominal=nominal,
        time=nominal.time[course.kept],
        params=_drawn_params(draws),
        states=by_name(model.states, variables[..., instance.states]),
        controls=controls,
        outputs={name: outputs[name] for name in nominal.outputs},
        objective=scalars[:, 0],
        failed=failed,
        breaches=[it for _, it in sorted(breaches.items())],
        cautions=cautions,
    )


def _add_breaches(
    found: dict[tuple[int, str], Breaches],
    simulator: Simulator,
    batch: Batch,
    own: slice,
    runs: int,
) -> None:
    for excess in excesses(simulator, batch):
        statement = excess.statement
        key = statement.location.line, statement.text
        if key not in found:
            amounts, is_broken = np.full(runs, np.nan), np.zeros(runs, dtype=bool)
            found[key] = Breaches(
                statement.label, *key, excess.unit, excess.is_equality, amounts, is_broken
            )
        found[key].is_broken[own] = excess.is_broken
        if excess.unit.si_text == found[key].unit.si_text:
            found[key].amounts[own] = excess.amount * excess.unit.factor / found[key].unit.factor


def _drawn_params(draws: Draws) -> dict[str, Array]:
    """Each param that differs from run to run."""
    found, constants = {}, draws.instance.constants
    for param in draws.instance.model.params:
        own = (draws.varying >= param.start) & (draws.varying < param.start + param.size)
        if own.any():
            values = np.tile(constants[param.span], (len(draws), 1))
            values[:, draws.varying[own] - param.start] = draws.values[own].T
            found[param.name] = declared(replace(param, start=0), values)
    return found
