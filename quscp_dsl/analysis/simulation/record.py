"""One simulated run as a result."""

import time
from typing import Any

import numpy as np

from quscp_dsl.analysis.dates import with_dates
from quscp_dsl.analysis.entries import (
    objective_and_outputs,
    source_entries,
    strict,
    variable_entries,
)
from quscp_dsl.analysis.simulation.draws import Draws
from quscp_dsl.analysis.simulation.limits import excesses
from quscp_dsl.analysis.simulation.simulator import Policy, Simulator
from quscp_dsl.analysis.verification.verify import VERIFIED
from quscp_dsl.core.status import Status, StopRule
from quscp_dsl.core.wording import counted, quantity
from quscp_dsl.results.files import PLAIN, WITH_PHASES
from quscp_dsl.results.lookups import table_warnings
from quscp_dsl.results.shown_units import choose_objective_unit
from quscp_dsl.transcription.verifier import Verifier

UNSETTLED = (
    "The rates use a final value or an integral, and repeating the simulation with its own values "
    "did not settle them. The trajectory does not solve the model."
)


def simulated_data(
    simulator: Simulator,
    policy: Policy | None,
    how: str,
    cautions: list[str],
    allowed: float = VERIFIED,
) -> dict[str, Any]:
    """The data of a result file, for one run at the simulator's own params.

    Args:
        how: Says where the controls came from, as in "in open loop".
        cautions: Warnings so far.
        allowed: The difference from a second integrator above which there is a warning.
    """
    began, instance, model = time.perf_counter(), simulator.instance, simulator.instance.model
    batch = simulator.run(Draws.nominal(instance), policy)
    seconds, path = time.perf_counter() - began, simulator.trajectory(batch)
    totals = batch.inputs[simulator.totals, 0, 0]
    verifier = Verifier(
        instance, path, totals[: len(simulator.scales) - path.states.shape[1] + model.sums]
    )
    times = instance.times(simulator.points, path.frees) / model.time.unit.factor
    unmet = [
        {
            "label": it.statement.label,
            "text": it.statement.text,
            "line": it.statement.location.line,
            "amount": it.amount[0],
            "unit": it.unit.text,
            "time": np.interp(it.fraction[0], simulator.points, times),
        }
        for it in excesses(simulator, batch)
        if it.is_broken[0]
    ]
    warnings, error = (
        [
            *model.warnings,
            *cautions,
            *(policy.warnings if policy else ()),
            *[UNSETTLED] * (not batch.is_settled),
        ],
        np.nan,
    )
    is_known = np.isfinite(batch.inputs[instance.states, :, 0]).all(axis=0)
    if is_known.all():
        status, message = Status.SIMULATED, f"Simulated {how}."
        message += f" It breaks {counted(len(unmet), 'constraint')}." * bool(unmet)
        error = _state_error(simulator, verifier)
        warnings += table_warnings(verifier)
        if not error <= allowed:
            warnings.append(
                f"An independent integration differs by {error:.1e} of a state's scale."
            )
    else:
        last = quantity(times[max(int(is_known.argmin()) - 1, 0)], model.time.unit.text)
        status = Status.FAILED
        message = (
            f"The simulation could not go on after {model.time.name} = {last}: a rate is "
            "undefined there, or a state grows without bound."
        )
    data = {
        "format": WITH_PHASES if model.phases else PLAIN,
        "status": status.value,
        "message": message,
        "stop_rule": None if is_known.all() else StopRule.UNDEFINED.value,
        "simulation": how,
        **objective_and_outputs(verifier),
        **variable_entries(verifier),
        "violation": None,
        "verification": {"state_error": error, "path_violation": None},
        "warnings": warnings,
        "unmet": unmet,
        "iterations": 0,
        "solve_seconds": seconds,
        "qubo": None,
        **source_entries(instance),
    }
    data = with_dates(strict(data), model.mission, model.time.unit.factor)
    data["objective"]["shown"] = choose_objective_unit(model, data)
    return data


def _state_error(simulator: Simulator, verifier: Verifier) -> float:
    """The largest scaled difference from a second integrator, which starts at each node."""
    states, scales = verifier.trajectory.states, np.full(len(simulator.scales), np.inf)
    own = slice(states.shape[1])
    scales[own] = np.maximum(simulator.scales[own], np.ptp(states, axis=0))
    ends = verifier.ends(verifier.integrate(scales).dense)[:, own]
    return float(np.max(np.abs(ends - states[1:]) / scales[own], initial=0.0))
