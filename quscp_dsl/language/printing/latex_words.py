"""Names, numbers and units in LaTeX. Users' text is escaped: none of it becomes a command."""

import re
import unicodedata

from quscp_dsl.language.syntax.text import SUPERSCRIPTS, same_letters

_GREEK_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_GREEK_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_GREEK_NAMES = {*_GREEK_LOWER.split(), *_GREEK_UPPER.split()}
_GREEK_LETTERS = {
    **{
        letter: f"\\{name}"
        for letter, name in zip("αβγδϵζηθικλμνξπρστυϕχψω", _GREEK_LOWER.split(), strict=True)
    },
    **{
        letter: f"\\{name}"
        for letter, name in zip("ΓΔΘΛΞΠΣΥΦΨΩ", _GREEK_UPPER.split(), strict=True)
    },
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{"ε": r"\varepsilon", "φ": r"\varphi", "ϑ": r"\vartheta", "ς": r"\varsigma", "ℓ": r"\ell"},
    "∞": r"\infty",
}
_ACCENTS = {
    "\u0300": "grave",
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0307": "dot",
    "\u0308": "ddot",
}
_UNIT_SIGNS = {"%": r"\%", "°": r"{}^{\circ}", "*": r"\,", " ": r"\,", "-": r"\,", ".": r"\,"}


def name_parts(name: str) -> tuple[str, str]:
    """The base and the subscript: `g0` is g and 0, `T_max` is T and max."""
    name = re.sub("[₀-₉]", lambda digit: same_letters(digit[0]), name)
    parts = re.fullmatch(r"([^_]+)_([^_]+)", name) or re.fullmatch(r"([^_0-9]+)([0-9]+)", name)
    if parts and (len(parts[1]) == 1 or parts[1] in _GREEK_NAMES):
        return _word(parts[1]), _word(parts[2])
    return _word(name), ""


def _word(word: str) -> str:
    if word in _GREEK_NAMES:
        return f"\\{word}"
    if len(word) == 1 or word.isdigit() or not _GREEK_LETTERS.keys().isdisjoint(word):
        return letters(word).strip()
    return upright(word)


def upright(word: str) -> str:
    return rf"\mathrm{{{letters(word)}}}"


def path(text: str) -> str:
    """A file's name, upright."""
    typeset = (mark if mark in "./" else letters(mark) for mark in text)
    return rf"\mathrm{{{''.join(typeset)}}}"


def letters(word: str) -> str:
    return "".join(map(_letter, unicodedata.normalize("NFC", word)))


def _letter(letter: str) -> str:
    if letter.isascii():
        return letter if letter.isalnum() else {"_": r"\_", "-": "{-}"}.get(letter, r"\,")
    if letter in _GREEK_LETTERS:
        return _GREEK_LETTERS[letter] + " "
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if base != letter and not marks:
        return _letter(base)
    if len(marks) == 1 and marks[0] in _ACCENTS and (base.isascii() or base in _GREEK_LETTERS):
        return rf"\{_ACCENTS[marks[0]]}{{{_letter(base)}}}"
    return rf"\text{{{letter}}}"


def number(text: str) -> str:
    mantissa, _, exponent = text.lower().partition("e")
    mantissa = ("0" * mantissa.startswith(".") + mantissa).rstrip(".")
    if not exponent:
        return mantissa
    digits = exponent.lstrip("+-").lstrip("0") or "0"
    power = f"10^{{{'-' * exponent.startswith('-')}{digits}}}"
    return power if mantissa == "1" else rf"{mantissa} \times {power}"


def unit(text: str) -> str:
    """A unit as written, upright; nothing for a dimensionless one."""
    if text in ("", "-", "1"):
        return ""
    text = re.sub(r"\s*(\*\*|[*/^])\s*", r"\1", text)
    pieces = re.finditer(
        r"(?P<gravity>g_?0|g_n)(?![0-9A-Za-z])"
        r"|(?:\^|\*\*)(?:[({](?P<grouped>[^)}]*)[)}]|(?P<power>[-+]?[0-9]+(?:\.[0-9]+)?))"
        r"|(?P<attached>(?<=[^\W0-9])-?[0-9]+|[⁺⁻]?[⁰¹²³⁴-⁹]+)|.",
        text,
    )
    typeset = ""
    for piece in pieces:
        if piece.lastgroup == "gravity":
            typeset += f"g_{{{piece[0][-1]}}}"
        elif piece.lastgroup:
            typeset += f"{{}}^{{{piece[piece.lastgroup].translate(SUPERSCRIPTS)}}}"
        else:
            typeset += (
                piece[0] if piece[0] in "/()" else _UNIT_SIGNS.get(piece[0]) or _letter(piece[0])
            )
    return rf"\mathrm{{{typeset}}}"
