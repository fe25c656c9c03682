import numpy as np
import pytest
from scipy.spatial.distance import pdist

from raydispatch.core.space import Choice, Range
from raydispatch.search import model
from raydispatch.search.cube import Cube
from raydispatch.search.curves import part_means
from raydispatch.search.optimiser import Optimiser

UNIT = Range(low=0.0, high=1.0)


def searched(curve_of, trials, seed=0, space=None, cost_of=lambda point: 1):
    """Runs a search without stopping any trial. `curve_of` gives a point's four levels."""
    optimiser = Optimiser(Cube(space or {"x": UNIT, "y": UNIT}), trials, seed)
    points = []
    for number in range(trials):
        points.append(next(optimiser.proposals(number, 1 - number / trials, {})))
        *parts, final = [(score,) for score in curve_of(points[-1])]
        optimiser.end(optimiser.start(number, points[-1], cost_of(points[-1])), parts, final, failed=False)
    return optimiser, points


def test_the_gradient_agrees_with_finite_differences():
    random = np.random.default_rng(0)
    places, values = random.random((12, 3)), random.normal(size=(12, 4))
    places[::3, 1], values[::2, 2:], values[1, :3] = np.nan, np.nan, np.nan
    runs = model.Runs(places, values, np.array([False, False, True]))
    loss, at = model._Likelihood(runs).loss, model.prior(runs.unordered)[0] + random.normal(0, 0.3, 11)
    slopes = [(loss(at + step)[0] - loss(at - step)[0]) / 0.02 for step in 0.01 * np.eye(len(at))]
    assert loss(at)[1] == pytest.approx(slopes, rel=0.01, abs=0.01)


def shown(curve_of, trials, random):
    """Returns an optimiser that has seen random points, and their x."""
    optimiser, xs = Optimiser(Cube({"x": UNIT, "y": UNIT}), trials, 0), random.random(trials)
    for number, x in enumerate(xs):
        *parts, final = [(score,) for score in curve_of(x)]
        optimiser.end(optimiser.start(number, {"x": x, "y": random.random()}), parts, final, failed=False)
    return optimiser, xs


def test_the_winner_is_better_than_the_luckiest_run():
    random, picks = np.random.default_rng(0), []
    for _ in range(20):
        optimiser, xs = shown(lambda x: x + random.normal(0, 0.3) + random.normal(0, 0.3, 4), 40, random)
        luckiest = max(optimiser.runs, key=lambda run: run.final).trial
        picks.append([xs[optimiser.winner(range(40))], xs[luckiest]])
    ours, by_luck = np.mean(picks, axis=0)
    assert ours > by_luck + 0.03


@pytest.mark.parametrize("early", [lambda x: x, lambda x: 1 - x])
def test_it_stops_by_how_runs_end_and_not_by_how_they_start(early):
    def stops(x):
        optimiser, _ = shown(lambda x: [early(x), early(x), x, x], 16, np.random.default_rng(0))
        run = optimiser.start(99, {"x": x, "y": 0.5})
        run.record([(early(x),)])
        return optimiser.should_stop(run, 0)

    assert stops(0.15) and not stops(0.85)


def test_it_explores_where_runs_are_cheap():
    def mean_y(cost_of):
        searches = (
            searched(lambda p: [-((p["x"] - 0.5) ** 2)] * 4, 24, seed, None, cost_of) for seed in range(3)
        )
        return np.mean([point["y"] for _, points in searches for point in points[8:]])

    assert mean_y(lambda p: 30 ** p["y"]) < 0.35 < 0.65 < mean_y(lambda p: 30 ** -p["y"])


def test_trials_under_way_push_the_next_ones_elsewhere():
    optimiser, _ = searched(lambda p: [p["x"]] * 4, 6)
    unaware = [optimiser.cube.place(next(optimiser.proposals(n, 0.8, {}))) for n in range(6, 12)]
    aware = [optimiser.start(n, next(optimiser.proposals(n, 0.8, {}))).place for n in range(6, 12)]
    assert pdist(aware).min() > 3 * pdist(unaware).min()


def test_more_is_expected_of_a_short_search_than_of_a_long_one():
    space = dict.fromkeys("abcd", UNIT)

    def expected(trials, scale=1):
        hill = lambda p: [-scale * sum((v - 0.6) ** 2 for v in p.values())] * 4  # noqa: E731
        optimiser, _ = searched(hill, trials, space=space)
        return optimiser.expected_gain(optimiser.winner(range(trials)))

    assert expected(6) > 3 * expected(50) >= 0
    assert expected(6, scale=1000) == pytest.approx(1000 * expected(6), rel=0.01)


@pytest.mark.parametrize(
    "dimension",
    [
        Range(low=0.9, high=0.999, scale="horizon"),
        Range(low=1e-4, high=1.0, scale="log"),
        Range(low=1, high=6, scale="log"),
        Range(low=-2, high=3),
        Range(low=0.1, high=0.7, step=0.2),
        Choice((9, 3, 5)),
        Choice(([], [1], None, "a")),
    ],
)
def test_every_place_is_a_value_of_the_space_and_back(dimension):
    cube, places = Cube({"k": dimension}), np.linspace(0, 1, 101)[:, None]
    values = [cube.point(place)["k"] for place in places]
    assert all(value in dimension for value in values)
    assert np.array([cube.place({"k": value}) for value in values]) == pytest.approx(cube.snapped(places))
    if dimension.size:
        assert all(value in values for value in dimension.values)
    assert {type(value) for value in values} == {type(value) for value in dimension.probes()}


def test_a_curve_is_cut_into_parts_without_its_last_point():
    tenths = [(at, (float(at),)) for at in range(1, 11)]
    assert part_means(tenths, 10) == [(1.5,), (4.0,), (7.5,)]
    assert part_means(tenths[:4], 10) == [(1.5,)]
    first, empty = part_means([(5, (1.0,)), (10, (2.0,))], 10)
    assert first == (1.0,) and np.isnan(empty[0])
