"""Matrices: putting them together, their products and their inverses."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.limits import MAX_MATRIX_ENTRIES, MAX_VARYING_INVERSE
from quscp_dsl.language.syntax.text import Fault, Undefined
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.values.algebra import ONE, ZERO, number
from quscp_dsl.language.values.arithmetic import Arithmetic
from quscp_dsl.language.values.systems import linear_solution
from quscp_dsl.language.values.value import Scalar, Value, agree, mismatch

Rows = Sequence[Sequence[Scalar]]
BARE_ZERO = Scalar(ZERO, None, is_plain=True)
SMALL_INVERSE = 4  # rows; up to here an inverse of params stays a formula in them
_SINGULAR = 1e14  # the condition number, with rows and columns scaled alike


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_MATRIX_ENTRIES:
        raise Fault(
            f"a matrix is limited to {MAX_MATRIX_ENTRIES:,} entries, and this one would be "
            f"{rows:,} by {columns:,}"
        )


def matrix(rows: Rows) -> Value:
    check_size(len(rows), len(rows[0]))
    scalars = tuple(scalar for row in rows for scalar in row)
    return Value(scalars, is_vector=True, columns=len(rows[0]))


def transposed(value: Value) -> Value:
    return matrix(list(zip(*value.rows, strict=True))) if len(value) > 1 else value


def diagonal(entries: Sequence[Scalar]) -> Value:
    size = len(entries)
    check_size(size, size)
    return matrix(
        [[own if i == j else BARE_ZERO for j in range(size)] for i, own in enumerate(entries)]
    )


def side_by_side(blocks: Sequence[Value]) -> Value:
    """Matrices of one height, joined. A vector among them is a column."""
    height = next(block.layout[0] for block in blocks if block.is_matrix)
    parts = [transposed(it) if height == 1 and not it.is_matrix else it for it in blocks]
    if odd := [part for part in parts if part.layout[0] != height]:
        raise Fault(
            f"shape mismatch: blocks side by side need {height} rows, but one is {odd[0].shape}"
        )
    check_size(height, sum(part.layout[1] for part in parts))
    return matrix([sum(pieces, ()) for pieces in zip(*(part.rows for part in parts), strict=True)])


def multiplied(arithmetic: Arithmetic, left: Value, right: Value) -> Value:
    """The matrix product, in which a vector is a column. Bare zeros cost nothing."""
    (height, inner), (needed, width) = left.layout, right.layout
    if inner != needed:
        hint = f": the first has {inner} columns, but the second has {needed} rows"
        if not left.is_matrix:
            hint = "; a vector is a column, and transpose(v) is a row"
        raise Fault(f"shape mismatch: cannot multiply {left.shape} by {right.shape}{hint}")
    check_size(height, width)
    rows = [_nonzero(row) for row in left.rows]
    columns = [_nonzero(column) for column in zip(*right.rows, strict=True)]
    by_row, by_column = (
        np.bincount([k for line in lines for k in line], minlength=inner)
        for lines in (rows, columns)
    )
    arithmetic.algebra.foresee(3 * int(by_row @ by_column))

    def entry(row: dict[int, Scalar], column: dict[int, Scalar]) -> Scalar:
        shared = sorted(row.keys() & column.keys())
        return arithmetic.total([arithmetic.product(row[k], column[k]) for k in shared])

    scalars = tuple(entry(row, column) for row in rows for column in columns)
    return Value(scalars, is_vector=len(scalars) > 1, columns=width)


def _nonzero(line: Sequence[Scalar]) -> dict[int, Scalar]:
    return {k: it for k, it in enumerate(line) if it.measure is not None or it.expression != ZERO}


def check_regular(entries: Array) -> None:
    """Refuse a square matrix of numbers that has no inverse."""
    with np.errstate(all="ignore"):
        scaled = entries / np.abs(entries).max(axis=1, keepdims=True)
        scaled = scaled / np.abs(scaled).max(axis=0)
        if not np.isfinite(scaled).all() or not np.linalg.cond(scaled) < _SINGULAR:
            raise Undefined("this matrix is singular, so it has no inverse")


def has_one_dimension(value: Value) -> bool:
    measures = [scalar.measure for scalar in value.scalars if scalar.measure is not None]
    return all(agree(measures[0], measure) for measure in measures)


def numeric_inverse(value: Value, entries: Array) -> Value:
    """The inverse of a matrix whose entries are these numbers, and have one dimension."""
    measure = next(filter(None, (scalar.measure for scalar in value.scalars)), BARE).to_power(-1)
    return matrix([[Scalar(number(it), measure) for it in row] for row in np.linalg.inv(entries)])


def adjugate(arithmetic: Arithmetic, value: Value) -> tuple[Value, Scalar]:
    """The adjugate and the reciprocal of the determinant, whose product is the inverse.

    Unlike elimination, this needs no pivot, so it holds wherever the matrix is regular. Minors are
    expanded along their first row, and each is worked out once.
    """
    rows, size = value.rows, value.layout[0]
    if size > MAX_VARYING_INVERSE:
        raise Fault(
            f"the inverse of a matrix that varies, or whose entries differ in dimension, is "
            f"limited to {MAX_VARYING_INVERSE} rows; write solve(A, b), which has no such limit"
        )
    signs: list[Callable[[Scalar], Scalar]] = [lambda scalar: scalar, arithmetic.negated]

    @cache
    def minor(down: tuple[int, ...], across: tuple[int, ...]) -> Scalar:
        if not down:
            return Scalar(ONE, BARE)
        terms = [
            signs[place % 2](arithmetic.product(entry, minor(down[1:], _without(across, place))))
            for place, entry in _nonzero([rows[down[0]][j] for j in across]).items()
        ]
        return arithmetic.total(terms, "term of the determinant")

    every = tuple(range(size))
    determinant = minor(every, every)
    if determinant.expression == ZERO:
        raise Undefined("this matrix is singular, so it has no inverse")
    cofactors = [
        [signs[(i + j) % 2](minor(_without(every, j), _without(every, i))) for j in every]
        for i in every
    ]
    return matrix(cofactors), arithmetic.reciprocal(determinant)


def solved(arithmetic: Arithmetic, value: Value, right: Value) -> Value:
    """The x for which `value * x = right`, as a linear system that the kernels solve."""
    entries = [[scalar.expression for scalar in row] for row in value.rows]
    names, columns = [f"solve(...)[{row}]" for row in range(len(entries))], []
    for side in zip(*right.rows, strict=True):
        parts = linear_solution(arithmetic.algebra, names, entries, [it.expression for it in side])
        columns.append(list(map(Scalar, parts, _unknown_measures(value.rows, side))))
    return right.holding(scalar for row in zip(*columns, strict=True) for scalar in row)


def _unknown_measures(rows: Rows, side: Sequence[Scalar]) -> list[Measure | None]:
    """Each row's terms have one dimension, which passes from the right side along the entries."""
    of_rows = [scalar.measure for scalar in side]
    found: list[Measure | None] = [None] * len(rows)
    pending = [row for row, measure in enumerate(of_rows) if measure]
    for row in pending:
        for column, entry in enumerate(rows[row]):
            if not (entry.measure and (total := of_rows[row])):
                continue
            own = total.times(entry.measure.to_power(-1))
            if not agree(found[column], own):
                raise mismatch(f"component {column} of the solution", found[column], "it", own)
            found[column] = found[column] or own
            for other, line in enumerate(rows):
                if of_rows[other] is None and (factor := line[column].measure):
                    of_rows[other] = factor.times(own)
                    pending.append(other)
    return found


def _without(indices: tuple[int, ...], place: int) -> tuple[int, ...]:
    return indices[:place] + indices[place + 1 :]
