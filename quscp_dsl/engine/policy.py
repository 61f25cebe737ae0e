"""Which stages, tolerances and retries the engine uses, for each method and kind of back end."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status
from quscp_dsl.engine.rule import StepRule
from quscp_dsl.engine.sqp.rule import SqpRule
from quscp_dsl.engine.stages.tolerances import AUTOMATIC_GRID, RELAXED, SAMPLED, Tolerances
from quscp_dsl.options import Options
from quscp_dsl.transcription.derivatives import Derivatives

# The last argument says that the point and multipliers are those of a nearby optimum.
RuleMaker = Callable[[Derivatives, Array, Tolerances, bool], StepRule]


@dataclass(frozen=True)
class Policy:
    """The defaults are for the default method on a back end that solves subproblems exactly."""

    make_rule: RuleMaker = SqpRule
    tolerances: Tolerances = Tolerances()  # noqa: RUF009
    relaxed_tolerances: Tolerances = RELAXED
    coarse_grids: bool = True  # solve on coarser grids first
    relaxes: bool = True  # solve with slack controls for the nonsmooth terms first
    retries_unrelaxed: bool = True  # solve the model as written if that fails
    rescales: bool = True  # scale a stage again when the iterate outgrows its scales
    # Solve again with an angle that ended on a bound shifted by a whole turn into its range.
    frees_angles: bool = True
    challenges: bool = True  # test an optimum by finite moves of its free variables
    tries_rivals: bool = True  # also solve from such moves that gave no direct gain
    has_fixed_grid: bool = False  # the segments were given, and are not refined
    pins_final_values: bool = False  # a fixed final value is a pinned variable, not a row
    # The statuses after which another guess is tried unasked.
    retried: tuple[Status, ...] = (Status.INFEASIBLE, Status.FAILED, Status.STALLED)
    # A nonsmooth term below this share of its size is taken to be at its corner.
    on_nonsmooth: float = 1e-4
    # Two optima are the same if their costs differ by less than this share of the cost's scale.
    same_optimum: float = 1e-5


def policy_for(options: Options, exact_backend: bool) -> Policy:
    policy = Policy() if exact_backend else _SAMPLED
    if exact_backend and not (options.segments_are_given or options.tolerance):
        policy = replace(policy, tolerances=AUTOMATIC_GRID)
    policy = replace(policy, has_fixed_grid=options.segments_are_given and not options.tolerance)
    if options.method != "published":
        return policy
    from quscp_dsl.engine.published.rule import PublishedRule

    return replace(
        policy,
        make_rule=lambda derivatives, multipliers, *_: PublishedRule(
            derivatives, multipliers, options
        ),
        coarse_grids=False,
        relaxes=False,
        rescales=False,
        frees_angles=False,
        challenges=False,
        pins_final_values=True,
        retried=(),
    )


# Sampler calls are dear, so no stage is solved that the answer does not need.
_SAMPLED = Policy(
    tolerances=SAMPLED,
    relaxed_tolerances=SAMPLED,
    coarse_grids=False,
    retries_unrelaxed=False,
    tries_rivals=False,
    retried=(Status.INFEASIBLE,),
    on_nonsmooth=1e-3,
    same_optimum=1e-3,
)
