"""A user's hand-built QUBO against the one that `quscp emit --as bqm` writes."""

from typing import Any

import dimod

from quscp_dsl.studies.compare.terms import TOLERANCE, difference
from quscp_dsl.studies.emit.bqm import build_once
from quscp_dsl.studies.emit.capture import Job, qubo_of_call


def compare_own_qubo(job: Job, call: int, theirs: dimod.BinaryQuadraticModel) -> dict[str, Any]:
    """How the user's QUBO, `theirs`, differs from that of sampler call number `call` of `job`."""
    form, encoding = qubo_of_call(job, call)
    ours = build_once(form, encoding, job.options.builder)
    found = difference(ours, theirs)
    count, terms = found.terms()
    meaning = {
        label: f"{form.names[index // encoding.bits]} bit {index % encoding.bits}"
        for index, label in enumerate(encoding.labels)
    }
    for term in terms:
        term["variables"] = [meaning.get(label) for label in term["labels"]]
    return {
        "agree": found.agree,
        "call": call,
        "binaries": ours.num_variables,
        "tolerance": TOLERANCE,
        "largest_coefficient": found.largest_coefficient,
        "largest_difference": found.largest,
        "relative_difference": found.relative,
        "offset": {
            "ours": found.offsets[0],
            "theirs": found.offsets[1],
            "agree": found.offsets_agree,
        },
        "missing_labels": [label for label in ours.variables if label not in theirs.variables],
        "extra_labels": [str(label) for label in theirs.variables if label not in meaning],
        "common_factor": found.common_factor() if count else None,
        "differing_terms": count,
        "terms": terms,
    }
