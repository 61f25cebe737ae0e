"""The user's own dimod sampler, when it is or wraps one of D-Wave's."""

from typing import Any

import dimod

from quscp_dsl.backends.qubo.samplers.cloud.faults import with_retries
from quscp_dsl.backends.qubo.samplers.cloud.session import Meter, disconnect
from quscp_dsl.backends.qubo.samplers.cloud.token import has_token, hide
from quscp_dsl.backends.qubo.samplers.custom import CustomDevice, cloud_parts
from quscp_dsl.options import Options


class PaidCustomDevice(CustomDevice):
    quantum = True

    def __init__(self, found: Any, options: Options) -> None:
        made_here = isinstance(found, type)
        if made_here:
            has_token()  # hides it
            found = with_retries(found)
        super().__init__(found, options)
        # DWaveCliqueSampler holds its solver as `child`, though it is no composite.
        solvers = [getattr(part, "child", part) for part in cloud_parts(found)]
        for solver in solvers:
            hide(solver.client.config.token)
        self._own_solvers = solvers if made_here else []
        self._meter = Meter(solvers[0].solver.name, None, options)
        self.call_limit = self._meter.call_limit

    def describe(self) -> str:
        return f"{super().describe()}, on D-Wave's {self._meter.solver}"

    def _call(self, bqm: dimod.BinaryQuadraticModel, parameters: dict[str, Any]) -> Any:
        return self._meter.call(lambda: self._sampler.sample(bqm, **parameters))

    def statistics(self) -> dict[str, Any]:
        return super().statistics() | self._meter.statistics()

    def close(self) -> None:
        for solver in self._own_solvers:
            disconnect(solver)
