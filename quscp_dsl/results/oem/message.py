"""The text of an OEM, in the one form that GMAT, Orekit and the `oem` package all read.

That is version 2.0 as keys and values, in UTC and EME2000, with Lagrange interpolation, six numbers
a line, and comments only after the version or META_START. Nothing may be interpolated across a
jump, so each phase is a segment. So is each stretch between nodes at which the solution has a gap.
"""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.wording import counted
from quscp_dsl.results.oem import utc
from quscp_dsl.results.oem.craft import Craft, plain_name
from quscp_dsl.results.oem.spacing import SPACING, spaced, tolerance_for
from quscp_dsl.results.record import Record
from quscp_dsl.results.timeline import phase_nodes
from quscp_dsl.version import __version__

_JUST_BEFORE = 1e-11  # of the size of the times: so far before a node, the arc into it is sampled
_NOT_FINITE = "this result's trajectory is not finite, so it cannot be written as an OEM"


class Arc(NamedTuple):
    """A stretch of a phase without a gap, between two times of the result."""

    phase: str | None
    start: float
    end: float
    tolerance: float


def oem_message(
    result: Record, times: Array | None, centre: str | None, frame: str | None
) -> tuple[bytes, list[str]]:
    """The content of the file, and what its user should be warned of.

    Args:
        result: With dates and a position.
        times: Even times, whose spacing is the widest that the lines may have.
        centre: The body at the origin, where the model does not show it.
        frame: Likewise its axes: "ecliptic" or "equatorial".
    """
    with np.errstate(all="ignore"):
        craft = Craft(result, centre, frame)
        arcs = sorted(_arcs(craft), key=lambda arc: min(arc.start, arc.end))
        step = np.inf if times is None else abs(times[1] - times[0])
        segments = [(arc, *lines) for arc in arcs if (lines := _lines(craft, arc, step))]
    if not segments:
        raise OptionError("this result's trajectory is too short to be written as an OEM")
    cautions = craft.cautions
    if gaps := len(arcs) - len({arc.phase for arc in arcs}):
        cautions.append(
            f"The solution meets its dynamics too loosely to be interpolated across "
            f"{counted(gaps, 'node')}, so a new segment begins at each."
        )
    if (error := max(it[3] for it in segments)) > 2 * SPACING.tolerance:
        cautions.append(f"An interpolated position may be out by {error:.2g} km.")
    name = plain_name((result.data.get("model") or {}).get("name") or "") or "UNKNOWN"
    text = _header(result, cautions)
    for arc, readings, states, _ in segments:
        text += _segment(name, craft.centre, arc.phase, readings, states)
    return "".join(f"{line}\n" for line in text).encode("ascii"), cautions


def _arcs(craft: Craft) -> Iterator[Arc]:
    result = craft.result
    for name, nodes in (phase_nodes(result) or {"": slice(None)}).items():
        times, states, phase = result.time[nodes], craft.nodes(nodes), name or None
        if (phase and np.isnan(states).all()) or not np.ptp(times) > 0:
            continue  # it has no position, or no length
        if not np.isfinite(states).all():
            raise OptionError(_NOT_FINITE)
        whole = Arc(phase, times[0], times[-1], tolerance_for(states))
        arriving = _states(craft, whole, times[1:-1], before=times[1:-1])
        gaps = np.linalg.norm((arriving - states[1:-1])[:, :3], axis=1)
        ends = times[0], *times[1:-1][gaps > SPACING.gap_share * whole.tolerance], times[-1]
        yield from (whole._replace(start=start, end=end) for start, end in pairwise(ends))


def _states(craft: Craft, arc: Arc, times: Array, before: Array | float) -> Array:
    """At `times`, on the path that leads up to `before`, which is carried on a moment past it."""
    if not len(times):
        return np.zeros((0, 6))
    sense = np.sign(arc.end - arc.start)
    last = sense * before - _JUST_BEFORE * max(abs(arc.start), abs(arc.end))
    inside = sense * np.maximum(np.minimum(sense * times, last), sense * arc.start)
    states = craft.at(inside, arc.phase)
    if not np.isfinite(states).all():
        raise OptionError(_NOT_FINITE)
    states[:, :3] += states[:, 3:] * ((times - inside) * craft.calendar.unit)[:, None]
    return states


def _lines(craft: Craft, arc: Arc, step: float) -> tuple[Indices, Array, float] | None:
    """Clock readings, the states there, and the error of interpolation; None if it is too short."""
    calendar = craft.calendar
    start, end = sorted((arc.start, arc.end))
    times = craft.result.time  # the file's own ends are rounded outwards, so that it covers them
    first = utc.to_readings(calendar.seconds(start), np.floor if start == times.min() else np.round)
    last = utc.to_readings(calendar.seconds(end), np.ceil if end == times.max() else np.round)
    if first < utc.EARLIEST:
        raise OptionError("an OEM is in UTC, which has had its present form only since 1972")
    count = max(SPACING.first_intervals, int(np.ceil((end - start) / step - 1e-9)))
    even = np.unique(np.linspace(first, last, count + 1).round().astype(np.int64))
    if (~utc.in_leap_second(even)).sum() <= SPACING.degree:
        return None

    def states(readings: Array) -> Array:
        return _states(craft, arc, calendar.times(utc.to_seconds(readings)), before=arc.end)

    readings, error = spaced(states, even, arc.tolerance)
    return readings, states(readings.astype(float)), error


def _header(result: Record, cautions: list[str]) -> list[str]:
    warned = f", with {counted(len(result.warnings), 'warning')}" * bool(result.warnings)
    return [
        "CCSDS_OEM_VERS = 2.0",
        f"COMMENT From quscp {__version__}. Status of the solve: {result.status}{warned}.",
        f"COMMENT From 2017 on, TAI - UTC is taken to be {utc.LATEST_OFFSET} s.",
        *(f"COMMENT {re.sub(r'[^ -<>-~]', '_', caution)[:200]}" for caution in cautions),
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = QUSCP",
    ]


def _segment(
    name: str, centre: str, phase: str | None, readings: Indices, states: Array
) -> list[str]:
    epochs, numbers = utc.utc_texts(readings), " {:.6f}" * 3 + " {:.12f}" * 3
    return [
        "",
        "META_START",
        *([f"COMMENT Phase {plain_name(phase)}".strip()] if phase else []),
        f"OBJECT_NAME = {name}",
        "OBJECT_ID = UNKNOWN",
        f"CENTER_NAME = {centre}",
        "REF_FRAME = EME2000",
        "TIME_SYSTEM = UTC",
        f"START_TIME = {epochs[0]}",
        f"STOP_TIME = {epochs[-1]}",
        "INTERPOLATION = LAGRANGE",
        f"INTERPOLATION_DEGREE = {SPACING.degree}",
        "META_STOP",
        *(epoch + numbers.format(*row) for epoch, row in zip(epochs, states.tolist(), strict=True)),
    ]
