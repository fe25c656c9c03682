"""What an agent sees, and how it is scaled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from raydispatch.agents.policy import LIMIT, BasePolicy, Scaling
from raydispatch.core.errors import InputError
from raydispatch.series.model import Series
from raydispatch.systems.forecasting import hour_of_day, shifted, trailing_mean
from raydispatch.systems.p2g.custom import custom_features, remembered_hours
from raydispatch.systems.p2g.forecasts import LEVEL_HOURS, Feature, Forecaster, as_table, known_prices
from raydispatch.systems.p2g.price_history import daily_profile, regime, relative_prices
from raydispatch.systems.p2g.settings import LEAST_PRICE_SCALE, Observation

WIND, PRICE, BATTERY, GAS, TURBINE = range(5)
"""Where this hour's market and the plant's own state sit in an observation."""
FORECAST = "price_in_"
"""The name of each forecast starts with this."""


@dataclass(frozen=True)
class Observer:
    """Turns a series into observations. It is fitted on the training data, and stored with the policy."""

    forecaster: Forecaster
    scaling: Scaling
    raw: bool = False
    """Whether it gives what an exported policy takes: no scaling, and a fitted forecaster's inputs."""
    custom_hours: int = 0
    """How far `observation.custom` was seen to look back, the present hour included."""

    @classmethod
    def fit(
        cls,
        observation: Observation,
        train: Sequence[Series],
        scaling: Scaling | None = None,
        least_price_scale: float = LEAST_PRICE_SCALE,
    ) -> Self:
        """A policy that goes on training keeps its `scaling`."""
        forecaster = Forecaster.fit(observation, train)
        scaling = scaling or _fit_scaling(forecaster, train, least_price_scale)
        hours = remembered_hours(observation, max(train, key=len)) if observation.custom else 0
        return cls(forecaster, scaling, custom_hours=hours)

    @classmethod
    def stored(cls, observation: Observation, policy: BasePolicy, train: Sequence[Series] = ()) -> Self:
        forecaster = Forecaster.stored(observation, policy.extras, train)
        return cls(forecaster, policy.scaling, custom_hours=int(policy.extras.get("custom_hours", 0)))

    def extras(self) -> Mapping[str, np.ndarray]:
        """Returns the arrays that travel with a policy."""
        custom = {"custom_hours": np.array(self.custom_hours)} if self.custom_hours else {}
        return self.scaling._asdict() | self.forecaster.extras() | custom

    def unscaled(self, example: Series) -> Self:
        """Returns the observer of an exported policy's inputs."""
        width = len(features(self.forecaster.observation, example, forecaster=self.forecaster, raw=True))
        return replace(self, scaling=Scaling.of(np.zeros(width), np.ones(width), limit=1e9), raw=True)

    def table(self, series: Series, noise_seed: int = 0, hours: np.ndarray | None = None) -> np.ndarray:
        """Returns a row for each hour of the series, or for each of `hours`."""
        found = features(self.forecaster.observation, series, noise_seed, self.forecaster, hours, self.raw)
        if len(found) != len(self.scaling.knee):
            custom = self.forecaster.observation.custom
            raise InputError(
                f"The policy takes {len(self.scaling.knee)} observations, but would get {len(found)}."
                + (f" Does {custom} give the columns that it did in training?" if custom else "")
            )
        return self.scaling(as_table(found))

    def history_hours(self) -> int:
        """Counts the hours, the present one included, that an observation depends on."""
        observation = self.forecaster.observation
        price_spans = [*observation.price_history_hours, *observation.price_regime_hours]
        price_spans += [lag + 1 for lag in observation.price_lags]
        price_spans += [max(span, 3) for span in observation.relative_price_hours]
        price_spans += [24 * observation.price_profile_days + 1]
        price_spans += [1 if self.forecaster.weights is None else LEVEL_HOURS]
        spans = [max(price_spans) + observation.price_delay_hours, *observation.wind_history_hours]
        spans += [span + 1 for span in observation.wind_change_hours]
        return max(*spans, self.custom_hours)


def features(
    observation: Observation,
    series: Series,
    noise_seed: int = 0,
    forecaster: Forecaster | None = None,
    hours: np.ndarray | None = None,
    raw: bool = False,
) -> list[Feature]:
    """Lists every part of an observation, in order, for each hour. The plant's own state is left at 0.

    With `raw`, fitted forecasts are left out, and the forecaster's inputs come last instead.
    """
    forecaster = forecaster or Forecaster.fit(observation, [series])
    hours = np.arange(len(series)) if hours is None else hours
    delay, wind_mw, unknown = observation.price_delay_hours, series["wind_mw"], np.zeros(len(hours))
    price = known_prices(series, delay)
    latest = f"the price of {delay} hours ago, or 0 before that" if delay else "this hour's price per MWh"
    found = [
        Feature("wind_mw", "the wind farm's power in this hour", "wind", wind_mw[hours]),
        Feature("price", latest, "price", price[hours]),
        Feature("battery_soc", "the battery's charge, 0 to 1", "battery", unknown),
        Feature("gas_fill", "the gas store's fill, 0 to 1", "gas", unknown),
        Feature(
            "turbine_state", "0 off, 1 running, 2 running long enough to pay by the hour", "plain", unknown
        ),
    ]
    for unit in observation.time:
        turns, formula = _turns(unit, series.time[hours])
        for wave in (np.sin, np.cos):
            meaning = f"{wave.__name__}(2 pi * {formula}), in UTC"
            found.append(Feature(f"{unit}_{wave.__name__}", meaning, "plain", wave(2 * np.pi * turns)))
    inputs_instead = raw and forecaster.weights is not None
    for lead, values in () if inputs_instead else forecaster(series, hours, noise_seed).items():
        meaning = f"the price forecast {lead} hours ahead"
        if lead not in observation.forecast_hours and observation.forecasts == "perfect":
            meaning = (
                f"the latest forecast of the price {lead} hours ahead; if none yet, that of an hour nearer"
            )
        found.append(Feature(f"{FORECAST}{lead}h", meaning, "price", values))
    for kind, values, spans in (
        ("price", price, observation.price_history_hours),
        ("wind", wind_mw, observation.wind_history_hours),
    ):
        for span in spans:
            meaning = f"the mean {kind} of the last {span} hours, this one included, or of all so far"
            found.append(Feature(f"{kind}_mean_{span}h", meaning, kind, trailing_mean(values, hours, span)))
    for lag in observation.price_lags:
        found.append(
            Feature(f"price_{lag}h_ago", f"`price` {lag} hours ago", "price", shifted(price, hours, -lag))
        )
    found += regime(price, hours, observation.price_regime_hours)
    found += relative_prices(price, hours, observation.relative_price_hours)
    found += daily_profile(price, hours, observation.price_profile_days)
    for span in observation.wind_change_hours:
        change = wind_mw[hours] - shifted(wind_mw, hours, -span)
        meaning = f"`wind_mw` less that of {span} hours ago"
        found.append(Feature(f"wind_change_{span}h", meaning, "wind change", change))
    for name, values in custom_features(observation, series).items():
        found.append(Feature(name, f"that column of {observation.custom}", f"custom {name}", values[hours]))
    return found + forecaster.inputs(series, hours) if inputs_instead else found


def _fit_scaling(forecaster: Forecaster, train: Sequence[Series], least_price_scale: float) -> Scaling:
    observation = forecaster.observation
    price, wind_mw = (np.concatenate([series[column] for series in train]) for column in ("price", "wind_mw"))
    price_knee = _price_knee(np.abs(price), least_price_scale)
    bent_price = np.arcsinh(price / price_knee)
    wind_spread = max(wind_mw.std(), wind_mw.mean() / 10) or 1.0
    by_kind = {
        "price": (price_knee, bent_price.mean(), max(bent_price.std(), 0.1)),
        "level": (price_knee, bent_price.mean(), 0.4),
        "mass": (0.02, 2.0, 1.0),
        "height": (0.1, 1.5, 1.0),
        "excess": (0.25, 0.0, 1.1),
        "change": (0.125, 0.0, 1.4),
        "profile": (0.33, 0.0, 0.7),
        "wind": (0.0, wind_mw.mean(), wind_spread),
        "wind change": (0.0, 0.0, wind_spread / 3),
        "battery": (0.0, 0.5, 0.3),
        # An hour's burn is about 1% of the store, and what is useful spans two orders of magnitude.
        "gas": (0.01, 2.5, 1.5),
        "plain": (0.0, 0.0, 1.0),
    }
    custom = [custom_features(observation, series) for series in train]
    for name in custom[0]:
        values = np.concatenate([each[name] for each in custom])
        by_kind[f"custom {name}"] = (0.0, values.mean(), values.std() if np.ptp(values) else 1.0)
    kinds = [f.kind for f in features(observation, train[0], forecaster=forecaster, hours=np.arange(1))]
    knee, centre, spread = np.array([by_kind[kind] for kind in kinds]).T.copy()
    return Scaling(knee, centre, spread, np.full(len(knee), LIMIT))


def _price_knee(size: np.ndarray, least_share: float) -> float:
    """Half the median size of a price, which spikes don't move.

    A median below `least_share` of the mean says ever less of the hours that matter, so the knee then
    rises again, to the mean where most hours cost nothing.
    """
    median, mean = np.median(size), size.mean()
    if median > (least := least_share * mean):
        return float(median / 2)
    return float(np.interp(median, [0, least], [mean, least / 2]) if median else mean) or 1.0


def _turns(unit: str, time: np.ndarray) -> tuple[np.ndarray, str]:
    if unit == "hour":
        return hour_of_day(time) / 24, "hour of the day / 24"
    if unit == "month":
        return time.astype("datetime64[M]").astype(int) % 12 / 12, "whole months since 1 January / 12"
    days = (time.astype("datetime64[D]") - time.astype("datetime64[Y]")).astype(int)
    return days // 7 / 52, "whole weeks since 1 January / 52"
