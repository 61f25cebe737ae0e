"""Squares of the active constraints, as in an augmented Lagrangian.

They vanish on steps that keep the constraints active, and make the Hessian positive on the others.
"""

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.cones import Cones
from quscp_dsl.engine.optimality import ActiveSet
from quscp_dsl.engine.sqp.convexification.stages import Mixing, Stages
from quscp_dsl.engine.sqp.planes import Planes, cone_of_rows
from quscp_dsl.engine.sqp.settings import CONVEXIFICATION
from quscp_dsl.transcription.derivatives import Linearisation


class Augmentation:
    """`½ Σ (weighted planes of the rows after a step d)² + ½ Σ of_variables d²`.

    The defects are not among the rows. A cone's own curvature cannot offset the Hessian's unless
    it is moved into the Hessian, so most of it is added too, and the cone is made flatter.

    Attributes:
        of_variables: (n,) for those held at a bound.
        rows: The Jacobian, with the active cones flattened.
    """

    def __init__(
        self,
        stages: Stages,
        linearisation: Linearisation,
        multipliers: Array,
        active: ActiveSet,
        usual: float,
    ) -> None:
        """`usual` is the size of the negative curvature of the whole span."""
        problem, self._cones = stages.problem, stages.cones
        self._own = slice(problem.order.path_start, None)
        self._values = values = linearisation.evaluation.rows[self._own]
        of_ends = CONVEXIFICATION.at_ends * usual
        of_node = CONVEXIFICATION.at_nodes * usual / problem.segments
        roots = np.where(problem.layout.row_nodes[self._own] < 0, of_ends**0.5, of_node**0.5)
        roots *= stages.has_row
        on_boundary = active.on_boundary & stages.has_row[self._cones.heads]
        of_cones = roots[self._cones.heads] * on_boundary
        self._planes = Planes.at(values, self._cones, roots * active.rows[self._own], of_cones)
        self.of_variables = np.where(problem.layout.nodes < 0, of_ends, of_node) * active.variables
        self.rows, self._around = linearisation.rows, None
        if on_boundary.any():
            self._around = _Around(self._cones, values, multipliers[self._own], on_boundary)
            self.rows = self._around.flattened(self.rows, stages.mixing)

    def normals(self, dense: Array) -> Array:
        """(passed, planes), from the (passed, rows) Jacobian whose last row is for the 1."""
        dense[-1] = self._values
        normals = self._planes.of(dense)
        if self._around:
            own = slice(self._cones.linear, len(self._values))
            normals[:-1, own] += self._around.projected(dense[:-1, own]) * self._around.bends**0.5
        return normals

    def own_multipliers(self, multipliers: Array, change: Array) -> Array:
        """The subproblem's multipliers, less the part that only balances these squares."""
        result = multipliers.copy()
        own, change, linear = result[self._own], change[self._own], self._cones.linear
        if around := self._around:
            own[linear:] -= around.flattening * around.projected(own[linear:])
            own[linear:] -= around.bends * around.projected(change[linear:])
        own -= self._planes.transposed(self._planes.of(change + self._values))
        return result


class _Around:
    """The directions round each active cone. Vectors run over the rows of all the cones.

    Attributes:
        bends: The part of the cone's curvature along them that is moved into the Hessian.
        flattening: The share of them that is taken out of a cone, unless it is near its apex.
    """

    def __init__(self, cones: Cones, values: Array, multipliers: Array, on_boundary: Mask) -> None:
        self._owners, self._heads = cone_of_rows(cones), cones.heads - cones.linear
        lengths = cones.tail_norms(values)[self._owners]
        self._in_tail = on_boundary[self._owners] & (lengths > CONVEXIFICATION.at_apex)
        self._in_tail[self._heads] = False
        self._outward = self._in_tail * values[cones.linear :] / (lengths + 1e-300)
        share, near = CONVEXIFICATION.cone_share, CONVEXIFICATION.near_apex
        bends = multipliers[cones.heads][self._owners] / np.maximum(lengths, near)
        self.bends = (1 - share) * np.maximum(bends, 0.0) * self._in_tail
        self.flattening = (1 - share**0.5) * (self._in_tail & (lengths > near))

    def projected(self, vectors: Array) -> Array:
        """Onto these directions, along the last axis."""
        radial = np.add.reduceat(vectors * self._outward, self._heads, axis=-1)
        return vectors * self._in_tail - radial[..., self._owners] * self._outward

    def flattened(self, jacobian: sparse.csr_array, mixing: Mixing) -> sparse.csr_array:
        """A Jacobian whose last rows are the cones'."""
        if not self.flattening.any():
            return jacobian
        own, others = mixing.rows, mixing.sources
        projector = (own == others) - self._outward[own] * self._outward[others]
        taken = self.flattening[own] * projector * jacobian.data[mixing.entries]
        return mixing.pattern.matrix(mixing.pattern.summed(np.append(jacobian.data, -taken)))
