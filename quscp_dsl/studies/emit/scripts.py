"""One subproblem as a script that runs without quscp.

A script is our own source and one literal. The user's text is only ever a string in it.
"""

import ast
from importlib.resources import files
from typing import Any

import numpy as np

from quscp_dsl.backends.convex.lifted import lift
from quscp_dsl.backends.qubo.builders.plain import plain_problem
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.core.subproblem import Subproblem


def pyomo_script(subproblem: Subproblem, source: dict[str, Any]) -> str:
    """A script that solves `subproblem` with Pyomo. `source` says where it came from."""
    program = lift(subproblem)
    problem = program.plain()
    held = np.where(subproblem.lower == subproblem.upper, subproblem.lower, 0.0)
    constant = held @ (0.5 * (subproblem.hessian @ held) + subproblem.gradient)
    problem["cost"] = (float(constant), problem["cost"][1])
    names = [subproblem.layout.names[i] for i in program.free if i < program.source.steps]
    data = {"source": source, "names": names, **problem}
    return _script("pyomo", files("quscp_dsl.backends.convex") / "pyomo_model.py", data)


def pyqubo_script(form: PenaltyForm, encoding: Encoding, source: dict[str, Any]) -> str:
    """A script that builds and anneals `form` in `encoding`. `source` says where it came from."""
    data = {"source": source, "names": [*map(str, form.names)], **plain_problem(form, encoding)}
    return _script("pyqubo", files("quscp_dsl.backends.qubo.builders") / "hamiltonian.py", data)


def _script(kind: str, module: Any, data: dict[str, Any]) -> str:
    """The template of this kind, around the module that quscp itself builds with."""
    template = (files(__package__) / f"{kind}_script.txt").read_text(encoding="utf-8")
    code = module.read_text(encoding="utf-8")
    code = "\n".join(code.splitlines()[ast.parse(code).body[0].end_lineno :]).strip()
    head, middle, tail = template.split("# INSERTED\n")
    return f"{head}{code}\n{middle}PROBLEM = {_literal(data)}\n{tail}"


def _literal(value: Any, indent: str = "") -> str:
    """Python source for plain data, an entry a line where one line would be long."""
    whole, inner = ascii(value), indent + "    "
    if len(whole) < 80 or not isinstance(value, dict | list):
        return whole
    if isinstance(value, dict):
        lines = [f"{inner}{key!a}: {_literal(entry, inner)},\n" for key, entry in value.items()]
        return f"{{\n{''.join(lines)}{indent}}}"
    lines = [f"{inner}{_literal(entry, inner)},\n" for entry in value]
    return f"[\n{''.join(lines)}{indent}]"
