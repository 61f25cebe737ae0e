"""An expanded problem as a mixed-integer linear program.

Its variables are the problem's own, y, and these:

- z[k, v] is 1 if the slot k takes the value v. Each coordinate is a sum of those.
- q[k, c] is 1 if a unit or a group takes the combination c on the segment k. Its sums over the
  combinations with one value of one track equal that z.
- e[k, v] is 1 if a run of v begins at the slot k. Counts of switches are sums of those. A least
  dwell is Σ e[k, v] <= z[j, v] over the runs that must still last at j (Rajan and Takriti, 2005).
  A most dwell bounds the sum of z over each window that is too long.
- w[k, c, j] stands for the product q[k, c] y[j]. With l <= y[j] <= u, it obeys l q <= w <= u q and
  Σ over c of w = y[j], which is the convex hull of the alternatives (Balas, 1985).
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.binary import MixedProgram
from quscp_dsl.core.layout import INTEGRAL
from quscp_dsl.engine.discrete.decisions import Decisions, Track
from quscp_dsl.engine.discrete.exact.bounds import propagated_bounds
from quscp_dsl.engine.discrete.exact.expansion import Expanded, Unit
from quscp_dsl.engine.discrete.rules.dwell import Dwell
from quscp_dsl.engine.discrete.rules.logic import Logic
from quscp_dsl.engine.discrete.settings import EXACT


class UnboundedProductError(Exception):
    """A discrete variable multiplies a continuous one that has no usable bounds."""


class Milp:
    """`program` has the same optimum as the problem of `decisions`, which `model` expands.

    Given a point to stay `near`, it is narrower: each variable is also bounded about that point.
    """

    def __init__(
        self,
        decisions: Decisions,
        logic: Logic,
        dwells: list[Dwell],
        model: Expanded,
        near: Array | None = None,
    ) -> None:
        self._decisions, problem = decisions, decisions.problem
        self._program = _Builder()
        bounds, counts = np.array([problem.layout.lower, problem.layout.upper]), decisions.counts
        if near is not None:
            reach = np.where(problem.layout.kinds == INTEGRAL, np.inf, EXACT.outer_reach)
            bounds = bounds.clip(near - reach, near + reach)
        # A count that only an output uses has the range 0 .. 0.
        bounds[:, decisions.variables[counts]] = [[0.0], [np.inf]]
        has_products = any(it.nnz for unit in model.units for it in unit.changes)
        self._bounds = propagated_bounds(decisions, model, bounds) if has_products else bounds
        self._program.variables(*bounds)
        self._takes = {
            id(track): self._program.variables(0.0, allowed, is_integer=True)
            for track, allowed in zip(decisions.tracks, logic.allowed, strict=True)
        }
        self._begins: dict[int, Indices] = {}
        count = len(model.offsets) - 1
        is_equality = np.arange(count) < problem.cones.equalities
        most = np.append(np.where(is_equality, -model.offsets[:-1], np.inf), np.inf)
        self._program.rows(np.append(-model.offsets[:-1], -np.inf), most)
        entries = model.slopes.tocoo()
        self._program.add(entries.row, entries.col, entries.data)
        for unit in model.units:
            self._add_unit(unit)
        self._tie_coordinates()
        for dwell in dwells:
            self._add_dwell(dwell)
        self.program = self._program.built(cost_row=count, offset=float(model.offsets[-1]))

    def decoded(self, solution: Array) -> tuple[Indices, Array]:
        """The schedule of a solution of `program`, and the problem's variables."""
        schedule = np.concatenate([solution[it].argmax(axis=1) for it in self._takes.values()])
        return schedule, solution[: len(self._decisions.problem.scale)]

    def bits(self, schedule: Indices) -> tuple[Indices, Array]:
        """The variables z, and their values for `schedule`."""
        variables = np.concatenate([it.ravel() for it in self._takes.values()])
        own = (np.eye(len(it.values))[schedule[it.slots]].ravel() for it in self._decisions.tracks)
        return variables, np.concatenate(list(own))

    def _add_unit(self, unit: Unit) -> None:
        program, (lower, upper) = self._program, self._bounds
        has_controls = not all(track.variable.is_free for track in unit.tracks)
        segments, places = np.unique(unit.segments * has_controls, return_inverse=True)
        shares = self._combinations(unit.tracks, segments)
        combinations, rows = np.nonzero(unit.constants)
        program.add(rows, shares[places[rows], combinations], unit.constants[combinations, rows])

        entries = [change.tocoo() for change in unit.changes]
        keys = [places[it.row] * len(lower) + it.col for it in entries]
        distinct = np.unique(np.concatenate(keys))
        own_places, variables = np.divmod(distinct, len(lower))
        least, most = lower[variables, None], upper[variables, None]
        if not np.all(np.abs([least, most]) <= EXACT.largest_bound):
            raise UnboundedProductError
        products = program.variables(np.full(shares[own_places].shape, -np.inf), np.inf)
        program.require([(1.0, products), (-least, shares[own_places])], 0.0, np.inf)
        program.require([(1.0, products), (-most, shares[own_places])], -np.inf, 0.0)
        program.require([(-1.0, variables), *((1.0, it) for it in products.T)], 0.0, 0.0)
        for combination, (own, key) in enumerate(zip(entries, keys, strict=True)):
            program.add(own.row, products[np.searchsorted(distinct, key), combination], own.data)

    def _combinations(self, tracks: list[Track], segments: Indices) -> Indices:
        """(segments, combinations): the variables q, which for one track are its z."""
        takes = [self._takes[id(track)][track.slot_at(segments)] for track in tracks]
        if len(takes) == 1:
            return takes[0]
        table = np.array(list(product(*(range(len(track.values)) for track in tracks))))
        shares = self._program.variables(
            np.zeros((len(segments), len(table))), 1.0, is_integer=True
        )
        for own, values in zip(takes, table.T, strict=True):
            for value in range(own.shape[1]):
                terms = ((1.0, it) for it in shares.T[values == value])
                self._program.require([(-1.0, own[:, value]), *terms], 0.0, 0.0)
        return shares

    def _tie_coordinates(self) -> None:
        """Each slot takes one value, and each discrete variable of y is what the z make it."""
        decisions, program = self._decisions, self._program
        coordinates = decisions.variables
        for track in decisions.tracks:
            takes = self._takes[id(track)]
            program.require([(1.0, it) for it in takes.T], 1.0, 1.0)
            self._tie(coordinates[track.columns], takes, track.codes)
        for group in decisions.groups:
            shares = self._combinations(list(group.tracks), group.tracks[0].segments)
            self._tie(coordinates[group.columns], shares, group.codes)
        counts = zip(decisions.discrete.counts, decisions.counted, strict=True)
        for number, (count, (track, slots)) in enumerate(counts):
            begins = self._run_begins(track)[slots + 1 - track.slots.start]
            row = program.rows(0.0, 0.0)
            program.add(row, begins if count.value is None else begins[:, count.value], 1.0)
            program.add(row, coordinates[decisions.counts][number], -decisions.count_scales[number])
        repeats, sources = decisions.spread.nonzero()
        is_copy = repeats != coordinates[sources]
        copies = [(1.0, repeats[is_copy]), (-1.0, coordinates[sources[is_copy]])]
        program.require(copies, 0.0, 0.0)

    def _tie(self, variables: Indices, shares: Indices, codes: Array) -> None:
        terms = ((code, own[:, None]) for code, own in zip(codes, shares.T, strict=True))
        self._program.require([(-1.0, variables.reshape(len(shares), -1)), *terms], 0.0, 0.0)

    def _run_begins(self, track: Track) -> Indices:
        """(slots, choices): the variables e. Those of the first slot are its z."""
        if id(track) not in self._begins:
            program, takes = self._program, self._takes[id(track)]
            begins = program.variables(np.zeros(takes[1:].shape), 1.0, is_integer=True)
            program.require([(1.0, begins), (-1.0, takes[1:]), (1.0, takes[:-1])], 0.0, np.inf)
            program.require([(1.0, begins), (-1.0, takes[1:])], -np.inf, 0.0)
            program.require([(1.0, begins), (1.0, takes[:-1])], -np.inf, 1.0)
            self._begins[id(track)] = np.vstack([takes[:1], begins])
        return self._begins[id(track)]

    def _add_dwell(self, dwell: Dwell) -> None:
        program, track, slots = self._program, dwell.track, np.arange(len(dwell.ends))
        own = slots + dwell.slots.start - track.slots.start
        values = slice(None) if dwell.value is None else [dwell.value]
        takes = self._takes[id(track)][own][:, values]
        if dwell.rule.is_least:
            begins = np.vstack([takes[:1], self._run_begins(track)[own[1:]][:, values]])
            first, later = np.nonzero((slots[:, None] <= slots) & (slots < dwell.ends[:, None]))
            rows = program.require([(-1.0, takes)], -np.inf, 0.0)
            program.add(rows[later], begins[first], 1.0)
        else:
            is_cut = dwell.ends == len(slots)
            most = np.where(is_cut, np.inf, dwell.ends - slots)[:, None]
            rows = program.rows(np.full(takes.shape, -np.inf), most)
            first, later = np.nonzero((slots[:, None] <= slots) & (slots <= dwell.ends[:, None]))
            program.add(rows[first], takes[later], 1.0)


class _Builder:
    """A program that grows by arrays of variables and rows. All arguments broadcast."""

    def __init__(self) -> None:
        self._columns, self._rows = np.zeros((3, 0)), np.zeros((2, 0))
        self._entries: list[Array] = []

    def variables(self, lower: ArrayLike, upper: ArrayLike, is_integer: bool = False) -> Indices:
        added, first = np.array(np.broadcast_arrays(lower, upper, is_integer)), len(self._columns.T)
        self._columns = np.hstack([self._columns, added.reshape(3, -1)])
        return np.arange(first, len(self._columns.T)).reshape(added.shape[1:])

    def rows(self, least: ArrayLike, most: ArrayLike) -> Indices:
        added, first = np.array(np.broadcast_arrays(least, most)), len(self._rows.T)
        self._rows = np.hstack([self._rows, added.reshape(2, -1)])
        return np.arange(first, len(self._rows.T)).reshape(added.shape[1:])

    def add(self, rows: ArrayLike, variables: ArrayLike, slopes: ArrayLike) -> None:
        self._entries.append(np.reshape(np.broadcast_arrays(rows, variables, slopes), (3, -1)))

    def require(
        self, terms: Sequence[tuple[ArrayLike, Indices]], least: float, most: float
    ) -> Indices:
        """New rows `least <= Σ slope * variable <= most`, from terms of (slopes, variables)."""
        rows = self.rows(np.full(terms[0][1].shape, least), most)
        for slopes, variables in terms:
            self.add(rows, variables, slopes)
        return rows

    def built(self, cost_row: int, offset: float) -> MixedProgram:
        rows, columns, slopes = np.hstack(self._entries)
        places, shape = (rows.astype(np.intp), columns.astype(np.intp)), len(self._rows.T)
        matrix = sparse.csr_array((slopes, places), (shape, len(self._columns.T)))
        matrix.eliminate_zeros()
        (lower, upper, is_integer), (least, most) = self._columns, self._rows
        cost = matrix[[cost_row]].toarray()[0]
        return MixedProgram(cost, offset, matrix, least, most, lower, upper, is_integer > 0)
