"""The comparisons as text."""

from typing import Any

from quscp_dsl.core.status import Status
from quscp_dsl.core.wording import counted, heading, number, one_line, status_with_warnings
from quscp_dsl.reporting.discrete import origin_text, proof_text
from quscp_dsl.results.shown_units import objective_unit

_TERMS_SHOWN = 20


def builders_text(found: dict[str, Any]) -> str:
    """What `compare_builders` has `found`."""
    qubos = [
        ["call", "binaries", "coefficient diff.", "energy diff.", "energy, pyqubo", "matrix"],
        *(
            [
                str(qubo["call"]),
                str(qubo["matrix"]["binaries"]),
                f"{qubo['relative_difference']:.1e}",
                f"{qubo['relative_energy_difference']:.1e}",
                *(number(min(qubo["energies"][name]), 12) for name in found["builders"]),
            ]
            for qubo in found["qubos"]
        ),
    ]
    builders = {
        name: {
            "build time [ms]": f"{1000 * figures['build_seconds']:.2f}",
            "peak memory added [MB]": _megabytes(figures["peak_memory_bytes"]),
            "binaries": str(figures["binaries"]),
            "couplings": str(figures["couplings"]),
            "density": number(figures["density"], 3),
            "coefficient range": number(figures["coefficient_range"], 3),
        }
        for name, figures in found["builders"].items()
    }
    solves = {name: figures["solve"] for name, figures in found["builders"].items()}
    beside = ""
    if "classical" in found:
        beside, solves["auto"] = ", beside the default back end", found["classical"]
    verdict = "agree" if found["agree"] else "DISAGREE"
    return "\n\n".join(
        [
            f"The builders {verdict}: coefficients differ by at most "
            f"{found['relative_difference']:.1e} of the largest (limit {found['tolerance']:.0e}).",
            "The same QUBOs (relative differences, and the lowest energy of the shared samples)\n"
            + _table(qubos),
            "Building (median time; size of the largest QUBO)\n" + _side_by_side(builders),
            f"A whole solve, on {solves['matrix']['solver']}{beside}\n"
            + _side_by_side({name: _solve_cells(solve) for name, solve in solves.items()}),
        ]
    )


def backends_text(found: dict[str, Any]) -> str:
    """What `compare_backends` has `found`."""
    rows = found["backends"]
    notes = [f"{row['backend']}: {row['solver']}" for row in rows if "solver" in row]
    notes += [
        f"{row['backend']}: {row['message']}" for row in rows if row["status"] != Status.CONVERGED
    ]
    table = _side_by_side({row["backend"]: _solve_cells(row) for row in rows})
    return table + "\n\n" + "\n".join(notes)


def warnings_of(found: dict[str, Any]) -> list[str]:
    """The warnings of every solve in the comparison `found`, each once, after whose it is."""
    solves = {row["backend"]: row for row in found.get("backends", ())}
    solves |= {name: figures["solve"] for name, figures in found.get("builders", {}).items()}
    owners: dict[str, list[str]] = {}
    for name, solve in solves.items():
        for warning in solve.get("warnings", ()):
            owners.setdefault(warning, []).append(name)
    return [f"{', '.join(names)}: {warning}" for warning, names in owners.items()]


def own_qubo_text(found: dict[str, Any]) -> str:
    """What `compare_own_qubo` has `found`."""
    count, offset = found["differing_terms"], found["offset"]
    lines = [
        f"Your QUBO {'matches' if found['agree'] else 'differs from'} ours of call {found['call']} "
        f"({found['binaries']} binaries): coefficients differ by at most "
        f"{found['relative_difference']:.1e} of the largest (limit {found['tolerance']:.0e})."
    ]
    for key, words in (("missing_labels", "only in ours"), ("extra_labels", "only in yours")):
        if labels := found[key]:
            lines.append(f"{counted(len(labels), 'label')} {words}: {one_line(', '.join(labels))}")
    if found["common_factor"] is not None:
        lines.append(f"Every coefficient of yours is ours times {found['common_factor']:.10g}.")
    if not offset["agree"]:
        lines.append(
            f"The offset is {offset['theirs']:.12g} in yours and {offset['ours']:.12g} in ours, "
            "which moves all energies alike."
        )
    if count:
        rows = [
            [
                one_line(" * ".join(term["labels"]), 60),
                number(term["ours"], 12),
                number(term["theirs"], 12),
                " * ".join(name or "?" for name in term["variables"]),
            ]
            for term in found["terms"][:_TERMS_SHOWN]
        ]
        worst = f", the worst {_TERMS_SHOWN} of them" if count > _TERMS_SHOWN else ""
        lines += ["", f"{counted(count, 'differing term')}{worst}:"]
        lines.append(_table([["term", "ours", "yours", "meaning"], *rows]))
    return "\n".join(lines)


def _solve_cells(solve: dict[str, Any]) -> dict[str, str]:
    cells = {"status": status_with_warnings(solve["status"], solve.get("warnings", ()))}
    if "objective" not in solve:
        return cells
    value, (unit, factor) = solve["objective"]["value"], objective_unit(solve["objective"])
    cells[heading("objective", unit)] = number(value and value / factor, 9)
    for name, entry in solve["outputs"].items():  # the space sets them apart from our own rows
        cells[heading(name, entry["unit"]) + " "] = number(entry["value"], 7)
    cells["violation"] = number(solve["violation"], 2)
    cells["segments"] = str(solve["segments"])
    cells["iterations"] = str(solve["iterations"])
    cells["solve time [s]"] = f"{solve['solve_seconds']:.2f}"
    if schedule := solve.get("schedule"):
        proof = schedule["proof"]
        cells["schedule from"] = origin_text(schedule["best_from"] or "-")
        cells["on the grid"] = proof_text(proof) if proof else "nothing proved"
    if solve["qubo"]:
        cells["sampler calls"] = str(solve["qubo"]["calls"])
        cells["binaries"] = str(solve["qubo"]["binaries"])
    return cells


def _megabytes(size: int | None) -> str:
    return "unknown" if size is None else f"{size / 1e6:.1f}"


def _side_by_side(columns: dict[str, dict[str, str]]) -> str:
    labels = dict.fromkeys(label for cells in columns.values() for label in cells)
    rows = [[label, *(cells.get(label, "-") for cells in columns.values())] for label in labels]
    return _table([["", *columns], *rows])


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows)
