import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from raydispatch.core.settings import build
from raydispatch.series.model import Series
from raydispatch.systems.trucks.generate import generate
from raydispatch.systems.trucks.operation import design_for, evaluate
from raydispatch.systems.trucks.settings import Settings

DEAR, CHEAP = 100.0, 5.0
M3_PER_MWH = 700 / 10.6
ALWAYS_BACK = {"fleet.always_back": True}


def series_of(curtailed_mw, price=DEAR, step_minutes=5):
    curtailed_mw, price = (np.array(column, float) for column in np.broadcast_arrays(curtailed_mw, price))
    time = np.datetime64("2030-01-01", "s") + np.arange(len(price)) * np.timedelta64(step_minutes, "m")
    return Series("invented", time, {"curtailed_mw": curtailed_mw, "price": price})


def operate(series, changes=None, p2g_mw=10.0, trucks=2):
    chosen = build(Settings, {"compressor.enabled": False} | (changes or {}))
    return evaluate(chosen, design_for(chosen, p2g_mw, trucks, [series]), series)


@pytest.mark.parametrize(
    ("curtailed_mw", "price", "wind_mw", "bought_mw"),
    [
        (0.5, DEAR, 0, 0),
        (0.5, CHEAP, 0.5, 9.5),
        (1, DEAR, 1, 0),
        (4, 20, 4, 0),
        (4, CHEAP, 4, 6),
        (12, DEAR, 10, 0),
        (12, -CHEAP, 10, 0),
    ],
)
def test_the_operating_rule(curtailed_mw, price, wind_mw, bought_mw):
    steps = operate(series_of([curtailed_mw] * 2, price), {"purchase.max_price": 20}).steps
    assert steps["wind_used_mw"] == pytest.approx([wind_mw] * 2)
    assert steps["bought_mw"] == pytest.approx([bought_mw] * 2)


def test_a_start_takes_its_time_and_one_that_is_broken_off_begins_again():
    steps = operate(series_of([10, 0, 10, 10, 0, 10, 10, 10, 10])).steps
    assert steps["power_mw"] == pytest.approx([10, 0, 0, 0, 0, 0, 0, 0, 10])
    assert operate(series_of([10, 0, 10], step_minutes=60)).steps["power_mw"] == pytest.approx([10, 0, 7.5])


def test_a_slow_plant_ramps_and_buys_what_its_way_down_needs():
    slow = {"plant.ramp_up_minutes": 12.5, "plant.ramp_down_minutes": 12.5, "plant.start_minutes": 0}
    steps = operate(series_of([10, 0, 0, 0, 10, 10, 10]), slow).steps
    assert steps["power_mw"] == pytest.approx([10, 6, 2, 0, 4, 8, 10])
    assert steps["bought_mw"] == pytest.approx([0, 6, 2, 0, 0, 0, 0])


@pytest.mark.parametrize("step_minutes", [1, 5, 60, 1440])
def test_the_plant_waits_for_its_only_truck_whatever_the_step(step_minutes):
    month = series_of([10] * (30 * 1440 // step_minutes), step_minutes=step_minutes)
    fill_hours, away_hours = 1418 / (10 * M3_PER_MWH), 2 * 90 / 90 + 0.5
    metrics = operate(month, {"fleet.distance_km": 90, "plant.ramp_up_minutes": 0}, trucks=1).metrics
    assert metrics["utilisation"] == pytest.approx(fill_hours / (fill_hours + away_hours), rel=0.005)
    assert metrics["waiting_share"] == pytest.approx(1 - metrics["utilisation"], rel=0.005)
    assert operate(month, {"fleet.distance_km": 90} | ALWAYS_BACK, trucks=1).metrics[
        "utilisation"
    ] == pytest.approx(1)


def test_a_tank_bridges_the_wait_and_holds_a_days_gas():
    metrics = operate(series_of([10] * 288), {"tank.enabled": True}, trucks=1).metrics
    assert metrics["utilisation"] == pytest.approx(1)
    assert metrics["tank_m3"] == pytest.approx(240 * M3_PER_MWH)


def test_a_short_series_cannot_hide_gas_in_the_tank():
    far = {"tank.enabled": True, "fleet.distance_km": 315}  # A round takes eight hours.
    assert operate(series_of([10] * 288), far, trucks=1).metrics["trips_per_day"] == pytest.approx(3)


def test_any_length_stands_for_the_year():
    day, week = (operate(series_of([4] * 288 * days, CHEAP)).metrics for days in (1, 7))
    assert day == pytest.approx(week)
    assert day["electricity_cost"] == pytest.approx(20 * 8760 * 6 * CHEAP)
    assert day["revenue"] == pytest.approx(20 * 8760 * 10 * M3_PER_MWH * 0.581)
    assert day["bought_share"] == pytest.approx(0.6)


@pytest.mark.parametrize("changes", [{}, {"tank.enabled": True}])
def test_buying_everything_at_the_highest_price_breaks_even(changes):
    highest = operate(generate(1), changes).metrics["max_price"]
    metrics = operate(series_of([0] * 288, highest - 1e-9), changes).metrics
    assert metrics["revenue"] > 0
    assert metrics["net_profit"] == pytest.approx(0, abs=1)


@settings(max_examples=300)
@given(
    seed=st.integers(0, 2**31),
    step_minutes=st.sampled_from([1, 5, 7, 60]),
    p2g_mw=st.floats(0.5, 80),
    trucks=st.integers(1, 5),
    changes=st.fixed_dictionaries(
        {
            "plant.min_load": st.sampled_from([0, 0.1, 0.6, 1]),
            "plant.ramp_up_minutes": st.sampled_from([0, 5, 40]),
            "plant.ramp_down_minutes": st.sampled_from([0, 5, 40]),
            "plant.start_minutes": st.sampled_from([0, 15, 100]),
            "fleet.distance_km": st.floats(0, 300),
            "fleet.always_back": st.booleans(),
            "tank.enabled": st.booleans(),
            "tank.days": st.sampled_from([0.01, 1]),
        }
    ),
)
def test_gas_and_power_balance_and_no_limit_is_broken(seed, step_minutes, p2g_mw, trucks, changes):
    random, tiny, step_hours = np.random.default_rng(seed), 1e-6, step_minutes / 60
    spells = random.integers(1, 12, 60)
    curtailed_mw = np.repeat(random.normal(0.6, 0.6, 60).clip(min=0) * p2g_mw, spells)
    series = series_of(curtailed_mw, np.repeat(random.normal(40, 30, 60), spells), step_minutes)
    year = operate(series, changes, p2g_mw, trucks)
    steps, metrics = year.steps, year.metrics
    power_mw, share, stock_m3 = (
        steps["power_mw"],
        steps["running_share"],
        steps["truck_m3"] + steps["tank_level_m3"],
    )

    assert np.allclose(steps["wind_used_mw"] + steps["unused_mw"], curtailed_mw)
    assert np.allclose(steps["gas_m3"], power_mw * step_hours * M3_PER_MWH)
    assert np.allclose(np.cumsum(steps["gas_m3"] - steps["shipped_m3"]), stock_m3, atol=1e-4)
    assert metrics["gas_m3_per_day"] == pytest.approx(steps["gas_m3"].mean() * 24 / step_hours)

    assert all(
        values.min() >= -tiny for name, values in steps.items() if "price" not in name and name != "time"
    )
    assert (steps["truck_m3"] <= 1418 * (steps["trucks_at_plant"] > 0)).all()
    assert (steps["tank_level_m3"] <= metrics["tank_m3"] + tiny).all()
    assert (power_mw <= p2g_mw * share + tiny).all()
    assert (power_mw >= changes["plant.min_load"] * p2g_mw * share - tiny).all()

    def ramp_mw(way):
        minutes = changes[f"plant.ramp_{way}_minutes"]
        return p2g_mw * step_minutes / minutes if minutes else np.inf

    # Only a plant whose gas has nowhere to go stops faster than its ramp.
    slack_mw = changes["plant.min_load"] * p2g_mw * ((power_mw[:-1] == 0) | (power_mw[1:] == 0)) + tiny
    whole = (share == 0) | (share > 1 - 1e-9)
    steady, rise_mw = whole[:-1] & whole[1:], np.diff(power_mw)
    assert (rise_mw <= np.maximum(ramp_mw("up") + tiny, slack_mw))[steady].all()
    unhindered = steady & (changes["fleet.always_back"] | (share[1:] > 0))
    assert (-rise_mw <= np.maximum(ramp_mw("down") + tiny, slack_mw))[unhindered].all()
    if ramp_mw("down") >= p2g_mw:
        assert (steps["bought_mw"][series["price"] >= metrics["max_price"]] == 0).all()

    stopped_hours = 0.0
    for running in share:
        stopped_hours += (1 - running) * step_hours
        if running > 1 - 1e-9:
            assert stopped_hours < tiny or stopped_hours >= changes["plant.start_minutes"] / 60 - tiny
            stopped_hours = 0.0

    if not changes["fleet.always_back"]:
        steps_away = int((2 * changes["fleet.distance_km"] / 90 + 0.5) / step_hours - tiny)
        departures = np.convolve(steps["shipped_m3"] / 1418, np.ones(steps_away or 1))
        assert not steps_away or departures.max() <= trucks + tiny
