"""Text to a syntax tree, by the grammar in grammars/ocp.lark."""

import re
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

from lark import Lark, Token, UnexpectedCharacters, UnexpectedToken

from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language.diagnostics import syntax_errors
from quscp_dsl.language.equations.uses import Uses
from quscp_dsl.language.limits import MAX_NESTING, MAX_TOKENS
from quscp_dsl.language.syntax.blocks import check_blocks, in_blocks
from quscp_dsl.language.syntax.deviations import with_deviation_apart
from quscp_dsl.language.syntax.nodes import (
    CONSTANTS,
    DECLARING,
    LINKING_KEYWORDS,
    STATEMENT_KEYWORDS,
    Node,
    Statement,
)
from quscp_dsl.language.syntax.resolve import Resolver
from quscp_dsl.language.syntax.text import Fault, SourceText, same_letters
from quscp_dsl.language.syntax.tree_builder import TreeBuilder

_OPERAND_ENDS = {"NAME", "NUMBER", "CLOSE", "INDEX", "UNIT", "DEGREE", "SUPERSCRIPT"}
_OPERAND_ENDS |= {"PRIME", "FIELD", "STRING", "CLOSE_BRACE"}


@cache
def _parser() -> Lark:
    grammar = (shipped_folder("grammars") / "ocp.lark").read_text(encoding="utf-8")
    starts = ["model", "setting", "subscripts"]
    return Lark(grammar, parser="lalr", lexer="basic", start=starts, transformer=TreeBuilder())


def parse_statements(source: SourceText, unfinished: bool = False) -> list[Statement]:
    """The model's statements, in the order written. If `unfinished`, phases need not pair up."""
    source.tokens_read = 0
    lines = _parse(source, "model", 0, len(source.plain))
    if not unfinished:
        check_blocks(source, lines)
    statements = in_blocks(lines)
    statements = Resolver(source, statements, partial(_subscripts, source)).statements()
    statements = [with_deviation_apart(source, it) for it in statements]
    _check_equations(source, statements)
    return statements


def _check_equations(source: SourceText, statements: list[Statement]) -> None:
    """Refuse a line `LEFT = RIGHT` that has no rate and no algebraic variable.

    Beside algebraic variables, one in states alone is left for the error about its index.
    """
    uses, has_algebraic = Uses(statements), any(it.keyword == "algebraic" for it in statements)
    for equation in (it for it in statements if it.keyword == "equation"):
        used, left = uses.of(equation.operands, through_lines=False), equation.operands[0]
        kinds = ("algebraic", "state") if has_algebraic else ()
        is_undeclared = left.kind == "name" and not uses.is_a(left.text, *DECLARING)
        if is_undeclared or not any(order or uses.is_a(name, *kinds) for name, order in used):
            raise syntax_errors.not_a_statement(source, equation.start)


def parse_expression(source: SourceText) -> Node:
    """One expression, which has no names of a model: the value of `--set`."""
    expression: Node = _parse(source, "setting", 0, len(source.plain))
    return Resolver(source, [], partial(_subscripts, source)).node(expression, frozenset())


def _subscripts(source: SourceText, brackets: Node) -> tuple[Node, ...]:
    return tuple(_parse(source, "subscripts", brackets.start + 1, brackets.end - 1))


def _parse(source: SourceText, rule: str, start: int, end: int) -> Any:
    parser = _parser().parse_interactive(start=rule)
    line: list[Token] = []
    try:
        for token in _tokens(source, rule, start, end, line):
            parser.feed_token(token)
            if rule == "setting" and token.type == "_NEWLINE":
                break
        return parser.feed_eof(Token("$END", "]", end))
    except UnexpectedCharacters as error:
        offset = start + (error.pos_in_stream or 0)
        raise syntax_errors.bad_character(source, line, offset) from None
    except UnexpectedToken as error:
        raise syntax_errors.bad_token(
            source, line, error.token, parser.accepts(), rule == "model"
        ) from None
    except Fault as fault:
        raise source.error(str(fault), line[-1].start_pos or 0) from None


def _tokens(
    source: SourceText, rule: str, start: int, end: int, line: list[Token]
) -> Iterator[Token]:
    """The tokens as the grammar wants them. `line` holds the statement's earlier ones."""
    opened: list[int] = []
    for token in _parser().lex(source.plain[start:end]):
        offset = token.start_pos = start + (token.start_pos or 0)
        token.end_pos = offset + len(token)
        source.tokens_read += 1
        if source.tokens_read > MAX_TOKENS:
            raise source.error(f"a model is limited to {MAX_TOKENS:,} words and signs", offset)
        if token.type in ("OPEN", "OPEN_BRACE"):
            opened.append(offset)
            if len(opened) > MAX_NESTING:
                raise source.error(f"nesting is limited to {MAX_NESTING} levels", offset)
        elif token.type in ("CLOSE", "CLOSE_BRACE") and opened:
            opened.pop()
        elif token.type == "_NEWLINE" and (opened or rule == "subscripts"):
            continue
        elif token.type in ("INDEX", "UNIT") and _is_of_label(source, token, line):
            continue  # in a loop, a label takes the numbers of its pass anyway
        elif token == ".." and source.plain.startswith("...", offset):  # 0...5 is not 0 .. 0.5
            raise source.error("a range takes two dots: 'in LO .. HI'", offset)
        elif token.type == "NAME" or token in STATEMENT_KEYWORDS or token in LINKING_KEYWORDS:
            _check_name(source, token)
            token = token.update(type=_role(source, token, line, rule == "model", bool(opened)))
        yield token
        line.append(token)
        if token.type == "_NEWLINE":
            line.clear()
    if opened:
        raise source.error(f"this '{source.plain[opened[-1]]}' is never closed", opened[-1])


def _role(source: SourceText, word: Token, line: list[Token], in_model: bool, nested: bool) -> str:
    """A word's type of token. It is a keyword only where no name can stand."""
    following = source.plain[word.end_pos : (word.end_pos or 0) + 80].lstrip(" \t")[:1]
    if line and line[-1].type in _OPERAND_ENDS:
        if line[0].type == "TABLE" and not nested and following in ("\n", ""):
            return "METHOD"
        return word.type if word in LINKING_KEYWORDS else "NAME"
    if in_model and not line:
        is_operand = following in ("'", "″") or (
            following in tuple("*/^=") and _is_declared(source, word)
        )
        if word == "body":  # a later keyword, with which an older model's equation may start
            is_operand |= not following.isidentifier() and _is_declared(source, word)
        return word.type if word in STATEMENT_KEYWORDS and not is_operand else "NAME"
    is_declared = len(line) == 1 and line[0].type in ("LET", "TABLE", "DATA")
    takes_condition = word in ("if", "dwell", "starts") and following == "("
    return "IF" if takes_condition and not is_declared else "NAME"


def _is_of_label(source: SourceText, brackets: Token, line: list[Token]) -> bool:
    is_after_name = len(line) == 2 and line[0].type in ("INITIAL", "FINAL", "REQUIRE")
    following = source.plain[brackets.end_pos : (brackets.end_pos or 0) + 80].lstrip(" \t")
    return is_after_name and following[:1] == ":" and not brackets[1:-1].strip().isdigit()


def _is_declared(source: SourceText, word: str) -> bool:
    """Whether a keyword is also one of the model's names, with which an equation may start."""
    declaration = rf"^[ \t]*(?:{'|'.join(DECLARING)})[ \t]+(?:[^=\n]*,[ \t]*)?{word}\b"
    return word in STATEMENT_KEYWORDS and bool(re.search(declaration, source.plain, re.MULTILINE))


def _check_name(source: SourceText, token: Token) -> None:
    if token.isidentifier() or token in CONSTANTS:
        return
    for position, letter in enumerate(token):
        as_part = "_" + same_letters(letter)  # lets subscripts through: x₀
        if not (as_part if position else letter).isidentifier():
            raise syntax_errors.bad_character(source, [], (token.start_pos or 0) + position)
