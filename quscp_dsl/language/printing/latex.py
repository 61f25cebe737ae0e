"""Typeset a model from its syntax tree, so that its names, lets and vectors are kept.

Only commands that both LaTeX (with amsmath) and matplotlib's mathtext know are used.
"""

from dataclasses import replace
from itertools import zip_longest

from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.language.model import Model
from quscp_dsl.language.printing import latex_words
from quscp_dsl.language.printing.latex_calls import CallTypesetter
from quscp_dsl.language.printing.latex_expressions import (
    SENSES,
    bare,
    parenthesised,
)
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.parser import parse_statements
from quscp_dsl.language.syntax.text import SourceText, same_letters

_ORDER = (
    *(("minimize", "maximize"), ("time",), ("state",), ("control",), ("algebraic",), ("free",)),
    ("dynamics", "equation"),
    *(("initial",), ("final",), ("require",), ("let",), ("table",), ("data",), ("body",)),
    *(("param",), ("output",)),
)
_IN_PHASE = (
    *(
        ("phase",),
        ("state",),
        ("control",),
        ("algebraic",),
        ("jump",),
        ("dynamics", "equation"),
        ("initial",),
        ("final",),
    ),
    *(("require",), ("let",)),
)
_REPEATED = ("initial", "final", "require", "equation")


def latex_lines(model: Model, environments: bool = False) -> list[str]:
    """One formula for each statement but guesses and options, without `$`. Phases come last.

    With `environments`, matrices and conditions use amsmath's, which mathtext does not know.
    """
    return [formula for _, formula in latex_statements(model, environments)]


def latex_statements(model: Model, environments: bool = False) -> list[tuple[str, str]]:
    """The formulas of `latex_lines`, each after its keyword, or `phase` if it belongs to one."""
    written = parse_statements(SourceText(model.text, model.file))
    statements = _with_loops_kept(list(model.statements), written)
    typesetter = _Typesetter(model, statements, environments)
    loops = {
        it.start: Node("loop", it.title, 0, 0, it.operands) for it in written if it.keyword == "for"
    }

    def formula(statement: Statement) -> str:
        ranges = (typesetter.node(loops[it]) for it in statement.loops if not statement.passes)
        return r", \quad ".join([typesetter.statement(statement), *ranges])

    own = {keyword for keywords in _IN_PHASE for keyword in keywords}
    blocks: list[list[Statement]] = [[] for _ in range(len(model.phases) + 1)]
    for it in statements:
        blocks[it.phase + 1 if it.phase is not None and it.keyword in own else 0].append(it)
    return [
        (
            "phase" if place else statement.keyword,
            r"\qquad " * bool(place and statement.keyword != "phase") + formula(statement),
        )
        for place, block in enumerate(blocks)
        for keywords in (_IN_PHASE if place else _ORDER)
        for statement in block
        if statement.keyword in keywords
    ]


def _with_loops_kept(statements: list[Statement], written: list[Statement]) -> list[Statement]:
    """A line of a `for` block is shown once, unless its passes stand in or name several phases."""
    phases: dict[int, set[int | None]] = {}
    for it in statements:
        phases.setdefault(it.start, set()).add(it.phase)
    kept = {
        it.start: replace(it, phase=min(phases[it.start], key=str))
        for it in written
        if it.loops and len(phases.get(it.start, ())) == 1 and it.keyword in _REPEATED
        if all(part.kind != "word" for part in it.walk())
    }
    return list(dict.fromkeys(kept.get(it.start, it) for it in statements))


def _in_brackets(unit: str) -> str:
    typeset = latex_words.unit(unit)
    return typeset and rf" \, \left[ {typeset} \right]"


class _Typesetter(CallTypesetter):
    def statement(self, statement: Statement) -> str:
        keyword, operands = statement.keyword, statement.operands
        if keyword in ("table", "data"):
            return self._table(statement)
        self.phase, self.end = statement.phase, keyword * (keyword in ("initial", "final"))
        if keyword == "jump":
            return self._jump(statement)
        sides = [self.node(bare(operand)) for operand in operands]
        if keyword == "phase":
            return self._heading(statement, sides)
        if keyword in ("initial", "final", "require"):
            return self._relation(statement, sides)
        if keyword in ("minimize", "maximize"):
            return rf"\mathrm{{{keyword}}} \quad {sides[0]}"
        if keyword == "equation":
            return " = ".join(sides)
        if keyword == "dynamics":
            return f"{self.rate(statement.title, statement.order)} = {sides[0]}"
        name = self.named(statement.title)
        if statement.parameters:
            name += parenthesised(
                r",\; ".join(self.named(it.text) for it, _ in statement.parameters)
            )
        unit = latex_words.unit(statement.unit.text) if statement.unit else ""
        unit = unit and rf" \quad \left[ {unit} \right]"
        if keyword == "body" and operands[0].kind == "string":
            sides = [latex_words.path(operands[0].text)]
        if keyword in ("let", "param", "output", "body"):
            heading = rf"\mathrm{{{keyword}}} \quad " * (keyword in ("output", "body"))
            if statement.deviation:
                sides[0] += rf" \pm {self.node(statement.deviation)}"
            return f"{heading}{name} = {sides[0]}{unit}"
        if keyword == "time":
            if self.model.phases:
                pairs = zip_longest(self.ends(None).values(), sides)
                sides = [f"{end} = {side}" if side else end for end, side in pairs]
            span = r" \quad \mathrm{{from}} \; {} \; \mathrm{{to}} \; {}".format(*sides)
            return rf"\mathrm{{time}} \quad {name}{span}{unit}"
        size = rf" \in \mathbf{{R}}^{{{self.listed(statement.size)}}}" if statement.size else ""
        limits = rf"{sides[0]} \leq {name} \leq {sides[1]}" if sides else ""
        if statement.choices:
            limits = rf"{name} \in {self.node(statement.choices)}"
        declared = rf"{name}{size}, \; {limits}" if size and limits else limits or name + size
        held = r" \quad \mathrm{held}" * bool(statement.last_word)
        return rf"\mathrm{{{keyword}}} \quad {declared}{unit}{held}"

    @property
    def _elapsed(self) -> str:
        """The unit of a duration."""
        return "day" if self.model.time.unit.text == DATE_UNIT else self.model.time.unit.text

    def _heading(self, header: Statement, sides: list[str]) -> str:
        start, end = self.ends(self.phase).values()
        by_end = header.last_word and header.last_word.text == "until"
        subject = end if by_end else f"{end} - {start}"
        limits = (
            rf"{sides[0]} \leq {subject} \leq {sides[1]}"
            if sides[1:]
            else " = ".join([subject, *sides])
        )
        if any(map(_is_plain, header.operands)) and (unit := latex_words.unit(self._elapsed)):
            limits += rf" \quad \left[ {unit} \right]"
        title = rf"\mathrm{{phase}} \quad {latex_words.upright(header.title)}, \quad "
        return title + rf"{start} \leq {self.time} \leq {end}" + rf", \quad {limits}" * bool(sides)

    def _jump(self, statement: Statement) -> str:
        time, subject = self.ends(self.phase)["initial"], bare(statement.operands[0])
        after = self.node(subject) + parenthesised(f"{{{time}}}^{{+}}")
        if not statement.operands[1:]:
            return rf"{after} \quad \mathrm{{free}}"
        self.end = "final"
        value = self.node(bare(statement.operands[1]))
        if statement.last_word:
            return rf"{after} \quad \mathrm{{by}} \; {value}"
        return rf"{after} = {{\left[ {value} \right]_{{{self.time} = {{{time}}}^{{-}}}}}}"

    def _table(self, statement: Statement) -> str:
        """What it is a function of, and where its numbers come from; not the numbers."""
        line = rf"\mathrm{{{statement.keyword}}} \quad {self.named(statement.title)}"
        if statement.keyword == "data":
            data = next(it for it in self.model.data if it.name == statement.title)
            rows = rf"{data.rows} \; \mathrm{{rows}}"
            return rf"{line} \quad {latex_words.path(data.path)}, \; {rows}"
        table = next(it for it in self.model.tables if it.name == statement.title)
        pairs = zip(table.arguments, table.argument_units, strict=True)
        arguments = (self.named(name) + _in_brackets(unit.text) for name, unit in pairs)
        line += parenthesised(r",\; ".join(arguments)) + _in_brackets(table.unit.text)
        size = r" \times ".join(str(len(axis)) for axis in table.axes)
        source = rf"{latex_words.path(table.path)}, \; " * bool(table.path)
        return rf"{line} \quad {source}{size} \; \mathrm{{values}}, \; \mathrm{{{table.method}}}"

    def _relation(self, statement: Statement, sides: list[str]) -> str:
        line = sides[0]
        for sense, side in zip(statement.senses, sides[1:], strict=True):
            line += (
                rf" \quad \mathrm{{or}} \quad {side}"
                if sense == "or"
                else f" {SENSES[sense]} {side}"
            )
        line += self._implied_unit(statement)
        if statement.condition:
            line += rf" \quad \mathrm{{when}} \; {self.node(statement.condition)}"
        if statement.keyword != "require":
            line += (
                rf" \quad \mathrm{{at}} \; {self.time} = {self.ends(self.phase)[statement.keyword]}"
            )
        if statement.window:
            first, last = (self.node(bare(end)) for end in statement.window)
            line += rf" \quad \mathrm{{for}} \; {first} \leq {self.time} \leq {last}"
        if statement.title:
            line += rf" \qquad ({latex_words.upright(statement.title)})"
        return line

    def _implied_unit(self, statement: Statement) -> str:
        """The unit that plain numbers take from the one variable that they stand against."""
        subjects = [node for node in statement.operands if not _is_plain(node)]
        if len(subjects) != 1:
            return ""
        subject = bare(subjects[0])
        while subject.kind == "index" or (
            subject.kind == "call" and subject.text in ("at", "initial", "final")
        ):
            subject = bare(subject.children[0 if subject.kind == "index" else -1])
        variable = (
            self.variables.get(same_letters(subject.text))
            if subject.kind in ("name", "member")
            else None
        )
        is_time = subject.kind == "call" and subject.text in ("duration", "dwell")
        unit = latex_words.unit(
            self._elapsed if is_time else variable.unit.text if variable else ""
        )
        return unit and rf" \quad \left[ {unit} \right]"


def _is_plain(node: Node) -> bool:
    return all(part.kind in ("number", "sign", "group") for part in node.walk())
