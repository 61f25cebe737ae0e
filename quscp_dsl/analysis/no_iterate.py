"""The result of a run that its time limit ended before it had an iterate."""

from quscp_dsl.core.status import Status, StopRule
from quscp_dsl.results.files import PLAIN
from quscp_dsl.results.record import Record


def record_without_iterate(activity: str, seconds: float) -> Record:
    """A record with no nodes and no model. `activity` ends the clause "stopped while ..."."""
    return Record(
        {
            "format": PLAIN,
            "status": Status.LIMIT.value,
            "message": f"Stopped at the limit --time-limit while {activity}, before there was "
            "an iterate; raise it.",
            "stop_rule": StopRule.TIME_LIMIT.value,
            "objective": {"value": None, "unit": "", "sense": None},
            "time": {"values": [], "unit": ""},
            **{group: {} for group in ("outputs", "states", "controls", "free")},
            "violation": None,
            "verification": {"state_error": None, "path_violation": None},
            "iterations": 0,
            "solve_seconds": seconds,
            "qubo": None,
        }
    )
