import json

import numpy as np
import pandas as pd
import pytest

import raydispatch
from raydispatch import InputError
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.p2g.actions import REQUESTS
from raydispatch.systems.p2g.system import P2G
from tests.systems.p2g.baselines.markets import market, settings_with, spiky_market
from tests.systems.p2g.no_foresight import (
    AGENTS,
    DATA,
    ISSUED,
    OBSERVATION,
    TEST,
    played,
    policy_of,
    settings_of,
)

EMPTY = {"battery_soc": 0.1, "gas_lb": 0.0, "turbine_hours": 0}
NOW = 200
SPIKY = spiky_market(500)


def frame_of(series):
    return pd.DataFrame({"time": pd.to_datetime(series.time, utc=True), **series.columns})


def known_at(now):
    history = frame_of(TEST).iloc[: now + 1 + max(ISSUED)].copy()
    history.loc[now + 1 :, ["price", "wind_mw"]] = np.nan
    for hours in ISSUED:
        history.loc[now + 1 + hours :, f"price_forecast_{hours}h"] = np.nan
    return history


def state_at(steps, now):
    hours = 0
    while steps["turbine_mw"][now - 1 - hours] > 0:
        hours += 1
    return {
        "battery_soc": steps["battery_soc"][now - 1],
        "gas_lb": steps["gas_lb"][now - 1],
        "turbine_hours": hours,
    }


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize(("forecasts", "delay"), [("fitted", 0), ("fitted", 1), ("given", 0)])
def test_it_acts_as_the_evaluation_did(agent, forecasts, delay):
    controller = P2G().controller(settings_of(agent, forecasts, delay), policy_of(agent, forecasts, delay))
    steps = played(agent, forecasts, delay, TEST)
    for now in range(controller.history_hours, len(TEST) - max(ISSUED)):
        history = known_at(now)
        series = raydispatch.Series(
            "history", TEST.time[: len(history)], {n: history[n].to_numpy() for n in TEST.columns}
        )
        decided = controller.decide(series, **state_at(steps, now))
        assert decided == pytest.approx({name: steps[name][now] for name in REQUESTS}, abs=1e-3)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("operate")
    settings = AGENTS["adp"] | {"agent.steps": 20_000, "observation": OBSERVATION | {"forecasts": "fitted"}}
    data = {"train": frame_of(DATA.train[0]), "test": frame_of(TEST)}
    results = raydispatch.train({"name": "plant", "settings": settings}, out, data=data, progress=False)
    return out, results.query("select run_id from runs")["run_id"][0]


@pytest.fixture(scope="module")
def controller(study):
    return raydispatch.Results(study[0]).controller(study[1])


def test_a_frame_a_file_and_the_command_give_the_stored_steps(study, controller, cli, tmp_path):
    steps = raydispatch.Results(study[0]).query("select * from steps where data = 'test' order by time")
    for now in (180, NOW):
        state, expected = state_at(steps, now), steps.loc[now, list(REQUESTS)].to_dict()
        known_at(now).to_csv(file := tmp_path / "history.csv", index=False)
        assert controller.decide(known_at(now), **state) == expected
        assert controller.decide(known_at(now).set_index("time"), **state) == expected
        assert controller.decide(file, **state) == expected
    hour = {"time": f"{TEST.time[NOW]}Z"}
    flags = [part for name, value in state.items() for part in (f"--{name.replace('_', '-')}", value)]
    assert json.loads(cli("decide", *study, file, *flags, "--format", "json").stdout) == expected | hour
    curve = json.loads(cli("decide", *study, file, *flags, "--offers", "--format", "json").stdout)
    assert curve == controller.offers(file, **state).assign(**hour).to_dict("records")


def test_the_offer_curve_says_what_is_decided_at_any_price(controller):
    state, history = {"battery_soc": 0.5, "gas_lb": 90_000, "turbine_hours": 0}, known_at(NOW)
    curve = controller.offers(history, **state).set_index("price_from")
    assert curve.index.is_monotonic_increasing
    assert [curve["turbine_request_mw"].iloc[end] > 0 for end in (0, -1)] == [False, True]
    for price in [-300, 0, 35.5, 120, 900, 5000, *curve.index[1:], *(curve.index[1:] - 0.01)]:
        history.loc[NOW, "price"] = price = round(price, 2)
        assert controller.decide(history, **state) == curve.loc[:price].iloc[-1].to_dict()


def test_the_offer_curve_reaches_the_spikes_of_a_policy_whose_scale_is_a_cent():
    mostly_free = market(np.where(SPIKY["price"] < 70, 0.01, SPIKY["price"]), SPIKY["wind_mw"])
    settings = settings_with(AGENTS["adp"] | {"agent.steps": 20_000, "training.least_price_scale": 0})
    controller = P2G().controller(
        settings, P2G().run(Job(settings, Data({"train": (mostly_free,)}), 0)).policy
    )
    state = {"battery_soc": 0.5, "gas_lb": 90_000, "turbine_hours": 0}
    curve = pd.DataFrame(controller.offers(market([0.01], 5), **state)).set_index("price_from")
    for price in (-1000, 5, 80, 900, 16_600, 1e6):
        assert controller.decide(market([price], 5), **state) == curve.loc[:price].iloc[-1].to_dict()
    assert curve["turbine_request_mw"].iloc[-1] > 0


def test_a_frame_is_read_as_a_file_is(controller):
    state, history = {"battery_soc": 0.9, "gas_lb": 90_000, "turbine_hours": 0}, known_at(NOW)
    history.loc[NOW, "price"] = 5000
    expected = controller.decide(history, **state)
    assert expected["battery_request_mw"] > 0
    for same in (history[::-1], history.rename(columns={"price": "Price ($/MWh)"})):
        assert controller.decide(same, **state) == expected
        assert controller.time_of(same) == history["time"][NOW]
    with pytest.raises(InputError, match="not in the unit of wind_mw"):
        controller.decide(history.rename(columns={"wind_mw": "wind_mw (kW)"}), **state)


def test_a_gap_before_the_hours_that_the_policy_needs_makes_no_difference(controller, tmp_path):
    history = known_at(NOW)
    for spoilt in (history.drop(NOW - 168), blank("price", 3)(history)):
        spoilt.to_csv(tmp_path / "history.csv", index=False)
        assert controller.decide(tmp_path / "history.csv", **EMPTY) == controller.decide(history, **EMPTY)


def test_yen_are_refused_until_the_rate_is_given_and_then_decided_alike(study, controller):
    history = known_at(NOW)
    in_yen = history.assign(**{name: 128 * history[name] for name in history if name.startswith("price")})
    with pytest.raises(InputError, match=r"plant\.exchange_rate"):
        controller.decide(in_yen, **EMPTY)
    converted = raydispatch.Controller(*study, ["plant.exchange_rate=128"])
    for now in range(170, NOW, 3):
        state = {"battery_soc": 0.5, "gas_lb": 90_000, "turbine_hours": 0}
        dollars, yen = (each.assign(price=each["price"].mask(each.index > now)) for each in (history, in_yen))
        assert converted.decide(yen, **state) == controller.decide(dollars, **state)


def blank(column, row):
    return lambda history: history.assign(**{column: history[column].mask(history.index == row)})


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda history: history.iloc[101:],
            "has 100 hours with a price, but this policy needs the last 168",
        ),
        (lambda history: history.drop(NOW - 5), "1970-01-09"),
        (blank("price", NOW - 5), "price"),
        (blank("wind_mw", NOW), "wind_mw"),
        (lambda history: history.iloc[:-1], "stale: price_forecast_6h .* must reach 1970-01-09T14"),
        (blank("price_forecast_2h", NOW + 2), "stale: price_forecast_2h"),
        (lambda history: history.drop(columns="price_forecast_2h"), "no column price_forecast_2h"),
        (lambda history: history.drop(columns="wind_mw"), "wind_mw"),
    ],
)
def test_a_history_that_will_not_do_is_refused(controller, tmp_path, as_file, spoil, message):
    history = spoil(known_at(NOW))
    history.to_csv(tmp_path / "history.csv", index=False)
    with pytest.raises(InputError, match=message):
        controller.decide(tmp_path / "history.csv" if as_file else history, **EMPTY)


@pytest.mark.parametrize("state", [{"battery_soc": 50}, {"gas_lb": -1}, {"turbine_hours": float("nan")}])
def test_an_impossible_state_is_refused(controller, state):
    with pytest.raises(InputError, match=f"{next(iter(state))} should be"):
        controller.decide(known_at(NOW), **EMPTY | state)


def test_a_policy_that_needs_the_true_future_is_refused():
    with pytest.raises(InputError, match="true future prices"):
        P2G().controller(settings_of("adp", "perfect"), policy_of("adp", "perfect"))
