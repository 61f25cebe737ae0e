"""The TextMate grammar for editors, made from the language's own lists of words.

To renew it: python -m quscp_dsl.language.printing.textmate > grammars/ocp.tmLanguage.json
"""

import json
import sys

from quscp_dsl.language.printing.highlight import (
    FUNCTIONS,
    INDEX,
    METHOD,
    NAME,
    NUMBER,
    OPERATOR,
    UNIT,
)
from quscp_dsl.language.syntax.nodes import CONSTANTS, LINKING_KEYWORDS, STATEMENT_KEYWORDS


def textmate_grammar() -> str:
    """The text of grammars/ocp.tmLanguage.json."""
    statement = "keyword.other.statement"
    rules = [
        ('"[^"]*"', "string.quoted.double"),
        ("#.*", "comment.line.number-sign"),
        (rf"^\s*({NAME})(?=\s*['′’″])", ["variable.other.state"]),
        (rf"^\s*(initial|final|require)\s+({NAME})(?=\s*:)", [statement, "entity.name.label"]),
        (rf"^\s*({'|'.join(STATEMENT_KEYWORDS)})\b", statement),
        (rf"\b({'|'.join(LINKING_KEYWORDS)})\b", "keyword.control"),
        (METHOD, "support.constant.method"),
        (rf"(?<!\.)\.{NAME}", "variable.other.property"),
        (rf"\b({'|'.join(FUNCTIONS)})(?=\s*\()", "support.function"),
        (rf"(?<!\w)({'|'.join(CONSTANTS)})(?!\w)", "constant.language"),
        (rf"(?<!\w){NUMBER}", "constant.numeric"),
        (rf"\[({INDEX})\]", "constant.numeric.index"),
        (UNIT, "support.type.unit"),
        (OPERATOR, "keyword.operator"),
    ]
    patterns = [
        {"name": f"{scope}.ocp", "match": match}
        if isinstance(scope, str)
        else {
            "match": match,
            "captures": {str(n): {"name": f"{name}.ocp"} for n, name in enumerate(scope, 1)},
        }
        for match, scope in rules
    ]
    head = {"name": "quscp", "scopeName": "source.ocp", "fileTypes": ["ocp"]}
    return json.dumps({**head, "patterns": patterns}, indent=2, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(textmate_grammar().encode())
