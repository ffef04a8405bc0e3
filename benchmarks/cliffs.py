"""Times "auto" on inputs where a choice is easily got wrong, beside a better way to the answer."""

import numpy as np
from inputs import generated_front
from measuring import duration, header, in_turn, parse_arguments, ratio, row
from scipy.spatial import ConvexHull, Voronoi

import gpuvol as gv
from gpuvol.planning.steering import steered

GRACE = 0.002  # seconds of a call that do not count


def sphere(count, dim, seed=0):
    points = generated_front("spherical", count, dim, seed).points
    return lambda: gv.Boxes.from_front(points, 1.1)


def cases(options):
    """Yield a name and a function of a seed, for "auto" and then for the better way."""
    rng = np.random.default_rng(0)

    def call(question, *makers, **more):
        return lambda seed: question(*(make() for make in makers), rng=seed, **options, **more)

    def unprepared(bodies):
        def make():
            bodies._scene = None  # so that no index is kept from the last call
            return bodies

        return make

    directions = rng.normal(size=(10, 600, 3))
    corners = directions / np.linalg.norm(directions, axis=2, keepdims=True)
    hulls = unprepared(gv.Polytopes(vertices=corners + rng.random((10, 1, 3))))
    finer = call(gv.union_volume, hulls, eps=0.003)
    yield "10 hulls of 600 points", call(gv.union_volume, hulls), "ε = 0.003", finer

    history = gv.cumulative_volumes, sphere(21, 2)
    yield "history, 21 × 2", call(*history, eps=1e-4), "exact", call(*history, method="exact")

    first, second = sphere(3000, 3), sphere(3000, 3, seed=1)

    def unions(*lists):
        def measure(seed):
            for makers in lists:
                gv.union_volume([make() for make in makers], method="exact", **options)

        return measure

    overlap = call(gv.overlap, first, second, eps=0.001)
    yield (
        "overlap, 3,000 × 3",
        overlap,
        "3 exact unions",
        unions([first], [second], [first, second]),
    )

    def outside(seed):
        return gv.union_volume(first(), outside=second(), eps=0.001, rng=seed, **options)

    yield "outside, 3,000 × 3", outside, "2 exact unions", unions([second], [first, second])

    centres = 30 * rng.random((10_000, 3))
    with_stray = np.vstack([centres, [1e7] * 3])
    all_balls = call(gv.union_volume, lambda: gv.Balls(with_stray, 1), eps=0.003)
    near_balls = call(gv.union_volume, lambda: gv.Balls(centres, 1), eps=0.003)
    yield "10,000 balls and a stray one", all_balls, "without it", near_balls

    def sampled_contributions(seed):
        with steered(forced=("contributions", "in each body")):
            return call(gv.contributions, sphere(1000, 8))(seed)

    contributions = call(gv.contributions, sphere(1000, 8))
    yield "contributions, 1,000 × 8", contributions, "sampled", sampled_contributions

    least = call(gv.least_contributor, sphere(100, 7))
    all_exactly = call(gv.contributions, sphere(100, 7), method="exact")
    yield "least contributor, 100 × 7", least, "all contributions, exactly", all_exactly

    crowd = 5 * rng.random((1000, 3))
    least = call(gv.least_contributor, lambda: gv.Balls(crowd, 1))
    yield "least of 1,000 balls", least, "a buried ball, by Qhull", lambda _: buried_ball(crowd)

    for count, size in (200, 100), (100_000, 10_000):
        choose = gv.select, sphere(count, 3), lambda size=size: size
        name = f"select {size:,} of {count:,} × 3"
        yield name, call(*choose), "exact greedy", call(*choose, method="exact")

    cloud = rng.normal(size=(200, 7))
    hull = call(gv.union_volume, lambda: gv.Polytopes(vertices=[cloud]))
    yield "the hull of 200 × 7", hull, "Qhull", lambda _: ConvexHull(cloud).volume


def buried_ball(centres):
    """A unit ball is buried if its Voronoi cell lies inside it, clear of its surface."""
    diagram = Voronoi(centres)
    for ball, region in enumerate(diagram.point_region):
        vertices = diagram.regions[region]
        reach = np.linalg.norm(diagram.vertices[vertices] - centres[ball], axis=1).max()
        if -1 not in vertices and reach < 1:
            return ball
    raise ValueError("no ball is buried")


def main():
    options, _ = parse_arguments(__doc__)
    header("input", '"auto"', "the better way", "takes", "ratio, beyond the first 2 ms")
    for name, auto, way, better in cases(options):
        own, other = in_turn(auto, better, 5, seconds=5)
        row(name, duration(own), way, duration(other), ratio(max(own - GRACE, 0) / other))


if __name__ == "__main__":
    main()
