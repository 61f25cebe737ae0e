"""A model's formulas as SVG, by Matplotlib's mathtext, so that a page needs no script."""

import io

import matplotlib.style
from matplotlib.figure import Figure

from quscp_dsl.language.model import Model
from quscp_dsl.language.printing.latex import latex_statements
from quscp_dsl.reporting.plots.style import METADATA

# Mathtext is slow, and a stranger's model may be huge. What is over stays as LaTeX source.
LONGEST_LINE = 3000
MOST_LETTERS = 30_000
MOST_LINES = 500
_HEADINGS = {
    **dict.fromkeys(("minimize", "maximize"), "Objective"),
    **dict.fromkeys(("time", "state", "control", "algebraic", "free"), "Variables"),
    **dict.fromkeys(("dynamics", "equation"), "Dynamics"),
    **dict.fromkeys(("initial", "final", "require"), "Constraints"),
    "param": "Params",
    "output": "Outputs",
    "phase": "Phases",
}
SETTINGS = {"mathtext.fontset": "stix", "svg.hashsalt": "quscp"}


def _svg(formula: str) -> bytes | None:
    figure, buffer = Figure(figsize=(1, 1)), io.BytesIO()
    display_style = formula.replace(r"\frac{", r"\dfrac{")
    figure.text(0, 0, f"${display_style}$", size=13.5)
    try:
        figure.savefig(
            buffer,
            format="svg",
            bbox_inches="tight",
            pad_inches=0.03,
            transparent=True,
            metadata=METADATA["svg"],
        )
    except (ValueError, RecursionError):
        return None
    return buffer.getvalue()


def typeset_model(model: Model) -> list[tuple[str, str, bytes | None]]:
    """For each line of `model`: its heading, its LaTeX, and its drawing if mathtext can."""
    found, letters = [], 0
    with matplotlib.style.context(["default", SETTINGS]):
        for keyword, line in latex_statements(model)[:MOST_LINES]:
            letters += len(line)
            affordable = len(line) <= LONGEST_LINE and letters <= MOST_LETTERS
            heading = _HEADINGS.get(keyword, "Definitions")
            found.append((heading, line, _svg(line) if affordable else None))
    return found
