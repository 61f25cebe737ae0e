"""The dynamics as the native integrators see them, and the record that they keep of a step.

A record is the vectors `TAKEN` (1 in the lanes that took the step) and `LENGTH`, and then for each
stage the inputs of the rates, the fraction of the span and the share of the segment.
"""

from functools import lru_cache

import numpy as np

from quscp_dsl.core.arrays import Indices, Mask
from quscp_dsl.integrators.structure import Structure
from quscp_dsl.kernels.native.memory import copy
from quscp_dsl.kernels.native.program import Code, Program, run
from quscp_dsl.kernels.native.subset import Floats, Ints, Struct, Vectors

TAKEN, LENGTH, HEAD = 0, 1, 2  # places in a record; the stages begin at `HEAD`


class Sparsity(Struct):
    """A kernel's `Structure`, as arrays.

    A list for each input is stored as in a CSR matrix: the list of input i is the entries from
    `starts[i]` to `starts[i + 1]`.
    """

    variables: int  # the inputs, without the signals
    flowing: int
    controls: int
    rows: Ints  # of the Jacobian's entries
    columns: Ints
    decaying: Ints  # its diagonal entries, if they vary
    decays: int
    is_affine: int  # the rates of the states that feed back are affine in them
    colours: Ints
    width: int  # the number of colours
    curved: int  # the number of curved columns
    reach_starts: Ints  # for each input, the curved columns that it depends on
    reach: Ints
    reach_colours: Ints
    hessian_starts: Ints  # for each input, the Hessian's entries in its row, and their columns
    hessian_entries: Ints
    hessian_columns: Ints


class Model(Struct):
    """The rates at given params."""

    rates: Program
    sparsity: Sparsity
    is_linear: Floats  # of each control's hold


class Elimination(Struct):
    """For `block_lu`: the order of the pivots, and the blocks that each one touches."""

    size: int
    blocks: int
    order: Ints
    places: Ints  # (size, size) the number of each block
    below_starts: Ints  # for each pivot, the later rows with a block in its column
    below: Ints
    beside_starts: Ints  # and the later columns with a block in its row
    beside: Ints


class Plan(Struct):
    """What a stepper works out once for a pattern."""

    scratch: int  # vectors
    cost: int  # of a step's tangents, in operations
    elimination: Elimination  # of an implicit stepper


class Guard(Struct):
    """A `StepGuard`, for one stepper."""

    routine: int  # the address of `guard.check`; 0 if there is nothing to guard against
    scratch: int  # vectors
    stages: int
    sharp: int  # how many operations are watched for their spread
    corners: int  # and how many, after those, for a corner
    watched: Ints  # their places among the value's operations
    noises: Floats
    powers: int  # of the polynomial through a corner's quantity
    fit: Floats  # (powers, stages): its coefficients from the values at the stages
    shares: Floats  # of a step, at which it is sampled


NO_GUARD = Guard(**dict.fromkeys(Guard.__annotations__))


@lru_cache(maxsize=32)
def sparsity_of(
    structure: Structure, jacobian: tuple, hessian: tuple, flowing: int, is_affine: bool
) -> Sparsity:
    """From a kernel's structure, and the places of its Jacobian's and Hessian's entries."""
    variables, columns = structure.reach.shape
    rows, others = np.array(jacobian, dtype=np.intp).reshape(-1, 2).T
    pairs = np.array(hessian, dtype=np.intp).reshape(-1, 2).T
    entries = np.full((variables, variables), -1)
    entries[pairs[0], pairs[1]] = entries[pairs[1], pairs[0]] = np.arange(len(hessian))
    decaying = np.flatnonzero(rows == others)
    decaying = decaying if (entries[rows[decaying]] >= 0).any() else decaying[:0]
    reach_starts, reach = listed(structure.reach[:, structure.curved])
    hessian_starts, hessian_columns = listed(entries >= 0)
    return Sparsity(
        variables=variables,
        flowing=flowing,
        controls=columns - variables,
        rows=rows,
        columns=others,
        decaying=decaying,
        decays=len(decaying),
        is_affine=is_affine,
        colours=structure.colours,
        width=structure.colours.max() + 1,
        curved=len(structure.curved),
        reach_starts=reach_starts,
        reach=reach,
        reach_colours=structure.colours[structure.curved[reach]],
        hessian_starts=hessian_starts,
        hessian_entries=entries[entries >= 0],
        hessian_columns=hessian_columns,
    )


def listed(pattern: Mask) -> tuple[Indices, Indices]:
    """Where each row starts in the list of all rows' columns, and that list."""
    return np.append(0, pattern.sum(axis=1).cumsum()), np.nonzero(pattern)[1]


def stage_size(model: Model) -> int:
    """The vectors of one stage in a record."""
    return model.rates.inputs + 2


def evaluate(model: Model, code: Code, stage: Vectors, registers: Vectors) -> None:
    """Run one of the rates' functions at a stage."""
    copy(registers, stage, model.rates.inputs + 1)
    run(code, registers)
