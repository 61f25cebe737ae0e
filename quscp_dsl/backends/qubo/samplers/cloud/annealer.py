"""A real QPU, given a physical problem that is already embedded and scaled."""

from typing import Any

import dimod
import numpy as np
from dwave.system import DWaveSampler

from quscp_dsl.backends.qubo.samplers.chip import Chip, Indices
from quscp_dsl.backends.qubo.samplers.cloud.connection import connect, disconnect
from quscp_dsl.backends.qubo.samplers.cloud.faults import with_retries
from quscp_dsl.backends.qubo.samplers.cloud.guard import metered_by_caller
from quscp_dsl.backends.qubo.samplers.cloud.jobs import run_job
from quscp_dsl.backends.qubo.samplers.cloud.meter import Meter
from quscp_dsl.backends.qubo.samplers.embedding.chains import Ising, Spins
from quscp_dsl.backends.qubo.samplers.qpu import usual_reads
from quscp_dsl.core.errors import OptionError
from quscp_dsl.options import Options


class CloudAnnealer:
    quantum = True

    def __init__(self, options: Options) -> None:
        wanted = {"topology__type": options.topology} if options.topology else None
        self._sampler = connect(DWaveSampler, solver=wanted)
        self._name = self._sampler.solver.name
        try:
            self.chip = Chip(
                with_retries(self._sampler.to_networkx_graph), self._sampler.properties
            )
            self._parameters = self._checked_parameters(options)
            self._meter = Meter(options, self._seconds_per_call())
        except BaseException:
            disconnect(self._sampler.client)
            raise
        self.call_limit = self._meter.call_limit

    def _checked_parameters(self, options: Options) -> dict[str, Any]:
        reads = options.reads or min(
            usual_reads(options), self.chip.properties["num_reads_range"][1]
        )
        parameters = {}
        for option, name, value in (
            ("reads", "num_reads", reads),
            ("anneal_time", "annealing_time", options.anneal_time),
        ):
            if value is None:
                continue
            low, high = self.chip.properties[f"{name}_range"]
            if not low <= value <= high:
                raise OptionError(
                    f"option {option} is from {low:g} to {high:g} on {self._name}, not {value:g}"
                )
            parameters[name] = value
        return parameters

    def _seconds_per_call(self) -> float:
        """The solver's estimate for a full chip, or without one the most that a call may take."""
        solver = self._sampler.solver
        longest = 1e-6 * self.chip.properties["problem_run_duration_range"][1]
        try:
            seconds = 1e-6 * solver.estimate_qpu_access_time(
                len(self.chip.graph), **self._parameters
            )
        except (KeyError, ValueError):
            return float(longest)
        if seconds > longest:
            raise OptionError(
                f"a call would take {seconds:.3g} s and {solver.name} allows {longest:g} s; "
                "lower --reads or --anneal-time"
            )
        return float(seconds)

    def describe(self) -> str:
        return f"D-Wave's quantum annealer {self._name} ({self.chip.name})"

    def anneal(self, qubits: Indices, problem: Ising, seed: int) -> Spins:
        labels = qubits.tolist()
        bqm = dimod.BinaryQuadraticModel.from_numpy_vectors(
            problem.fields,
            (*problem.ends.T, problem.couplings),
            0.0,
            dimod.SPIN,
            variable_order=labels,
        )
        with metered_by_caller():
            samples = run_job(
                self._sampler.solver, self._meter, bqm, auto_scale=False, **self._parameters
            )
        spins = samples.record.sample[:, [samples.variables.index(qubit) for qubit in labels]]
        return np.repeat(spins, samples.record.num_occurrences, axis=0)

    def statistics(self) -> dict[str, Any]:
        anneal_time = self._parameters.get(
            "annealing_time", self.chip.properties.get("default_annealing_time")
        )
        return self._meter.statistics() | {
            "solver": self._name,
            "reads": self._parameters["num_reads"],
            "anneal_time": anneal_time,
        }

    def close(self) -> None:
        self._meter.close()
        disconnect(self._sampler.client)
