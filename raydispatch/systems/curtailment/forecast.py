"""Forecasts of curtailment, and their errors beside those of persistence."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from raydispatch.core.errors import WorkError
from raydispatch.series.model import Series
from raydispatch.systems.contract import Evaluation
from raydispatch.systems.curtailment.hours import SOURCES, Hours
from raydispatch.systems.curtailment.settings import Forecast
from raydispatch.systems.curtailment.year_ahead import PastYears
from raydispatch.systems.forecasting import Forecaster, shifted


@dataclass(frozen=True)
class CurtailmentForecaster(Forecaster):
    """Gives MW by row, zone and source, at the one lead of `horizon_hours`."""

    settings: Forecast
    arrays: dict[str, np.ndarray]
    """A network's weights, or the history's years."""

    @classmethod
    def fit(cls, settings: Forecast, history: Sequence[Series], seed: int) -> Self:
        if settings.model == "persistence":
            return cls(settings, {})
        past = [Hours.of(series) for series in history]
        if settings.model == "year-ahead":
            return cls(settings, vars(PastYears.of(past)))
        from raydispatch.systems.curtailment import network

        return cls(settings, network.fit(settings, past, seed))

    @classmethod
    def stored(cls, settings: Forecast, policy: bytes) -> Self:
        return cls(settings, dict(np.load(io.BytesIO(policy))) if policy else {})

    def extras(self) -> dict[str, np.ndarray]:
        return self.arrays

    def __call__(self, series: Series, rows: np.ndarray) -> dict[int, np.ndarray]:
        lead = self.settings.horizon_hours
        return {lead: shifted(self.of_each_hour(Hours.of(series)).swapaxes(0, 1), rows, lead)}

    def of_each_hour(self, hours: Hours) -> np.ndarray:
        """MW by zone, hour and source, from what was known `horizon_hours` before, or from the history."""
        if self.settings.model == "persistence":
            return _persistence(hours, self.settings.horizon_hours)
        if self.settings.model == "year-ahead":
            return PastYears(**self.arrays).forecast_mw(hours, self.settings.growth)
        from raydispatch.systems.curtailment import network

        mw = network.predict(self.settings, self.arrays, hours)
        if not np.isfinite(mw).all():
            raise WorkError("The forecaster diverged. Lower forecast.learning_rate.")
        return mw


def score_forecast(settings: Forecast, forecast: np.ndarray, hours: Hours) -> Evaluation:
    """The first hours, of which nothing was known in time, are not scored."""
    horizon = settings.horizon_hours
    metrics = {}
    for prefix, mw in (("", forecast), ("persistence_", _persistence(hours, horizon))):
        error = (mw - hours.mw)[:, horizon:]
        metrics[f"{prefix}rmse_mw"] = _rmse(error.sum(axis=-1))
        for place, source in enumerate(SOURCES):
            metrics[f"{prefix}{source}_rmse_mw"] = _rmse(error[..., place])
    columns: dict[str, np.ndarray] = {}
    for place, source in enumerate(SOURCES):
        columns |= {f"{source}_mw": hours.mw[..., place], f"{source}_forecast_mw": forecast[..., place]}
        columns[f"{source}_error_mw"] = forecast[..., place] - hours.mw[..., place]
        error = columns[f"{source}_error_mw"][:, horizon:]
        metrics[f"{source}_error_mean_mw"], metrics[f"{source}_error_sd_mw"] = error.mean(), error.std()
        metrics[f"{source}_within_one_sd"] = np.mean(abs(error - error.mean()) <= error.std())
    return Evaluation(metrics, hours.steps(columns))


def _persistence(hours: Hours, horizon: int) -> np.ndarray:
    return np.pad(hours.mw, ((0, 0), (horizon, 0), (0, 0)))[:, :-horizon]


def _rmse(error: np.ndarray) -> float:
    return float(np.sqrt(np.mean(error**2)))
