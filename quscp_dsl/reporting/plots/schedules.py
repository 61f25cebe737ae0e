"""What a discrete control's panel shows beside its steps: the relaxed solution and the choices."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from quscp_dsl.core.wording import number
from quscp_dsl.reporting.plots.curves import Curves, Panel
from quscp_dsl.reporting.plots.style import INK, colour, drawable
from quscp_dsl.reporting.plots.time_axis import TimeAxis

MOST_TICKS = 6
SHADE = 0.2  # the opacity of the relaxed solution


def draw_relaxed(
    axes: Axes, stack: dict[int, tuple[Curves, Panel]], along: TimeAxis, *, overlaid: bool
) -> dict[str, Any]:
    """Shade the relaxed values of `stack` on `axes`, tick its choices, and give a legend's key."""
    _, first = next(iter(stack.values()))
    keys: dict[str, Any] = {}
    ticks: set[float] = set()
    for index, (curves, panel) in stack.items():
        result, scale = curves.result, panel.unit.factor / first.unit.factor
        for variable in (result.data.get("discrete") or {}).get("variables") or ():
            if panel.group != "controls" or variable["name"] != panel.name:
                continue
            choices, relaxed = (scale * drawable(variable.get(it)) for it in ("choices", "relaxed"))
            ticks |= set(choices[np.isfinite(choices)].tolist())
            if ticks and relaxed.shape == result.time.shape:
                shade = colour(index if overlaid else variable.get("component") or 0)
                floor = np.clip(0, min(ticks), max(ticks))
                times = along.places(curves, drawable(result.time))
                axes.fill_between(
                    times, floor, relaxed, step="post", color=shade, alpha=SHADE, lw=0
                )
                keys["relaxed"] = Patch(color=INK if overlaid else colour(0), alpha=SHADE, lw=0)
    if 0 < len(ticks) <= MOST_TICKS:
        axes.set_yticks(sorted(ticks), [number(tick, 4) for tick in sorted(ticks)])
    return keys
