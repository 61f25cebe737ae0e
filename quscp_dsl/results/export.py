"""A result's numbers as CSV, MATLAB or NumPy data."""

import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.wording import heading, one_line
from quscp_dsl.results.dense import sample
from quscp_dsl.results.record import Record, entry_value
from quscp_dsl.results.spreadsheet import csv_bytes
from quscp_dsl.results.writing import format_of, write_atomically

MAX_SAMPLES = 1_000_000
MATLAB_WORDS = (
    *("break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "if"),
    *("function", "global", "otherwise", "parfor", "persistent", "return", "spmd", "switch"),
    *("try", "while"),
)


class Column(NamedTuple):
    """A named value in its unit: a series, with a row for each time, or a constant."""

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
    return found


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
    rows = np.column_stack([each.value for each in columns]).tolist()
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
        values[key], units[key] = value, one_line(unit)
    return values, units


def _as_mat(quantities: list[Column], result: Record) -> bytes:
    from scipy.io import savemat

    values, units = _by_name(quantities, result, _matlab_name)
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


WRITERS = {"csv": _as_csv, "mat": _as_mat, "npz": _as_npz}


def export(result: Record, path: str | Path, times: Array | None = None) -> None:
    """Write the result at its nodes, or at these times, in the format of the path's suffix."""
    writer = WRITERS[format_of(path, tuple(WRITERS))]
    write_atomically(path, writer(_quantities(result, times), result))
