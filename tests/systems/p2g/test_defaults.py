"""What a user who sets nothing gets from the plant, and what is refused."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from raydispatch.core.declarations import restore
from raydispatch.core.errors import InputError
from raydispatch.experiment.bundled import bundled_experiments
from raydispatch.experiment.load import load_experiment
from raydispatch.series.write import write_series
from raydispatch.systems.contract import Data, Job, Period
from raydispatch.systems.p2g import files
from raydispatch.systems.p2g.observations import PRICE, Observer, features
from raydispatch.systems.p2g.settings import Observation, Settings
from raydispatch.systems.p2g.system import P2G
from tests.systems.p2g.baselines.markets import market, settings_with, spiky_market
from tests.systems.p2g.no_foresight import AGENTS, DATA, OBSERVATION, TEST, played, policy_of, settings_of

DOLLARS = spiky_market(240)
YEN = market(128 * DOLLARS["price"], DOLLARS["wind_mw"])
KILOWATTS = market(DOLLARS["price"], 1000 * DOLLARS["wind_mw"])
ON_THE_PAPERS_TERMS = {"alberta", "alberta-dqn", "best", "best-ppo", "cross-effects", "day", "week"}


def training_on(series):
    return Data({"train": (series,)})


def test_the_environment_shows_nothing_of_the_future():
    later_spike = market(np.where(np.arange(240) == 1, 900, DOLLARS["price"]), DOLLARS["wind_mw"])
    told = {"settings": {"observation.forecast_hours": [1]}, "fit_on": DOLLARS}
    first = [gymnasium.make("raydispatch/P2G-v0", data=s, **told).reset()[0] for s in (DOLLARS, later_spike)]
    np.testing.assert_equal(*first)


def test_only_the_recipes_on_the_papers_terms_know_the_future_and_all_hold_data_out():
    experiments = {name: load_experiment(name) for name in bundled_experiments()}
    own = {name: each for name, each in experiments.items() if each.system == "p2g"}
    assert {name for name, each in own.items() if P2G().foresight(each.build(), "mpc")} == ON_THE_PAPERS_TERMS
    assert all(each.has_folds or each.files.get("test") for each in own.values())


@pytest.mark.parametrize(
    ("values", "baseline", "knows"),
    [
        ({"observation.forecast_hours": [1]}, None, True),
        ({}, None, False),
        ({"controller": "mpc"}, None, True),
        ({"controller": "sdp", "observation.forecast_hours": [1]}, None, False),
        ({"controller": "foresight", "observation.forecasts": "fitted"}, None, True),
        ({"controller": "foresight"}, "rule", False),
        ({}, "mpc", True),
        ({}, "optimum", False),
    ],
)
def test_the_system_says_which_runs_know_the_future(values, baseline, knows):
    assert (
        bool(P2G().foresight(settings_with({"observation.forecasts": "perfect"} | values), baseline)) == knows
    )


@pytest.mark.parametrize(
    ("series", "key", "value"),
    [(YEN, "plant.exchange_rate", 128), (KILOWATTS, "plant.wind_capacity_mw", 40_000)],
)
def test_data_in_other_units_is_refused_everywhere_until_a_key_settles_it(series, key, value, tmp_path):
    write_series(series, file := tmp_path / "market.csv")
    for use in (
        lambda settings: P2G().check(settings, training_on(series)),
        lambda settings: P2G().check_test(settings, series, training_on(DOLLARS)),
        lambda settings: files.baseline("wind-only", settings, file, []),
        lambda settings: gymnasium.make("raydispatch/P2G-v0", data=series, settings=settings),
    ):
        with pytest.raises(InputError, match=key):
            use(Settings())
        use(settings_with({key: value}))


@pytest.mark.parametrize("series", [YEN, KILOWATTS])
def test_a_stored_study_keeps_its_own_data_but_takes_none_in_other_units(series):
    stored = restore(Settings, {})
    P2G().check(stored, training_on(series))
    with pytest.raises(InputError):
        P2G().check_test(stored, series, training_on(DOLLARS))


def test_costs_of_ones_own_settle_the_currency_once_every_built_device_has_them():
    battery = {"plant.battery.cost_per_mwh": 4e7}
    with pytest.raises(InputError, match=r"give plant\.turbine\.maintenance_cost, plant\.p2g\.cost_per_hour"):
        P2G().check(settings_with(battery), training_on(YEN))
    P2G().check(settings_with(battery | {"plant.p2g.max_mw": 0, "plant.turbine.max_mw": 0}), training_on(YEN))


@pytest.mark.parametrize("agent", ["ppo", "adp"])
def test_with_the_exchange_rate_a_policy_earns_in_yen_what_it_did_in_dollars(agent):
    in_yen = replace(TEST, columns={n: c * (1 if n == "wind_mw" else 128) for n, c in TEST.columns.items()})
    settings = settings_of(agent, "fitted").with_plant(exchange_rate=128.0)
    earned = P2G().evaluate(settings, policy_of(agent, "fitted"), in_yen, DATA).steps["profit"]
    assert earned == pytest.approx(128 * played(agent, "fitted", 0, TEST)["profit"])


@pytest.mark.parametrize("name", ["rule", "mpc", "sdp"])
def test_a_controller_is_not_tuned_on_the_hours_that_score_it_unasked(name, tmp_path):
    with pytest.raises(InputError, match="--train"):
        files.baseline(name, Settings(), tmp_path / "market.csv", [])


def test_mpc_is_scored_on_a_series_that_lacks_the_training_datas_published_forecasts():
    P2G().check_test(Settings(), DOLLARS, DATA)
    assert P2G().baseline("mpc", Settings(), DOLLARS, DATA).metrics["battery_discharge_hours"] > 0


def test_sizing_sells_no_more_than_the_farms_peak_and_its_policy_remembers_that():
    sizes = {"plant.battery.capacity_mwh": 200, "plant.battery.max_mw": 80, "agent.steps": 20_000}
    settings = load_experiment("sizing").build(sizes).model_copy(update={"observation": Observation()})
    data = training_on(DOLLARS)
    outcome, peak = P2G().run(Job(settings, data, seed=0)), DOLLARS["wind_mw"].max()
    for steps in (outcome.scores["market"].steps, P2G().baseline("sdp", settings, DOLLARS, data).steps):
        assert (steps["wind_mw"] + steps["battery_mw"]).max() == pytest.approx(peak)
    asked = P2G().controller(settings, outcome.policy).decide(market([5000], peak), 0.9, 0, 0)
    assert asked["battery_request_mw"] == 0


@pytest.mark.parametrize("agent", AGENTS)
def test_a_policy_earns_in_periods_what_it_earns_whole(agent):
    settings, policy, end, profits = settings_of(agent, "fitted"), policy_of(agent, "fitted"), None, []
    for rows in (slice(first, first + 40) for first in range(0, len(TEST), 40)):
        scored = P2G().evaluate(
            settings, policy, TEST.part(rows), replace(DATA, period=Period(TEST, rows, end))
        )
        end, profits = scored.end, [*profits, *scored.steps["profit"]]
    assert profits == pytest.approx(played(agent, "fitted", 0, TEST)["profit"])


def test_prices_are_scaled_alike_whether_most_hours_cost_nothing_or_a_cent():
    lowered = DOLLARS["price"] - np.quantile(DOLLARS["price"], 0.55)
    nothing, cent = (Observer.fit(Observation(), [market(lowered.clip(low), 9)]).scaling for low in (0, 0.01))
    assert np.array(cent) == pytest.approx(np.array(nothing), rel=0.01)
    assert (
        Observer.fit(Observation(), [DOLLARS]).scaling.knee[PRICE] == np.median(np.abs(DOLLARS["price"])) / 2
    )


@pytest.mark.parametrize("told", [{}, OBSERVATION, OBSERVATION | {"recall_forecasts": True}])
def test_the_settings_count_the_features(told):
    assert Observation(**told).width == len(features(Observation(**told), DOLLARS))
