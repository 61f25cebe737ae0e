"""What is refused before a sampler sees it."""

import numpy as np
from numpy.typing import ArrayLike

from quscp_dsl.core.errors import QuscpError


class NotFiniteError(QuscpError):
    """A QUBO has a NaN or an infinity, which PyQUBO and the samplers would accept silently."""

    exit_status = 1


def require_finite(*coefficients: ArrayLike) -> None:
    if not all(np.isfinite(part).all() for part in coefficients):
        raise NotFiniteError(
            "a coefficient of the QUBO is NaN or infinite; check the model's scale and its guess"
        )
