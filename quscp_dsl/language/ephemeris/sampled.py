"""A body that is known by its states at a list of dates, as piecewise polynomials.

This is the form in which a SPICE kernel's body travels with a model and with its results, so that
neither needs the kernel again. The text has a line `body NAME`, and then a line for each date:
seconds since J2000 in TDB, and the heliocentric position and velocity in ecliptic J2000, in SI.

Each `POINTS` successive lines are evenly spaced and make a cell, whose last line is the first of
the next. In a cell the position is the Hermite polynomial of those positions and velocities.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.tables.interpolant import Interpolant

POINTS = 5
SHARES = np.linspace(0, 1, POINTS)  # of a cell
_END_MARGIN = 1.0  # seconds by which the last cell is carried on, so that it holds its own end


def hermite(states: Array, lengths: Array) -> Array:
    """(cells, powers, 3) coefficients in the share of each cell, from (cells, POINTS, 6) states."""
    relative = states[..., :3] - states[:, :1, :3]  # keeps the rounding of the solve small
    values = np.concatenate([relative, states[..., 3:] * lengths[:, None, None]], axis=1)
    coefficients = np.linalg.solve(_conditions(), values)
    coefficients[:, 0] += states[:, 0, :3]
    return coefficients


@cache
def _conditions() -> Array:
    """The value and then the slope of each power at each of the `SHARES`."""
    powers = np.arange(2 * POINTS)
    slopes = powers * SHARES[:, None] ** np.maximum(powers - 1, 0)
    return np.vstack([SHARES[:, None] ** powers, slopes])


def as_text(name: str, times: Array, states: Array) -> str:
    """The section of one body, from its (dates,) and (dates, 6)."""
    row = "{!r}" + " {:.3f}" * 3 + " {:.9f}" * 3 + "\n"
    return f"body {name}\n" + "".join(
        row.format(*it) for it in np.column_stack([times, states]).tolist()
    )


@dataclass(frozen=True)
class SampledBody:
    """The body `name`, from the `rows` of its section in the text for the kernel at `path`."""

    name: str
    path: str
    rows: str = field(repr=False)

    @classmethod
    def read(cls, name: str, title: str, path: str, text: str) -> "SampledBody":
        """From the section `title` of `text`. Raises a ValueError if that is missing or damaged."""
        rows = f"\n{text}".partition(f"\nbody {title}\n")[2].partition("body ")[0]
        body = cls(name, path, rows)
        table = body._table
        is_whole = len(table) >= POINTS and (len(table) - 1) % (POINTS - 1) == 0
        if not (is_whole and np.isfinite(table).all() and (np.diff(table[:, 0]) > 0).all()):
            raise ValueError("its dates do not make whole cells")
        return body

    @cached_property
    def _table(self) -> Array:
        return np.array(self.rows.split(), dtype=float).reshape(-1, 7)

    @property
    def span(self) -> tuple[float, float]:
        """The first and last date, in seconds since J2000."""
        return float(self._table[0, 0]), float(self._table[-1, 0])

    @cached_property
    def coordinates(self) -> tuple[Interpolant, ...]:
        """x, y and z, which are NaN outside the span."""
        edges = self._table[:: POINTS - 1, 0]
        rows = (POINTS - 1) * np.arange(len(edges) - 1)[:, None] + np.arange(POINTS)
        lengths = np.diff(edges)
        inside = hermite(self._table[rows, 1:], lengths)
        inside /= (lengths[:, None] ** np.arange(2 * POINTS))[..., None]
        bases = np.pad(inside.T, ((0, 0), (0, 0), (1, 1)), constant_values=np.nan)
        breaks = np.append(edges[:-1], edges[-1] + _END_MARGIN)
        return tuple(
            Interpolant("ephemeris", (edges,), (breaks,), np.ascontiguousarray(it), (0,))
            for it in bases
        )
