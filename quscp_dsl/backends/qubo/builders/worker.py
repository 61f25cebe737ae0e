"""The process in which PyQUBO runs: problems on standard input, coefficients on its output."""

from typing import Any

import numpy as np

from quscp_dsl.backends.qubo.builders.hamiltonian import hamiltonian
from quscp_dsl.backends.qubo.builders.memory import peak_memory
from quscp_dsl.core.processes.worker import serve


def coefficients(problem: dict[str, Any]) -> tuple[Any, ...]:
    """PyQUBO's labels, its (k, 2) pairs of positions among them, their biases, the offset."""
    expression = hamiltonian(problem)
    if isinstance(expression, float):
        return [], np.zeros((0, 2), dtype=np.intp), np.zeros(0), expression
    model = expression.compile()
    qubo, offset = model.to_qubo(index_label=True)
    pairs = np.array(list(qubo), dtype=np.intp).reshape(-1, 2)
    return model.variables, pairs, np.fromiter(qubo.values(), float, len(qubo)), offset


if __name__ == "__main__":
    serve(lambda problem: (coefficients(problem), peak_memory()))
