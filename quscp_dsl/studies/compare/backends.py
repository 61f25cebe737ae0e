"""The same problem on several back ends."""

from collections.abc import Callable
from typing import Any

from quscp_dsl.api.result import Result
from quscp_dsl.core.errors import OptionError, QuscpError, SolverUnavailableError
from quscp_dsl.core.status import Status
from quscp_dsl.studies.emit.capture import Job

_QUBO_FIGURES = ("calls", "binaries", "builder", "quantum", "sampler_seconds", "build_seconds")


def outcome(backend: str, result: Result) -> dict[str, Any]:
    """How the solve on `backend` ended: its `result` without the series."""
    data, qubo = result.data, result.qubo
    return {
        "backend": backend,
        "solver": data.get("solver"),
        **{key: data[key] for key in ("status", "stop_rule", "message", "objective")},
        "warnings": result.warnings,
        "segments": len(result.time) - 1,
        "outputs": {name: entry for name, entry in data["outputs"].items() if "value" in entry},
        **{key: data[key] for key in ("violation", "iterations", "solve_seconds")},
        "qubo": qubo and {key: qubo.get(key) for key in _QUBO_FIGURES},
        **({"schedule": _schedule(result.discrete)} if result.discrete else {}),
    }


def _schedule(discrete: dict[str, Any]) -> dict[str, Any]:
    return {key: discrete.get(key) for key in ("best_from", "schedules", "proof")}


def compare_backends(job: Job, names: list[str], announce: Callable[[str], None]) -> dict[str, Any]:
    """Solve `job` on each back end of `names`, and tell `announce` as each begins.

    One that is missing or refuses the problem is marked, and the rest go on.
    """
    rows: list[dict[str, Any]] = []
    errors: list[QuscpError] = []
    for name in names:
        announce(f"solving on {name}")
        try:
            rows.append(outcome(name, job.changed(backend=name).solve()))
        except (SolverUnavailableError, OptionError) as error:
            errors.append(error)
            status = "refused" if isinstance(error, OptionError) else "unavailable"
            rows.append({"backend": name, "status": status, "message": str(error)})
        except KeyboardInterrupt:
            rows.append({"backend": name, "status": Status.INTERRUPTED, "message": "Interrupted."})
        if rows[-1]["status"] == Status.INTERRUPTED:
            break
    if len(errors) == len(names) and len(set(map(str, errors))) == 1:  # such as a bad --set
        raise errors[0]
    return {"backends": rows}
