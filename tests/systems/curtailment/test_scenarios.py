import numpy as np
import pytest

from raydispatch.systems.curtailment.generated import generate
from raydispatch.systems.curtailment.settings import Scenarios
from raydispatch.systems.curtailment.sizing import make_scenarios, reduce_backward


@pytest.mark.parametrize("seed", range(40))
def test_reduction_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    total = int(rng.integers(1, 14))
    count = int(rng.integers(1, total + 1))
    # Whole numbers on a line make ties, which are common, exact.
    draws = rng.integers(0, 1000, (total, 1)).astype(float) if seed % 2 else rng.normal(size=(total, 4))
    distance = np.linalg.norm(draws[:, None] - draws, axis=-1)
    kept = list(range(total))
    while len(kept) > count:
        kept.remove(
            min(kept, key=lambda one: round(distance[:, [k for k in kept if k != one]].min(1).sum(), 9))
        )

    found, probabilities = reduce_backward(draws, count)
    assert found.tolist() == kept
    assert probabilities == pytest.approx(np.bincount(distance[:, kept].argmin(1), minlength=count) / total)


def test_identical_draws_each_keep_a_probability():
    probabilities = reduce_backward(np.zeros((6, 3)), 3)[1]
    assert probabilities.min() > 0
    assert probabilities.sum() == pytest.approx(1)


def test_normal_draws_have_each_sources_mean_and_deviation():
    forecast = np.full((1, 5000, 2), 1000.0)
    actual = forecast + np.random.default_rng(0).normal([10, -40], [30, 40], forecast.shape)
    mw = make_scenarios(Scenarios(draws=10, errors="normal"), forecast, actual, 1).mw
    assert mw.shape == (5, 1, 5000)
    assert (mw.mean(), mw.std()) == pytest.approx((1970, 50), abs=2)


def test_resampled_days_are_whole_real_days_shared_by_the_zones():
    forecast = np.full((2, 24 * 5 + 7, 2), 100.0)
    errors = np.random.default_rng(0).uniform(-9, 9, forecast.shape)
    mw = make_scenarios(Scenarios(errors="days", draws=3, count=3), forecast, forecast + errors, 0).mw
    real_days = np.split(errors.sum(-1)[:, :120], 5, axis=1)
    for scenario in mw:
        for day in np.split(scenario - 200, range(24, 127, 24), axis=1):
            assert any(np.allclose(day, real[:, : day.shape[1]]) for real in real_days)


def test_clipping_bias_is_reported_and_resampled_days_have_less(run):
    base = {"forecast.model": "persistence", "equipment": "electrolyser", "scenarios.draws": 8}
    normal, days, alone = (
        run(base | {"scenarios.errors": e}, generate()[1])[1] for e in ("normal", "days", "none")
    )
    assert normal["scenario_bias"] > 2 * days["scenario_bias"] > 0
    assert normal["invented_mwh"] > 2 * days["invented_mwh"]
    actual_mwh = normal["curtailed_mwh"] / (1 + normal["scenario_bias"])
    assert normal["curtailed_mwh"] - normal["clipped_mwh"] == pytest.approx(actual_mwh, rel=0.03)
    assert (normal["biased_scenarios"], alone["biased_scenarios"], alone["clipped_mwh"]) == (1, 0, 0)
    assert alone["annual_cost"] == normal["forecast_annual_cost"] != normal["annual_cost"]


def test_the_seed_alone_decides_the_scenarios(run, hourly, spring_week):
    values = {"forecast.model": "persistence", "equipment": "electrolyser"}
    first, again, other = (run(values, hourly(spring_week), seed)[1]["annual_cost"] for seed in (1, 1, 2))
    assert first == again != other


def test_the_default_scenarios_expect_the_profit_that_the_year_gives(run):
    values = {"forecast.model": "persistence", "equipment": "electrolyser", "scenarios.draws": 10}
    metrics = run(values, generate()[1])[1]
    assert abs(metrics["profit"] - metrics["actual_profit"]) < 0.1 * metrics["revenue"]
    assert abs(metrics["scenario_bias"]) < 0.1
