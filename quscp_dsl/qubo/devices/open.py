"""Choose the device of a QUBO back end."""

from quscp_dsl.errors import OptionError
from quscp_dsl.options import Options
from quscp_dsl.qubo.devices.custom import CustomDevice, find_sampler, make_sampler
from quscp_dsl.qubo.devices.device import Device
from quscp_dsl.qubo.devices.local import NealDevice, PortfolioDevice, TabuDevice


def open_device(options: Options) -> Device:
    """The device that `options.backend` names. The caller closes it."""
    if options.backend == "neal":
        return NealDevice(options)
    if options.backend == "tabu":
        return TabuDevice(options)
    if options.backend == "dimod":
        return CustomDevice(make_sampler(find_sampler(options.sampler)), options)
    if options.backend == "hybrid":
        return PortfolioDevice(options)
    if options.backend == "qpu":
        from quscp_dsl.qubo.devices.chip import ideal_chip
        from quscp_dsl.qubo.devices.qpu import QpuDevice
        from quscp_dsl.qubo.devices.simulated import SimulatedAnnealer

        chip = ideal_chip(options.topology or "pegasus")
        return QpuDevice(SimulatedAnnealer(chip, options), options)
    raise OptionError(f"the back end {options.backend} has no sampler")
