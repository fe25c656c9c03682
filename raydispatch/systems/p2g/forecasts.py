"""What a controller is told about prices: this hour's, and forecasts. Agents and baselines share it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from raydispatch.agents.policy import Scaling
from raydispatch.core.errors import InputError
from raydispatch.series.model import Series
from raydispatch.systems import forecasting
from raydispatch.systems.forecasting import (
    apply_ridge,
    fit_ridge,
    hour_of_day,
    in_blocks,
    shifted,
    trailing_mean,
)
from raydispatch.systems.p2g.settings import MAX_RECALLED_HOURS, Observation, given_column, given_leads

LAGS, LEVEL_HOURS, WIND_HOURS = 24, 168, 24
"""The fitted forecaster reads this many past prices, and the means of price and wind over these spans."""
_EXTRA = "forecaster."


class Feature(NamedTuple):
    """One number that a controller sees, for each hour."""

    name: str
    meaning: str
    kind: str
    """Features of one kind are scaled alike."""
    values: np.ndarray


Scale = Callable[[str, np.ndarray], np.ndarray]
"""Scales values, given their kind."""


def _unscaled(kind: str, values: np.ndarray) -> np.ndarray:
    return values


def known_prices(series: Series, delay_hours: int) -> np.ndarray:
    """Returns the latest price that is known in each hour, or 0 while none is."""
    return np.concatenate([np.zeros(delay_hours), series["price"]])[: len(series)]


def forecast(price: np.ndarray, lead_hours: int, noise: float, seed: int = 0) -> np.ndarray:
    """Returns the true price `lead_hours` after each hour, blurred by noise. Evaluations all use seed 0."""
    ahead = price[np.minimum(np.arange(len(price)) + lead_hours, len(price) - 1)]
    if noise == 0:
        return ahead
    errors = np.random.default_rng([seed, lead_hours]).standard_normal(len(price))
    return ahead * (1 + noise * np.sqrt(lead_hours / 24) * errors)


def recalled(price: np.ndarray, forecasts: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """The leads between the forecasts, each from the latest forecast that was made for that hour.

    The price 4 hours ahead was the 6-hour forecast 2 hours ago. In the first hours, when no such forecast
    had been made yet, the next nearer lead stands in.
    """
    between: dict[int, np.ndarray] = {}
    nearer = price
    for lead in range(1, min(max(forecasts, default=0), MAX_RECALLED_HOURS) + 1):
        if lead not in forecasts:
            source = min(known for known in forecasts if known > lead)
            age = source - lead
            between[lead] = np.concatenate([nearer[:age], forecasts[source][:-age]])[: len(price)]
        nearer = forecasts[lead] if lead in forecasts else between[lead]
    return between


@dataclass(frozen=True)
class Forecaster(forecasting.Forecaster):
    """Gives the forecasts of `observation.forecasts`, with whatever was fitted on the training data for them.

    The fitted forecasts are a ridge regression for each lead, of asinh(price / knee) on `inputs`.
    """

    observation: Observation
    leads: tuple[int, ...] = ()
    given: tuple[int, ...] = ()
    """The N of each `price_forecast_Nh` that the fitted forecaster reads."""
    scaling: Scaling | None = None
    """That of the inputs. Its first column is a price, and scales the outputs too."""
    weights: np.ndarray | None = None
    """By model, input and lead, with the intercept last. Model 0 saw all hours, model N all but block N."""

    @classmethod
    def fit(
        cls, observation: Observation, train: Sequence[Series], leads: Iterable[int] | None = None
    ) -> Self:
        """Fits on the training data alone, for `leads` or else for those that an agent observes."""
        leads = tuple(observation.leads if leads is None else leads)
        if observation.forecasts != "fitted" or not leads:
            return cls(observation, leads)
        return cls(observation, leads, given_leads(*train))._regress(train)

    @classmethod
    def stored(
        cls, observation: Observation, extras: Mapping[str, np.ndarray], train: Sequence[Series] = ()
    ) -> Self:
        """Opens the forecaster that `extras` put in a policy. One that it lacks is fitted on `train`."""
        if observation.forecasts != "fitted" or _EXTRA + "weights" not in extras:
            return cls.fit(observation, train)
        given = tuple(map(int, extras.get(_EXTRA + "given", ())))
        scaling = Scaling(*(extras[_EXTRA + name] for name in Scaling._fields))
        return cls(observation, tuple(observation.leads), given, scaling, extras[_EXTRA + "weights"])

    def extras(self) -> dict[str, np.ndarray]:
        """Returns the arrays that travel with a policy."""
        arrays = {"given": np.array(self.given)} if self.given else {}
        if self.scaling is not None and self.weights is not None:
            arrays |= {"weights": self.weights[:1], **self.scaling._asdict()}
        return {_EXTRA + name: array for name, array in arrays.items()}

    def held_out(self, train: Sequence[Series]) -> list[Series]:
        """Marks the training series so that their forecasts are out of sample, as a new year's will be."""
        return in_blocks(train) if self.weights is not None else list(train)

    def given_cells(self, series: Series) -> list[tuple[int, str]]:
        """Lists the leads at which the series' own forecasts are read, each with its column."""
        if self.observation.forecasts == "given":
            return [(lead, given_column(given_leads(series), lead, series.name)) for lead in self.leads]
        leads = range(min(max(self.given, default=-1), LAGS) + 1)
        cells = [(lead, given_column(self.given, lead)) for lead in leads]
        if missing := [column for _, column in cells if column not in series.columns]:
            raise InputError(
                f"{series.name} has no column {missing[0]}, which the forecaster was fitted with. "
                "Add it with `data import --forecast-column`."
            )
        return cells

    def __call__(self, series: Series, hours: np.ndarray, noise_seed: int = 0) -> dict[int, np.ndarray]:
        """Returns, by lead, what each of `hours` is told the price will be."""
        observation = self.observation
        if observation.forecasts == "perfect":
            noise, listed = observation.forecast_noise, observation.forecast_hours
            told = {lead: forecast(series["price"], lead, noise, noise_seed) for lead in listed}
            known = known_prices(series, observation.price_delay_hours)
            told |= recalled(known, told) | {0: known}
            return {lead: told[lead][hours] for lead in self.leads}
        if self.scaling is None or self.weights is None:
            return dict(zip(self.leads, (f.values for f in self._given(series, hours)), strict=True))
        scaled = apply_ridge(self.weights, self._design(series, hours), series, hours)
        knee, centre, spread, limit = (part[0] for part in self.scaling)
        price = knee * np.sinh(centre + spread * scaled.clip(-limit, limit))
        return dict(zip(self.leads, price.T, strict=True))

    def inputs(self, series: Series, hours: np.ndarray, scale: Scale = _unscaled) -> list[Feature]:
        """Lists what the fitted forecaster reads. None of it is later than its hour."""
        price, wind_mw = known_prices(series, self.observation.price_delay_hours), series["wind_mw"]
        scaled_price = scale("price", price)  # Once for all lags, since scaling is most of the work.
        found = [
            Feature(f"lag_{lag}h", f"`price` {lag} hours ago", "price", shifted(scaled_price, hours, -lag))
            for lag in range(LAGS)
        ]
        for kind, values, span in (("price", price, LEVEL_HOURS), ("wind", wind_mw, WIND_HOURS)):
            meaning = f"the mean {kind} of the last {span} hours, or of all so far"
            found.append(
                Feature(f"{kind}_level", meaning, kind, scale(kind, trailing_mean(values, hours, span)))
            )
        found.append(
            Feature("wind_now", "the wind farm's power in this hour", "wind", scale("wind", wind_mw[hours]))
        )
        clock = hour_of_day(series.time[hours])
        for cycles in (1, 2, 3):
            for wave in (np.sin, np.cos):
                values = wave(2 * np.pi * cycles * np.arange(24) / 24)[clock]
                meaning = f"{wave.__name__}(2 pi * {cycles} * hour of the day / 24), in UTC"
                found.append(Feature(f"day_{wave.__name__}_{cycles}", meaning, "plain", values))
        return found + self._given(series, hours, scale)

    def _design(self, series: Series, hours: np.ndarray) -> np.ndarray:
        """Returns a row of scaled inputs for each hour, with a 1 for the intercept."""

        def scale(kind: str, values: np.ndarray) -> np.ndarray:
            column = [0 if kind == "price" else LAGS + 1]
            of_kind = Scaling._make(part[column] for part in self.scaling or ())
            return of_kind(values.astype(np.float32)[:, None])[:, 0]

        return np.array([*(f.values for f in self.inputs(series, hours, scale)), np.ones(len(hours))]).T

    def _given(self, series: Series, hours: np.ndarray, scale: Scale = _unscaled) -> list[Feature]:
        found, cells = [], self.given_cells(series)
        columns = {column: scale("price", series[column]) for column in {column for _, column in cells}}
        for lead, column in cells:
            meaning = f"{column} of the row {lead} hours ahead"
            found.append(
                Feature(f"given_in_{lead}h", meaning, "price", shifted(columns[column], hours, lead))
            )
        return found

    def _regress(self, train: Sequence[Series]) -> Self:
        kinds = [feature.kind for feature in self.inputs(train[0], np.arange(1))]
        price, wind_mw = (np.concatenate([series[name] for series in train]) for name in ("price", "wind_mw"))
        knee = np.abs(price).mean() or 1.0
        bent = np.arcsinh(price / knee)
        by_kind = {
            "price": (knee, bent.mean(), max(bent.std(), 0.01)),
            "wind": (0.0, wind_mw.mean(), wind_mw.std() or 1.0),
            "plain": (0.0, 0.0, 1.0),
        }
        # Outputs are clipped like the inputs, a little beyond the most extreme training price.
        target = (bent - bent.mean()) / by_kind["price"][2]
        limit = np.full(len(kinds), np.abs(target).max() + 3)
        scaling = Scaling._make([*np.array([by_kind[kind] for kind in kinds]).T.copy(), limit])

        scaled = replace(self, scaling=scaling)
        design = np.concatenate([scaled._design(series, np.arange(len(series))) for series in train])
        return replace(scaled, weights=fit_ridge(train, design, target, self.leads))


def as_table(features: Sequence[Feature]) -> np.ndarray:
    """Returns a row for each hour, in float32 like an exported policy's input, so that the two act alike."""
    return np.array([feature.values for feature in features], np.float32).T


def forecast_errors(forecaster: Forecaster, series: Series) -> list[dict[str, float]]:
    """Returns the mean absolute and root mean square error at each lead, beside those of persistence.

    Persistence forecasts that the latest known price will stay.
    """
    known = known_prices(series, forecaster.observation.price_delay_hours)
    rows = []
    for lead, told in sorted(forecaster(series, np.arange(len(series))).items()):
        if (count := len(series) - lead) > 0:
            row: dict[str, float] = {"lead_hours": lead}
            for name, guess in (("forecast", told), ("persistence", known)):
                errors = guess[:count] - series["price"][lead:]
                row |= {f"{name}_mae": np.abs(errors).mean(), f"{name}_rmse": np.sqrt(np.mean(errors**2))}
            rows.append(row)
    return rows
