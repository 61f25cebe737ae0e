"""A result's position and velocity in km, in EME2000, and the body at their origin."""

import re
import unicodedata
from itertools import starmap

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import FileError, OptionError
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.ephemeris.de421 import BODIES, TO_ECLIPTIC, body_named, gm
from quscp_dsl.language.setting import parse_setting
from quscp_dsl.results.dense import sample
from quscp_dsl.results.record import Record
from quscp_dsl.results.timeline import calendar_of, phase_nodes

FRAMES = ("ecliptic", "equatorial")
_UNITS = (Unit("km", 1e3, "m"),) * 3 + (Unit("km/s", 1e3, "m/s"),) * 3
_BARYCENTRES = ("jupiter", "saturn", "uranus", "neptune", "pluto")  # far from the planet's centre
_SOLAR_PULL = (0.5, 2.0)  # of the Sun's gravity; no other body's comes near
_STEP = 1e-3  # of a segment, for the acceleration


class Craft:
    """The first motion of `result`.

    Args:
        result: With dates and a position in three dimensions.
        centre: The body at the origin, where the model does not show it.
        frame: Likewise its axes, one of `FRAMES`.

    Attributes:
        centre: As an OEM names it.
        cautions: What had to be assumed.
    """

    def __init__(self, result: Record, centre: str | None, frame: str | None) -> None:
        calendar = calendar_of(result)
        if calendar is None:
            raise OptionError(
                "an OEM needs calendar dates, and this model's time has none; start it at a "
                'date, as in `time t [day] from date("2030-01-01") to date("2030-09-01")`'
            )
        motions = [it for it in result.data["dates"]["motions"] if len(it["position"]) == 3]
        if not motions:
            raise OptionError(
                "an OEM needs a position in three dimensions, and this model has none: that is "
                "a state such as `r[3] [km]` whose rate is another state, as in `r' = v`"
            )
        self.result, self.calendar, self.cautions = result, calendar, list[str]()
        self._names = [*motions[0]["position"], *motions[0]["velocity"]]
        try:
            self._factors = list(starmap(self._factor, zip(self._names, _UNITS, strict=True)))
            self._at_nodes = self._columns(result.states)
        except (LookupError, ValueError, OptionError):
            raise FileError("this result lacks the states that it names as its position") from None
        if len(motions) > 1:
            self.cautions.append(f"Of several positions, that of {self._names[0]} is written.")
        self.centre, frame = self._origin(motions[0].get("centre"), centre, frame)
        self._turn = np.kron(np.eye(2), TO_ECLIPTIC if frame == "ecliptic" else np.eye(3))

    def nodes(self, chosen: slice) -> Array:
        """(nodes, 6) at the `chosen` nodes."""
        return self._at_nodes[chosen] @ self._turn

    def at(self, times: Array, phase: str | None) -> Array:
        """(times, 6) at `times` of the result, which lie in `phase`."""
        return self._sampled(times, phase) @ self._turn

    def _sampled(self, times: Array, phase: str | None) -> Array:
        return self._columns(sample(self.result, times, phase)["states"])

    def _factor(self, name: str, wanted: Unit) -> float:
        unit = self.result.data["states"][name.partition("[")[0]]["unit"]
        return parse_setting(name, f"1 [{unit}]", wanted, 1)[0] / wanted.factor

    def _columns(self, states: dict[str, Array]) -> Array:
        parts = (name.removesuffix("]").partition("[") for name in self._names)
        columns = [states[name][:, int(at)] if at else states[name] for name, _, at in parts]
        return np.stack(columns, axis=1) * self._factors

    def _origin(self, known: str | None, centre: str | None, frame: str | None) -> tuple[str, str]:
        """The centre's name in an OEM, and the frame. Nothing is guessed without a caution."""
        if frame not in (None, *FRAMES):
            raise OptionError(f"the frame is {' or '.join(FRAMES)}, not {frame!r}")
        try:
            centre = None if centre is None else body_named(centre)
        except ValueError as error:
            raise OptionError(str(error)) from None
        if known:
            if centre not in (None, known) or frame == "equatorial":
                raise OptionError(
                    f"the model compares its position with the ephemeris, so its centre is {known} "
                    "and its frame is ecliptic; leave out --centre and --frame"
                )
            if known not in BODIES and known in self.result.data["dates"]["bodies"]:
                return plain_name(known.removeprefix("own ")).upper() or "UNKNOWN", "ecliptic"
            return _centre_name(known) + " BARYCENTER" * (known in _BARYCENTRES), "ecliptic"
        centre = centre or ("sun" if self._is_about_the_sun() else None)
        if centre == "sun" and frame is None:
            frame = "ecliptic"
            self.cautions.append(
                "The position is about the Sun, and is taken to be in ecliptic J2000; give --frame "
                "to say which it is in."
            )
        if centre is None or frame is None:
            raise OptionError(
                "the model does not show the origin and axes of its position; give both, as in "
                "--centre earth --frame equatorial (or --frame ecliptic)"
            )
        return _centre_name(centre), frame

    def _is_about_the_sun(self) -> bool:
        """Whether the acceleration towards the origin is, for the most part, the Sun's gravity."""
        pulls: list[float] = []
        phases: dict[str, slice] = phase_nodes(self.result) or {"": slice(None)}
        for name, nodes in phases.items():
            times = self.result.time[nodes]
            starts, steps = (times[:-1] + times[1:]) / 2, _STEP * np.diff(times)
            here, ahead = (self._sampled(it, name or None) for it in (starts, starts + steps))
            inward = -((ahead - here)[:, 3:] * here[:, :3]).sum(axis=1)
            own = inward * np.linalg.norm(here[:, :3], axis=1) / (steps * self.calendar.unit)
            pulls += list(own[np.isfinite(own)])
        share = np.median(pulls or [0.0]) * 1e9 / gm("sun")
        return bool(_SOLAR_PULL[0] < share < _SOLAR_PULL[1])


def plain_name(text: str) -> str:
    """A user's name as a value that every reader takes for just that."""
    letters = unicodedata.normalize("NFKD", text[:200]).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9-]+", "_", letters).strip("_")[:60]


def _centre_name(body: str) -> str:
    try:
        return "EARTH BARYCENTER" if body == "emb" else body_named(body).upper()
    except ValueError as error:
        raise FileError(f"this result names a centre that is unknown: {error}") from None
