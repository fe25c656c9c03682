import math

import pytest

from raydispatch.core.settings import build
from raydispatch.systems.finance import capital_recovery_factor
from raydispatch.systems.trucks.economics import (
    Design,
    highest_price,
    lifetime_metrics,
    m3_per_mwh,
    yearly_accounts,
)
from raydispatch.systems.trucks.settings import Settings

GAS_M3, PURCHASES = 15_494 * 365, 350.5 * 365

FREE = {"compressor.enabled": False, "co2.price_per_t": None}
AS_PUBLISHED = FREE | {"accounting.upkeep_of": "annualised", "accounting.payback": "annualised"}


def papers_plant(changes=None, tank_m3=0.0):
    settings = build(Settings, FREE | (changes or {}))
    year = yearly_accounts(settings, Design(9.9, 2, tank_m3), GAS_M3, PURCHASES)
    return lifetime_metrics(settings, year, GAS_M3)


@pytest.mark.parametrize(
    ("metric", "with_tank", "without"),
    [
        ("total_cost", 23.59e6, 18.91e6),
        ("net_profit", 42.12e6, 46.8e6),
        ("investment", 17.94e6, 13.40e6),
        ("payback_years", 8.52, 5.73),
        ("break_even_gas_price", 0.209, 0.167),
        ("break_even_km", 192.38, 212.6),
        ("payback_limit_km", 114.39, 154.46),
    ],
)
def test_the_papers_accounting_gives_both_its_columns(metric, with_tank, without):
    assert papers_plant(AS_PUBLISHED)[metric] == pytest.approx(without, rel=0.02)
    assert papers_plant(AS_PUBLISHED, tank_m3=15_494)[metric] == pytest.approx(with_tank, rel=0.025)


def test_upkeep_is_a_share_of_the_investment():
    ours, theirs = papers_plant(), papers_plant(AS_PUBLISHED)
    assert ours["upkeep_cost"] == pytest.approx(20 * 0.05 * 9900 * 804.4)
    assert theirs["upkeep_cost"] == pytest.approx(0.64e6, rel=0.005)
    assert (ours["net_profit"], theirs["net_profit"]) == pytest.approx((39.6e6, 46.9e6), rel=0.001)
    tank_upkeep = papers_plant(tank_m3=1000)["upkeep_cost"] - ours["upkeep_cost"]
    assert tank_upkeep == pytest.approx(20 * 0.03 * 1000 * 197.01)


def test_payback_counts_the_capital_once():
    outlay = 9900 * 804.4 + 2 * (36_000 + 29_000)
    cash = GAS_M3 * (0.581 - 20 * 1.448 / 1418) - PURCHASES - 0.05 * 9900 * 804.4
    assert (papers_plant()["outlay"], papers_plant()["payback_years"]) == pytest.approx(
        (outlay, outlay / cash)
    )
    assert papers_plant({"accounting.upkeep_of": "annualised"})["payback_years"] == pytest.approx(
        2.69, abs=0.005
    )
    # A plant that just earns its interest is repaid in about the 12.5 years of an annuity at 5% over 20.
    barely = {"gas.price_per_m3": papers_plant()["break_even_gas_price"] + 0.001}
    assert papers_plant(barely)["payback_years"] == pytest.approx(12.1, abs=0.1)
    assert papers_plant(barely | {"accounting.payback": "annualised"})["payback_years"] > 2000


def test_co2_is_bought_for_each_molecule_of_methane():
    moles = GAS_M3 * 10.6 * 3600 / 890.6  # Methane's heat of combustion, in kJ/mol.
    metrics = papers_plant({"co2.price_per_t": 50})
    assert metrics["co2_cost"] == pytest.approx(20 * 50 * moles * 44.01e-6, rel=0.001)
    assert metrics["net_profit"] == pytest.approx(papers_plant()["net_profit"] - metrics["co2_cost"])


def test_the_compressor_takes_power_and_investment():
    kwh_per_m3 = 44.615 * 8.3145 * 273.15 * math.log(24.82) / 0.73 / 3.6e6  # nRT ln(p₂/p₁), at 0 °C.
    compressing = {"compressor.enabled": True}
    m3_per_hour = 9.9 * m3_per_mwh(build(Settings, compressing))
    assert m3_per_hour * (10.6 / 0.7 + kwh_per_m3) == pytest.approx(9900)
    price, plain, metrics = 3000 * m3_per_hour * kwh_per_m3, papers_plant(), papers_plant(compressing)
    assert metrics["outlay"] - plain["outlay"] == pytest.approx(price, rel=1e-4)
    assert plain["net_profit"] - metrics["net_profit"] == pytest.approx(
        20 * price * (0.08024 + 0.05), rel=1e-4
    )


def test_compression_and_co2_are_counted_unless_they_are_left_out():
    year = yearly_accounts(Settings(), Design(9.9, 2), GAS_M3, PURCHASES)
    assert year.compressor_investment > 0 and year.co2_cost > 0


def test_the_exchange_rate_multiplies_every_sum_but_the_price_of_power():
    dollars = yearly_accounts(Settings(), Design(9.9, 2, 1000), GAS_M3, PURCHASES)
    in_yen = build(Settings, {"economics.exchange_rate": 150})
    yen = yearly_accounts(in_yen, Design(9.9, 2, 1000), GAS_M3, 150 * PURCHASES)
    assert vars(yen) == pytest.approx({name: 150 * value for name, value in vars(dollars).items()})


def test_the_tank_differs_from_the_papers_by_its_misprinted_recovery_factor():
    assert papers_plant(tank_m3=15_494)["tank_investment"] / 1.05 == pytest.approx(4.666e6, rel=0.001)


@pytest.mark.parametrize("reading", [AS_PUBLISHED, {"co2.price_per_t": 50, "compressor.enabled": True}])
def test_the_break_even_points_break_even(reading):
    def at(key, point):
        return papers_plant(reading | {key: papers_plant(reading)[point]})

    assert at("gas.price_per_m3", "break_even_gas_price")["net_profit"] == pytest.approx(0, abs=1)
    assert at("fleet.distance_km", "break_even_km")["net_profit"] == pytest.approx(0, abs=1)
    assert at("fleet.distance_km", "payback_limit_km")["payback_years"] == pytest.approx(20)


def test_a_loss_has_no_payback_and_no_distance_cures_it():
    metrics = papers_plant({"gas.price_per_m3": 0.05})
    assert metrics["net_profit"] < 0
    assert math.isnan(metrics["payback_years"]) and math.isnan(metrics["break_even_km"])


def test_without_interest_an_investment_is_spread_evenly():
    assert capital_recovery_factor(0, 20) == 0.05 == pytest.approx(capital_recovery_factor(1e-18, 20))


def test_the_highest_price_is_lower_with_a_tank_or_too_few_trucks():
    plain = highest_price(build(Settings, FREE), 9.9, 2)
    assert plain < highest_price(build(Settings, AS_PUBLISHED), 9.9, 2) == pytest.approx(28.5, rel=0.02)
    assert highest_price(build(Settings, FREE | {"tank.enabled": True}), 9.9, 2) < plain
    assert highest_price(build(Settings, FREE), 9.9, 1) < plain
