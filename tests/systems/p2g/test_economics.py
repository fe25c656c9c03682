import numpy as np
import pytest

from raydispatch.core.declarations import hashed_values, restore
from raydispatch.core.errors import InputError
from raydispatch.core.settings import flatten
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_experiment
from raydispatch.series.read import read_series
from raydispatch.series.write import write_series
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.p2g import baselines
from raydispatch.systems.p2g.economics import CAPITAL_METRICS, LIFETIME_METRICS, accounts
from raydispatch.systems.p2g.generate import spiky_year
from raydispatch.systems.p2g.plant import build_plant
from raydispatch.systems.p2g.replay import replay
from raydispatch.systems.p2g.settings import SCHEMA, Settings
from raydispatch.systems.p2g.system import P2G
from tests.systems.p2g.baselines.markets import market, settings_with, spiky_market

NO_GAS = {"plant.p2g.max_mw": 0, "plant.turbine.max_mw": 0}
SPIKY = spiky_market(200)


def in_euros(values=()):
    return settings_with(
        {"economics": {"exchange_rate": 1, "stands_for_a_year": True}} | flatten(dict(values))
    )


def metrics_of(name, values=(), series=SPIKY):
    return P2G().baseline(name, in_euros(values), series, Data({"train": (series,)})).metrics


def test_a_battery_worked_by_hand():
    """10 MWh and 10 MW at 100 a kWh and 21 a kW, doubled by the exchange rate, cost 2,420,000.

    At 10% over two years, that is repaid by 2,420,000 x 0.1 / (1 - 1 / 1.21) = 1,394,380.95 a year, and the
    cells' upkeep of 1% is 20,000. Each day the battery moves 10 MWh from a price of 0 to one of 500, which
    earns 1,825,000 a year, or 1,805,000 in cash.
    """
    lossless = {"min_soc": 0, "max_soc": 1, "charge_efficiency": 1, "discharge_efficiency": 1}
    settings = in_euros(
        NO_GAS
        | {"plant.battery": {"capacity_mwh": 10, "max_mw": 10, "cost_per_mwh": 0, **lossless}}
        | {"economics": {"exchange_rate": 2, "discount_rate": 0.1, "horizon_years": 2}}
        | {"economics.battery": {"capital_per_kwh": 100, "fixed_share": 0.01, "life_years": 2}}
        | {"economics.inverter": {"capital_per_kw": 21, "fixed_share": 0, "life_years": 2}}
    )
    fifth_of_a_year = market(([0] * 12 + [500] * 12) * 73, 10)
    found = replay(settings, fifth_of_a_year, np.array(([[0, 0, -10]] * 12 + [[0, 0, 10]] * 12) * 73)).metrics

    assert found["investment"] == 2_420_000
    assert found["profit"] == 73 * (12 * 10 * 500 + 5000)
    assert found["capital_cost"] == pytest.approx((1_394_380.95 + 20_000) / 5)
    assert found["net_profit"] == found["profit"] - found["capital_cost"]
    assert found["net_present_value"] == pytest.approx(-2_420_000 + 1_805_000 / 1.1 + 1_805_000 / 1.21)
    assert found["payback_years"] == pytest.approx(2_420_000 / 1_805_000)


def test_a_device_is_bought_again_within_the_horizon():
    """A turbine of 1 MW costs 470,000, and with a life of one year is paid for now and in a year."""
    settings = in_euros(
        {"plant": {"battery.max_mw": 0, "p2g.max_mw": 0, "p2g.store_lb": 0, "turbine.max_mw": 1}}
        | {"economics": {"horizon_years": 2, "turbine.life_years": 1, "turbine.fixed_share": 0}}
    )
    found = accounts(settings, market([0] * 24, 0), profit=0.0)
    assert found["net_present_value"] == pytest.approx(-470_000 - 470_000 / 1.07)
    assert "payback_years" not in found


@pytest.mark.parametrize(
    ("key", "device"),
    [
        ("battery.capacity_mwh", "battery"),
        ("battery.max_mw", "battery"),
        ("p2g.max_mw", "p2g"),
        ("p2g.store_lb", "store"),
        ("turbine.max_mw", "turbine"),
    ],
)
def test_a_device_of_size_zero_costs_nothing_and_the_rest_still_run(key, device):
    whole = accounts(in_euros(), SPIKY, 0.0)
    settings = in_euros({f"plant.{key}": 0, "agent.steps": 2000, "shaping.stored_energy.auto": True})
    trained = P2G().run(Job(settings, Data({"train": (SPIKY,)}), seed=0)).scores[SPIKY.name]
    assert np.isfinite(trained.steps["reward"]).all()
    for found in (trained.metrics, metrics_of("optimum", {f"plant.{key}": 0})):
        assert found["capital_cost"] == pytest.approx(whole["capital_cost"] - whole[f"{device}_capital_cost"])
        assert found["capital_cost"] < whole["capital_cost"]
    assert found["profit"] > metrics_of("wind-only")["profit"]


def test_a_baseline_pays_for_only_the_devices_that_it_has():
    wind, battery, whole = (metrics_of(name) for name in ("wind-only", "battery-only", "optimum"))
    assert wind["net_profit"] == wind["profit"]
    assert wind["net_gain"] == wind["net_present_value"] == wind["investment"] == 0
    assert battery["capital_cost"] == whole["battery_capital_cost"] < whole["capital_cost"]


def best_battery_mwh(series):
    sizes = {mwh: {"plant.battery.capacity_mwh": mwh} for mwh in (5, 40, 1000)}
    found = {mwh: metrics_of("battery-only", values, series) for mwh, values in sizes.items()}
    return [max(found, key=lambda mwh: found[mwh][metric]) for metric in ("profit", "net_profit")]


def test_profit_picks_the_largest_battery_and_net_profit_one_between():
    assert best_battery_mwh(market(([20] * 20 + [500] * 2 + [20] * 2) * 5, 30)) == [1000, 40]


def test_on_alberta_2022_the_battery_of_40_mwh_pays_best(shared):
    series = read_series(shared("data/alberta-2022.csv"), SCHEMA)
    quick = {"baseline.time_limit_seconds": 1e-9}  # The rough schedule is within 1% of the best.
    found = {
        mwh: metrics_of("battery-only", quick | {"plant.battery.capacity_mwh": mwh}, series)["net_profit"]
        for mwh in (5, 40, 1000)
    }
    assert found[40] > max(found[5], found[1000]) + 1e6


def test_half_of_every_size_earns_half_on_half_the_wind():
    half = {"battery": {"capacity_mwh": 25, "max_mw": 10}}
    half |= {"turbine": {"max_mw": 16.3, "reference_mw": 32.6}}
    half |= {"p2g": {"max_mw": 15, "reference_mw": 30, "store_lb": 500_000}}
    requests = baselines.plan("optimum", Settings(), SPIKY, []).requests
    whole = replay(in_euros(), SPIKY, requests).metrics
    halved = replay(
        in_euros({"plant": half}), market(SPIKY["price"], SPIKY["wind_mw"] / 2), requests / 2
    ).metrics
    assert halved["turbine_hours"] == whole["turbine_hours"] > 0
    assert halved["net_profit"] == pytest.approx(whole["net_profit"] / 2)
    assert build_plant(settings_with({"plant.p2g": {"max_mw": 5, "reference_mw": 30}}).plant).p2g.min_mw == 2


@pytest.mark.parametrize("name", baselines.NAMES)
def test_the_new_settings_reach_a_run_id_only_when_they_are_changed(name):
    def hashed(values=()):
        return hashed_values(Settings, baselines.inputs(name, restore(Settings, dict(values))))

    assert not [key for key in hashed() if key.startswith("economics") or key.endswith(("limit_mw", "ce_mw"))]
    assert hashed({"plant.grid_limit_mw": 20}) == hashed() | {"plant.grid_limit_mw": 20}
    assert (hashed({"economics.discount_rate": 0}) == hashed()) == (name == "wind-only")
    assert hashed({"economics.objective": "net_profit"}) == hashed()


@pytest.mark.parametrize("controller", ["sdp", "foresight"])
def test_a_run_can_be_made_by_a_controller_that_needs_no_training(controller):
    settings, data = in_euros({"controller": controller}), Data({"train": (SPIKY,)})
    outcome = P2G().run(Job(settings, data, seed=0))
    like = metrics_of("optimum" if controller == "foresight" else controller)
    least = 0.95 if controller == "foresight" else 1  # It is the optimum's plan before its polish.
    assert least * like["net_gain"] <= outcome.scores[SPIKY.name].metrics["net_gain"] <= like["net_gain"]
    assert not outcome.policy and not P2G().planned_steps(settings)


def test_there_is_no_capital_figure_until_the_currency_is_known():
    battery = NO_GAS | {"economics.battery.capital_per_kwh": 297}
    for unknown in ({}, battery, NO_GAS | {"plant.battery.max_mw": 0}):
        assert accounts(settings_with(unknown), SPIKY, 0.0) == {"hours": 200}
    own_prices = accounts(settings_with(battery | {"economics.inverter.capital_per_kw": 342}), SPIKY, 0.0)
    assert own_prices == accounts(settings_with(NO_GAS | {"economics.exchange_rate": 1.5}), SPIKY, 0.0)
    assert own_prices["investment"] == 50_000 * 297 + 20_000 * 342
    assert not {column.name for column in P2G().display(Settings()).columns} & set(CAPITAL_METRICS)


def test_less_than_a_year_gives_no_lifetime_figure_unless_it_stands_for_one():
    priced = settings_with({"economics.exchange_rate": 1})
    assert set(accounts(in_euros(), SPIKY, 1e9)) - set(accounts(priced, SPIKY, 1e9)) == set(LIFETIME_METRICS)
    assert set(LIFETIME_METRICS) < set(accounts(priced, spiky_year(2030), 1e9))


@pytest.mark.parametrize(
    ("name", "overrides", "key"),
    [
        ("sizing", [], "economics.exchange_rate"),
        ("quickstart", ["economics.objective=net_profit"], "economics.exchange_rate"),
        ("quickstart", ["search.objective=net_gain"], "economics.exchange_rate"),
        (
            "quickstart",
            ["search.objective=net_present_value", "economics.exchange_rate=1"],
            "stands_for_a_year",
        ),
    ],
)
def test_a_study_that_needs_a_figure_that_cant_be_known_is_refused(name, overrides, key, tmp_path):
    write_series(SPIKY, tmp_path / "mine.csv")
    with pytest.raises(InputError, match=key):
        load_data(load_experiment(name, [f"data.train={tmp_path / 'mine.csv'}", *overrides]))
