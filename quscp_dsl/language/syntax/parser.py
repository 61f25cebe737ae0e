"""Text to a syntax tree, by the grammar in grammars/ocp.lark."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

from lark import Lark, Token, UnexpectedCharacters, UnexpectedToken

from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language.diagnostics import syntax_errors
from quscp_dsl.language.limits import MAX_NESTING, MAX_TOKENS
from quscp_dsl.language.syntax.nodes import (
    CONSTANTS,
    LINKING_KEYWORDS,
    STATEMENT_KEYWORDS,
    Node,
    Statement,
)
from quscp_dsl.language.syntax.text import Fault, SourceText, same_letters
from quscp_dsl.language.syntax.tree_builder import TreeBuilder

_OPERAND_ENDS = {"NAME", "NUMBER", "CLOSE", "INDEX", "UNIT", "DEGREE", "SUPERSCRIPT"}


@cache
def _parser() -> Lark:
    grammar = (shipped_folder("grammars") / "ocp.lark").read_text(encoding="utf-8")
    return Lark(
        grammar, parser="lalr", lexer="basic", start=["model", "setting"], transformer=TreeBuilder()
    )


def parse_statements(source: SourceText) -> list[Statement]:
    """The model's statements, in the order written."""
    statements: list[Statement] = _parse(source, "model")
    return [_size_one_as_unit(statement) for statement in statements]


def parse_expression(source: SourceText) -> Node:
    expression: Node = _parse(source, "setting")
    return expression


def _size_one_as_unit(statement: Statement) -> Statement:
    """`state x [1]`, with a space, is the usual way to write "no unit"."""
    name, size = statement.name, statement.size
    if name and size and size.text == "1" and size.start > name.end and statement.unit is None:
        return replace(statement, size=None, unit=replace(size, kind="unit"))
    return statement


def _parse(source: SourceText, start: str) -> Any:
    parser = _parser().parse_interactive(start=start)
    line: list[Token] = []
    try:
        for token in _tokens(source, line, has_statements=start == "model"):
            if start == "setting" and token.type == "_NEWLINE":
                parser.feed_token(token)
                break
            parser.feed_token(token)
        return parser.feed_eof()
    except UnexpectedCharacters as error:
        raise syntax_errors.bad_character(source, line, error.pos_in_stream or 0) from None
    except UnexpectedToken as error:
        raise syntax_errors.bad_token(source, line, error.token, parser.accepts()) from None
    except Fault as fault:
        raise source.error(str(fault), line[-1].start_pos or 0) from None


def _tokens(source: SourceText, line: list[Token], has_statements: bool) -> Iterator[Token]:
    """The tokens as the grammar wants them. `line` holds the statement's earlier ones."""
    opened: list[int] = []
    for count, token in enumerate(_parser().lex(source.plain)):
        offset = token.start_pos or 0
        if count > MAX_TOKENS:
            raise source.error(f"a model is limited to {MAX_TOKENS:,} words and signs", offset)
        if token.type == "OPEN":
            opened.append(offset)
            if len(opened) > MAX_NESTING:
                raise source.error(f"nesting is limited to {MAX_NESTING} levels", offset)
        elif token.type == "CLOSE" and opened:
            opened.pop()
        elif token.type == "_NEWLINE" and opened:
            continue
        elif token == ".." and source.plain.startswith("...", offset):  # 0...5 is not 0 .. 0.5
            raise source.error("a range takes two dots: 'in LO .. HI'", offset)
        elif token.type == "NAME":
            _check_name(source, token)
        elif token in STATEMENT_KEYWORDS or token in LINKING_KEYWORDS:
            is_keyword = has_statements and _stands_as_keyword(source, token, line)
            token = token if is_keyword else token.update(type="NAME")
        yield token
        line.append(token)
        if token.type == "_NEWLINE":
            line.clear()
    if opened:
        raise source.error("this '(' is never closed", opened[-1])


def _stands_as_keyword(source: SourceText, token: Token, line: list[Token]) -> bool:
    if token in LINKING_KEYWORDS:
        return bool(line) and line[-1].type in _OPERAND_ENDS
    end = token.end_pos or 0
    return not line and not source.plain[end : end + 80].lstrip(" \t").startswith("'")


def _check_name(source: SourceText, token: Token) -> None:
    if token.isidentifier() or token in CONSTANTS:
        return
    for position, letter in enumerate(token):
        as_part = "_" + same_letters(letter)  # lets subscripts through: x₀
        if not (as_part if position else letter).isidentifier():
            raise syntax_errors.bad_character(source, [], (token.start_pos or 0) + position)
