"""Any dimod sampler, named as `module:Class` or given as a class or an instance."""

import importlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dimod
import numpy as np

from quscp_dsl.backends.qubo.samplers.cloud.connection import disconnect
from quscp_dsl.backends.qubo.samplers.cloud.faults import diagnose, is_oceans, unavailable
from quscp_dsl.backends.qubo.samplers.cloud.guard import Guard
from quscp_dsl.backends.qubo.samplers.cloud.meter import Meter
from quscp_dsl.backends.qubo.samplers.cloud.token import (
    hide_configured_tokens,
    redacted,
    shows_a_token,
)
from quscp_dsl.backends.qubo.samplers.local import LocalDevice
from quscp_dsl.core.errors import OptionError, QuscpError, SolverUnavailableError, suggestion
from quscp_dsl.core.processes.outside import output_diverted
from quscp_dsl.core.subproblem import BudgetSpentError
from quscp_dsl.options import Options

EXAMPLE = "such as dwave.samplers:RandomSampler"
EXHAUSTIVE_CAPACITY = 12
EXHAUSTIVE_LIMIT = 22  # 2^22 samples take 100 MB


class CustomDevice(LocalDevice):
    """The sampler that `options.sampler` names. It shows that it is paid only by submitting a job.

    So all of its code runs under a meter: its module's import, its constructor and `sample`.
    """

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._meter = Meter(options)
        self._guard = Guard(self._meter, options.local)
        hide_configured_tokens()
        self._name = str(options.sampler)
        with self._running("did not start"), output_diverted():
            found = find_sampler(options.sampler)
            # The clients of an instance are its owner's, who may use it again.
            self._first_own_client = len(self._guard.clients) if isinstance(found, type) else None
            self._name = (found if isinstance(found, type) else type(found)).__name__
            self._sampler = sampler = make_sampler(found)
        self._declared = _declared_parameters(sampler)
        self._exhaustive = any(isinstance(part, dimod.ExactSolver) for part in _parts(sampler))
        if self._exhaustive and self.capacity is None:
            self.capacity = EXHAUSTIVE_CAPACITY

    @property
    def quantum(self) -> bool:
        return self._meter.solver is not None

    def describe(self) -> str:
        paid = f", on D-Wave's {self._meter.solver}" if self._meter.solver else ""
        return f"the dimod sampler {self._name}{paid}"

    def statistics(self) -> dict[str, Any]:
        return super().statistics() | (self._meter.statistics() if self._meter.has_paid else {})

    def close(self) -> None:
        self._meter.close()
        if self._first_own_client is not None:
            disconnect(*self._guard.clients[self._first_own_client :])

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int) -> dimod.SampleSet:
        if self._exhaustive and len(bqm) > EXHAUSTIVE_LIMIT:
            raise OptionError(
                f"{self._name} lists every state, so it is limited to {EXHAUSTIVE_LIMIT} binaries,"
                f" and this QUBO has {len(bqm)}; use --method default with a small --capacity"
            )
        offered = {"num_reads": self.reads, "seed": seed, "num_sweeps": self._sweeps}
        parameters = {
            name: value
            for name, value in offered.items()
            if name in self._declared and value is not None
        }
        samples = self._checked(self._call(bqm.copy(), parameters), bqm)
        return samples.truncate(self.reads) if self._exhaustive else samples

    def _call(self, bqm: dimod.BinaryQuadraticModel, parameters: dict[str, Any]) -> Any:
        if self._meter.solver:
            self._meter.check_budget()
        with self._running("failed"):
            answer = self._sampler.sample(bqm, **parameters)
            if isinstance(answer, dimod.SampleSet):
                answer.resolve()
        return answer

    @contextmanager
    def _running(self, failure: str) -> Iterator[None]:
        """Meter the block, and turn its faults into errors that name the sampler."""
        try:
            with self._guard.watching():
                yield
        except (QuscpError, BudgetSpentError):
            raise
        except (Exception, SystemExit) as fault:
            if is_oceans(fault):
                raise unavailable(diagnose(fault).message) from None
            message = redacted(
                f"the sampler {self._name} {failure}: {type(fault).__name__}: {fault}"
            )
            # A traceback may hold a token that is not known, once a client has been made.
            is_safe = not (self._guard.clients or shows_a_token(fault))
            raise SolverUnavailableError(message) from fault if is_safe else None

    def _checked(self, answer: Any, bqm: dimod.BinaryQuadraticModel) -> dimod.SampleSet:
        """The answer as binary samples of `bqm`, with energies that we computed."""
        blame = f"the sampler {self._name} returned"
        if not isinstance(answer, dimod.SampleSet):
            raise SolverUnavailableError(f"{blame} {type(answer).__name__}, not a dimod.SampleSet")
        if not len(answer):
            raise SolverUnavailableError(f"{blame} no samples")
        labels = list(bqm.variables)
        for label in labels:
            if label not in answer.variables:
                raise SolverUnavailableError(f"{blame} no value for the variable {label}")
        values = answer.record.sample[:, [answer.variables.index(label) for label in labels]]
        if not np.isin(values, (-1, 1) if answer.vartype is dimod.SPIN else (0, 1)).all():
            raise SolverUnavailableError(f"{blame} values that are not binary")
        return dimod.SampleSet.from_samples_bqm(((values > 0).astype(np.int8), labels), bqm)


def _parts(sampler: Any) -> list[Any]:
    """A sampler and all that it wraps."""
    children = sampler.children if isinstance(sampler, dimod.Composite) else []
    return [sampler, *(part for child in children for part in _parts(child))]


def find_sampler(given: Any) -> Any:
    """The class or instance that the option `sampler` stands for."""
    if given is None:
        raise OptionError(f"--backend dimod needs --sampler MODULE:CLASS, {EXAMPLE}")
    found = _imported(given) if isinstance(given, str) else given
    if not callable(getattr(found, "sample", None)) or inspect.ismodule(found):
        raise OptionError(f"the sampler {given!r} is no dimod sampler: it has no method 'sample'")
    return found


def make_sampler(found: Any) -> Any:
    """An instance, from the class or instance that `find_sampler` found."""
    if not isinstance(found, type):
        return found
    try:
        inspect.signature(found).bind()
    except TypeError as fault:
        raise OptionError(
            f"the sampler {found.__name__} needs arguments ({fault}); make an instance in your"
            " own module and give --sampler MODULE:NAME"
        ) from None
    except ValueError:
        pass  # a compiled class has no signature to check
    return found()


def _imported(text: str) -> Any:
    module_name, _, name = text.partition(":")
    if not all(word.isidentifier() for word in (*module_name.split("."), name)):
        raise OptionError(f"--sampler takes MODULE:CLASS, {EXAMPLE}, not '{text}'")
    # A module in the working folder is found too, but last, so that it hides no installed one.
    folder = str(Path.cwd())
    sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as fault:
        # Not chained: the traceback would quote the module's lines, which may hold a token.
        cause = redacted(f"{type(fault).__name__}: {fault}")
        raise SolverUnavailableError(
            f"cannot import the sampler's module '{module_name}': {cause}"
        ) from None
    finally:
        del sys.path[-1 - sys.path[::-1].index(folder)]
    if not hasattr(module, name):
        raise SolverUnavailableError(
            f"the module '{module_name}' has no sampler '{name}'{suggestion(name, dir(module))}"
        )
    return getattr(module, name)


def _declared_parameters(sampler: Any) -> set[str]:
    """Names in dimod's `parameters`, or in the signature of a minimal sampler's `sample`."""
    declared = set(getattr(sampler, "parameters", None) or ())
    try:
        return declared | set(inspect.signature(sampler.sample).parameters)
    except ValueError:
        return declared
