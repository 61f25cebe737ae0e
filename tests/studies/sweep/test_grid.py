import random

from quscp_dsl.studies.sweep.grid import Axis, grid_points, parent_point, parse_axis


def test_ranges_hold_round_numbers():
    assert parse_axis("p", "0.1:0.5:5").values == (0.1, 0.2, 0.3, 0.4, 0.5)
    assert parse_axis("p", "0.3:-0.1:5").values == (-0.1, 0, 0.1, 0.2, 0.3)
    assert parse_axis("p", "1e-20:3e-20:3").values == (1e-20, 2e-20, 3e-20)
    assert parse_axis("p", "200, 150,200 [mN]") == Axis("p", (150, 200), "mN")


def test_every_point_reaches_the_root_by_short_steps():
    draw = random.Random(0)
    for _ in range(40):
        sizes = [draw.choice([1, 2, 5, 21, 70]), *draw.choices([1, 2, 5], k=draw.randrange(3))]
        axes = [Axis("p", tuple(range(size))) for size in sizes]
        root = tuple(map(draw.randrange, sizes))
        for point in grid_points(axes):
            parent = parent_point(axes, point, root)
            assert (parent is None) == (point == root)
            if parent:
                (place,) = (index for index in range(len(sizes)) if parent[index] != point[index])
                assert abs(parent[place] - point[place]) <= max(1, sizes[place] / 8)
                assert abs(parent[place] - root[place]) < abs(point[place] - root[place])
