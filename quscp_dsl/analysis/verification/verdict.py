"""What is said of a converged run. The word "verified" is kept for one with nothing against it."""

from dataclasses import dataclass
from typing import Any

from quscp_dsl.analysis.moments import moment_text
from quscp_dsl.analysis.verification.verify import VERDICT, Verification
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.engine.mesh.adaptation import MeshAdaptation
from quscp_dsl.options import Options


@dataclass(frozen=True)
class Verdict:
    check: Verification
    adaptation: MeshAdaptation
    model: CompiledModel
    options: Options
    segments: int

    @property
    def message(self) -> str:
        found = "Found " + ("a local optimum" if self.model.objective else "a feasible trajectory")
        if lines := sorted({it["line"] for it in self.check.broken}):
            named = ", ".join(map(str, lines[: VERDICT.named]))
            named += " and others" if len(lines) > VERDICT.named else ""
            plural = "s" * (len(lines) > 1)
            return f"{found} on this grid only; see the warning{plural} on line{plural} {named}."
        if self._doubts:
            return f"{found} on this grid, but its accuracy is not assured."
        if not self.adaptation.most_segments:
            return (
                f"{found} on this grid; an independent integration agrees, and every limit holds."
            )
        return f"{found}, and verified it by independent integration."

    @property
    def refusal(self) -> str:
        """The message of a run whose optimum breaks a limit by too much to be `converged`."""
        worst = self._how_broken(self.check.broken[0])
        return f"No trajectory was found that holds between the nodes: {worst}; {self._remedy}."

    @property
    def warnings(self) -> list[str]:
        """Those on broken limits come first, the worst of them at the head."""
        return [
            *(
                f"Between nodes, {self._how_broken(it)}; {self._remedy}."
                for it in self.check.broken
            ),
            *(f"{doubt[0].upper()}{doubt[1:]}." for doubt in self._doubts),
        ]

    @property
    def unfinished(self) -> list[str]:
        """The warnings of a run that had converged on one grid when a limit stopped it."""
        stopped = (
            f"This is an optimum on {self.segments} segments; the limit stopped a further solve."
        )
        return [stopped, *(f"Between nodes, {self._how_broken(it)}." for it in self.check.broken)]

    @property
    def _doubts(self) -> list[str]:
        doubts, error = [], self.check.objective_error
        if not self.check.is_complete:
            doubts.append(
                "the search between the nodes was cut short, and may have missed something"
            )
        if not self.check.is_stationary:
            doubts.append(
                "over so many revolutions the solve ended while steps still gained a little; "
                "--tolerance goes on to the end"
            )
        if self.check.broken or not self.adaptation.most_segments:
            return doubts
        if error is None or (self.options.tolerance and self.adaptation.grid_error is None):
            doubts.append(f"the objective's error is not known; {self._remedy}")
        elif error > self.adaptation.tolerance:
            doubts.append(f"the objective may be off by {_percent(error)}; {self._remedy}")
        return doubts

    @property
    def _remedy(self) -> str:
        adaptation, options = self.adaptation, self.options
        if adaptation.failure and adaptation.failure.gave_up:
            return "no feasible point was found on a finer grid"
        if adaptation.failure:
            return f"the solve on a finer grid ended {adaptation.failure.status}"
        if options.tolerance:
            return f"refinement to --tolerance stopped at {self.segments} segments"
        if adaptation.most_segments:
            return f"refinement stopped at {self.segments} segments, and --tolerance goes further"
        if self.model.discrete and not adaptation.is_grid_fixed:
            return f"the grid has {self.segments} segments, and --tolerance refines it further"
        if options.segments_are_given or options.method == "published":
            return "use --tolerance (in Python, tolerance=) to refine the grid"
        return f"--backend {options.backend} refines the grid only with --tolerance"

    def _how_broken(self, entry: dict[str, Any]) -> str:
        text, when = entry["text"], moment_text(self.model, entry["time"])
        amount = f"{entry['amount']:.4g} {entry['unit']}".strip()

        return (
            f"`{text}` (line {entry['line']}) is broken by {amount} at {when} "
            f"({_percent(entry['share'])} of the limit's size)"
        )


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.1 else f"{100 * share:.0f}%"
