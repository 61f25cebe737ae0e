"""List how a model's phases are linked, so that no link is made or missed in silence."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from quscp_dsl.language.model import Model, Phase
from quscp_dsl.language.walk import symbols_of


def links(model: Model) -> list[dict[str, Any]]:
    """Each has its `phases`, its `kind`, the `names` of its states, and any `text`.

    The kinds are "continuous", "jump", "freed", "flyby", "ends" and "begins" between successive
    phases, and "constraint" for a line that uses the ends or durations of several.
    """
    found = [
        {"phases": [before.name, after.name], "kind": kind, "names": names, "text": text}
        for before, after in pairwise(model.phases)
        for kind, names, text in _between(model, before, after)
        if names
    ]
    return found + [
        {"phases": phases, "kind": "constraint", "names": [], "text": text}
        for text, phases in _ties(model).items()
    ]


def _between(
    model: Model, before: Phase, after: Phase
) -> Iterator[tuple[str, list[str], str | None]]:
    earlier, later = ([state.name for state in phase.states] for phase in (before, after))
    jumped = {jump.state for jump in after.jumps}
    carried = [name for name in later if name in earlier and name not in jumped]
    yield "continuous", [model.time.name, *carried], None
    turned = symbols_of(*(flyby.turn for flyby in after.flybys))
    lines: dict[tuple[str, str], list[str]] = {}
    for jump in after.jumps:
        is_flyby = not turned.isdisjoint(after.states[later.index(jump.state)].initial)
        kind = "flyby" if is_flyby else "jump" if jump.values else "freed"
        lines.setdefault((kind, jump.text), []).append(jump.state)
    yield from ((kind, names, text) for (kind, text), names in lines.items())
    yield "ends", [name for name in earlier if name not in later], None
    yield "begins", [name for name in later if name not in earlier and name not in jumped], None


def added_lines(model: Model) -> set[int]:
    """The `phase` and `jump` lines, whose constraints the model's author did not write."""
    jumps = {jump.location.line for phase in model.phases for jump in phase.jumps}
    return jumps | {phase.location.line for phase in model.phases}


def _ties(model: Model) -> dict[str, list[str]]:
    """The phases that each line ties together."""
    ends = {
        symbol: phase.name
        for phase in model.phases
        for variable in (*phase.states, *phase.controls)
        for symbol in (*variable.initial, *variable.final)
    }
    frees = {phase.free.symbols[0]: phase.name for phase in model.phases if phase.free}
    added = added_lines(model)
    found: dict[str, set[str]] = {}
    for constraint in (it for it in model.constraints if it.location.line not in added):
        used = symbols_of(*(side for it in constraint.relations for side in (it.left, it.right)))
        names = {ends[symbol] for symbol in used & ends.keys()}
        if constraint.phase is not None:
            names.add(model.phases[constraint.phase].name)
        names = names or {frees[symbol] for symbol in used & frees.keys()}
        if len(names) > 1:
            found.setdefault(constraint.text, set()).update(names)
    return {
        text: [phase.name for phase in model.phases if phase.name in names]
        for text, names in found.items()
    }
