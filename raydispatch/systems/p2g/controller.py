"""A policy as a real plant's controller: from a history and the plant's state, this hour's requests."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.model import Series
from raydispatch.systems.finance import MOST_ORDINARY_PRICE
from raydispatch.systems.p2g.actions import REQUESTS
from raydispatch.systems.p2g.checks import check_prices, check_wind
from raydispatch.systems.p2g.observations import PRICE, Observer
from raydispatch.systems.p2g.plant import State
from raydispatch.systems.p2g.policies import PlantPolicy, knows_dear_prices

OFFER_STEP = 0.03
"""An offer curve is sampled at prices this share apart, and evenly within the policy's ordinary prices."""
OFFER_REACH, OFFER_SPIKE = 1e7, 10_000
"""It goes out to this price either way, or to this many times the ordinary price if that is more."""
CENT = 0.01
HOUR = np.timedelta64(1, "h")
_ROUNDING = 1e-6


class PlantController:
    """Acts as the policy's evaluation did. A history's columns may end in NaN, for hours not yet known."""

    def __init__(self, policy: PlantPolicy) -> None:
        settings, observation = policy.settings, policy.settings.observation
        if observation.forecasts == "perfect" and observation.forecast_hours:
            raise InputError(
                "This policy was trained on the true future prices, which no plant has. Train one with "
                "observation.forecasts set to fitted or given, such as the bundled `operate`."
            )
        if policy.stored.recurrent:
            raise InputError(
                "This policy is recurrent (agent.rllib.model_config.use_lstm), but a controller keeps "
                "nothing between calls. Use `export`, whose file hands its memory from one hour to the next."
            )
        self._settings, self._policy = settings, policy
        self._observer = Observer.stored(observation, policy.stored)
        self.schema = observation.schema_of_data()
        self.history_hours = self._observer.history_hours()

    def hour_of(self, history: Series) -> np.datetime64:
        """Returns the start of the hour that is decided."""
        return history.time[self._priced_hours(history) - 1]

    def decide(
        self, history: Series, battery_soc: float, gas_lb: float, turbine_hours: float
    ) -> dict[str, float]:
        """Returns the requests for the last hour that has a price."""
        return self._act(*self._window(history), self._state(battery_soc, gas_lb, turbine_hours))

    def offers(
        self, history: Series, battery_soc: float, gas_lb: float, turbine_hours: float
    ) -> list[dict[str, float]]:
        """Returns the requests as steps over this hour's price. Each holds from `price_from` to the next."""
        (window, now), state = self._window(history), self._state(battery_soc, gas_lb, turbine_hours)
        price, knee = window["price"], self._policy.stored.scaling.knee[PRICE]
        reach = np.arcsinh(max(OFFER_REACH / knee, 2 * OFFER_SPIKE))
        prices = knee * np.sinh(np.linspace(-reach, reach, 2 * math.ceil(reach / OFFER_STEP) + 1))
        cents = sorted({*map(int, np.round(prices / CENT)), round(price[now] / CENT)})

        def at(cent: int) -> tuple[int, dict[str, float]]:
            price[now] = round(cent * CENT, 2)
            return cent, self._act(window, now, state)

        def changes(low: tuple[int, dict[str, float]], high: tuple[int, dict[str, float]]) -> list:
            if low[1] == high[1]:
                return []
            # Continuous actions change at every price, so their curve stays at the samples.
            if high[0] - low[0] == 1 or self._policy.stored.continuous:
                return [high]
            middle = at((low[0] + high[0]) // 2)
            return changes(low, middle) + changes(middle, high)

        sampled = [at(cent) for cent in cents]
        steps = [sampled[0], *(step for pair in pairwise(sampled) for step in changes(*pair))]
        return [{"price_from": round(cent * CENT, 2), **requests} for cent, requests in steps]

    def _act(self, window: Series, hour: int, state: State) -> dict[str, float]:
        now = np.array([hour])
        observation = self._observer.table(window, hours=now)
        [requests] = self._policy.act(observation, state, window["price"][now], window["wind_mw"][now])
        return dict(zip(REQUESTS, map(float, requests), strict=True))

    def _state(self, battery_soc: float, gas_lb: float, turbine_hours: float) -> State:
        battery, store_lb = self._settings.plant.battery, self._settings.plant.p2g.store_lb
        ranges = {
            "battery_soc": (battery_soc, battery.min_soc, battery.max_soc),
            "gas_lb": (gas_lb, 0.0, store_lb),
            "turbine_hours": (turbine_hours, 0.0, math.inf),
        }
        for name, (value, low, high) in ranges.items():
            if not (math.isfinite(value) and low - _ROUNDING <= value <= high + _ROUNDING):
                allowed = f"between {low:g} and {high:,.10g}" if high < math.inf else "0 or more"
                raise InputError(f"{name} should be {allowed} for this plant (got {value}).")
        return State(*(float(min(max(value, low), high)) for value, low, high in ranges.values()))

    def _priced_hours(self, history: Series) -> int:
        priced = np.flatnonzero(~np.isnan(history["price"]))
        hours = int(priced[-1]) + 1 if len(priced) else 0
        if hours < self.history_hours:
            raise InputError(
                f"{history.name} has {hours:,} hours with a price, but this policy needs the last "
                f"{self.history_hours:,}, the present one included. Give a longer history."
            )
        return hours

    def _check_units(self, past: Series) -> None:
        plant = self._settings.plant
        if plant.check_units:
            check_wind(plant, past)
        # In a short history, a spike could pass for another currency.
        tells = len(past) >= 7 * 24 or (len(past) >= 24 and np.median(past["price"]) > MOST_ORDINARY_PRICE)
        if tells and (plant.check_units or not knows_dear_prices(self._policy.stored)):
            check_prices(plant, past)

    def _window(self, history: Series) -> tuple[Series, int]:
        """Returns a copy of the hours that the decision rests on, later forecasts included, and its row."""
        name, hours = history.name, self._priced_hours(history)
        if len(jumps := np.flatnonzero(np.diff(history.time) != HOUR)):
            before, after = history.time[jumps[0] : jumps[0] + 2]
            raise InputError(
                f"{name} goes from {before}Z to {after}Z. It needs a row for each hour, in order."
            )
        self._check_units(history.part(slice(hours)))
        # A user's features may look back further than was seen, so they get all the history there is.
        needed = hours if self._settings.observation.custom else self.history_hours
        cells = self._observer.forecaster.given_cells(history)
        window = history.part(slice(hours - needed, hours + max((lead for lead, _ in cells), default=0)))
        for column in ("price", "wind_mw"):
            if len(gaps := np.flatnonzero(~np.isfinite(window[column][:needed]))):
                raise InputError(
                    f"{name} has no {column} at {window.time[gaps[0]]}Z. "
                    f"It needs one for each of the last {needed:,} hours."
                )
        if window["wind_mw"][:needed].min() < 0:
            raise InputError(f"{name} has a negative wind_mw, {window['wind_mw'][:needed].min():g}.")
        for lead, column in cells:
            if needed + lead > len(window) or not np.isfinite(window[column][needed - 1 + lead]):
                now, last = window.time[needed - 1], max(each for each, used in cells if used == column)
                raise InputError(
                    f"The forecasts in {name} are stale: {column} has no value for {now + lead * HOUR}Z. "
                    f"To decide {now}Z it must reach {now + last * HOUR}Z. "
                    "Leave price and wind_mw empty in those later rows."
                )
        filled = {column: np.nan_to_num(cells) for column, cells in window.columns.items()}
        return replace(window, columns=filled), needed - 1
