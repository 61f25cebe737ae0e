"""A model's equations as a LaTeX document, and their first derivatives as text."""

from collections.abc import Iterable
from typing import Any

import sympy

from quscp_dsl.core.wording import one_line
from quscp_dsl.language.implicit import Component, LinearSystem, Solved
from quscp_dsl.language.model import ByPhase, Model, Variable
from quscp_dsl.language.printing import latex_words
from quscp_dsl.language.printing.latex import latex_lines
from quscp_dsl.language.printing.printer import ModelPrinter
from quscp_dsl.language.walk import parts_of, replaced

_LONG = 200  # terms


def latex_document(model: Model) -> str:
    """`model` as a whole LaTeX document."""
    rows = [latex_words.upright(model.name), *latex_lines(model, environments=True)]
    return "\n".join(
        [
            r"\documentclass{article}",
            r"\usepackage[margin=2cm]{geometry}",
            r"\usepackage{amsmath}",
            r"\allowdisplaybreaks",
            r"\begin{document}",
            r"\begin{align*}",
            " \\\\\n".join(f"  & {row}" for row in rows),
            r"\end{align*}",
            r"\end{document}",
            "",
        ]
    )


class _Differentiator:
    """Writes definitions and derivatives. Nested `let` names can make an expression enormous,
    so a long part gets a name, `_1`, and its derivatives are named in turn."""

    def __init__(self, printer: ModelPrinter, unknowns: list[sympy.Symbol]) -> None:
        self.part_lines: list[str] = []
        self._printer, self._unknowns, self._residuals = printer, unknowns, 0
        self._shortened: dict[sympy.Expr, tuple[sympy.Expr, int]] = {}
        self._part_slopes: dict[sympy.Symbol, dict[sympy.Symbol, sympy.Symbol]] = {}

    def definition(self, name: str, expression: sympy.Expr) -> str:
        return f"{name} = {self._printer.text(self._short(expression)[0])}"

    def derivatives(
        self, name: str, expression: sympy.Expr, symbols: Iterable[sympy.Symbol]
    ) -> list[str]:
        slopes = self._slopes(self._short(expression)[0], symbols)
        names, text = self._printer.names, self._printer.text
        return [f"d {name} / d {names[by]} = {text(slope)}" for by, slope in slopes.items()]

    def _slopes(self, short: sympy.Expr, symbols: Iterable[sympy.Symbol]) -> dict[Any, sympy.Expr]:
        used = short.free_symbols
        parts = [
            (short.diff(part), self._part_slopes[part]) for part in used & {*self._part_slopes}
        ]
        slopes = {
            by: (short.diff(by) if by in used else 0)
            + sum(outer * inner[by] for outer, inner in parts if by in inner)
            for by in symbols
        }
        return {by: slope for by, slope in slopes.items() if slope != 0}

    def _short(self, expression: sympy.Expr) -> tuple[sympy.Expr, int]:
        """The expression with its long parts named, and the number of terms left."""
        if isinstance(expression, Component) and expression not in self._shortened:
            self._name_solution(expression.args[0])
        if expression not in self._shortened:
            pairs = [self._short(argument) for argument in expression.args]
            arguments, size = tuple(pair[0] for pair in pairs), 1 + sum(pair[1] for pair in pairs)
            short = expression if arguments == expression.args else expression.func(*arguments)
            self._shortened[expression] = (self._part(short), 1) if size > _LONG else (short, size)
        return self._shortened[expression]

    def _name_solution(self, whole: Solved) -> None:
        """Write a system's residuals and their derivatives, which fix those of its unknowns."""
        system, names, text = whole.system, self._printer.names, self._printer.text
        own = [sympy.Dummy(name) for name in system.names]
        names.update(zip(own, system.names, strict=True))
        operands = [self._short(it)[0] for it in whole.args]
        if isinstance(system, LinearSystem):
            entries, sides = system.split(operands, sympy.S.Zero)
            matrix = sympy.Matrix(system.size, system.size, entries)
            residuals = list(matrix * sympy.Matrix(own) - sympy.Matrix(sides))
        else:
            given = dict(
                zip((*system.unknowns, *system.arguments), (*own, *operands), strict=False)
            )
            residuals = [it.xreplace(given) for it in system.residuals]
        self.part_lines.append(
            f"# z = ({', '.join(system.names)}) makes the next _r zero, so dz = -inv(d_r/dz) d_r"
        )
        moving: dict[sympy.Symbol, None] = {}
        for residual in residuals:
            self._residuals += 1
            name, slopes = f"_r{self._residuals}", self._slopes(residual, [*own, *self._unknowns])
            self.part_lines.append(f"{name} = {text(residual)}")
            self.part_lines += [
                f"d {name} / d {names[by]} = {text(it)}" for by, it in slopes.items()
            ]
            moving |= dict.fromkeys(by for by in slopes if by not in own)
        for index, symbol in enumerate(own):
            self._part_slopes[symbol] = {by: sympy.Dummy() for by in moving}
            for by, slope in self._part_slopes[symbol].items():
                names[slope] = f"(d {names[symbol]} / d {names[by]})"
            self._shortened[Component(whole, index)] = symbol, 1

    def _part(self, short: sympy.Expr) -> sympy.Symbol:
        names, name = self._printer.names, f"_{len(self._part_slopes) + 1}"
        self.part_lines.append(f"{name} = {self._printer.text(short)}")
        part, named = sympy.Dummy(name), {}
        for by, slope in self._slopes(short, self._unknowns).items():
            label = f"d {name} / d {names[by]}"
            self.part_lines.append(f"{label} = {self._printer.text(slope)}")
            named[by] = sympy.Dummy(label)
            names[named[by]] = f"({label})"
        names[part], self._part_slopes[part] = name, named
        return part


def _flat(variables: Iterable[Variable]) -> list[sympy.Symbol]:
    return [symbol for variable in variables for symbol in variable.symbols]


def jacobians_text(model: Model) -> str:
    """The first derivatives of `model` that are not zero, in its own names."""
    printer = ModelPrinter(model)
    frees = _flat([*model.frees, *(phase.free for phase in model.phases if phase.free)])
    parts = [(f" in phase {it.name}", it.states, it.controls, it.dynamics) for it in model.phases]
    parts = parts or [("", model.states, model.controls, model.dynamics)]
    moving = [each for _, states, controls, _ in parts for each in (*states, *controls)]
    ends = [end for each in moving for end in each.initial + each.final]
    unknowns = [*_flat(moving), *ends, *frees, *(each.symbol for each in model.integrals)]
    unknowns += [slope for each in moving for slope in each.slopes]
    unknowns += [it.symbol for it in model.samples] + [it.symbol for it in model.switches]
    unknowns = list(dict.fromkeys(unknowns))
    writer, sections = _Differentiator(printer, unknowns), []
    for where, states, controls, dynamics in parts:
        rates = [rate for line in dynamics for rate in line.rates]
        named = [(f"{printer.names[x]}'", f) for x, f in zip(_flat(states), rates, strict=True)]
        sections.append((f"f: the dynamics{where}", [writer.definition(*it) for it in named]))
        for title, symbols in (
            ("A = df/dx: by the states", _flat(states)),
            ("B = df/du: by the controls", _flat(controls)),
            ("df/dp: by the free variables", frees),
        ):
            lines = [line for name, f in named for line in writer.derivatives(name, f, symbols)]
            sections.append((title + where, lines))

    def function(name: str, expression: sympy.Expr, remark: str) -> list[str]:
        choices = [part for part in parts_of([expression]) if isinstance(part, ByPhase)]
        if not choices:
            definition = f"{writer.definition(name, expression)}   # {remark}"
            return [definition, *writer.derivatives(name, expression, unknowns)]
        return [
            line
            for k, phase in enumerate(model.phases)
            for own in [replaced(expression, {part: part.args[k] for part in choices})]
            for line in function(name, own, f"{remark}, in phase {phase.name}")
        ]

    count = 0
    for constraint in model.constraints:
        lines = []
        for relation in constraint.relations:
            count += 1
            remark = f"g{count} {relation.sense} 0"
            lines += function(f"g{count}", relation.left - relation.right, remark)
        sections.append((f"line {constraint.location.line}: {constraint.text}", lines))
    for index, integral in enumerate(model.integrals, 1):
        lines = function(f"L{index}", integral.integrand, "the integrand")
        sections.append((printer.names[integral.symbol], lines))
    for index, sample in enumerate(model.samples, 1):
        remark = f"at {model.time.name} = {printer.text(sample.time)}"
        remark += f", summed over {len(sample.rows)} rows" if sample.columns else ""
        lines = function(f"S{index}", sample.expression, remark)
        sections.append((printer.names[sample.symbol], lines))
    if objective := model.objective:
        sense = "maximized" if objective.maximize else "minimized"
        sections.append(("the objective", function("J", objective.expression, sense)))
    sections.append(
        (
            "long parts of the above, and equations"
            if model.equations
            else "long parts of the above",
            writer.part_lines,
        )
    )

    head = f"# {one_line(model.name)}: first derivatives, in SI units. Those not listed are zero."
    blocks = ["\n".join([f"# {one_line(title)}", *lines]) for title, lines in sections if lines]
    return "\n\n".join([head, *blocks]) + "\n"
