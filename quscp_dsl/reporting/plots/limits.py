"""Puts a model's path inequalities on the panels of what they limit."""

import numpy as np
import sympy

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.wording import one_line
from quscp_dsl.language.model import Case, Constraint, Model, Norm
from quscp_dsl.language.printing.printer import ModelPrinter
from quscp_dsl.language.walk import symbols_of
from quscp_dsl.reporting.plots.curves import Curves, Panel

LONGEST_SIDE = 26  # letters of a relation's side that a legend shows


def constraint_name(constraint: Constraint, longest: int) -> str:
    """The label or text of `constraint`; its line, if that has over `longest` letters."""
    text = one_line(constraint.label or constraint.text.removeprefix("require"))
    return text if len(text) <= longest else f"line {constraint.location.line}"


class _Placer:
    def __init__(self, curves: Curves, model: Model) -> None:
        self.curves, self.printer = curves, ModelPrinter(model)
        self.controls = {symbol for each in model.controls for symbol in each.symbols}
        self.moving = self.controls | {symbol for each in model.states for symbol in each.symbols}

    def place(self, constraint: Constraint, case: Case) -> bool:
        """Is the case now shown on some panel?"""
        label, relation = constraint_name(constraint, 20), case.relation
        shown, in_force = False, self.curves.in_force(constraint, case)
        for limited, limit in ((relation.left, relation.right), (relation.right, relation.left)):
            if symbols_of(limited) & self.moving and not symbols_of(limit) & self.controls:
                for panel in self.curves.panels:
                    found = self._limits_on(panel, limited, limit)
                    panel.limits += [
                        (label, in_force * values / panel.unit.factor) for values in found
                    ]
                    shown |= bool(found)
            if shown:
                break
        return shown

    def _limits_on(self, panel: Panel, limited: sympy.Expr, limit: sympy.Expr) -> list[Array]:
        parts = panel.expressions
        if isinstance(limited, Norm):
            if len(limited.args) == 1 and limited.args[0] in parts:
                return list(self.curves.evaluate([limit, -limit]))
            if panel.group != "outputs" and len(panel.lines) > 1 and {*limited.args} == {*parts}:
                size = self.curves.evaluate([limited])[0] / panel.unit.factor
                panel.lines.append((f"norm({panel.name})", size))
                panel.expressions += (limited,)
                parts = panel.expressions
        for part in parts:
            if part == limited:
                return list(self.curves.evaluate([limit]))
            # An output that is a multiple of what is limited, as thrust is of acceleration.
            if panel.group == "outputs":
                factor = part / limited
                if not symbols_of(factor) & (self.controls | symbols_of(limited) & self.moving):
                    return list(self.curves.evaluate([limit * factor]))
        return []

    def own_panel(self, constraint: Constraint, cases: list[Case]) -> Panel:
        """Both sides of relations that limit nothing else on show."""
        unit = cases[0].relation.unit
        panel = Panel(constraint_name(constraint, 36), "constraints", unit, [])
        names: dict[sympy.Expr, str] = {}
        case_of: dict[sympy.Expr, Case] = {}
        for case in cases:
            if (relation := case.relation).unit == unit:
                case_of |= dict.fromkeys((relation.left, relation.right), case)
                words = ("limit", "value") if relation.flipped else ("value", "limit")
                names |= zip((relation.left, relation.right), words, strict=True)
        sides = self.curves.evaluate(list(names)) / unit.factor
        for (side, word), values in zip(names.items(), sides, strict=True):
            if symbols_of(side) & self.moving:
                text = self.printer.text(side)
                panel.lines.append((text if len(text) <= LONGEST_SIDE else word, values))
            else:
                in_force = self.curves.in_force(constraint, case_of[side])
                panel.limits.append(("limit", values * in_force))
        if len(panel.lines) == 1:
            panel.lines = [("", panel.lines[0][1])]
        return panel


def add_path_limits(curves: Curves) -> None:
    """Add limit lines to the panels of `curves`, and a panel for each that fits on none."""
    if curves.model is None:
        return
    placer = _Placer(curves, curves.model)
    added = []
    for constraint in curves.model.constraints:
        unplaced = [
            case
            for case in constraint.cases
            if case.relation.sense == "<="
            and symbols_of(case.relation.left, case.relation.right) & placer.moving
            and not placer.place(constraint, case)
        ]
        if unplaced:
            added.append(placer.own_panel(constraint, unplaced))
    curves.panels += [panel for panel in added if np.isfinite(panel.lines[0][1]).any()]
