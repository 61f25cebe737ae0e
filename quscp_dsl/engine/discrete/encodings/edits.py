"""A bit for each of many legal changes to one schedule.

A single flip of the direct encoding changes the states for the rest of the span, so its good
schedules lie far apart. Moving a switch, or a whole run, changes them little. In these bits the
better schedules are near, and the sampler chooses which changes to make together.

Two edits of one slot are penalised as not one-hot, and two that break a dwell together as that.
Each edit adds a known number of switches, so a limit on those is a square with slack bits.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.binary import BinaryProblem, Rule
from quscp_dsl.engine.discrete.encodings.choice import chosen_edits
from quscp_dsl.engine.discrete.encodings.moves import moves
from quscp_dsl.engine.discrete.encodings.neighbourhood import Encoded, Neighbourhood
from quscp_dsl.engine.discrete.model.quadratic import log_uniform
from quscp_dsl.engine.discrete.rules.dwell import obeys
from quscp_dsl.engine.discrete.settings import ENCODING

_SLACK_BITS = 3  # for each limit on switches
_NAMED_VALUES = 8


def encode_edits(around: Neighbourhood, others: list[Indices], most_bits: int) -> Encoded | None:
    """For the most promising edits that fit. None if the centre has no legal edit.

    `others` are good schedules, from which an edit may take a stretch.
    """
    decisions, centre = around.decisions, around.centre
    if not len(edits := legal_edits(around, others)):
        return None
    origin = decisions.coordinates(centre[None])[0]
    directions = sparse.csr_array(decisions.coordinates(edits) - origin)
    limits = int(around.logic.of_counts.sum())
    slack_bits = min(_SLACK_BITS, most_bits // 4 // max(limits, 1))
    kept, constant, gradient, hessian = chosen_edits(
        around, origin, directions, most_bits - slack_bits * limits
    )
    edits, directions = edits[kept], directions[kept]
    gradient = gradient + around.perturbation(hessian)

    # A clashing pair's price exceeds the most that either edit can gain, alone or among others.
    curvatures = np.abs(hessian.diagonal())
    gains = (-gradient - hessian.diagonal() / 2).clip(min=0)
    gains += np.sqrt(curvatures * np.minimum(curvatures, around.height)) / 2 + around.height / 10
    prices = around.stiffness * (gains + gains[:, None]) - hessian.clip(max=0)
    overlap, breaks_dwell = clashes(around, edits)
    logic = around.logic_rule(origin, directions, np.abs(gradient + hessian.diagonal() / 2))
    for rule in logic:
        # An edit that mends another's breach earns its penalty back. Overlapping ones may not.
        rule.hessian[overlap] = rule.hessian[overlap].clip(min=0)
        earned = rule.weight * -rule.hessian.clip(max=0)
        prices += np.sqrt(earned) @ np.sqrt(earned)
    rules = _pair_rule("one_hot", overlap, prices)
    rules += [*_pair_rule("dwell", breaks_dwell, prices), *logic]
    rules += around.limit_rule(origin, directions)
    problem = BinaryProblem(edit_names(around, edits), hessian, gradient, constant, tuple(rules))
    for row in np.flatnonzero(around.logic.of_counts).tolist():
        problem = _with_switch_limit(around, problem, row, origin, directions, slack_bits)
    return Encoded(problem, decoder(centre, edits))


def legal_edits(around: Neighbourhood, others: list[Indices]) -> Indices:
    """(edits, slots): the schedules one edit from the centre that obey the dwells."""
    edits = moves(around, others)
    return edits[around.logic.allows(edits) & obeys(around.dwells, edits)]


def clashes(around: Neighbourhood, edits: Indices) -> tuple[Mask, Mask]:
    """(edits, edits): the pairs that overlap, and the others that break a dwell together."""
    decisions, changed = around.decisions, edits != around.centre
    touched = changed.copy()
    for group in decisions.groups:
        touched[:, group.slots()] = changed[:, group.slots()].any(axis=1, keepdims=True)
    # A count of switches is the sum of the edits' own only if they do not touch.
    overlap = _meet(touched, _widened(touched, int(bool(decisions.counted))))
    return overlap, _break_dwell(around, edits, ~overlap)


def edit_names(around: Neighbourhood, edits: Indices) -> tuple[str, ...]:
    """Such as `w@12..14 = 1 1 0`: the values that each edit gives to those segments."""
    return tuple(_name(around, edit) for edit in edits)


def decoder(centre: Indices, edits: Indices) -> Callable[[Mask], Indices]:
    """From (reads, bits) to the schedules of those reads in which no two edits overlap."""
    changed = edits != centre

    def decode(bits: Mask) -> Indices:
        chosen = bits[:, : len(edits)].astype(float)
        is_valid = (chosen @ changed <= 1).all(axis=1)
        return centre + (chosen[is_valid] @ (edits - centre)).astype(np.intp)

    return decode


def _widened(changed: Mask, reach: int) -> Mask:
    totals = np.cumsum(np.pad(changed, ((0, 0), (reach + 1, reach))), axis=1)
    return totals[:, 2 * reach + 1 :] > totals[:, : changed.shape[1]]


def _meet(first: Mask, second: Mask) -> Mask:
    """(edits, edits): which two different edits have a slot in common."""
    meet = first.astype(np.float32) @ second.T.astype(np.float32) > 0
    np.fill_diagonal(meet, False)
    return meet


def _break_dwell(around: Neighbourhood, edits: Indices, are_apart: Mask) -> Mask:
    found, changed = np.zeros_like(are_apart), edits != around.centre
    if around.dwells:
        are_near = _meet(changed, _widened(changed, max(it.reach for it in around.dwells)))
        first, second = np.nonzero(np.triu(are_near & are_apart))
        both = np.where(changed[first], edits[first], edits[second])
        found[first, second] = found[second, first] = ~obeys(around.dwells, both)
    return found


def _pair_rule(label: str, pairs: Mask, prices: Array) -> list[Rule]:
    if not pairs.any():
        return []
    weight = float(prices[pairs].min())
    return [Rule(label, weight, pairs * prices / weight, np.zeros(len(pairs)))]


def _with_switch_limit(
    around: Neighbourhood,
    problem: BinaryProblem,
    row: int,
    origin: Array,
    directions: sparse.csr_array,
    slack_bits: int,
) -> BinaryProblem:
    """`problem` with (room + Σ b change - slack)², for one row of the logic."""
    logic, decisions = around.logic, around.decisions
    slopes = logic.matrix[[row]].toarray()[0]
    unit = np.abs(slopes[decisions.counts] / decisions.count_scales).max()
    if not unit:
        return problem
    room, changes = (logic.offsets[row] + slopes @ origin) / unit, directions @ slopes / unit
    if room + changes.clip(max=0).sum() > -1e-9 or not changes.any():
        return problem
    room = np.floor(room + 1e-9)
    steps = 2.0 ** np.arange(slack_bits)
    if room > steps.sum():  # far from the limit, the samples are only checked
        return problem
    terms = np.concatenate([changes, np.zeros(len(problem.names) - len(changes)), -steps])
    number = 1 + sum(rule.label.startswith("switches") for rule in problem.rules)
    weight = around.stiffness * around.height * log_uniform(around.random, *ENCODING.slack_weights)
    label = "switches" + f"_{number}" * (number > 1)
    limit = Rule(label, weight, 2 * np.outer(terms, terms), 2 * room * terms, room**2)
    grown = (0, slack_bits)
    rules = (
        replace(it, hessian=np.pad(it.hessian, grown), gradient=np.pad(it.gradient, grown))
        for it in problem.rules
    )
    return BinaryProblem(
        (*problem.names, *(f"{step:g} to spare in {label}" for step in steps)),
        np.pad(problem.hessian, grown),
        np.pad(problem.gradient, grown),
        problem.constant,
        (*rules, limit),
    )


def _name(around: Neighbourhood, edit: Indices) -> str:
    parts = []
    for track in around.decisions.tracks:
        own = edit[track.slots]
        if len(changed := np.flatnonzero(own != around.centre[track.slots])):
            values = [f"{value:g}" for value in track.values[own[changed[0] : changed[-1] + 1]]]
            values[_NAMED_VALUES:] = [".."] * (len(values) > _NAMED_VALUES)
            begin, end = track.segments[changed[[0, -1]]]
            where = "" if track.variable.is_free else f"@{begin}" + f"..{end}" * bool(end > begin)
            parts.append(f"{track.variable.name}{where} = {' '.join(values)}")
    return ", ".join(parts)
