"""A design's year on a series, whose totals are scaled to a year."""

from collections.abc import Sequence
from math import inf, nan
from statistics import fmean
from typing import NamedTuple

import numpy as np

from raydispatch.series.model import Series
from raydispatch.systems.contract import Evaluation
from raydispatch.systems.finance import HOURS_PER_YEAR
from raydispatch.systems.trucks.economics import (
    Design,
    away_hours,
    highest_price,
    lifetime_metrics,
    m3_per_mwh,
    truck_m3_per_hour,
    yearly_accounts,
)
from raydispatch.systems.trucks.plant import TRACE, Limits, operate
from raydispatch.systems.trucks.settings import Settings

_NO_TRACE = np.zeros((0, len(TRACE)))


class Year(NamedTuple):
    wind_mwh: float = 0.0
    bought_mwh: float = 0.0
    electricity_cost: float = 0.0
    waiting_hours: float = 0.0

    def gas_m3(self, settings: Settings) -> float:
        return (self.wind_mwh + self.bought_mwh) * m3_per_mwh(settings)


def design_for(settings: Settings, p2g_mw: float, trucks: int, data: Sequence[Series]) -> Design:
    """Adds the price limit, and a tank for the gas that the plant would make if it never had to wait."""
    given = settings.purchase.max_price
    design = Design(p2g_mw, trucks, 0.0, highest_price(settings, p2g_mw, trucks) if given is None else given)
    if not settings.tank.enabled:
        return design
    unhindered = (
        _limits(settings, design, series)._replace(away_hours=0.0, most_gas_m3=inf) for series in data
    )
    gas_m3 = fmean(
        _year(limits, series).gas_m3(settings) for limits, series in zip(unhindered, data, strict=True)
    )
    return design._replace(tank_m3=settings.tank.days * gas_m3 / 365)


def yearly_profit(settings: Settings, design: Design, series: Series) -> float:
    year = _year(_limits(settings, design, series), series)
    return yearly_accounts(settings, design, year.gas_m3(settings), year.electricity_cost).net_profit


def evaluate(settings: Settings, design: Design, series: Series) -> Evaluation:
    trace = np.zeros((len(series), len(TRACE)))
    year = _year(_limits(settings, design, series), series, trace) if design.p2g_mw else Year()
    gas_m3, used_mwh = year.gas_m3(settings), year.wind_mwh + year.bought_mwh
    curtailed_mwh = HOURS_PER_YEAR * float(series["curtailed_mw"].mean())
    accounts = yearly_accounts(settings, design, gas_m3, year.electricity_cost)
    metrics = lifetime_metrics(settings, accounts, gas_m3) | design._asdict()
    metrics |= {
        "utilisation": year.wind_mwh / curtailed_mwh if curtailed_mwh else nan,
        "bought_share": year.bought_mwh / used_mwh if used_mwh else nan,
        "gas_m3_per_day": gas_m3 / 365,
        "trips_per_day": gas_m3 / 365 / settings.fleet.load_m3,
        "waiting_share": year.waiting_hours / HOURS_PER_YEAR,
    }
    steps = dict(zip(TRACE, trace.T, strict=True))
    given = {"time": series.time, "curtailed_mw": series["curtailed_mw"], "price": series["price"]}
    derived = {
        "max_price": np.full(len(series), design.max_price),
        "power_mw": steps["wind_used_mw"] + steps["bought_mw"],
        "unused_mw": (series["curtailed_mw"] - steps["wind_used_mw"]).clip(min=0),
    }
    return Evaluation(metrics, given | derived | steps)


def _limits(settings: Settings, design: Design, series: Series) -> Limits:
    plant, step_hours = settings.plant, series.step_hours

    def ramp_mw(minutes: float) -> float:
        return design.p2g_mw * 60 * step_hours / minutes if minutes else inf

    # The series repeats all year, so an empty tank and idle trucks at its start are no gift to spend.
    hauled_m3_per_hour = design.trucks * truck_m3_per_hour(settings, design.p2g_mw)
    return Limits(
        step_hours=step_hours,
        rated_mw=float(design.p2g_mw),
        min_mw=float(plant.min_load * design.p2g_mw),
        ramp_up_mw=ramp_mw(plant.ramp_up_minutes),
        ramp_down_mw=ramp_mw(plant.ramp_down_minutes),
        start_hours=plant.start_minutes / 60,
        max_price=float(design.max_price),
        m3_per_mwh=m3_per_mwh(settings),
        tank_m3=float(design.tank_m3),
        trucks=design.trucks,
        load_m3=settings.fleet.load_m3,
        away_hours=away_hours(settings),
        most_gas_m3=hauled_m3_per_hour * len(series) * step_hours,
    )


def _year(limits: Limits, series: Series, trace: np.ndarray = _NO_TRACE) -> Year:
    repeats = HOURS_PER_YEAR / (len(series) * limits.step_hours)
    return Year(
        *(repeats * total for total in operate(limits, series["curtailed_mw"], series["price"], trace))
    )
