"""A bit for each two-valued decision, and one-hot bits for the others.

It reaches every schedule of its slots in one call, and each rule is a penalty of its own:

- **One-hot**: (Σ b - 1)². The model is first projected onto the plane where that is zero.
- **A least dwell** of all values: (a[k] - a[k-1]) (a[k] - a[j]) for each value's indicator a and
  each j within a dwell of k. That is 1 just when a switch is undone too soon. For the runs of one
  value, a further bit marks where one begins.
- **A most dwell**: further bits carry the product of a over the starts and ends of blocks, and
  every window that is too long is one end and one start.
- **Switches** are quadratic in the bits, so a limit on them cannot be squared. It gets a price.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.binary import BinaryProblem, Rule
from quscp_dsl.engine.discrete.decisions import Track
from quscp_dsl.engine.discrete.encodings.literals import FALSE, TRUE, Bits, Polynomial
from quscp_dsl.engine.discrete.encodings.neighbourhood import Encoded, Neighbourhood
from quscp_dsl.engine.discrete.model.quadratic import log_uniform
from quscp_dsl.engine.discrete.rules.dwell import Dwell
from quscp_dsl.engine.discrete.settings import ENCODING


def encode_directly(around: Neighbourhood, most_bits: int) -> Encoded | None:
    """The QUBO of as many slots as fit, the most unsettled first. None if no slot fits."""
    order = _by_priority(around)
    count = min(len(order), most_bits)
    while count:
        encoder = _Encoder(around, order[:count])
        if (size := len(encoder.bits.names)) <= most_bits:
            return encoder.encoded() if size else None
        count = min(count - 1, count * most_bits // size + 1)
    return None


def _by_priority(around: Neighbourhood) -> Indices:
    """The open slots, by their distance from an unsettled one and from one drawn at random."""
    segments, random = around.decisions.segment_of, around.random
    unsettled = np.unique(segments[around.unsettled & around.open & (segments >= 0)])
    is_open = around.open.copy()
    for group in around.decisions.groups:  # shared weights are affine in one track at a time
        is_open[np.delete(group.slots(), random.integers(len(group.tracks)), axis=0)] = False
    slots = np.flatnonzero(is_open)
    if not len(unsettled):
        return random.permutation(slots)
    own = segments[slots]
    distances = np.abs(own[:, None] - unsettled).min(axis=1)
    distances = distances + random.uniform(0, 1) * np.abs(own - random.choice(unsettled))
    return slots[np.argsort(np.where(own < 0, -1, distances), kind="stable")]


class _Encoder:
    def __init__(self, around: Neighbourhood, slots: Indices) -> None:
        self._around, self.bits = around, Bits()
        decisions = around.decisions
        self._groups: list[Indices] = []  # of one-hot literals
        # For each track, (slots, choices): the literal that says that a slot takes a value.
        self._takes = [
            self._literals(track, allowed, slots)
            for track, allowed in zip(decisions.tracks, around.logic.allowed, strict=True)
        ]
        self._dwell = Polynomial(self.bits)
        for dwell in around.dwells:
            first = dwell.slots.start - dwell.track.slots.start
            takes = self._takes[dwell.rule.variable][first : first + len(dwell.ends)]
            (self._add_least if dwell.rule.is_least else self._add_most)(dwell, takes)

    def encoded(self) -> Encoded:
        around, decisions = self._around, self._around.decisions
        origin, directions = self._coordinates(projected=True)
        constant, gradient, hessian = around.along(origin, directions)
        gradient = gradient + around.perturbation(hessian)
        sizes = np.abs(gradient) + np.abs(hessian.diagonal()) / 2
        weight = around.height * log_uniform(around.random, *ENCODING.rule_weights)
        rules = [
            *self._one_hot(sizes, weight),
            *self._dwell.rule("dwell", around.stiffness * weight),
        ]
        rules += around.logic_rule(*self._coordinates(projected=False), sizes)
        counts = list(self._counts())
        if counts:
            rules += self._switch_rules(counts)
            slopes = around.model.gradient[-len(counts) :] / decisions.count_scales
            starts = decisions.switches(around.centre[None])[0]
            for slope, start, (of_pairs, of_bits, fixed) in zip(
                slopes, starts, counts, strict=True
            ):
                hessian, gradient = hessian + slope * of_pairs, gradient + slope * of_bits
                constant += slope * (fixed - start)
        names = tuple(self.bits.names)
        return Encoded(
            BinaryProblem(names, hessian, gradient, constant, tuple(rules)), self._decode
        )

    def _literals(self, track: Track, allowed: Mask, slots: Indices) -> Indices:
        centre, variable = self._around.centre[track.slots], track.variable
        takes = np.where(centre[:, None] == np.arange(len(track.values)), TRUE, FALSE)
        for slot in np.intersect1d(slots - track.slots.start, np.arange(len(track))):
            options = np.flatnonzero(allowed[slot])
            if len(options) > ENCODING.nearest_values:
                distances = np.abs(track.values[options] - track.values[centre[slot]])
                options = np.sort(options[np.argsort(distances)[: ENCODING.nearest_values]])
            where = variable.name + ("" if variable.is_free else f"@{track.segments[slot]}")
            names = [f"{where} = {track.values[option]:g}" for option in options]
            if len(options) == 2:
                takes[slot, options] = self.bits.new(names[1]) ^ np.array([1, 0])
            elif len(options) > 2:
                takes[slot, options] = [self.bits.new(name) for name in names]
                self._groups.append(takes[slot, options])
        return takes

    def _coordinates(self, projected: bool) -> tuple[Array, sparse.csr_array]:
        """The coordinates where all bits are 0, and (bits, coordinates): the change by each bit.

        A group with no bit set is at the mean of its values, or unless `projected`, at its first.
        """
        decisions = self._around.decisions
        origin = decisions.coordinates(self._around.centre[None])[0]
        directions = np.zeros((len(self.bits.names), len(origin)))
        for track, takes in zip(decisions.tracks, self._takes, strict=True):
            for slot in np.flatnonzero(takes.max(axis=1) > TRUE).tolist():
                options = np.flatnonzero(takes[slot] > TRUE)
                columns, codes = decisions.options(track, slot, self._around.centre)
                codes, is_pair = codes[options], int(len(options) == 2)
                origin[columns] = codes.mean(axis=0) if projected and not is_pair else codes[0]
                bits = takes[slot, options[is_pair:]] // 2 - 1
                directions[np.ix_(bits, columns)] = codes[is_pair:] - origin[columns]
        return origin, sparse.csr_array(directions)

    def _one_hot(self, sizes: Array, weight: float) -> list[Rule]:
        total = Polynomial(self.bits)
        for group in self._groups:
            share = 1 + sizes[group // 2 - 1].max() / weight
            total.add(group[:, None], group, share)
            total.add(group, TRUE, -2 * share)
            total.add(TRUE, TRUE, share)
        return total.rule("one_hot", self._around.stiffness * weight)

    def _add_least(self, dwell: Dwell, takes: Indices) -> None:
        name, is_open = dwell.track.variable.name, takes.max(axis=1) > TRUE
        for slot, end in enumerate(dwell.ends):
            if end <= slot + 1 or not is_open[max(slot - 1, 0) : end].any():
                continue
            if dwell.value is None:
                own = takes[:, -1:] if takes.shape[1] == 2 else takes
                later = own[slot + 1 : end]
                self._dwell.add_differences(own[slot], own[slot - 1] if slot else later, later)
            else:
                own = takes[:, dwell.value]
                before = own[slot - 1] ^ 1 if slot else TRUE
                label = f"a run of {name} begins @{dwell.nodes[slot]}"
                self._dwell.add(self._dwell.both(own[slot], before, label), own[slot + 1 : end] ^ 1)

    def _add_most(self, dwell: Dwell, takes: Indices) -> None:
        name, count = dwell.track.variable.name, len(takes)
        starts = [0]  # of blocks, each as long as the window that begins with it
        while starts[-1] < count:
            starts.append(min(dwell.ends[starts[-1]] + 1, count))
        for own in takes.T if dwell.value is None else takes.T[[dwell.value]]:
            since, until = own.copy(), own.copy()
            for slot in (it for it in range(1, count) if it not in starts):
                label = f"{name} has stayed @{dwell.nodes[slot]}"
                since[slot] = self._dwell.both(own[slot], since[slot - 1], label)
            for slot in (it for it in reversed(range(count - 1)) if it + 1 not in starts):
                label = f"{name} will stay @{dwell.nodes[slot]}"
                until[slot] = self._dwell.both(own[slot], until[slot + 1], label)
            first = np.flatnonzero(dwell.ends < count)
            self._dwell.add(until[first], since[dwell.ends[first]])

    def _counts(self) -> Iterator[tuple[Array, Array, float]]:
        decisions = self._around.decisions
        for count, (track, slots) in zip(decisions.discrete.counts, decisions.counted, strict=True):
            takes, total = self._takes[count.variable], Polynomial(self.bits)
            own, following = takes[slots - track.slots.start], takes[slots - track.slots.start + 1]
            if count.value is None:  # a switch changes two values' literals
                total.add_differences(own, following, following)
            else:
                total.add(own[:, count.value] ^ 1, following[:, count.value], 2.0)
            hessian, gradient, constant = total.coefficients()
            yield hessian / 2, gradient / 2, constant / 2

    def _switch_rules(self, counts: list[tuple[Array, Array, float]]) -> list[Rule]:
        """A rule for each upper limit on the counts, which puts a price on every switch."""
        around, decisions, logic = self._around, self._around.decisions, self._around.logic
        rules: list[Rule] = []
        for row in np.flatnonzero(logic.of_counts):
            slopes = -logic.matrix[[row]].toarray()[0, decisions.counts] / decisions.count_scales
            if slopes.min() >= 0 < slopes.max():
                most, slopes = logic.offsets[row] / slopes.max(), slopes / slopes.max()
                hessian, gradient, constant = (
                    np.tensordot(slopes, np.array(part), 1) for part in zip(*counts, strict=True)
                )
                price = (
                    around.stiffness
                    * around.height
                    * log_uniform(around.random, *ENCODING.switch_prices)
                )
                label = "switches" + f"_{len(rules) + 1}" * bool(rules)
                rules.append(
                    Rule(label, price / max(most, 1), hessian, gradient, float(constant) - most)
                )
        return rules

    def _decode(self, bits: Mask) -> Indices:
        values = (self.bits.affine() @ np.column_stack([np.ones(len(bits)), bits]).T).T
        chosen = [values[:, takes] for takes in self._takes]
        is_valid = np.all([(own.sum(axis=2) == 1).all(axis=1) for own in chosen], axis=0)
        return np.hstack([own.argmax(axis=2) for own in chosen])[is_valid]
