"""The one gate for every sampler call: limits, building, seeding, decoding and the record."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import dimod
import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.builders.choice import Builder
from quscp_dsl.backends.qubo.builders.matrix import total_hessian
from quscp_dsl.backends.qubo.builders.structure import coefficients, picture, structure
from quscp_dsl.backends.qubo.form import Encoding, PenaltyForm
from quscp_dsl.backends.qubo.samplers.device import Device
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.deadline import current_deadline
from quscp_dsl.core.errors import OptionError, SolverUnavailableError
from quscp_dsl.core.processes.outside import OverdueError, bounded, output_diverted
from quscp_dsl.core.status import StopRule
from quscp_dsl.core.subproblem import BudgetSpentError
from quscp_dsl.options import Options

MAX_BINARIES = 100_000
MAX_COUPLINGS = 20_000_000

Observer = Callable[[PenaltyForm, Encoding], None]


class QuboRunner:
    """Sends penalty forms to `device`, which it closes when it is closed itself."""

    def __init__(self, device: Device, options: Options, observer: Observer | None = None) -> None:
        self.device = device
        self.calls = 0
        self._options = options
        self._observer = observer
        self._builder = Builder(options.builder)
        self._own_calls = 0  # without those before a resume
        self._build_seconds = self._sampler_seconds = 0.0
        self._history: list[dict[str, Any]] = []
        self._largest: dict[str, Any] = {
            "binaries": 0,
            "builder": self._builder.name_for(0),
            "density": None,
            "coefficient_range": None,
            "matrix": None,
        }

    def sample(self, form: PenaltyForm, encoding: Encoding) -> Array:
        """One call. Returns the (reads, n) decoded samples, lowest energy first."""
        if not len(encoding.lower):
            return np.zeros((1, 0))
        self._check_budget()
        _check_size(form, encoding)
        if self._observer is not None:
            self._observer(form, encoding)
        started = time.perf_counter()
        bqm = self._built(form, encoding)
        _renormalise(bqm)
        built = time.perf_counter()
        samples = self._sampled(bqm)
        self._sampler_seconds += time.perf_counter() - built
        self._build_seconds += built - started
        self.calls += 1
        self._own_calls += 1
        points = encoding.decode(self._ranked(samples, bqm, encoding.labels))
        self._record(bqm, form.value(points[0]), float(np.median(encoding.step)))
        return points

    def describe(self) -> str:
        return self.device.describe()

    def report(self) -> dict[str, Any]:
        """The result's `qubo` entry. Its figures of a QUBO are those of the first largest one."""
        largest = dict(self._largest)
        return {
            "calls": self.calls,
            "binaries": largest.pop("binaries"),
            "builder": largest.pop("builder"),
            "sampler": self.device.describe(),
            "quantum": self.device.quantum,
            "qubits": None,
            "max_chain": None,
            **self.device.statistics(),
            "sampler_seconds": self._sampler_seconds,
            "build_seconds": self._build_seconds,
            **largest,
            "history": list(self._history),
        }

    def snapshot(self) -> dict[str, Any]:
        return {
            "calls": self.calls,
            "sampler_seconds": self._sampler_seconds,
            "build_seconds": self._build_seconds,
            "largest": self._largest,
            "history": list(self._history),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.calls = int(snapshot["calls"])
        self._sampler_seconds = float(snapshot["sampler_seconds"])
        self._build_seconds = float(snapshot["build_seconds"])
        self._largest = {key: snapshot["largest"][key] for key in self._largest}
        self._history = list(snapshot["history"])

    def close(self) -> None:
        self._builder.close()
        self.device.close()

    def _built(self, form: PenaltyForm, encoding: Encoding) -> dimod.BinaryQuadraticModel:
        try:
            return self._builder.build(form, encoding, current_deadline().left)
        except OverdueError:
            raise BudgetSpentError(StopRule.TIME_LIMIT) from None

    def _sampled(self, bqm: dimod.BinaryQuadraticModel) -> dimod.SampleSet:
        """The device's samples, unless the time limit or a request to stop comes first."""
        seed = self._seed()

        def call() -> dimod.SampleSet:
            samples = self.device.sample(bqm, seed)
            samples.resolve()
            return samples

        is_users = self._options.backend == "dimod"
        with output_diverted() if is_users else nullcontext():
            # The user's own sampler may need this thread, so only a time limit moves it.
            if is_users and not current_deadline().is_set:
                return call()
            try:
                return bounded(call, current_deadline().left)
            except OverdueError:
                raise BudgetSpentError(StopRule.TIME_LIMIT) from None

    def _check_budget(self) -> None:
        options, paid = self._options, self.device.call_limit
        if options.max_calls is not None and self.calls >= options.max_calls:
            raise BudgetSpentError(StopRule.MAX_CALLS)
        if paid is not None and self._own_calls >= paid:
            raise BudgetSpentError(StopRule.MAX_CALLS)
        if current_deadline().has_passed:
            raise BudgetSpentError(StopRule.TIME_LIMIT)

    def _seed(self) -> int:
        sequence = np.random.SeedSequence([self._options.seed, self.calls])
        return int(sequence.generate_state(1)[0]) >> 1

    def _ranked(
        self, samples: dimod.SampleSet, bqm: dimod.BinaryQuadraticModel, labels: list[str]
    ) -> Any:
        """(reads, binaries) in the order of `labels`, by the true energy: a device's has noise."""
        returned = list(samples.variables)
        binaries = samples.record.sample
        if not len(binaries) or not set(labels).issubset(returned):
            raise SolverUnavailableError(f"{self.describe()} returned no complete sample")
        if returned != labels:
            column = {label: index for index, label in enumerate(returned)}
            binaries = binaries[:, [column[label] for label in labels]]
        binaries = (binaries > 0).astype(np.int8)  # spins, too
        if len(binaries) == 1:
            return binaries
        return binaries[np.argsort(bqm.energies((binaries, bqm.variables)), kind="stable")]

    def _record(self, bqm: dimod.BinaryQuadraticModel, energy: float, grid_step: float) -> None:
        binaries = bqm.num_variables
        self._history.append(
            {"call": self.calls, "binaries": binaries, "energy": energy, "grid_step": grid_step}
        )
        if binaries > self._largest["binaries"]:
            figures = structure(bqm)
            self._largest = {
                "binaries": binaries,
                "builder": self._builder.name_for(binaries),
                "density": figures["density"],
                "coefficient_range": figures["coefficient_range"],
                "matrix": picture(bqm),
            }


def _check_size(form: PenaltyForm, encoding: Encoding) -> None:
    binaries = len(encoding.lower) * encoding.bits
    remedy = "use fewer --segments or --bits"
    if binaries > MAX_BINARIES:
        raise OptionError(
            f"the QUBO would have {binaries:,} binaries and the limit is {MAX_BINARIES:,}; {remedy}"
        )
    if binaries**2 // 2 > MAX_COUPLINGS:
        couplings = sparse.csr_array(total_hessian(form)).nnz * encoding.bits**2 // 2
        if couplings > MAX_COUPLINGS:
            raise OptionError(
                f"the QUBO's {binaries:,} binaries would have about {couplings:,} couplings "
                f"and the limit is {MAX_COUPLINGS:,}; {remedy}"
            )


def _renormalise(bqm: dimod.BinaryQuadraticModel) -> None:
    """Make the largest coefficient 1, and drop the offset, which would drown small energies."""
    bqm.offset = 0.0
    linear, _, _, biases = coefficients(bqm)
    largest = max(np.abs(linear).max(), np.abs(biases).max(initial=0.0))
    if largest > 1e-300:
        bqm.scale(1.0 / largest)
