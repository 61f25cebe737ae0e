"""The points of a sweep, and which point starts from which."""

import math
import re
from bisect import bisect_left
from dataclasses import dataclass
from itertools import islice, product
from numbers import Real
from typing import Any

from quscp_dsl.core.dates import DATE_UNIT, DAY, is_date_text, seconds_of
from quscp_dsl.core.errors import OptionError

MAX_POINTS = 100_000
FORMS = "FIRST:LAST:COUNT or a list A,B,C, and then an optional [unit]"
DATE_FORMS = "FIRST:LAST:COUNT, as in 2028-07-01:2029-03-01:9, or a list of dates"
# A time of day has colons too, so the second date is known by its year, and the count comes last.
_DATE_RANGE = re.compile(r"(.+):(\s*\d{4}-.+):\s*(\d+(?:\.\d*)?)\s*")

Point = tuple[int, ...]  # an index on each axis


@dataclass(frozen=True)
class Axis:
    """A param's values, ascending and in `unit`; one of that is `scale` of the declared unit."""

    name: str
    values: tuple[float, ...]
    unit: str = ""
    scale: float = 1.0


def parse_axis(name: str, text: str) -> Axis:
    """The axis of the param `name`, from `text`: `200:300:21`, `0.15,0.2` or `150,200 [mN]`.

    ISO dates may stand for the values: `2028-07-01:2029-03-01:9`.
    """
    if is_date_text(text):
        return _date_axis(name, text)
    numbers, unit = text, ""
    if with_unit := re.fullmatch(r"([^\[]*)\[([^\[\]]*)\]\s*", text):
        numbers, unit = with_unit[1], with_unit[2].strip()
    is_range = ":" in numbers
    try:
        values = [float(part) for part in numbers.replace("−", "-").split(":" if is_range else ",")]
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)) or (is_range and len(values) != 3):
        raise OptionError(f"--vary {name} takes {FORMS}, not '{text}'")
    if is_range:
        values = _spaced(name, *values)
    return Axis(name, tuple(sorted({value + 0.0 for value in values})), unit)


def _date_axis(name: str, text: str) -> Axis:
    if "," in text or not (ends := _DATE_RANGE.fullmatch(text)):
        if len(re.findall(r"\d{4}-\d", text)) > text.count(",") + 1:
            raise OptionError(f"--vary {name} takes {DATE_FORMS}, not '{text}'")
        values = [_days(name, part) for part in text.split(",")]
    else:
        first, last = _days(name, ends[1]), _days(name, ends[2])
        values = _spaced(name, first, last, float(ends[3]))
    return Axis(name, tuple(sorted(set(values))), DATE_UNIT)


def _days(name: str, moment: Any) -> float:
    try:
        return seconds_of(moment) / DAY
    except ValueError as error:
        raise OptionError(f"--vary {name}: {error}") from None


def axis_of(name: str, values: Any) -> tuple[Axis, list[int]]:
    """The axis of the param `name`, and the place on it of each of `values`, in their order.

    `values` are numbers, dates, or text as `parse_axis` takes it.
    """
    if isinstance(values, str):
        axis = parse_axis(name, values)
        return axis, list(range(len(axis.values)))
    try:
        given = list(islice(values, MAX_POINTS + 1))
    except TypeError:
        given = []
    is_dates = bool(given) and all(is_date_text(str(value)) for value in given)
    given = [_days(name, value) for value in given] if is_dates else given
    if not given or not all(_is_number(value) for value in given):
        raise OptionError(
            f"vary takes a list of finite numbers for {name}, or text such as '200:300:21'"
        )
    axis = Axis(name, tuple(sorted({float(value) + 0.0 for value in given})), DATE_UNIT * is_dates)
    return axis, [bisect_left(axis.values, float(value)) for value in given]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _spaced(name: str, first: float, last: float, count: float) -> list[float]:
    if count != int(count) or not 2 <= count <= MAX_POINTS:
        raise OptionError(
            f"--vary {name}: the third number counts the points, from 2 to {MAX_POINTS}; "
            f"it is not a step, and cannot be {count:g}"
        )
    # Rounded, so that 0.1:0.3:3 holds 0.2 and a finer rerun finds the points it shares.
    largest = max(abs(first), abs(last))
    digits = 13 - math.floor(math.log10(largest)) if largest else 0
    shares = [index / (count - 1) for index in range(1, int(count) - 1)]
    return [first, *(round(first * (1 - s) + last * s, digits) for s in shares), last]


def grid_points(axes: list[Axis]) -> list[Point]:
    """Every combination of the values of `axes`. The first changes slowest."""
    total = math.prod(len(axis.values) for axis in axes)
    if total > MAX_POINTS:
        raise OptionError(f"the sweep has {total} points and the limit is {MAX_POINTS}")
    return list(product(*(range(len(axis.values)) for axis in axes)))


def nearest_point(axes: list[Axis], declared: dict[str, float]) -> Point:
    """The point of `axes` closest to the values `declared`, each in its param's own unit."""
    gaps = [[abs(v * axis.scale - declared[axis.name]) for v in axis.values] for axis in axes]
    return tuple(row.index(min(row)) for row in gaps)


def parent_point(axes: list[Axis], point: Point, root: Point) -> Point | None:
    """The point of `axes` near `point`, toward `root`, whose result warm-starts it.

    The tree is fixed, so answers do not depend on the number of workers. On a long axis some
    points reach back by up to an eighth of it, which makes branches that run side by side.
    """
    for place in sorted(range(len(axes)), key=lambda place: -len(axes[place].values)):
        if offset := point[place] - root[place]:
            longest = 1 << max((len(axes[place].values) // 8).bit_length() - 1, 0)
            step = min(offset & -offset, longest)
            return (
                *point[:place],
                point[place] - (step if offset > 0 else -step),
                *point[place + 1 :],
            )
    return None
