"""What a fleet can haul, costs and revenue (Eqs. 9-18), and the highest price worth paying (section 3.4)."""

from dataclasses import dataclass
from math import ceil, inf, log, nan
from typing import NamedTuple

from raydispatch.systems.finance import HOURS_PER_YEAR, Purchase, payback_years
from raydispatch.systems.trucks.settings import Settings

# Methane holds 15.42 kWh/kg at its higher heating value, and each molecule takes one of CO2.
CO2_KG_PER_KWH = 44.01 / 16.04 / 15.42
_ATMOSPHERE_KWH_PER_M3 = 101.325 / 3600


def compression_kwh_per_m3(settings: Settings) -> float:
    """For an ideal gas, measured at atmospheric pressure."""
    compressor = settings.compressor
    isothermal = _ATMOSPHERE_KWH_PER_M3 * log(compressor.outlet_bar / compressor.inlet_bar)
    return isothermal / compressor.efficiency if compressor.enabled else 0.0


def m3_per_mwh(settings: Settings) -> float:
    """Eq. 3. The compressor's power comes out of what the plant draws."""
    efficiency = settings.plant.efficiency
    return 1000 * efficiency / (settings.gas.kwh_per_m3 + efficiency * compression_kwh_per_m3(settings))


def away_hours(settings: Settings) -> float:
    """From when a truck has its load until it can take gas again."""
    fleet, tank = settings.fleet, settings.tank
    if fleet.always_back:
        return 0.0
    standing_minutes = fleet.unload_minutes + (tank.load_minutes if tank.enabled else 0)
    return 2 * fleet.distance_km / fleet.speed_kmh + standing_minutes / 60


def truck_m3_per_hour(settings: Settings, p2g_mw: float) -> float:
    """The most that one truck carries. Without a tank, its round includes being filled by the plant."""
    if not (round_hours := away_hours(settings)):
        return inf
    if not settings.tank.enabled:
        round_hours += settings.fleet.load_m3 / (p2g_mw * m3_per_mwh(settings))
    return settings.fleet.load_m3 / round_hours


def full_load_m3_per_hour(settings: Settings, p2g_mw: float, trucks: int) -> float:
    return min(p2g_mw * m3_per_mwh(settings), trucks * truck_m3_per_hour(settings, p2g_mw))


def trucks_for_full_load(settings: Settings, p2g_mw: float) -> int:
    """With so many, the plant never waits."""
    if settings.fleet.always_back:
        return 2  # As in the paper: one loads while the other is away.
    return max(1, ceil(p2g_mw * m3_per_mwh(settings) / truck_m3_per_hour(settings, p2g_mw)))


class Design(NamedTuple):
    """What is built, and the price below which it buys power."""

    p2g_mw: float
    trucks: int
    tank_m3: float = 0.0
    max_price: float = nan


NOTHING = Design(0.0, 0)


@dataclass(frozen=True)
class Accounts:
    """One year's money."""

    revenue: float
    plant_investment: float
    tank_investment: float
    truck_investment: float
    upkeep_cost: float
    haulage_cost: float
    electricity_cost: float
    co2_cost: float = 0.0
    compressor_investment: float = 0.0
    outlay: float = 0.0
    """What is paid at the start, which the yearly investments repay."""

    @property
    def investment(self) -> float:
        return (
            self.plant_investment + self.compressor_investment + self.tank_investment + self.truck_investment
        )

    @property
    def total_cost(self) -> float:
        return self.investment + self.upkeep_cost + self.haulage_cost + self.electricity_cost + self.co2_cost

    @property
    def net_profit(self) -> float:
        return self.revenue - self.total_cost


def yearly_accounts(settings: Settings, design: Design, gas_m3: float, electricity_cost: float) -> Accounts:
    plant, tank, fleet = settings.plant, settings.tank, settings.fleet
    rate = settings.economics.exchange_rate or 1
    compressor_kw = design.p2g_mw * m3_per_mwh(settings) * compression_kwh_per_m3(settings)
    p2g, compressor = (
        Purchase(rate * price, plant.interest, plant.life_years, plant.upkeep_share)
        for price in (
            1000 * design.p2g_mw * plant.capital_per_kw,
            compressor_kw * settings.compressor.capital_per_kw,
        )
    )
    store = Purchase(
        rate * design.tank_m3 * tank.capital_per_m3, tank.interest, tank.life_years, tank.upkeep_share
    )
    cabs = Purchase(rate * design.trucks * fleet.cab_price, fleet.interest, fleet.cab_life_years)
    trailers = Purchase(rate * design.trucks * fleet.trailer_price, fleet.interest, fleet.trailer_life_years)
    bought = (p2g, compressor, store, cabs, trailers)
    of_payment = settings.accounting.upkeep_of == "annualised"
    co2_t = gas_m3 * settings.gas.kwh_per_m3 * CO2_KG_PER_KWH / 1000
    return Accounts(
        revenue=rate * gas_m3 * settings.gas.price_per_m3,
        plant_investment=p2g.yearly_capital,
        tank_investment=store.yearly_capital,
        truck_investment=cabs.yearly_capital + trailers.yearly_capital,
        upkeep_cost=sum(
            each.upkeep_share * (each.yearly_capital if of_payment else each.price) for each in bought
        ),
        haulage_cost=fleet.distance_km * _haulage_per_km(settings, gas_m3),
        electricity_cost=electricity_cost,
        co2_cost=rate * co2_t * (settings.co2.price_per_t or 0.0),
        compressor_investment=compressor.yearly_capital,
        outlay=sum(each.price for each in bought),
    )


def highest_price(settings: Settings, p2g_mw: float, trucks: int) -> float:
    """The price per MWh at which this plant, flat out all year on bought power alone, would break even."""
    m3_per_hour = full_load_m3_per_hour(settings, p2g_mw, trucks)
    tank_m3 = 24 * settings.tank.days * m3_per_hour if settings.tank.enabled else 0.0
    gas_m3 = HOURS_PER_YEAR * m3_per_hour
    profit = yearly_accounts(settings, Design(p2g_mw, trucks, tank_m3), gas_m3, 0.0).net_profit
    return profit / (gas_m3 / m3_per_mwh(settings))


def lifetime_metrics(settings: Settings, year: Accounts, gas_m3: float) -> dict[str, float]:
    """Totals over the life. The break-even points hold the design and its operation as they are."""
    life, per_km = settings.life_years, _haulage_per_km(settings, gas_m3)

    def distance_km(yearly_profit: float) -> float:
        left_for_haulage = year.net_profit + year.haulage_cost - yearly_profit
        return left_for_haulage / per_km if per_km and left_for_haulage >= 0 else nan

    # The paper repays the investment out of a profit from which it has already been taken.
    in_cash = settings.accounting.payback == "cash"
    to_repay, repaying = (year.outlay, year.investment) if in_cash else (life * year.investment, 0.0)
    totals = ("net_profit", "total_cost", "investment", *vars(year))
    return {name: life * getattr(year, name) for name in totals} | {
        "outlay": year.outlay,
        "payback_years": payback_years(to_repay, year.net_profit + repaying),
        "break_even_gas_price": year.total_cost / gas_m3 if gas_m3 else nan,
        "break_even_km": distance_km(0.0),
        "payback_limit_km": distance_km(to_repay / life - repaying),
    }


def _haulage_per_km(settings: Settings, gas_m3: float) -> float:
    """Eqs. 16 and 17, for each km of one-way distance."""
    per_km = settings.fleet.cost_per_km * (settings.economics.exchange_rate or 1)
    return 2 * per_km * gas_m3 / settings.fleet.load_m3
