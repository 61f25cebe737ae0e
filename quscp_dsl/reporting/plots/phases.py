"""The curves of a result's phases, end to end.

Each phase is sampled and annotated alone. A NaN stands between two of them, so that no line is
drawn across a jump.
"""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.reporting.plots.curves import Curves, Panel
from quscp_dsl.results.record import Record
from quscp_dsl.results.timeline import phase_nodes


def phase_curves(result: Record) -> list[Curves]:
    """One for each phase of `result`, or one for the whole if it has none."""
    return [Curves(result, name) for name in phase_nodes(result)] or [Curves(result)]


def end_to_end(parts: list[Array], filler: float | None = np.nan) -> Array:
    """The `parts` joined along their last axis with `filler` between; None repeats an end."""
    pieces = [
        piece
        for part in parts
        for piece in (
            part,
            part[..., -1:] if filler is None else np.full_like(part[..., -1:], filler),
        )
    ]
    return np.concatenate(pieces[:-1], axis=-1)


def joined(parts: list[Curves]) -> Curves:
    """The times and panels of all `parts` as one, which is good only for drawing."""
    if len(parts) == 1:
        return parts[0]
    whole = copy(parts[0])
    whole.time = end_to_end([part.time for part in parts], None)
    starts = np.cumsum([0, *(len(part.time) + 1 for part in parts[:-1])])
    whole.nodes = np.concatenate([at + it.nodes for at, it in zip(starts, parts, strict=True)])
    same: dict[tuple[str, str], list[tuple[slice, Panel]]] = {
        (group, name): []
        for group in ("states", "controls", "outputs")
        for name in whole.result.data[group]
    }
    for start, part in zip(starts, parts, strict=True):
        for panel in part.panels:
            stretch = slice(start, start + len(part.time))
            same.setdefault((panel.group, panel.name), []).append((stretch, panel))
    whole.panels = [_joined_panel(own, len(whole.time)) for own in same.values() if own]
    return whole


def _joined_panel(pieces: list[tuple[slice, Panel]], length: int) -> Panel:
    lines: dict[str, Array] = {}
    idle: dict[int, Any] = {}
    limits, measurements, first = [], {}, pieces[0][1]
    for stretch, panel in pieces:
        scale = panel.unit.factor / first.unit.factor
        for own, (label, values) in enumerate(panel.lines):
            lines.setdefault(label, np.full(length, np.nan))[stretch] = scale * values
            place = list(lines).index(label)
            if own in panel.idle:
                idle.setdefault(place, np.zeros(length, dtype=bool))[stretch] = panel.idle[own]
            if own in panel.measurements:
                measurements[place] = panel.measurements[own]
        for label, values in panel.limits:
            limits.append((label, np.full(length, np.nan)))
            limits[-1][1][stretch] = scale * values
    held = all(panel.held for _, panel in pieces)
    return replace(
        first,
        lines=[*lines.items()],
        limits=limits,
        held=held,
        idle=idle,
        measurements=measurements,
    )
