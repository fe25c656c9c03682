"""What the data says of the settings: which would give wrong figures, which are idle, and the peak."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from raydispatch.core.errors import InputError, SettingError
from raydispatch.series.model import Series
from raydispatch.systems.finance import check_currency
from raydispatch.systems.p2g.settings import Plant, Settings, given_column, given_leads

OVER_RATED_POWER = 1.1
"""A farm may deliver a little more than its rated power."""


def checked_for(settings: Settings, train: Sequence[Series], played: Iterable[Series] = ()) -> Settings:
    """Checks the series' units, and returns the settings with a grid limit of `peak` as a number."""
    for series in (*train, *played):
        check_units(settings.plant, series, train)
    return settings.with_peak(peak_mw(train))


def peak_mw(train: Sequence[Series]) -> float:
    return max(float(series["wind_mw"].max()) for series in train)


def check_units(plant: Plant, series: Series, train: Sequence[Series]) -> None:
    for check in (check_wind, check_prices):
        try:
            for each in () if plant.check_units else train:
                check(plant, each)
        except SettingError:
            continue  # The study was told to take such data.
        check(plant, series)


def check_prices(plant: Plant, series: Series) -> None:
    if plant.exchange_rate is None and (costs := plant.costs_left_at_default()):
        cure = (
            "Set this to the units of your currency that a Canadian dollar buys (1 if these prices are in "
            f"dollars), or give {', '.join(costs)} in your currency."
        )
        check_currency(series, "price", "plant.exchange_rate", cure)


def check_wind(plant: Plant, series: Series) -> None:
    from raydispatch.series.importing.units import LIKELY_KILOWATTS_MW

    rated_mw, peak = plant.wind_capacity_mw, peak_mw([series])
    if peak > (LIKELY_KILOWATTS_MW if rated_mw is None else OVER_RATED_POWER * rated_mw):
        raise SettingError(
            "plant.wind_capacity_mw",
            f"the wind in {series.name} peaks at {peak:,.0f} MW, "
            + ("which looks like kW" if rated_mw is None else f"but the farm has {rated_mw:,g} MW")
            + ". `raydispatch data import` converts it with --wind-unit kW, and scales it with "
            "--wind-capacity MW. If the farm is that large, set this to its rated power.",
        )


def check_forecasts(settings: Settings, series: Series, train: Sequence[Series]) -> None:
    observation, given = settings.observation, given_leads(series)
    if observation.forecasts == "given":
        given_column(given, max(observation.forecast_hours, default=0), series.name)
    fitted = observation.forecasts == "fitted" and observation.forecast_hours
    if fitted and (missing := set(given_leads(*train)) - set(given)):
        raise InputError(
            f"{series.name} has no column price_forecast_{min(missing)}h, which the forecaster would learn "
            "from the training data. Add it there, or take it out of the training data."
        )


def without_effect(settings: Settings, train: Sequence[Series]) -> dict[str, str]:
    """Returns each such dotted key, with the reason and the cure."""
    penalty, least_mw = settings.shaping.inactivity_penalty, settings.plant.p2g.figures()["min_mw"]
    firing = (_can_fire(series, penalty.rate, penalty.threshold, least_mw) for series in train)
    if not penalty.weight or settings.augments or any(firing):
        return {}
    return {
        "shaping.inactivity_penalty.weight": "no hour of the training data is both cheap and windy enough "
        "for the penalty. Raise shaping.inactivity_penalty.threshold."
    }


@lru_cache(maxsize=1024)
def _can_fire(series: Series, rate: float, threshold: float, least_mw: float) -> bool:
    """This is `shaping.cheap_hours` without numba, which `check` doesn't load."""
    means = accumulate(series["price"].tolist(), lambda mean, price: mean + rate * (price - mean))
    cheap = series["price"] <= threshold * np.fromiter(means, float)
    return bool((cheap & (series["wind_mw"] >= least_mw)).any())
