"""Typeset an expression from its syntax tree. There is a method for each kind of node.

That for calls is in `latex_calls.py`.
"""

import re
from dataclasses import replace

from quscp_dsl.language.model import Model
from quscp_dsl.language.printing import latex_words
from quscp_dsl.language.semantics.usage import all_variables
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import same_letters

SENSES = {"=": "=", "<=": r"\leq", ">=": r"\geq", "<": "<", ">": ">"}
_WIDEST = 10  # columns that amsmath takes in a matrix


def parenthesised(text: str) -> str:
    return rf"\left( {text} \right)"


def bare(node: Node) -> Node:
    """Without parentheses that only group."""
    while node.kind == "group" and len(node.children) == 1:
        node = node.children[0]
    return node


class ExpressionTypesetter:
    def __init__(self, model: Model, statements: list[Statement], environments: bool) -> None:
        self.model, self.environments = model, environments
        self.functions = {it.title for it in statements if it.parameters and it.keyword != "data"}
        self.time = self.named(model.time.name)
        (span,) = (entry.operands for entry in statements if entry.keyword == "time")
        self.phases = {same_letters(it.name): index for index, it in enumerate(model.phases)}
        self.phase: int | None = None  # in which the statement stands
        self.end = ""  # "initial" or "final", inside one
        self.hidden = {entry.title for entry in statements if entry.keyword != "problem"}
        self.variables = {
            same_letters(variable.name): variable
            for variable in reversed([*all_variables(model), *model.algebraics])
        }
        # With phases, the times at which they meet are numbered from the start.
        self.times = [f"{{{self.time}}}_{{{n}}}" for n in range(len(model.phases) + 1)]
        if not model.phases:
            self.times = list(map(self.node, span))

    def ends(self, phase: int | None) -> dict[str, str]:
        """The times at the ends of a phase, or of the whole."""
        first, last = (0, -1) if phase is None else (phase, phase + 1)
        return {"initial": self.times[first], "final": self.times[last]}

    def rate(self, state: str, order: int) -> str:
        base, subscript = latex_words.name_parts(state)
        short = len(base) == 1 or base[1:].isalpha()
        if short and self.model.time.name == "t" and order <= 2:
            return rf"\{'d' * order}ot{{{base}}}" + (f"_{{{subscript}}}" if subscript else "")
        power = f"^{{{order}}}" * (order > 1)
        return rf"\frac{{d{power}\,{self.named(state)}}}{{d\,{self.time}{power}}}"

    def named(self, name: str, index: str = "") -> str:
        if order := name.count("'"):
            rate = self.rate(name.rstrip("'"), order)
            return f"{{{rate}}}_{{{index}}}" if index else rate
        base, subscript = latex_words.name_parts(name)
        subscript = ",".join(filter(None, (subscript, index)))
        return f"{base}_{{{subscript}}}" if subscript else base

    def node(self, node: Node) -> str:
        typeset: str = getattr(self, f"_{node.kind}")(node)
        return typeset

    def _name(self, node: Node) -> str:
        is_infinity = node.text == "inf" and "inf" not in self.hidden
        return r"\infty" if is_infinity else self.named(node.text)

    def _typeset(self, node: Node) -> str:
        return node.text

    def _local(self, node: Node) -> str:
        return self.named(node.text)

    def _pass(self, node: Node) -> str:
        return parenthesised(node.text) if node.text.startswith("-") else node.text

    def _absent(self, node: Node) -> str:
        return latex_words.upright(node.text)

    def _field(self, node: Node) -> str:
        return f"{{{self.named(node.text)}}}_{{{self.node(node.children[0])}}}"

    def _member(self, node: Node) -> str:
        phase = node.children[0].text
        if not self.end:
            return f"{{{self.named(node.text)}}}^{{{latex_words.upright(phase)}}}"
        time = self.ends(self.phases[phase])[self.end]
        if node.text == self.model.time.name:
            return time
        side = "-" if self.end == "final" else "+"
        return self.named(node.text) + parenthesised(f"{{{time}}}^{{{side}}}")

    def _word(self, node: Node) -> str:
        return latex_words.upright(node.text)

    def _string(self, node: Node) -> str:
        is_date = re.fullmatch(r"[-0-9T:. ]+", node.text)
        return rf"\text{{{node.text}}}" if is_date else latex_words.upright(node.text.strip())

    def _choices(self, node: Node) -> str:
        return rf"\left\{{ {self.listed(node)} \right\}}"

    def _run(self, node: Node) -> str:
        return r",\; \ldots,\; ".join(self.node(bare(end)) for end in node.children)

    def _slice(self, node: Node) -> str:
        ends = map(self.node, node.children)
        return "".join(next(ends) if mark == "#" else mark for mark in node.text)

    def _matrix(self, node: Node) -> str:
        if self.environments and all(len(row.children) <= _WIDEST for row in node.children):
            rows = (" & ".join(self.node(bare(it)) for it in row.children) for row in node.children)
            return r"\begin{bmatrix} " + r" \\ ".join(rows) + r" \end{bmatrix}"
        return r"\left[ " + r";\quad ".join(map(self.listed, node.children)) + r" \right]"

    def _generator(self, node: Node) -> str:
        body, *loops = node.children
        ranges = r",\; ".join(map(self.node, loops))
        return f"{{{parenthesised(self.node(bare(body)))}}}_{{{ranges}}}"

    def _loop(self, node: Node) -> str:
        name, ends = self.named(node.text), [self.node(bare(end)) for end in node.children]
        return rf"{name} = {ends[0]}, \ldots, {ends[1]}" if ends[1:] else rf"{name} \in {ends[0]}"

    def _condition(self, node: Node) -> str:
        first, *others = (self.node(bare(side)) for side in node.children)
        links = zip(node.text.split(), others, strict=True)
        return first + "".join(f" {SENSES[sense]} {side}" for sense, side in links)

    def _number(self, node: Node) -> str:
        return latex_words.number(node.text)

    def listed(self, node: Node) -> str:
        return r",\; ".join(self.node(bare(child)) for child in node.children)

    def _group(self, node: Node) -> str:
        return parenthesised(self.listed(node))

    def _sign(self, node: Node) -> str:
        return node.text + self._operand(node.children[0])

    def _operand(self, node: Node) -> str:
        return parenthesised(self.node(node)) if node.kind == "sign" else self.node(node)

    def _sum(self, node: Node) -> str:
        later = zip(node.text[1:], map(self._operand, node.children[1:]), strict=True)
        return self.node(node.children[0]) + "".join(f" {sign} {term}" for sign, term in later)

    def _product(self, node: Node) -> str:
        if (split := max(map(node.text.rfind, "⊙⊘"))) > 0:  # all before it is the left operand
            before = replace(node, text=node.text[:split], children=node.children[:split])
            mark = r"\odot" if node.text[split] == "⊙" else r"\oslash"
            typeset = f"{self._product(before)} {mark} {self._operand(node.children[split])}"
            later = node.children[split + 1 :]
            if "*" in node.text[split:]:
                typeset = parenthesised(typeset)
            done = Node("typeset", typeset, node.start, node.end)
            node = replace(node, text="*" + node.text[split + 1 :], children=(done, *later))
        factors, sign = list(node.children), ""
        if factors[0].kind == "sign":
            sign, factors[0] = factors[0].text, factors[0].children[0]
        last = node.text.rfind("/")
        if last < 0:
            return sign + self._side_by_side(factors)
        pairs = list(zip(node.text, factors, strict=True))[: last + 1]
        above, below = ([factor for mark, factor in pairs if mark == side] for side in "*/")
        parts = (
            self.node(bare(side[0])) if len(side) == 1 else self._side_by_side(side)
            for side in (above, below)
        )
        fraction = r"\frac{{{}}}{{{}}}".format(*parts)
        return sign + self._side_by_side(factors[last + 1 :], fraction)

    def _side_by_side(self, factors: list[Node], line: str = "") -> str:
        for place, node in enumerate(factors, 1):
            is_summation = node.kind == "call" and node.text == "sum" and place < len(factors)
            factor = self._tight(node) if is_summation else self._operand(node)
            line += (r" \cdot " if factor[0].isdigit() else r" \, ") * bool(line) + factor
        return line

    def _tight(self, node: Node) -> str:
        """Fit to carry a superscript or a subscript."""
        typeset = self.node(node)
        loose = node.kind in ("quantity", "power") or (node.kind == "number" and "^" in typeset)
        if loose or (node.kind == "call" and _is_open_ended(node)):
            return parenthesised(typeset)
        return typeset

    def _power(self, node: Node) -> str:
        base, exponent = node.children
        return f"{self._tight(base)}^{{{self.node(bare(exponent))}}}"

    def _index(self, node: Node) -> str:
        vector, index = node.children[0], ",".join(map(self.node, node.children[1:]))
        if vector.kind in ("name", "local"):
            return self.named(vector.text, index)
        return f"{{{self._tight(vector)}}}_{{{index}}}"

    def _quantity(self, node: Node) -> str:
        value, unit = self.node(node.children[0]), latex_words.unit(node.children[1].text)
        return value + r"\;" * (node.children[1].text != "°") + unit if unit else value


def _is_open_ended(call: Node) -> bool:
    """Whether a superscript or a factor after it would seem to belong to its last part."""
    is_summation = call.text == "sum" and call.children[0].kind == "generator"
    return is_summation or call.text in ("integral", "inv", "transpose")
