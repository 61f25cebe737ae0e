"""Typeset a model from its syntax tree, so that its names, lets and vectors are kept.

Only commands that both LaTeX (with amsmath) and matplotlib's mathtext know are used.
"""

import re

from quscp_dsl.language.model import Model
from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.printing import latex_words
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.parser import parse_statements
from quscp_dsl.language.syntax.text import SourceText, same_letters

_ORDER = (
    *(("minimize", "maximize"), ("time",), ("state",), ("control",), ("free",), ("dynamics",)),
    *(("initial",), ("final",), ("require",), ("let",), ("param",), ("output",)),
)
_SENSES = {"=": "=", "<=": r"\leq", ">=": r"\geq"}


def latex_lines(model: Model) -> list[str]:
    """One formula for each statement but guesses and options, without `$` or `&`."""
    statements = parse_statements(SourceText(model.text, model.file))
    typesetter = _Typesetter(model, statements)
    return [
        typesetter.statement(statement)
        for keywords in _ORDER
        for statement in statements
        if statement.keyword in keywords
    ]


def _parenthesised(text: str) -> str:
    return rf"\left( {text} \right)"


def _bare(node: Node) -> Node:
    """Without parentheses that only group."""
    while node.kind == "group" and len(node.children) == 1:
        node = node.children[0]
    return node


class _Typesetter:
    def __init__(self, model: Model, statements: list[Statement]) -> None:
        self.model = model
        self.time = self._named(model.time.name)
        (span,) = (entry.operands for entry in statements if entry.keyword == "time")
        self.hidden = {entry.title for entry in statements if entry.keyword != "problem"}
        self.variables = {
            same_letters(variable.name): variable
            for variable in (*model.frees, *model.states, *model.controls)
        }
        self.ends = {"initial": "", "final": ""}  # needed to typeset any call
        self.ends = dict(zip(self.ends, map(self.node, span), strict=True))

    def statement(self, statement: Statement) -> str:
        keyword, operands = statement.keyword, statement.operands
        sides = [self.node(_bare(operand)) for operand in operands]
        if keyword in ("initial", "final", "require"):
            return self._relation(statement, sides)
        if keyword in ("minimize", "maximize"):
            return rf"\mathrm{{{keyword}}} \quad {sides[0]}"
        if keyword == "dynamics":
            return f"{self._rate(statement.title)} = {sides[0]}"
        name = self._named(statement.title)
        unit = latex_words.unit(statement.unit.text) if statement.unit else ""
        unit = unit and rf" \quad \left[ {unit} \right]"
        if keyword in ("let", "param", "output"):
            heading = r"\mathrm{output} \quad " * (keyword == "output")
            return f"{heading}{name} = {sides[0]}{unit}"
        if keyword == "time":
            span = r" \quad \mathrm{{from}} \; {} \; \mathrm{{to}} \; {}".format(*sides)
            return rf"\mathrm{{time}} \quad {name}{span}{unit}"
        size = rf" \in \mathbf{{R}}^{{{int(statement.size.text)}}}" if statement.size else ""
        limits = rf"{sides[0]} \leq {name} \leq {sides[1]}" if sides else ""
        declared = rf"{name}{size}, \; {limits}" if size and limits else limits or name + size
        return rf"\mathrm{{{keyword}}} \quad {declared}{unit}"

    def _relation(self, statement: Statement, sides: list[str]) -> str:
        line = sides[0]
        for sense, side in zip(statement.senses, sides[1:], strict=True):
            line += f" {_SENSES[sense]} {side}"
        line += self._implied_unit(statement)
        if statement.keyword != "require":
            line += rf" \quad \mathrm{{at}} \; {self.time} = {self.ends[statement.keyword]}"
        if statement.title:
            line += rf" \qquad ({latex_words.upright(statement.title)})"
        return line

    def _implied_unit(self, statement: Statement) -> str:
        """The unit that plain numbers take from the one variable that they stand against."""
        subjects = [node for node in statement.operands if not _is_plain(node)]
        if len(subjects) != 1:
            return ""
        subject = _bare(subjects[0])
        while subject.kind == "index" or (subject.children and subject.text in self.ends):
            subject = _bare(subject.children[0])
        variable = (
            self.variables.get(same_letters(subject.text)) if subject.kind == "name" else None
        )
        unit = latex_words.unit(variable.unit.text) if variable else ""
        return unit and rf" \quad \left[ {unit} \right]"

    def _rate(self, state: str) -> str:
        base, subscript = latex_words.name_parts(state)
        short = len(base) == 1 or base[1:].isalpha()
        if short and self.model.time.name == "t":
            return rf"\dot{{{base}}}" + (f"_{{{subscript}}}" if subscript else "")
        return rf"\frac{{d\,{self._named(state)}}}{{d\,{self.time}}}"

    def _named(self, name: str, index: str = "") -> str:
        base, subscript = latex_words.name_parts(name)
        subscript = ",".join(filter(None, (subscript, index)))
        return f"{base}_{{{subscript}}}" if subscript else base

    def node(self, node: Node) -> str:
        typeset: str = getattr(self, f"_{node.kind}")(node)
        return typeset

    def _name(self, node: Node) -> str:
        is_infinity = node.text == "inf" and "inf" not in self.hidden
        return r"\infty" if is_infinity else self._named(node.text)

    def _number(self, node: Node) -> str:
        return latex_words.number(node.text)

    def _listed(self, node: Node) -> str:
        return r",\; ".join(self.node(_bare(child)) for child in node.children)

    def _group(self, node: Node) -> str:
        return _parenthesised(self._listed(node))

    def _sign(self, node: Node) -> str:
        return node.text + self._operand(node.children[0])

    def _operand(self, node: Node) -> str:
        return _parenthesised(self.node(node)) if node.kind == "sign" else self.node(node)

    def _sum(self, node: Node) -> str:
        later = zip(node.text[1:], map(self._operand, node.children[1:]), strict=True)
        return self.node(node.children[0]) + "".join(f" {sign} {term}" for sign, term in later)

    def _product(self, node: Node) -> str:
        factors, sign = list(node.children), ""
        if factors[0].kind == "sign":
            sign, factors[0] = factors[0].text, factors[0].children[0]
        last = node.text.rfind("/")
        if last < 0:
            return sign + self._side_by_side(factors)
        pairs = list(zip(node.text, factors, strict=True))[: last + 1]
        above, below = ([factor for mark, factor in pairs if mark == side] for side in "*/")
        parts = (
            self.node(_bare(side[0])) if len(side) == 1 else self._side_by_side(side)
            for side in (above, below)
        )
        fraction = r"\frac{{{}}}{{{}}}".format(*parts)
        return sign + self._side_by_side(factors[last + 1 :], fraction)

    def _side_by_side(self, factors: list[Node], line: str = "") -> str:
        for factor in map(self._operand, factors):
            line += (r" \cdot " if factor[0].isdigit() else r" \, ") * bool(line) + factor
        return line

    def _tight(self, node: Node) -> str:
        """Fit to carry a superscript or a subscript."""
        typeset = self.node(node)
        loose = node.kind in ("quantity", "power") or (node.kind == "number" and "^" in typeset)
        if loose or (node.kind == "call" and node.text == "integral"):
            return _parenthesised(typeset)
        return typeset

    def _power(self, node: Node) -> str:
        base, exponent = node.children
        return f"{self._tight(base)}^{{{self.node(_bare(exponent))}}}"

    def _index(self, node: Node) -> str:
        (vector,) = node.children
        if vector.kind == "name":
            return self._named(vector.text, node.text)
        return f"{{{self._tight(vector)}}}_{{{node.text}}}"

    def _quantity(self, node: Node) -> str:
        value, unit = self.node(node.children[0]), latex_words.unit(node.children[1].text)
        return value + r"\;" * (node.children[1].text != "°") + unit if unit else value

    def _call(self, node: Node) -> str:
        name, inner = node.text, self._listed(node)
        if name in self.ends:
            only = _bare(node.children[0])
            if len(node.children) == 1 and only.kind == "name":
                return inner + _parenthesised(self.ends[name])
            return rf"{{\left[ {inner} \right]_{{{self.time} = {self.ends[name]}}}}}"
        if name == "integral":
            inner = _parenthesised(inner) if _bare(node.children[0]).kind == "sum" else inner
            start, end = self.ends.values()
            return rf"\int_{{{start}}}^{{{end}}} {inner} \, d{self.time}"
        template = PRIMITIVES[name].latex or rf"\mathrm{{{name}}}{_parenthesised('#*')}"

        def filled(mark: re.Match[str]) -> str:
            if mark[1] in "0*":
                return _parenthesised(inner) if mark[1] == "0" and node.children[1:] else inner
            part = node.children[int(mark[1]) - 1]
            typeset = self.node(part)
            return _parenthesised(typeset) if part.kind in ("sum", "sign") else typeset

        return re.sub(r"#([0-9*])", filled, template)


def _is_plain(node: Node) -> bool:
    return all(part.kind in ("number", "sign", "group") for part in node.walk())
