"""A schedule as a solution of the model as written, which is what is verified and reported.

The search works on the convexified model, which has weights and slack controls besides. An answer
drops those, pins the discrete variables, and solves for the continuous ones to the usual tolerance.
"""

from dataclasses import replace

import numpy as np

from quscp_dsl.compiler.discrete.compiled import Discrete
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.pinning import CUT_SHORT, pinned_state, switching_problem
from quscp_dsl.engine.discrete.rules.dwell import Dwell, dwells_at, obeys
from quscp_dsl.engine.discrete.settings import TRIAL
from quscp_dsl.engine.loop import iterate
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.policy import Policy
from quscp_dsl.engine.stages.relaxation import nodes_on_nonsmooth
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.tolerances import RELAXED, Tolerances, tolerances_of
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.duals import Duals
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.problem import Problem, Restrictions
from quscp_dsl.transcription.trajectory import Trajectory


class Answer:
    """`point` of the convexified `problem`, with its discrete variables at their nearest values.

    Args:
        written: The model as written.
        multipliers: Those of the rows of `problem`. An estimate will do.
        held: Free variables of `problem` that must stay where they are.
        keeps_nodes: The grid has nodes on the switches, which none on a break point may displace.
    """

    def __init__(
        self,
        written: Formulation,
        problem: Problem,
        point: Array,
        multipliers: Array,
        held: Indices | None = None,
        keeps_nodes: bool = False,
    ) -> None:
        assert written.instance.model.discrete
        discrete = _without_weights(written.instance.model.discrete)
        path, scales = _of_the_user(written, problem, point)
        form, mesh = written.on_grid(path.mesh, path.frees, BetweenNodes(), keeps_nodes=keeps_nodes)
        is_same = len(mesh) == len(path.mesh)
        own = replace(path, mesh=mesh) if is_same else path.on(mesh, written.instance.holds)
        stage = Stage(mesh)
        if problem.form.base.program is problem.form.instance.model.relaxed:
            corners = nodes_on_nonsmooth(form, WarmStart(own, scales), Policy.on_nonsmooth)
            stage = replace(stage, on_nonsmooth=corners)
        values, restrictions = form.completed(own), Restrictions(on_nonsmooth=stage.on_nonsmooth)
        self._problem = switching_problem(form, mesh, values, discrete, restrictions, scales)
        self._tolerances = tolerances_of(stage, Tolerances(), RELAXED)
        self._multipliers = np.nan_to_num(Duals.of(problem, multipliers).multipliers(self._problem))
        self.decisions = decisions = Decisions(self._problem, discrete)
        # A state outside its range is not clipped, so that the message names the range and not the
        # dynamics.
        unclipped = self._problem.index.joined(values.nodes, values.frees) / self._problem.scale
        self.schedule = decisions.schedule_in(path, unclipped)
        self._point = decisions.placed(unclipped, decisions.coordinates(self.schedule[None])[0])
        self._pinned = decisions.is_discrete.copy()
        if held is not None:
            numbers = held - problem.index.frees.start
            self._pinned[self._problem.index.frees][numbers[numbers < len(path.frees)]] = True
        self.state = self._started(self._point)

    @property
    def dwells(self) -> list[Dwell]:
        return dwells_at(self.decisions, self.state.evaluation.point)

    @property
    def obeys_dwells(self) -> bool:
        return bool(obeys(self.dwells, self.schedule[None])[0])

    @property
    def outside(self) -> Array:
        """(variables,) how far each scaled variable is beyond its bounds."""
        return self.decisions.outside(self.state.evaluation.point)

    @property
    def is_feasible(self) -> bool:
        worst = max(self.state.evaluation.violation, self.outside.max())
        return worst <= FEASIBLE and self.obeys_dwells

    def solve(self, backend: Backend) -> None:
        """Solve for the continuous variables and the multipliers.

        If free times then make a run break its dwell, the solve is repeated with the free variables
        held. A feasible answer is kept if the solve ends infeasible.
        """
        before, was_feasible = self.state, self.is_feasible
        self._solve(backend)
        if not self.obeys_dwells:
            self._pinned[self._problem.index.frees][: self._problem.form.user_frees] = True
            self._solve(backend)
        if was_feasible and not self.is_feasible:
            self.state = before

    def _solve(self, backend: Backend) -> None:
        layout, left = self._problem.layout, iter(range(TRIAL.final_iterations, -1, -1))
        inside = np.where(self._pinned, self._point, self._point.clip(layout.lower, layout.upper))
        self.state = self._started(inside)
        if self.state.stop is None:
            iterate(self.state, backend, lambda: None if next(left) else CUT_SHORT, lambda _: None)

    def _started(self, point: Array) -> SolverState:
        return pinned_state(self._problem, point, self._pinned, self._multipliers, self._tolerances)


def _of_the_user(written: Formulation, problem: Problem, point: Array) -> tuple[Trajectory, Array]:
    """The variables of the model as written, and their scales. Held controls keep every node."""
    whole, instance = problem.trajectory(point), problem.form.instance
    controls = problem.values(point).nodes[:, problem.program.flowing :][:, : written.user_controls]
    frees, known = whole.frees[: written.user_frees], problem.scales.variables[problem.form.of_user]
    scales = np.append(known[: written.instance.frees.start], known[instance.frees][: len(frees)])
    return replace(whole, controls=controls, frees=frees), scales


def _without_weights(discrete: Discrete) -> Discrete:
    return replace(
        discrete, variables=tuple(replace(it, weights=(), group=()) for it in discrete.variables)
    )
