"""Small loops that native routines share. The first three also serve for plain numbers."""

from quscp_dsl.kernels.native.subset import LANES, Floats, Lanes, Vectors, floats, where


def copy(target: Vectors, source: Vectors, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


def clear(target: Vectors, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


def add_multiple(target: Vectors, factor: Lanes, source: Vectors, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


def gather(table: Floats, width: int, count: int, group: int, target: Vectors) -> None:
    """A group's rows of a table as lanes. The last row fills any that are left."""
    for lane in range(LANES):
        row = group * LANES + lane
        source = table + where(row < count, row, count - 1) * width
        for i in range(width):
            floats(target + i)[lane] = source[i]


def scatter(table: Floats, width: int, count: int, group: int, source: Vectors) -> None:
    """Lanes as a group's rows of a table."""
    for lane in range(LANES):
        if group * LANES + lane < count:
            for i in range(width):
                table[(group * LANES + lane) * width + i] = floats(source + i)[lane]
