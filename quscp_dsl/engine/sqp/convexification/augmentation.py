"""Squares of the active constraints, added to the model as in an augmented Lagrangian.

For each active row c + a · d of the step d, the model gains ½ ρ (c + a · d)². That is zero on steps
that meet the row, so Newton's step stays the same. For large enough weights ρ it makes the Hessian
positive on the other steps too. A variable at a bound gains ½ ρ d², and an active second-order cone
the square of its tangent plane. The defects are left to `riccati`.

An active cone |w| <= h curves round its axis, by y / |w| for the multiplier y. A solver sees that
curvature only in the constraint, where it cannot offset negative curvature in the Hessian. So most
of it is added to the Hessian, and the cone is flattened to keep only the rest.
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

_AT_APEX = 1e-9  # a tail that is shorter has no direction


class Augmentation:
    """The squares for one subproblem. A *plane* is a row, or a cone's tangent plane.

    Attributes:
        of_variables: (n,) the weight ρ of each variable that is held at a bound, and otherwise 0.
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
        """(len(z), planes): the vectors whose squares are added, each in the z of its own node.

        `dense` is `Stages.jacobian`. Its last row, which multiplies the 1 of z, gets the rows'
        values.
        """
        dense[-1] = self._values
        normals = self._planes.of(dense)
        if self._around:
            own = slice(self._cones.linear, len(self._values))
            normals[:-1, own] += self._around.projected(dense[:-1, own]) * self._around.bends**0.5
        return normals

    def own_multipliers(self, multipliers: Array, change: Array) -> Array:
        """The subproblem's multipliers, less the part that only balances the added squares.

        `change` is the change of the true linearised rows over the step.
        """
        result = multipliers.copy()
        own, change, linear = result[self._own], change[self._own], self._cones.linear
        if around := self._around:
            own[linear:] -= around.flattening * around.projected(own[linear:])
            own[linear:] -= around.bends * around.projected(change[linear:])
        own -= self._planes.transposed(self._planes.of(change + self._values))
        return result


class _Around:
    """The directions round each active cone's axis: those in its tail w that are normal to w.

    Vectors here run over the rows of all the cones.

    Attributes:
        bends: The curvature along those directions that is moved into the Hessian.
        flattening: The share by which those directions are shrunk in the cone's rows. It is zero
            near the apex, where the direction of w is not settled.
    """

    def __init__(self, cones: Cones, values: Array, multipliers: Array, on_boundary: Mask) -> None:
        self._owners, self._heads = cone_of_rows(cones), cones.heads - cones.linear
        lengths = cones.tail_norms(values)[self._owners]
        self._in_tail = on_boundary[self._owners] & (lengths > _AT_APEX)
        self._in_tail[self._heads] = False
        self._outward = self._in_tail * values[cones.linear :] / (lengths + 1e-300)
        share, near = CONVEXIFICATION.cone_share, CONVEXIFICATION.near_apex
        bends = multipliers[cones.heads][self._owners] / np.maximum(lengths, near)
        self.bends = (1 - share) * np.maximum(bends, 0.0) * self._in_tail
        self.flattening = (1 - share**0.5) * (self._in_tail & (lengths > near))

    def projected(self, vectors: Array) -> Array:
        """The vectors, along their last axis, projected onto the directions round the cones."""
        radial = np.add.reduceat(vectors * self._outward, self._heads, axis=-1)
        return vectors * self._in_tail - radial[..., self._owners] * self._outward

    def flattened(self, jacobian: sparse.csr_array, mixing: Mixing) -> sparse.csr_array:
        """The Jacobian, whose last rows are the cones', with those directions shrunk."""
        if not self.flattening.any():
            return jacobian
        own, others = mixing.rows, mixing.sources
        projector = (own == others) - self._outward[own] * self._outward[others]
        taken = self.flattening[own] * projector * jacobian.data[mixing.entries]
        return mixing.pattern.matrix(mixing.pattern.summed(np.append(jacobian.data, -taken)))
