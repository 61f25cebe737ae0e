"""Read bodies from a SPICE kernel (an SPK file) into the text of `sampled.py`.

SpiceyPy evaluates the kernel's segments, so every type that the SPICE toolkit knows is read. The
file is never loaded into the toolkit's shared pool, which the user's own program may be using.
"""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cache_files import entry_for, read_entry, source_digest, write_entry
from quscp_dsl.language.ephemeris import de421
from quscp_dsl.language.ephemeris.sampled import POINTS, SHARES, as_text, hermite
from quscp_dsl.language.ephemeris.settings import SAMPLING
from quscp_dsl.language.syntax.text import Fault, shortened

_MARKS = (b"DAF/SPK", b"NAIF/DAF")  # how a binary SPK file begins
_SUN, _BARYCENTRE, _ECLIPTIC = 10, 0, "ECLIPJ2000"
# The NAIF numbers of what DE421 has. From Mars outwards, those are the systems' barycentres.
_IN_DE421 = {
    **dict(enumerate(("mercury", "venus", "emb", "mars", "jupiter", "saturn", "uranus"), 1)),
    **{8: "neptune", 9: "pluto", _SUN: "sun"},
    **{199: "mercury", 299: "venus", 399: "earth", 301: "moon"},
}


class _Segment(NamedTuple):
    target: int
    centre: int
    first: float
    last: float
    descriptor: Array


def kernel_text(path: Path, names: Sequence[str]) -> str:
    """The sections of the bodies that the model calls `names`. They are cached by content."""
    with path.open("rb") as stream:
        if not stream.read(8).startswith(_MARKS):
            raise Fault("this is not a binary SPK file, such as Horizons gives for a small body")
        stream.seek(0)
        digest = hashlib.file_digest(stream, "sha256").digest()
    entry = entry_for((source_digest("language"), digest, list(names)), ".bodies")
    if (saved := read_entry(entry)) is not None:
        return saved.decode()
    text = _read(path, names)
    write_entry(entry, text.encode())
    return text


def _read(path: Path, names: Sequence[str]) -> str:
    try:
        import spiceypy
    except ImportError:
        raise Fault(
            "reading a SPICE kernel needs the extra 'spice': run `pip install spiceypy`"
        ) from None
    try:
        handle = spiceypy.dafopr(str(path))
        try:
            kernel = _Kernel(spiceypy, handle)
            return "".join(as_text(name, *kernel.samples(name)) for name in names)
        finally:
            spiceypy.dafcls(handle)
    except spiceypy.SpiceyError as error:
        raise Fault(f"SPICE cannot read it: {error.short} {error.long[:200]}") from None


class _Kernel:
    """An open SPK file. As in SPICE, a later segment takes the place of an earlier one."""

    def __init__(self, spice: Any, handle: int) -> None:
        self._spice, self._handle = spice, handle
        self._segments: dict[int, list[_Segment]] = {}
        self._rotations: dict[int, Array] = {}
        spice.dafbfs(handle)
        while spice.daffna():
            descriptor = np.array(spice.dafgs()[:5])
            target, centre, _, _, first, last, _, _ = spice.spkuds(descriptor)
            segment = _Segment(target, centre, first, last, descriptor)
            self._segments.setdefault(target, []).insert(0, segment)

    def samples(self, name: str) -> tuple[Array, Array]:
        """Dates and states of the body, as `sampled.py` wants them."""
        target = self._target(name)
        return _sampled(lambda times: self._states(target, times), *self._span(target, ()))

    def _target(self, name: str) -> int:
        """The one that SPICE or its number names so, or else the only one that is no centre."""
        with self._spice.no_found_check():
            code, is_known = self._spice.bodn2c(name.replace("_", " ")[:36])
        for target in self._segments:
            # Horizons now numbers asteroid N as 20000000 + N, and formerly as 2000000 + N.
            is_meant = is_known and target in (code, code + 18_000_000)
            if is_meant or name.endswith(f"_{abs(target)}"):
                return target
        centres = {it.centre for own in self._segments.values() for it in own}
        outermost = self._segments.keys() - centres
        candidates = sorted(outermost - _IN_DE421.keys() or outermost)
        if len(candidates) == 1:
            return candidates[0]
        if not candidates:
            raise Fault("it holds no body")
        raise Fault(
            f"it holds the bodies {shortened(', '.join(map(str, candidates)))}, and none is called "
            f"'{shortened(name)}'; end the name with the number, as in {name}_{abs(candidates[0])}"
        )

    def _span(self, target: int, chain: tuple[int, ...]) -> tuple[float, float]:
        """The longest stretch without a gap in which the target's heliocentric state is known."""
        if target in chain:
            raise Fault(f"its body {target} is given relative to itself")
        if chain and self._is_outside(target):
            return (-np.inf, np.inf) if target == _SUN else (de421.SPAN[0], de421.SPAN[1] - 1)
        if target not in self._segments:
            raise Fault(
                f"its body {chain[-1]} is given relative to {target}, which neither the kernel "
                f"nor {de421.NAME} has"
            )
        own = self._segments[target]
        of_centres = {it: self._span(it, (*chain, target)) for it in {it.centre for it in own}}
        covered = (np.clip([it.first, it.last], *of_centres[it.centre]).tolist() for it in own)
        stretches: list[list[float]] = []
        for first, last in sorted(covered):
            if stretches and first <= stretches[-1][1]:
                stretches[-1][1] = max(stretches[-1][1], last)
            else:
                stretches.append([first, last])
        first, last = max(stretches, key=lambda it: it[1] - it[0])
        if not last - first >= SAMPLING.shortest_cell:
            raise Fault(f"it covers no dates at which the centre of its body {target} is known")
        return first, last

    def _is_outside(self, centre: int) -> bool:
        """Whether a centre is taken from DE421, so that the body fits the model's planets."""
        return centre in _IN_DE421 or centre == _BARYCENTRE

    def _states(self, target: int, times: Array, is_centre: bool = False) -> Array:
        """(times, 6): heliocentric, in ecliptic J2000 and SI."""
        if is_centre and self._is_outside(target):
            if target == _BARYCENTRE:
                return -de421.sun_from_barycentre(times)
            return np.hstack([de421.body_state(_IN_DE421[target], times, k) for k in (0, 1)])
        states, is_open = np.zeros((len(times), 6)), np.ones(len(times), dtype=bool)
        for segment in self._segments[target]:
            own = np.flatnonzero(is_open & (segment.first <= times) & (times <= segment.last))
            for index in own:
                frame, state, _ = self._spice.spkpvn(self._handle, segment.descriptor, times[index])
                states[index] = 1e3 * self._rotation(frame) @ state
            if len(own):
                states[own] += self._states(segment.centre, times[own], is_centre=True)
            is_open[own] = False
        return states

    def _rotation(self, frame: int) -> Array:
        """(6, 6) from one of the inertial frames that SPICE knows to ecliptic J2000."""
        if frame not in self._rotations:
            turn = self._spice.irfrot(frame, self._spice.irfnum(_ECLIPTIC))
            self._rotations[frame] = np.kron(np.eye(2), turn)
        return self._rotations[frame]


def _sampled(states_at: Callable[[Array], Array], first: float, last: float) -> tuple[Array, Array]:
    """Cells are halved until their polynomials meet the kernel midway between their points."""
    count = int(np.clip(np.ceil((last - first) / SAMPLING.longest_cell), 1, SAMPLING.most_cells))
    edges, fine = np.linspace(first, last, count + 1), np.linspace(0, 1, 2 * POINTS - 1)
    pending, kept = np.column_stack([edges[:-1], edges[1:]]), []

    def at(cells: Array, shares: Array) -> tuple[Array, Array]:
        times = np.clip(cells[:, :1] * (1 - shares) + cells[:, 1:] * shares, first, last)
        return times, states_at(times.ravel()).reshape(*times.shape, 6)

    while len(pending):
        if count > SAMPLING.most_cells:
            raise Fault(
                f"following its body within {SAMPLING.tolerance:g} m takes more than "
                f"{SAMPLING.most_cells:,} pieces; make a kernel for a shorter span of dates"
            )
        (times, states), lengths = at(pending, SHARES), np.diff(pending)[:, 0]
        if not np.isfinite(states).all():
            raise Fault("it gives a state that is not finite")
        fitted = fine[1::2, None] ** np.arange(2 * POINTS) @ hermite(states, lengths)
        errors = np.linalg.norm(fitted - at(pending, fine[1::2])[1][..., :3], axis=2).max(axis=1)
        is_done = (errors <= SAMPLING.tolerance) | (lengths < 2 * SAMPLING.shortest_cell)
        kept.append(np.dstack([times, states])[is_done].reshape(-1, 7))
        starts, ends = pending[~is_done].T
        middles = (starts + ends) / 2
        pending = np.column_stack([np.append(starts, middles), np.append(middles, ends)])
        count += len(middles)
    rows = np.vstack(kept)
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    return rows[:, 0], rows[:, 1:]
