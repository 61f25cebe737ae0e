"""Pictures of a QUBO run: the matrix, the refinement, and the embedding."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.wording import one_line
from quscp_dsl.reporting.plots.style import colour, drawable, use_log_scale

MOST_JOINED = 500


def draw_matrix(axes: Axes, matrix: dict[str, Any]) -> None:
    """Draw a result's entry `matrix` on `axes`, coloured by the size of each coefficient."""
    levels = drawable(matrix["log10"])
    edge = len(levels) * max(matrix["cell"], 1)
    image = axes.imshow(
        np.ma.masked_invalid(levels),
        cmap="viridis",
        interpolation="none",
        extent=(0, edge, edge, 0),
    )
    axes.grid(visible=False)
    axes.spines[:].set_visible(True)
    axes.set(xlabel="binary", ylabel="binary", title=f"largest QUBO: {matrix['binaries']} binaries")
    label = "log₁₀ of |Q| over its largest; white is zero"
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)


def _draw_calls(axes: Axes, history: list[dict[str, Any]], key: str, title: str) -> None:
    calls, values = (drawable([row.get(name) for row in history]) for name in ("call", key))
    if key != "binaries":
        values = np.where(values != 0, np.abs(values), np.nan)
    axes.plot(calls, values, linewidth=1.2, marker="o" if len(calls) < 60 else "", markersize=2.8)
    if key != "binaries" and np.isfinite(values).any():
        use_log_scale(axes)
    axes.set(title=title, xlabel="sampler call")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def qubo_figure(qubo: dict[str, Any]) -> Figure | None:
    """The matrix beside the history of calls; `None` if the result's `qubo` has neither."""
    matrix, history = qubo.get("matrix"), qubo.get("history")
    if not (matrix and matrix["log10"]) and not history:
        return None
    figure = Figure(figsize=(12.6, 5.4))
    grid = figure.add_gridspec(2, 2)
    if matrix and matrix["log10"]:
        draw_matrix(figure.add_subplot(grid[:, 0]), matrix)
    if history:
        steps = {row.get("grid_step") for row in history}
        is_refined = len(history) == 1 or len(steps) > 1  # a schedule's binaries have no grid
        shown = ("grid_step", "median grid step (scaled)") if is_refined else ("binaries",) * 2
        _draw_calls(figure.add_subplot(grid[0, 1]), history, *shown)
        title = "size of the best sample's energy"
        _draw_calls(figure.add_subplot(grid[1, 1]), history, "energy", title)
    return figure


def _join_chains(axes: Axes, positions: Array) -> None:
    """The shortest lines that tie each chain together; the file does not hold the couplers."""
    known = positions[np.isfinite(positions).all(axis=1)]
    segments, shades = [], []
    for chain in np.unique(known[:, 2])[:MOST_JOINED]:
        qubits = known[known[:, 2] == chain][:MOST_JOINED, :2]
        ends = minimum_spanning_tree(cdist(qubits, qubits)).nonzero()
        segments += list(qubits[np.transpose(ends)])
        shades += [matplotlib.colormaps["tab20"](int(chain % 20))] * len(ends[0])
    axes.add_collection(
        LineCollection(segments, colors=shades, linewidths=0.8, alpha=0.6, zorder=0)
    )


def embedding_figure(qubo: dict[str, Any]) -> Figure | None:
    """The qubits that the result's `qubo` used, coloured by chain, and the chains' lengths."""
    embedding = qubo.get("embedding") or {}
    positions, lengths = drawable(embedding.get("positions") or []), embedding.get("chain_lengths")
    if not lengths:
        return None
    figure = Figure(figsize=(12.6, 5.4))
    chip, bars = figure.subplots(1, 2, width_ratios=(3, 2))
    if positions.ndim == 2 and positions.shape[1] == 3:
        x, y, chain = positions.T
        size = np.clip(12000 / len(x), 3, 50)
        chip.scatter(x, y, c=chain % 20, cmap="tab20", vmin=0, vmax=19, s=size, linewidths=0)
        _join_chains(chip, positions)
    chip.set_aspect("equal", adjustable="datalim")
    chip.set_axis_off()
    kind = "" if qubo["quantum"] else "simulated "
    topology = one_line(embedding.get("topology") or "chip", 30).capitalize()
    chip.set_title(f"qubits in use on the {kind}{topology}, coloured by chain")
    bars.bar(*np.unique(lengths, return_counts=True), color=colour(0), width=0.7)
    bars.set(title="chains", xlabel="qubits in the chain", ylabel="chains")
    bars.set_xlim(0, max(lengths) + 1)
    for axis in (bars.xaxis, bars.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return figure
