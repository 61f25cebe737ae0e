"""A Pygments lexer for `.ocp`. `textmate.py` makes the same for editors."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text

from quscp_dsl.language.primitives import PRIMITIVES, STATEMENT_CALLS
from quscp_dsl.language.syntax.nodes import (
    CONSTANTS,
    LINKING_KEYWORDS,
    STATEMENT_KEYWORDS,
    TABLE_METHODS,
)

FUNCTIONS = (*PRIMITIVES, *STATEMENT_CALLS)
NAME = r"[^\W\d]\w*"
NUMBER = r"(\d+(\.(?![.*/])\d*)?|\.\d+)([eE][-+]?\d+)?"
INDEX = r"[-+−\d:,\s]*\d[\d:,\s]*|:+"
# Brackets that touch a name are taken for a size or an index, and left to the other rules.
UNIT = r"(?<![^\W\d])(?<![^\W\d]\d)(?<![\])'])\[[^\[\]=#]*\]|°"
OPERATOR = r"\.[.*/]|[<>=]=|\*\*|\+/-|[-+±*/^='′’″−×·≤≥<>]"
METHOD = r'(?<=[")] )(' + "|".join(TABLE_METHODS) + r")\b"
_RELATION_KEYWORD = r"^([ \t]*)(initial|final|require)([ \t]+)"


class OcpLexer(RegexLexer):
    """Optimal control problems in quscp's language."""

    name = "quscp"
    aliases: ClassVar[list[str]] = ["ocp", "quscp"]
    filenames: ClassVar[list[str]] = ["*.ocp"]
    mimetypes: ClassVar[list[str]] = ["text/x-ocp"]

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"#.*", Comment.Single),
            (rf"^([ \t]*)({NAME})(?=[ \t]*['′’″])", bygroups(Text.Whitespace, Name.Variable)),
            (
                rf"{_RELATION_KEYWORD}({NAME})(?=[ \t]*:)",
                bygroups(Text.Whitespace, Keyword, Text.Whitespace, Name.Label),
            ),
            (rf"^([ \t]*)({'|'.join(STATEMENT_KEYWORDS)})\b", bygroups(Text.Whitespace, Keyword)),
            (r"\n|[^\S\n]+", Text.Whitespace),
            (METHOD, Keyword),
            (words(LINKING_KEYWORDS, suffix=r"\b"), Keyword),
            (words(FUNCTIONS, suffix=r"(?=[ \t]*\()"), Name.Builtin),
            (words(CONSTANTS, suffix=r"(?!\w)"), Name.Constant),
            (NUMBER, Number),
            (rf"(\[)({INDEX})(\])", bygroups(Punctuation, Number, Punctuation)),
            (UNIT, Keyword.Type),
            (r'"[^"\n]*"', String),
            (NAME, Name),
            (OPERATOR, Operator),
            (rf"(\.)({NAME})", bygroups(Punctuation, Name.Attribute)),
            (r"[(),:;\[\]{}]", Punctuation),
            (r".", Text),
        ]
    }
