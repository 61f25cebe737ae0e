"""The back end that a set of options names. Each is imported only when it is chosen."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from quscp_dsl.core.subproblem import Backend
from quscp_dsl.options import Options

if TYPE_CHECKING:
    from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm


def costs_nothing(options: Options) -> bool:
    """Whether it is certain that no call of this back end is paid for.

    Without `local`, that is not known of a user's own sampler.
    """
    if options.local or options.backend not in ("hybrid", "qpu", "dimod"):
        return True
    from quscp_dsl.backends.qubo.samplers.factory import uses_cloud

    return options.backend != "dimod" and not uses_cloud(options)


def open_backend(
    options: Options, observer: "Callable[[PenaltyForm, Encoding], None] | None" = None
) -> Backend:
    """`observer` is shown each QUBO before it is sampled."""
    published = options.method == "published"
    match options.backend:
        case "auto":
            from quscp_dsl.backends.convex.auto.backend import AutoBackend

            return AutoBackend()
        case "clarabel":
            from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend

            return ClarabelBackend()
        case "ipopt" | "pyomo":
            from quscp_dsl.backends.convex.isolated import open_outside

            solver = "ipopt" if options.backend == "ipopt" else options.solver
            return open_outside(solver)
        case "qup" if published:
            from quscp_dsl.backends.qubo.published.qup import PublishedQupBackend

            return PublishedQupBackend(options)
        case "qup":
            from quscp_dsl.backends.qubo.nullspace.qup import DefaultQupBackend

            return DefaultQupBackend(options)
    from quscp_dsl.backends.qubo.runner import QuboRunner
    from quscp_dsl.backends.qubo.samplers.factory import open_device

    runner = QuboRunner(open_device(options), options, observer)
    if published:
        from quscp_dsl.backends.qubo.published.backend import PublishedQuboBackend

        return PublishedQuboBackend(runner, options)
    from quscp_dsl.backends.qubo.nullspace.backend import DefaultQuboBackend

    return DefaultQuboBackend(runner, options)
