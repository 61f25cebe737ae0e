"""Typeset the calls of functions."""

import re
from dataclasses import replace
from functools import partial

from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.printing.latex_expressions import ExpressionTypesetter, bare, parenthesised
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import same_letters


class CallTypesetter(ExpressionTypesetter):
    def _call(self, node: Node) -> str:
        name = node.text
        if name in self.functions or name not in PRIMITIVES:
            return self.named(name) + parenthesised(self.listed(node))
        if name == "if":
            return self._cases(node)
        if name == "sum" and [child.kind for child in node.children] == ["generator"]:
            return self._summation(node.children[0])
        if name in ("at", "initial", "final"):
            return self._value_at(node)
        if name == "date":
            return self.node(node.children[0])
        if name == "duration":
            return parenthesised(
                "{final} - {initial}".format(**self.ends(self.phases[node.children[0].text]))
            )
        listed = partial(self.listed, node)  # only where a template asks for it, since calls nest
        if name == "integral":
            inner = parenthesised(listed()) if bare(node.children[0]).kind == "sum" else listed()
            named = {self.phases[it.children[0].text] for it in node.walk() if it.kind == "member"}
            start, end = self.ends(named.pop() if len(named) == 1 else self.phase).values()
            return rf"\int_{{{start}}}^{{{end}}} {inner} \, d{self.time}"
        template = PRIMITIVES[name].latex or rf"\mathrm{{{name}}}{parenthesised('#*')}"

        def filled(mark: re.Match[str]) -> str:
            if mark[1] in "0*":
                return parenthesised(listed()) if mark[1] == "0" and node.children[1:] else listed()
            part = node.children[int(mark[1]) - 1]
            typeset = self.node(part)
            loose = ("sum", "sign", "product") if "^" in template else ("sum", "sign")
            return parenthesised(typeset) if part.kind in loose else typeset

        return re.sub(r"#([0-9*])", filled, template)

    def _value_at(self, call: Node) -> str:
        is_at = call.text == "at"
        time = self.node(bare(call.children[0])) if is_at else self.ends(self.phase)[call.text]
        subject = replace(call, children=call.children[is_at:])
        around, self.end = self.end, "" if is_at else call.text
        inner, self.end = self.listed(subject), around
        if [bare(child).kind for child in subject.children] == ["name"]:
            return inner + parenthesised(time)
        parts = list(subject.walk())
        if not is_at and any(it.kind == "member" for it in parts):
            names = {same_letters(it.text) for it in parts if it.kind == "name"}
            if names <= {it.name for it in self.model.params} | {
                it.name for it in self.model.frees
            }:
                is_single = len(subject.children) == 1 and subject.children[0].kind in (
                    "member",
                    "call",
                )
                return inner if is_single else parenthesised(inner)  # each has its own time
        return rf"{{\left[ {inner} \right]_{{{self.time} = {time}}}}}"

    def _cases(self, node: Node) -> str:
        test, first, second = (self.node(bare(part)) for part in node.children)
        if self.environments:
            return (
                rf"\begin{{cases}} {first} & {test} \\ {second} & \text{{otherwise}} \end{{cases}}"
            )
        otherwise = rf"\mathrm{{else}} \; {second}"
        return rf"\left\{{ {first} \;\; \mathrm{{if}} \; {test}, \;\; {otherwise} \right\}}"

    def _summation(self, generator: Node) -> str:
        body, signs = bare(generator.children[0]), ""
        for loop in generator.children[1:]:
            if len(loop.children) == 1:
                signs += rf"\sum_{{{self.node(loop)}}} "
            else:
                first, last = (self.node(bare(end)) for end in loop.children)
                signs += rf"\sum_{{{self.named(loop.text)} = {first}}}^{{{last}}} "
        term = self.node(body)
        return signs + (parenthesised(term) if body.kind in ("sum", "sign") else term)
