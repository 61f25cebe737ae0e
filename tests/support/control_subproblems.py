"""Seeded linear-quadratic control problems, posed as subproblems."""

import numpy as np
from scipy import sparse

from quscp_dsl.core.cones import Cones
from quscp_dsl.core.layout import CONTROL, DEFECT, PATH, STATE, Layout
from quscp_dsl.core.subproblem import Subproblem

STATES, CONTROLS = 3, 3
WIDTH = STATES + CONTROLS


def control_subproblem(
    seed, segments=8, growth=1.0, curvature=1.0, cones=False, repeated=False
) -> Subproblem:
    """Both ends are pinned, the box binds, and each node has an inequality (and a cone).

    `growth` is the dynamics' gain in one segment; `repeated` states every row twice.
    """
    random = np.random.default_rng(seed)
    size = WIDTH * (segments + 1)
    transition = (
        growth * np.linalg.qr(np.eye(STATES) + 0.3 * random.normal(size=(STATES, STATES)))[0]
    )
    push = 0.3 * random.normal(size=(STATES, CONTROLS))
    defects = np.zeros((STATES * segments, size))
    for k in range(segments):
        defects[STATES * k : STATES * (k + 1), WIDTH * k : WIDTH * (k + 2)] = np.hstack(
            [-transition, -push, np.eye(STATES), -push]
        )
    each_node = np.eye(segments + 1)
    limits = np.kron(each_node, random.normal(size=WIDTH))
    if repeated:
        defects, limits = np.vstack([defects, defects]), np.vstack([limits, limits])
    in_cones = np.kron(each_node, np.eye(WIDTH)[STATES:]) if cones else np.zeros((0, size))

    is_control = np.arange(size) % WIDTH >= STATES
    feasible = 0.05 * random.normal(size=size)
    feasible[STATES::WIDTH] = 0.25
    lower, upper = np.where(is_control, -0.3, -1.0), np.where(is_control, 0.3, 1.0)
    for end in (slice(0, STATES), slice(size - WIDTH, size - CONTROLS)):
        lower[end] = upper[end] = feasible[end]
    gradient = 0.3 * random.normal(size=size)
    if cones:
        gradient[STATES::WIDTH] += 0.4  # presses some cones to their apex
    offsets = np.concatenate([-defects @ feasible, 0.1 - limits @ feasible, 0 * in_cones[:, 0]])
    layout = Layout(
        segments=segments,
        defects=STATES,
        node_names=("x", "y", "z", "s", "u", "v"),
        free_names=(),
        kinds=np.where(is_control, CONTROL, STATE),
        nodes=np.arange(size) // WIDTH,
        lower=lower,
        upper=upper,
        row_kinds=np.where(np.arange(len(offsets)) < STATES * segments, DEFECT, PATH),
        row_nodes=np.zeros(len(offsets), dtype=np.intp),
    )
    return Subproblem(
        hessian=sparse.csc_array(np.diag(curvature * random.uniform(0.1, 2.0, size))),
        gradient=gradient,
        rows=sparse.csr_array(np.vstack([defects, limits, in_cones])),
        offsets=offsets,
        cones=Cones(len(defects), len(limits), (CONTROLS,) * (segments + 1) * cones),
        penalties=np.full(len(offsets), np.inf),
        lower=lower,
        upper=upper,
        layout=layout,
        point=np.zeros(size),
        multipliers=np.zeros(len(offsets)),
    )
