"""The default method without bits: Clarabel minimises each form over its grid's range."""

import sys

import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.clarabel_backend import solve_conic
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.backends.qubo.builders.matrix import total_hessian
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.backends.qubo.nullspace.method import DefaultMethod
from quscp_dsl.backends.qubo.nullspace.settings import Settings
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones
from quscp_dsl.options import Options


class ContinuousChooser:
    capacity = split_capacity = sys.maxsize

    def bits_for(self, coordinates: int) -> int:
        return 3  # they shape the range only

    def choose(self, form: PenaltyForm, encoding: Encoding) -> Array:
        step, size = encoding.step, len(encoding.step)
        hessian = total_hessian(form) * np.outer(step, step)
        gradient = form.gradient * step
        scale = max(np.abs(hessian).max(), np.abs(gradient).max(), 1e-300)
        lower = encoding.lower / step
        program = ConicProgram(
            hessian=sparse.csc_array(hessian / scale),
            gradient=gradient / scale,
            rows=sparse.csr_array((0, size)),
            offsets=np.zeros(0),
            cones=Cones(0, 0),
            lower=lower,
            upper=lower + 2**encoding.bits - 1,
            steps=size,
            own_rows=np.zeros(0, dtype=np.intp),
        )
        return solve_conic(program).step * step


class DefaultQupBackend(DefaultMethod):
    calls = 0

    def __init__(self, options: Options) -> None:
        super().__init__(ContinuousChooser(), options.seed, Settings())

    def describe(self) -> str:
        return "the QUBOs' continuous problems, solved by Clarabel"

    def report(self) -> None:
        return None

    def close(self) -> None:
        """There is nothing to release."""
