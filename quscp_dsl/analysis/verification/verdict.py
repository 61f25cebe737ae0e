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
        broken, more = self.check.broken[: VERDICT.named], self.check.broken[VERDICT.named :]
        if broken:
            names = [f"`{it['text']}` (line {it['line']})" for it in broken]
            named = " and ".join(names + [f"{len(more)} more"] * bool(more))
            verb = "is" if len(names) == 1 else "are"
            return f"{found} on this grid, but between its nodes {named} {verb} broken."
        if self._doubts:
            return f"{found} on this grid, but its accuracy is not assured."
        if not self.adaptation.most_segments:
            return (
                f"{found} on this grid; an independent integration agrees, and every limit holds."
            )
        return f"{found}, and verified it by independent integration."

    @property
    def warnings(self) -> list[str]:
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
        if adaptation.failure:
            return f"the solve on a finer grid ended {adaptation.failure}"
        if options.tolerance:
            return f"refinement to --tolerance stopped at {self.segments} segments"
        if adaptation.most_segments:
            return f"refinement stopped at {self.segments} segments, and --tolerance goes further"
        if options.segments_are_given or options.method == "published":
            return "use --tolerance to refine the grid"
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
