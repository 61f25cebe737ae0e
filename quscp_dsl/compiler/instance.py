"""A compiled model with values for its params."""

from collections.abc import Mapping, Sequence

import numpy as np

from quscp_dsl.compiler.compiled import CompiledModel, Quantity, total_size
from quscp_dsl.compiler.events.compiled import SampleSum
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.errors import ModelError
from quscp_dsl.core.holds import Holds
from quscp_dsl.kernels.function import Function, Kernel

Overrides = Mapping[str, Sequence[float]]  # SI values, by param
_ROUNDING = 1e-9  # of the span
_ON_BOUNDARY = 1e-9  # of a phase
_INSIDE = 2e-9  # a fraction this far before a boundary is not taken to lie on it
_NO_INPUT = np.zeros(0)


def param_values(params: tuple[Quantity, ...], definitions: Kernel, overrides: Overrides) -> Array:
    """All params in SI. One that is defined by an overridden param follows it."""
    values = np.zeros(total_size(params))
    for _ in params:
        updated = Function(definitions, values).value(_NO_INPUT)
        for param in params:
            if param.name in overrides:
                updated[param.span] = overrides[param.name]
        if np.array_equal(updated, values, equal_nan=True):
            break
        values = updated
    return values


class Instance:
    """Vectors here run over the components of the user's states, controls and frees, in SI."""

    def __init__(self, model: CompiledModel, overrides: Overrides | None = None) -> None:
        self.model, self.overrides = model, overrides or {}
        self.constants = param_values(model.params, model.param_values, self.overrides)
        self._functions: dict[int, Function] = {}
        states, controls = total_size(model.states), total_size(model.controls)
        self.size = states + controls + total_size(model.frees)
        self.states = slice(0, states)
        self.controls = slice(states, states + controls)
        self.frees = slice(states + controls, self.size)
        self.lower, self.upper = self.function(model.bounds).value(_NO_INPUT).reshape(2, -1)
        self.holds = Holds(model.exact.holds[:controls])
        self.boundaries = np.array(model.events.boundaries)  # of the phases, as fractions
        self._check()

    def function(self, kernel: Kernel) -> Function:
        found = self._functions.get(id(kernel))  # which keeps its kernel, and so that id, alive
        if found is None or found.constants is not self.constants:
            found = self._functions[id(kernel)] = Function(kernel, self.constants)
        return found

    @property
    def variables(self) -> list[tuple[Quantity, slice]]:
        """Each state, control and free, with its place in this class's vectors."""
        model = self.model
        kinds = (model.states, self.states), (model.controls, self.controls)
        return [
            (each, slice(part.start + each.start, part.start + each.start + each.size))
            for quantities, part in (*kinds, (model.frees, self.frees))
            for each in quantities
        ]

    @property
    def deviations(self) -> Array:
        """The standard deviation of each entry of `constants`; zero where a param has no `±`."""
        if self.model.param_deviations is None:
            return np.zeros_like(self.constants)
        return self.function(self.model.param_deviations).value(_NO_INPUT)

    @property
    def keeps_compiled_signs(self) -> bool:
        return not np.any(self.function(self.model.assumed_positive).value(_NO_INPUT) < 0)

    def phase_times(self, frees: Array) -> Array:
        """The first time and the end of each phase, of which every model has at least one."""
        return self.function(self.model.phase_times).value(frees)

    def span(self, frees: Array) -> Array:
        """The first and last time."""
        return self.phase_times(frees)[[0, -1]]

    def phase_of(self, fractions: Array) -> Indices:
        """The phase that each fraction of the span lies in; on a boundary, the later one."""
        return np.searchsorted(self.boundaries, fractions, side="right")

    def times(self, fractions: Array, frees: Array) -> Array:
        """In SI, at these fractions of the span. The two nodes of a boundary have one time."""
        ends, phases = self.phase_times(frees), self.phase_of(fractions)
        shares = fractions * (len(ends) - 1) - phases
        if self.model.phases:
            shares = np.where(
                np.abs(shares - shares.round()) < _ON_BOUNDARY, shares.round(), shares
            )
        return ends[phases] * (1 - shares) + ends[phases + 1] * shares

    def as_fractions(self, times: Array, frees: Array) -> Array:
        """The inverse of `times`. A time beyond an end of the span gives a fraction beyond 0 or 1.

        Where phases of no length share a time, it is taken in the last of them.
        """
        ends = self.phase_times(frees)
        of_span = (times - ends[0]) / (ends[-1] - ends[0])
        if len(ends) == 2:
            return of_span
        # An infeasible iterate may give a phase a negative duration, which counts as none.
        ends = np.minimum(np.maximum.accumulate(ends), max(ends[0], ends[-1]))
        inside = np.interp(times, ends, np.linspace(0.0, 1.0, len(ends)))
        return np.where((times < ends[0]) | (times > ends[-1]), of_span, inside)

    def windows(self, frees: Array) -> Array:
        """(windows, 2): the fractions of the span at which each `during` begins and ends."""
        edges = self.function(self.model.events.window_edges).value(frees).reshape(-1, 2)
        first, last = self.span(frees)
        fractions = self.as_fractions(edges, frees)
        return fractions if last >= first else np.sort(fractions)

    def sample_times(self, sample: SampleSum, frees: Array) -> Array:
        """(rows,) in SI."""
        inputs = np.vstack([np.repeat(frees[:, None], sample.cells.shape[1], axis=1), sample.cells])
        return self.function(sample.times).value(inputs)[0]

    def sample_fractions(self, sample: SampleSum, frees: Array) -> Array:
        """(rows,) the fractions of the sample's times. One on an end of its phase is inside it."""
        times = self.sample_times(sample, frees)
        fractions = self.as_fractions(times, frees)
        if sample.phase is None:
            return fractions
        ends = self.phase_times(frees)
        (start, end), count = ends[sample.phase : sample.phase + 2], len(ends) - 1
        slack = _ROUNDING * (ends[-1] - ends[0])
        within = np.clip(fractions, sample.phase / count, (sample.phase + 1) / count - _INSIDE)
        return np.where((start - slack <= times) & (times <= end + slack), within, fractions)

    def _check_samples(self) -> None:
        """Where no free variable moves them, the problem's samples must lie within the span."""
        events = self.model.events
        if events.anchor_time is not None:
            return
        frees = np.zeros(self.size - self.frees.start)
        for sample in (it for it in events.samples if it.is_in_problem):
            times = self.sample_times(sample, frees)
            outside = times[~(np.abs(self.as_fractions(times, frees) - 0.5) <= 0.5 + _ROUNDING)]
            if len(outside):
                unit = self.model.time.unit
                first, last, time = np.append(self.span(frees), outside[0]) / unit.factor
                raise ModelError(
                    f"with these params, the time {time:g} is outside the span, "
                    + f"{first:g} to {last:g} {unit.text}".strip(),
                    sample.location,
                )

    def _check(self) -> None:
        self._check_samples()
        if checks := self.model.param_checks:
            for index in np.flatnonzero(self.function(checks).value(_NO_INPUT) <= 0):
                fault = self.model.param_faults[index]
                raise ModelError(f"these params do not fit: {fault.text}", fault.location)
        deviations = self.deviations
        is_valid = (deviations >= 0) & (deviations < np.inf)
        for param in self.model.params:
            if np.isnan(self.constants[param.span]).any():
                raise ModelError(
                    f"param '{param.name}' is not a number with these params", param.location
                )
            if not is_valid[param.span].all():
                reason = f"the standard deviation of '{param.name}' is negative or not finite"
                raise ModelError(f"{reason} with these params", param.location)
        for variable, place in self.variables:
            for low, high in zip(self.lower[place], self.upper[place], strict=True):
                if not low <= high or low == np.inf or high == -np.inf:
                    unit = variable.unit
                    limits = f"{low / unit.factor:g} .. {high / unit.factor:g} {unit.text}".strip()
                    raise ModelError(
                        f"the range of '{variable.name}' is empty with these params: {limits}",
                        variable.location,
                    )
