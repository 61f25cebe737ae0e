"""The structure of a result file, checked on load so that no reader meets a surprise.

A shape is a predicate from `KINDS`, a list `[shape]`, a dict of keys, or `ByName(shape)`.
A key that ends in `?` may be missing or null. Unknown keys are allowed: the format only grows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from quscp_dsl.core.status import Status
from quscp_dsl.options.general import MAX_SEGMENTS

MAX_NAMES = 10_000


class StructureError(ValueError):
    """Says which part of the data is wrong."""


@dataclass(frozen=True)
class ByName:
    """An object with any keys, whose values each have `shape`."""

    shape: Any


def _is_number(value: Any) -> bool:
    return value is None or (type(value) in (float, int) and abs(value) <= 1.79e308)


def _is_numbers(value: Any) -> bool:
    return type(value) is list and all(map(_is_number, value))


def _is_table(value: Any) -> bool:
    return (
        type(value) is list
        and all(map(_is_numbers, value))
        and len({len(row) for row in value}) <= 1
        and all(value)
    )


KINDS: dict[str, Callable[[Any], bool]] = {
    "text": lambda value: type(value) is str,
    "true or false": lambda value: type(value) is bool,
    "a count": lambda value: type(value) is int and 0 <= value < 2**63,
    "a number": _is_number,
    "a list of numbers": _is_numbers,
    "a number or vector": lambda value: _is_number(value) or _is_numbers(value),
    "a list of numbers or of equally long vectors": lambda v: _is_numbers(v) or _is_table(v),
    "a table of numbers": _is_table,
    "a known status": lambda value: value in list(Status),
}
TEXT, FLAG, COUNT, NUMBER, NUMBERS, VALUE, SERIES, TABLE, STATUS = KINDS

ENTRY = {
    "unit": TEXT,
    "value?": VALUE,
    "values?": SERIES,
    "si_unit?": TEXT,
    "lower?": VALUE,
    "upper?": VALUE,
    "loosened?": NUMBER,
}
HISTORY_NUMBERS = ("objective", "violation", "stationarity", "step", "radius", "ratio", "seconds")
QUBO = {
    "calls": COUNT,
    "binaries": COUNT,
    "builder?": TEXT,
    "sampler?": TEXT,
    "quantum": FLAG,
    "qubits?": COUNT,
    "max_chain?": COUNT,
    "density?": NUMBER,
    "coefficient_range?": NUMBER,
    "sampler_seconds?": NUMBER,
    "build_seconds?": NUMBER,
    "history?": [{"call": COUNT, "binaries?": COUNT, "energy?": NUMBER, "grid_step?": NUMBER}],
    "matrix?": {"binaries": COUNT, "cell": COUNT, "log10": TABLE},
    "embedding?": {"topology?": TEXT, "chain_lengths?": [COUNT], "positions?": TABLE},
}
UNMET = {
    "label?": TEXT,
    "text": TEXT,
    "line?": COUNT,
    "amount": NUMBER,
    "unit": TEXT,
    "time?": NUMBER,
}
DATES = {
    "ephemeris": TEXT,
    "frame": TEXT,
    "time_scale": TEXT,
    "bodies": [TEXT],
    "epoch?": NUMBER,
    "time_unit": NUMBER,
    "start?": TEXT,
    "end?": TEXT,
    "motions": [{"position": [TEXT], "velocity": [TEXT], "centre?": TEXT}],
}
DISCRETE = {
    **{f"{key}?": NUMBER for key in ("relaxed", "gap", "relative_gap", "rounding")},
    "schedules": COUNT,
    "best_from?": TEXT,
    "on_grid?": NUMBER,
    "proof?": {"by": TEXT, "segments": COUNT, "outcome": TEXT, "bound?": NUMBER},
    "best_call?": COUNT,
    "variables": [
        {
            "name": TEXT,
            "component?": COUNT,
            "unit": TEXT,
            "choices": NUMBERS,
            "relaxed?": VALUE,
            "value?": NUMBER,
            "switches?": COUNT,
            "runs?": [{"value": NUMBER, "start": NUMBER, "end": NUMBER}],
        }
    ],
    "dwells": [{"text": TEXT, "line": COUNT, "unit": TEXT, "asked": NUMBER, "on_grid": NUMBERS}],
    "counts": ByName(ENTRY),
}
READ = {"name": TEXT, "file": TEXT, "skipped": ByName(COUNT)} | dict.fromkeys(
    ("rows", "empty_cells", "steps"), COUNT
)
FIT = {
    "residuals": COUNT,
    "freedom": COUNT,
    "deviation": NUMBER,
    "unknowns": ByName({"value": VALUE, "error": VALUE, "unit": TEXT}),
    "covariance": TABLE,
    **{key: [TEXT] for key in ("names", "on_bound", "undetermined")},
}
RESULT = {
    "status": STATUS,
    "message": TEXT,
    "objective": {
        "value": NUMBER,
        "unit": TEXT,
        "sense?": TEXT,
        "text?": TEXT,
        "shown?": {"unit": TEXT, "factor": NUMBER},
    },
    "outputs": ByName(ENTRY),
    "time": {"values": NUMBERS, "unit": TEXT, "name?": TEXT},
    "states": ByName(ENTRY),
    "controls": ByName(ENTRY),
    "free": ByName(ENTRY),
    "violation": NUMBER,
    "verification": {
        "state_error": NUMBER,
        "path_violation": NUMBER,
        "objective_error?": NUMBER,
        "automatic_grid?": FLAG,
        "broken?": [UNMET | {"share": NUMBER}],
    },
    "iterations": COUNT,
    "solve_seconds": NUMBER,
    "qubo?": QUBO,
    "discrete?": DISCRETE,
    "model?": {"name": TEXT, "file": TEXT, "text": TEXT, "files?": ByName(TEXT), "read?": [READ]},
    "params?": ByName(ENTRY),
    "overrides?": ByName(NUMBERS),
    "integrals?": NUMBERS,
    "options?": {},
    "versions?": {},
    "solver?": TEXT,
    "simulation?": TEXT,
    "horizon?": TEXT,
    "stop_rule?": TEXT,
    "stationarity?": NUMBER,
    "warnings?": [TEXT],
    "history?": [
        {"iteration": COUNT, "stage?": TEXT, "segments?": COUNT, "calls?": COUNT}
        | {f"{key}?": NUMBER for key in HISTORY_NUMBERS}
    ],
    "costates?": ByName(ENTRY),
    "multipliers?": ByName(ENTRY),
    "unmet?": [UNMET],
    "optima?": [{"objective": NUMBER, "outputs": ByName(ENTRY), "count": COUNT}],
    "windows?": [
        {
            "objective": NUMBER,
            "start": NUMBER,
            "end": NUMBER,
            "revolutions?": NUMBER,
            "count": COUNT,
        }
    ],
    "fit?": FIT,
    "switches?": [{"control": TEXT, "time": NUMBER}],
    "dates?": DATES,
}
PHASE = {"name": TEXT, "first": COUNT, "last": COUNT, "jumps": [TEXT]}
MEASURE = {"value": NUMBER, "unit": TEXT}
WITH_PHASES = {
    "phases": [PHASE | dict.fromkeys(("start", "end", "duration"), NUMBER)],
    "flybys": [
        {"body": TEXT, "phase": TEXT, "time": NUMBER}
        | dict.fromkeys(("speed", "turn", "periapsis"), MEASURE)
        | {"burn?": MEASURE}
    ],
    "axis": {"nodes": NUMBERS, "free": ByName(ENTRY)},
}


def _check(value: Any, shape: Any, place: str) -> None:
    if isinstance(shape, str):
        if not KINDS[shape](value):
            raise StructureError(f"{place} is not {shape}")
    elif isinstance(shape, list):
        if type(value) is not list:
            raise StructureError(f"{place} is not a list")
        for index, item in enumerate(value):
            _check(item, shape[0], f"{place}[{index}]")
    elif type(value) is not dict:
        raise StructureError(f"{place} is not an object")
    elif isinstance(shape, ByName):
        if len(value) > MAX_NAMES:
            raise StructureError(f"{place} has more than {MAX_NAMES} names")
        for name, item in value.items():
            _check(item, shape.shape, f"{place}.{name[:40]}")
    else:
        _check_keys(value, shape, place)


def _check_keys(value: dict[str, Any], shape: dict[str, Any], place: str) -> None:
    for marked, inner in shape.items():
        key = marked.removesuffix("?")
        where = f"{place}.{key}".removeprefix(".")
        if key == marked and key not in value:
            raise StructureError(f"{where} is missing")
        if key == marked or value.get(key) is not None:
            _check(value[key], inner, where)
    if shape is ENTRY and (value.get("values", 0) is None or not {"value", "values"} & {*value}):
        raise StructureError(f"{place} has no value")


def _check_series(data: dict[str, Any]) -> None:
    times = data["time"]["values"]
    if len(times) > MAX_SEGMENTS + 1:
        raise StructureError(f"it has more than {MAX_SEGMENTS} segments")
    steps = [after - before for before, after in pairwise(t for t in times if t is not None)]
    # An unfinished run may have left a phase with a negative duration.
    if steps and min(steps) < 0 < max(steps) and "phases" not in data:
        raise StructureError("time.values is out of order")
    for group in ("states", "controls", "outputs", "costates"):
        for name, entry in (data.get(group) or {}).items():
            if "values" not in entry and group != "outputs":
                raise StructureError(f"{group}.{name[:40]}.values is missing")
            if len(entry.get("values", times)) != len(times):
                raise StructureError(
                    f"{group}.{name[:40]} has {len(entry['values'])} values for {len(times)} nodes"
                )
    for name, entry in data["free"].items():
        if "value" not in entry:
            raise StructureError(f"free.{name[:40]}.value is missing")


def _check_phases(data: dict[str, Any]) -> None:
    _check(data, WITH_PHASES, "")
    count, phases = len(data["time"]["values"]), data["phases"]
    firsts, afters = [it["first"] for it in phases], [it["last"] + 1 for it in phases]
    if [*firsts, count] != [0, *afters] or any(it["last"] < it["first"] for it in phases):
        raise StructureError(f"its phases do not cover its {count} nodes in order")
    if len(data["axis"]["nodes"]) != count or None in data["axis"]["nodes"]:
        raise StructureError(f"axis.nodes is not a number for each of its {count} nodes")


def check_structure(data: dict[str, Any]) -> None:
    """Raise `StructureError` unless the data has the shape of a result."""
    _check(data, RESULT, "")
    _check_series(data)
    fit = data.get("fit")
    if fit and {len(fit["covariance"]), *map(len, fit["covariance"])} != {len(fit["names"]) or -1}:
        raise StructureError("fit.covariance does not have a row and a column for each name")
    if data["format"] > 1 or {*WITH_PHASES} & {*data}:
        _check_phases(data)
