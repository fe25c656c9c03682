"""Whether settings and data go together."""

from collections.abc import Collection, Sequence

import numpy as np

from raydispatch.core.errors import InputError, SettingError, suggestion
from raydispatch.series.model import Series
from raydispatch.systems.contract import Data
from raydispatch.systems.curtailment.generated import is_generated
from raydispatch.systems.curtailment.hours import Hours
from raydispatch.systems.curtailment.settings import Settings
from raydispatch.systems.curtailment.year_ahead import PastYears
from raydispatch.systems.finance import check_covers_a_year

MOST_DRAWN_VALUES = 100_000_000
MOST_SCENARIO_HOURS = 10_000_000
LEAST_HISTORY_HOURS = 168
MOST_YEARS_OF_GROWTH = 5


def history_of(data: Data) -> Sequence[Series]:
    return data.series.get("history", ())


def check(settings: Settings, data: Data) -> None:
    if settings.task == "size":
        _check_sizing(settings, data)
    if settings.learns:
        _check_history(settings, data)
    for series in data.train if settings.forecasts else ():
        check_forecastable(settings, series, data)
    for _, series in data.scored():
        check_scored(settings, series, data)


def check_scored(settings: Settings, series: Series, data: Data) -> None:
    if (peak_mw := Hours.of(series).total_mw.max()) > settings.max_curtailed_mw:
        raise SettingError(
            "max_curtailed_mw",
            f"{series.name} peaks at {peak_mw:,.0f} MW, which looks like kW. Convert it, or raise this.",
        )
    if settings.task == "forecast":
        check_forecastable(settings, series, data)
        return
    _check_zones(Hours.of(data.train[0]).zones, series)
    if not settings.economics.stands_for_a_year:
        check_covers_a_year(series)


def learns_from_generated(settings: Settings, data: Data) -> bool:
    """Whether invented history stands beside a user's own year."""
    return (
        settings.learns
        and any(map(is_generated, history_of(data)))
        and not all(map(is_generated, data.train))
    )


def check_forecastable(settings: Settings, series: Series, data: Data) -> None:
    hours = len(Hours.of(series).time)
    if hours <= settings.forecast.horizon_hours:
        raise SettingError(
            "forecast.horizon_hours",
            f"{series.name} has only {hours} hours, so none can be forecast that far ahead. "
            "Use a longer series or a shorter horizon.",
        )
    for past in history_of(data) if settings.learns else ():
        if past.time[-1] >= series.time[0]:
            raise SettingError(
                "data.history",
                f"{past.name} runs to {_clock(past.time[-1])}, but {series.name} starts at "
                f"{_clock(series.time[0])}, so the forecaster would learn from the hours that it is "
                "to forecast, or from later ones. Use a history that ends before that start"
                f"{_or_do_without(settings)}.",
            )
    if settings.forecast.model == "year-ahead" and history_of(data):
        _check_year_ahead(settings, series, history_of(data))


def _check_year_ahead(settings: Settings, series: Series, history: Sequence[Series]) -> None:
    zones, years = Hours.of(series).zones, [Hours.of(past) for past in history]
    for past, hours in zip(history, years, strict=True):
        if set(hours.zones) != set(zones):
            raise SettingError(
                "data.history",
                f"{past.name} has {_listed(hours.zones)}, but {series.name} has {_listed(zones)}. "
                "The year-ahead forecast needs the past of each zone.",
            )
    if not len(PastYears.of(years).mw):
        raise SettingError("data.history", "the year-ahead forecast needs 365 days in a row. Add a file.")
    ahead = (series.time[-1] - max(past.time[-1] for past in history)) / np.timedelta64(365, "D")
    if settings.forecast.growth is None and ahead > MOST_YEARS_OF_GROWTH:
        raise SettingError(
            "forecast.growth",
            f"{series.name} ends {ahead:.1f} years after data.history, and fitted growth is carried on for "
            f"at most {MOST_YEARS_OF_GROWTH}. Give the growth, or a later history.",
        )


def _check_zones(sized: Collection[str], series: Series) -> None:
    zones = Hours.of(series).zones
    if set(zones) != set(sized):
        raise InputError(
            f"{series.name} has {_listed(zones)}, but the sizes are for a series with {_listed(sized)}. "
            "Give it the same zone column as data.train."
        )


def _check_history(settings: Settings, data: Data) -> None:
    history = history_of(data)
    if not history:
        raise SettingError(
            "data.history",
            f"the forecaster needs earlier years to learn from. Name their file{_or_do_without(settings)}.",
        )
    least = LEAST_HISTORY_HOURS + settings.forecast.horizon_hours
    for past in history:
        if (hours := len(Hours.of(past).time)) < least:
            raise SettingError("data.history", f"{past.name} has {hours} hours; give it at least {least}.")
    if not any(Hours.of(past).mw.any() for past in history):
        raise SettingError("data.history", "has no curtailment to learn from; name years that have some.")


def _check_sizing(settings: Settings, data: Data) -> None:
    if len(data.train) > 1:
        raise SettingError(
            "data.train", "sizing takes one file. Join the years, or list the others under data.test."
        )
    series, scenarios = data.train[0], settings.scenarios
    hours = Hours.of(series)
    for name in settings.zones.names:
        if not name or name not in hours.zones:
            raise SettingError(
                "zones.names",
                f"{name!r} is not in {series.name}, which has {_listed(hours.zones)}."
                + suggestion(name, hours.zones),
            )
    if scenarios.count and scenarios.errors in ("normal", "days"):
        for key, most in (("draws", MOST_DRAWN_VALUES), ("count", MOST_SCENARIO_HOURS)):
            if getattr(scenarios, key) * len(series) > most:
                raise SettingError(
                    f"scenarios.{key}",
                    f"at most {most // len(series)} fit the {len(series):,} rows of {series.name}.",
                )
        if scenarios.errors == "days" and len(hours.time) < 48:
            raise SettingError("scenarios.errors", f"`days` needs two whole days; {series.name} is shorter.")


def _or_do_without(settings: Settings) -> str:
    return ", or set scenarios.count=0 to size on data.train as it is" if settings.task == "size" else ""


def _clock(time: np.datetime64) -> str:
    return f"{np.datetime_as_string(time, unit='m')}Z"


def _listed(zones: Collection[str]) -> str:
    return f"the zones {', '.join(sorted(zones))}" if any(zones) else "no zones"
