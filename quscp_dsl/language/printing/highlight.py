"""A Pygments lexer for `.ocp`. grammars/ocp.tmLanguage.json does the same for editors."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text

from quscp_dsl.language.syntax.nodes import (
    CONSTANTS,
    FUNCTIONS,
    LINKING_KEYWORDS,
    STATEMENT_KEYWORDS,
)

_NAME = r"[^\W\d]\w*"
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
            (rf"^([ \t]*)({_NAME})(?=[ \t]*['′’])", bygroups(Text.Whitespace, Name.Variable)),
            (
                rf"{_RELATION_KEYWORD}({_NAME})(?=[ \t]*:)",
                bygroups(Text.Whitespace, Keyword, Text.Whitespace, Name.Label),
            ),
            (rf"^([ \t]*)({'|'.join(STATEMENT_KEYWORDS)})\b", bygroups(Text.Whitespace, Keyword)),
            (r"\n|[^\S\n]+", Text.Whitespace),
            (words(LINKING_KEYWORDS, suffix=r"\b"), Keyword),
            (words(FUNCTIONS, suffix=r"(?=[ \t]*\()"), Name.Builtin),
            (words(CONSTANTS, suffix=r"(?!\w)"), Name.Constant),
            (r"(\d+(\.(?!\.)\d*)?|\.\d+)([eE][-+]?\d+)?", Number),
            (r"(\[)([-+−\d:\s]*\d[\d:\s]*|:+)(\])", bygroups(Punctuation, Number, Punctuation)),
            (r"\[[^\[\]=#]*\]|°", Keyword.Type),
            (r'"[^"\n]*"', String),
            (_NAME, Name),
            (r"\.\.|[<>=]=|\*\*|[-+*/^='′’−×·≤≥]", Operator),
            (r"[(),:]", Punctuation),
            (r".", Text),
        ]
    }
