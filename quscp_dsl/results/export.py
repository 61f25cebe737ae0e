"""A result's numbers as CSV, MATLAB or NumPy data, or its trajectory as an OEM."""

import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.wording import heading, one_line
from quscp_dsl.results.dense import sample
from quscp_dsl.results.record import Record, entry_value
from quscp_dsl.results.spreadsheet import csv_bytes
from quscp_dsl.results.timeline import DAYS, as_datetimes, calendar_of, phase_names, phase_nodes
from quscp_dsl.results.writing import format_of, write_atomically

MAX_SAMPLES = 1_000_000
_TIME_SCALE = "TDB"
MATLAB_WORDS = (
    *("break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "if"),
    *("function", "global", "otherwise", "parfor", "persistent", "return", "spmd", "switch"),
    *("try", "while"),
)


class Column(NamedTuple):
    """A named value in its unit: a series, with a row for each time, or a constant.

    The value is numbers, text, or `datetime64` dates.
    """

    name: str
    unit: str
    value: Any
    is_series: bool


def even_times(result: Record, samples: int | None, step: float | None) -> Array:
    """Times over the span of `result`: as many as `samples`, or `step` apart, with both ends."""
    nodes = result.time
    if len(nodes) < 2 or not np.isfinite(nodes).all():
        raise OptionError("this result has no time span to resample")
    start, end = nodes[0], nodes[-1]
    if step is None:
        if samples is None or not 2 <= samples <= MAX_SAMPLES:
            raise OptionError(f"--samples is from 2 to {MAX_SAMPLES}, not {samples}")
        return np.linspace(start, end, samples)
    span = abs(float(end - start))
    if not 0 < step < math.inf or span / step >= MAX_SAMPLES:
        raise OptionError(f"--step must be above 0 and give at most {MAX_SAMPLES} rows, not {step}")
    # The allowance keeps rounding from putting a row a hair before the last.
    count = max(1, math.ceil(span / step - 1e-9))
    return np.append(start + math.copysign(step, end - start) * np.arange(count), end)


def _quantities(result: Record, times: Array | None) -> list[Column]:
    data = result.data
    sampled = None
    if times is not None:
        sampled = sample(result, times)
    clock = data["time"]
    moments = result.time if times is None else times
    found = [Column(clock.get("name") or "time", clock["unit"], moments, True)]
    for group in ("states", "controls", "outputs", "free", "params"):
        for name, entry in (data.get(group) or {}).items():
            varies = "values" in entry and group not in ("free", "params")
            value = sampled[group][name] if varies and sampled else entry_value(entry)
            found.append(Column(name, entry["unit"], value, varies))
    if times is None:  # costates are known at the nodes only
        found += [
            Column(f"costate_{name}", entry["unit"], entry_value(entry), True)
            for name, entry in (data.get("costates") or {}).items()
        ]
    taken = {each.name for each in found}
    added = [*_timeline(result, times), *_dates_of(found[1:]), *_flybys(result)]
    for index, each in enumerate(added):  # the model's own names come first
        while added[index].name in taken:
            added[index] = each._replace(name=f"{added[index].name}_")
    return [found[0], *added, *found[1:]]


def _timeline(result: Record, times: Array | None) -> Iterator[Column]:
    if calendar := calendar_of(result):
        seconds = calendar.seconds(result.time if times is None else times)
        yield Column("date", _TIME_SCALE, as_datetimes(seconds), True)
    if phase_nodes(result):
        yield Column("phase", "", phase_names(result, times), True)


def _dates_of(quantities: list[Column]) -> Iterator[Column]:
    for name, unit, value, is_series in quantities:
        if unit == DATE_UNIT and not is_series:
            yield Column(f"{name}_date", _TIME_SCALE, as_datetimes(DAYS.seconds(value)), False)


def _flybys(result: Record) -> Iterator[Column]:
    """An entry for each flyby, in order."""
    if flybys := result.data.get("flybys"):
        yield Column("flyby_body", "", np.array([it["body"] for it in flybys]), False)
        times = np.array([it["time"] for it in flybys], dtype=float)
        yield Column("flyby_time", result.data["time"]["unit"], times, False)
        for key in ("speed", "turn", "periapsis"):
            values = np.array([entry_value(it[key]) for it in flybys])
            yield Column(f"flyby_{key}", flybys[0][key]["unit"], values, False)
        if any(it.get("burn") for it in flybys):
            burns = [entry_value(it["burn"]) if it.get("burn") else 0.0 for it in flybys]
            yield Column("flyby_burn", "km/s", np.array(burns), False)


def _written(value: Any) -> Any:
    """Dates become ISO text, which every program reads."""
    is_date = np.asarray(value).dtype.kind == "M"
    return np.datetime_as_string(value) if is_date else value


def _components(quantities: list[Column]) -> list[Column]:
    found = []
    for each in quantities:
        if each.is_series and each.value.ndim == 1:
            found.append(each)
        elif each.is_series:
            parts = enumerate(each.value.T)
            found += [each._replace(name=f"{each.name}[{i}]", value=part) for i, part in parts]
    return found


def series_columns(result: Record, times: Array | None) -> list[Column]:
    """Time, then each component of each series of `result`, at `times` or else at the nodes."""
    return _components(_quantities(result, times))


def _as_csv(quantities: list[Column], result: Record) -> bytes:
    columns = _components(quantities)
    rows = zip(*(_written(each.value).tolist() for each in columns), strict=True)
    return csv_bytes([[heading(each.name, each.unit) for each in columns], *rows])


def _matlab_name(name: str) -> str:
    """ASCII, as MATLAB requires: `Δv` becomes `Deltav`."""

    def spelled(letter: str) -> str:
        words = unicodedata.name(letter, "").split()
        if words[:1] == ["GREEK"]:
            word = words[-1].replace("LAMDA", "LAMBDA")
            return word.capitalize() if letter.isupper() else word.lower()
        return "" if unicodedata.combining(letter) else letter

    plain = "".join(map(spelled, unicodedata.normalize("NFKD", name)))
    plain = re.sub(r"\W", "_", plain, flags=re.ASCII)[:56]
    return plain if plain[:1].isalpha() and plain not in MATLAB_WORDS else f"x{plain}"


def _by_name(
    quantities: list[Column], result: Record, spell: Callable[[str], str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Values and units under names that are distinct from each other and from our own."""
    values: dict[str, Any] = {"status": result.status, "objective": result.objective}
    units = {"objective": one_line(result.data["objective"]["unit"])}
    for name, unit, value, _ in quantities:
        key, repeat = spell(name), 1
        while key in values or key == "units":
            repeat += 1
            key = f"{spell(name)}_{repeat}"
        values[key], units[key] = _written(value), one_line(unit)
    return values, units


def _as_mat(quantities: list[Column], result: Record) -> bytes:
    from scipy.io import savemat

    values, units = _by_name(quantities, result, _matlab_name)
    for name, value in values.items():  # a cell array, since a matrix of letters would pad them
        if isinstance(value, np.ndarray) and value.dtype.kind == "U":
            values[name] = value.astype(object)
    buffer = io.BytesIO()
    savemat(buffer, values | {"units": units}, oned_as="column", long_field_names=True)
    return buffer.getvalue()


def _as_npz(quantities: list[Column], result: Record) -> bytes:
    values, units = _by_name(quantities, result, lambda name: re.sub(r"\W", "_", name[:200]))
    buffer = io.BytesIO()
    # Not `np.savez`, whose own keywords (`file`) are fair names in a model.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, value in (values | {"units": list(units.items())}).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.asarray(value), allow_pickle=False)
    return buffer.getvalue()


_TABLES = {"csv": _as_csv, "mat": _as_mat, "npz": _as_npz}
FORMATS = (*_TABLES, "oem")


def export(
    result: Record,
    path: str | PathLike[str],
    times: Array | None = None,
    centre: str | None = None,
    frame: str | None = None,
) -> list[str]:
    """Write `result` in the format of the suffix of `path`, and return any cautions about it.

    Args:
        result: What to write.
        path: Where to.
        times: Those of the rows, in place of the nodes. An OEM takes only their spacing.
        centre: For an OEM, the body at the origin, where the model does not show it.
        frame: Likewise its axes.
    """
    suffix, cautions = format_of(path, FORMATS), list[str]()
    if suffix == "oem":
        from quscp_dsl.results.oem.message import oem_message

        content, cautions = oem_message(result, times, centre, frame)
    elif centre is None and frame is None:
        content = _TABLES[suffix](_quantities(result, times), result)
    else:
        raise OptionError("--centre and --frame are only for an .oem file")
    write_atomically(path, content)
    return cautions
