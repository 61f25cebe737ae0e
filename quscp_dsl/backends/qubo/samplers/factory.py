"""Choose the device of a QUBO back end. Each branch imports only what it needs."""

from quscp_dsl.backends.qubo.samplers.cloud.token import has_token
from quscp_dsl.backends.qubo.samplers.device import Device
from quscp_dsl.backends.qubo.samplers.local import NealDevice, PortfolioDevice, TabuDevice
from quscp_dsl.core.errors import OptionError
from quscp_dsl.options import Options


def open_device(options: Options) -> Device:
    """The device that `options.backend` names. The caller closes it."""
    match options.backend:
        case "neal":
            return NealDevice(options)
        case "tabu":
            return TabuDevice(options)
        case "lattice":
            from quscp_dsl.backends.qubo.samplers.lattice.device import LatticeDevice

            return LatticeDevice(options)
        case "dimod":
            from quscp_dsl.backends.qubo.samplers.custom import CustomDevice

            return CustomDevice(options)
        case "hybrid":
            return _open_hybrid(options)
        case "qpu":
            return _open_qpu(options)
    raise OptionError(f"the back end {options.backend} has no sampler")


def uses_cloud(options: Options) -> bool:
    """Whether `hybrid` or `qpu` would go to D-Wave with these options."""
    return options.backend in ("hybrid", "qpu") and not options.local and has_token()


def _open_hybrid(options: Options) -> Device:
    if uses_cloud(options):
        from quscp_dsl.backends.qubo.samplers.cloud.hybrid import LeapHybridDevice

        return LeapHybridDevice(options)
    if options.method == "published":
        from quscp_dsl.backends.qubo.samplers.lattice.device import LatticePortfolioDevice

        return LatticePortfolioDevice(options)
    return PortfolioDevice(options)


def _open_qpu(options: Options) -> Device:
    from quscp_dsl.backends.qubo.samplers.qpu import QpuDevice

    if uses_cloud(options):
        from quscp_dsl.backends.qubo.samplers.cloud.annealer import CloudAnnealer

        return QpuDevice(CloudAnnealer(options), options)
    from quscp_dsl.backends.qubo.samplers.chip import ideal_chip
    from quscp_dsl.backends.qubo.samplers.simulated import SimulatedAnnealer

    return QpuDevice(SimulatedAnnealer(ideal_chip(options.topology or "pegasus"), options), options)
