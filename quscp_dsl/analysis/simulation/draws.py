"""The params of a batch of runs, and the model's kernels at those."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.kernels.function import Function, Kernel


@dataclass(frozen=True)
class Draws:
    """`values` (varying, runs) are those of the params' components at `varying`, in SI.

    The other params are as in `instance`.
    """

    instance: Instance
    varying: Indices
    values: Array

    @classmethod
    def nominal(cls, instance: Instance) -> "Draws":
        """One run, at the params of `instance`."""
        return cls(instance, np.zeros(0, dtype=np.intp), np.zeros((0, 1)))

    @classmethod
    def random(cls, instance: Instance, runs: int, seed: int | None) -> "Draws":
        """Each uncertain component normal about its definition, and independent of the others.

        A param that is defined by an uncertain one follows it. The first runs do not depend on how
        many follow.
        """
        model, deviations = instance.model, instance.deviations
        uncertain = np.flatnonzero(deviations)
        normal = np.random.default_rng(seed).standard_normal((runs, len(uncertain)))
        noise = dict(zip(uncertain.tolist(), (normal * deviations[uncertain]).T, strict=True))
        given = {
            index
            for param in model.params
            if param.name in instance.overrides
            for index in range(param.start, param.start + param.size)
        }
        values: list[Any] = list(instance.constants)
        for _ in model.params:  # each pass reaches the params one definition further on
            means: list[Any] = [None] * len(values)
            Function(model.param_values, values).write_value((), 0.0, None, means)  # type: ignore[arg-type]
            before, values = (
                values,
                [
                    (instance.constants[i] if i in given else mean) + noise.get(i, 0.0)
                    for i, mean in enumerate(means)
                ],
            )
            if all(np.array_equal(*it, equal_nan=True) for it in zip(before, values, strict=True)):
                break
        varying = np.flatnonzero([np.ndim(it) for it in values])
        return cls(instance, varying, np.array([values[i] for i in varying]).reshape(-1, runs))

    def __len__(self) -> int:
        return self.values.shape[1]

    def __getitem__(self, runs: slice) -> "Draws":
        return Draws(self.instance, self.varying, self.values[:, runs])

    def function(self, kernel: Kernel, copies: int = 1) -> Function:
        """The kernel for inputs whose columns are the runs, so many times over."""
        if not len(self.varying):
            return self.instance.function(kernel)
        constants: Any = list(self.instance.constants)
        for index, own in zip(self.varying, np.tile(self.values, copies), strict=True):
            constants[index] = own
        return Function(kernel, constants)

    def value(self, kernel: Kernel, inputs: Array, fractions: Array | float = 0.0) -> Array:
        """(outputs, ..., runs) from `inputs` (inputs, ..., runs)."""
        shape = inputs.shape[1:]
        flat = np.broadcast_to(fractions, shape).ravel()
        function = self.function(kernel, len(flat) // len(self))
        return function.value(inputs.reshape(len(inputs), len(flat)), flat).reshape(-1, *shape)

    def by_run(self, find: Callable[[Instance], Array]) -> Array:
        """(..., runs): what `find` gives for each run's params. Most often all runs agree."""

        def at(values: Array) -> Array:
            own = copy(self.instance)
            own.constants = self.instance.constants.copy()
            own.constants[self.varying] = values
            return find(own)

        first = at(self.values[:, 0])
        extremes = self.values.min(axis=1), self.values.max(axis=1)
        if len(self) == 1 or all(np.array_equal(first, at(it)) for it in extremes):
            return np.broadcast_to(first[..., None], (*first.shape, len(self)))
        return np.stack([at(it) for it in self.values.T], axis=-1)
