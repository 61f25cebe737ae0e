"""Leap's hybrid solver for binary quadratic models."""

from typing import Any

import dimod
import numpy as np
from dwave.system import LeapHybridSampler

from quscp_dsl.backends.qubo.samplers.cloud.connection import connect, disconnect
from quscp_dsl.backends.qubo.samplers.cloud.faults import with_retries
from quscp_dsl.backends.qubo.samplers.cloud.guard import metered_by_caller
from quscp_dsl.backends.qubo.samplers.cloud.jobs import run_job
from quscp_dsl.backends.qubo.samplers.cloud.meter import Meter
from quscp_dsl.backends.qubo.samplers.device import DoesNotFitError
from quscp_dsl.core.errors import OptionError
from quscp_dsl.options import Options


class LeapHybridDevice:
    """Every call has the same time limit, so that a larger model cannot raise the price."""

    quantum = True

    def __init__(self, options: Options) -> None:
        self._sampler = connect(LeapHybridSampler, options.hybrid_time or 0.0)
        properties = self._sampler.properties
        self._name = name = self._sampler.solver.name
        sizes, seconds = np.transpose(properties["minimum_time_limit"])
        most = 3600 * properties.get("maximum_time_limit_hrs", np.inf)
        self._seconds = options.hybrid_time or float(seconds[0])
        if not seconds[0] <= self._seconds <= most:
            disconnect(self._sampler.client)
            raise OptionError(
                f"option hybrid_time is from {seconds[0]:g} to {most:g} s on {name}, "
                f"not {self._seconds:g}"
            )
        self._most_binaries = int(properties.get("maximum_number_of_variables", sizes[-1]))
        least_times = np.interp(np.arange(1, self._most_binaries + 1), sizes, seconds)
        self._fits = int(np.count_nonzero(least_times <= self._seconds))
        self.capacity = min(options.capacity or self._fits, self._fits)
        self._meter = Meter(options, self._seconds)
        self.call_limit = self._meter.call_limit

    def describe(self) -> str:
        return f"D-Wave's quantum-classical hybrid solver {self._name}"

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int) -> dimod.SampleSet:
        if len(bqm) > self._fits:
            remedy = (
                f"needs --hybrid-time {np.ceil(self._sampler.min_time_limit(bqm)):g} or more"
                if len(bqm) <= self._most_binaries
                else "is too large"
            )
            raise DoesNotFitError(
                f"a QUBO of {len(bqm)} binaries {remedy} on {self._name}; "
                f"up to {self._fits} binaries fit in a call of {self._seconds:g} s",
                len(bqm),
                self._fits,
            )
        self._meter.check_budget()  # before the upload, too
        solver = self._sampler.solver
        numbered, labels = bqm.relabel_variables_as_integers(inplace=False)

        def uploaded() -> str:
            with numbered.to_file(version=2) as file:
                return str(solver.upload_bqm(file).result())

        with metered_by_caller():
            samples = run_job(solver, self._meter, with_retries(uploaded), time_limit=self._seconds)
        return samples.relabel_variables(labels, inplace=False)

    def statistics(self) -> dict[str, Any]:
        return (
            {"qubits": None, "max_chain": None} | self._meter.statistics() | {"solver": self._name}
        )

    def close(self) -> None:
        self._meter.close()
        disconnect(self._sampler.client)
