"""Where the path limits of `or` and `when` apply. Any other limit applies everywhere."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.kernels.enclosing import enclosing
from quscp_dsl.kernels.intervals import interval_of


def limits_applying(instance: Instance, inputs: Array, fractions: Array) -> Mask | bool:
    """(limits, k) at these `inputs` of `limit_sides`; True if no limit has a test."""
    if (tests := instance.model.limit_tests) is None:
        return True
    return ~(instance.function(tests).value(inputs, fractions) <= 0)


def limits_maybe_applying(instance: Instance, inputs: Sequence[Any], fraction: Any) -> Mask | bool:
    """The same anywhere within k enclosures of the inputs and of the fraction of the span."""
    if (tests := instance.model.limit_tests) is None:
        return True
    values = enclosing(instance.function(tests))(inputs, fraction)
    shape = np.shape(interval_of(fraction).high)
    return ~(np.array([np.broadcast_to(interval_of(it).high, shape) for it in values]) <= 0)
