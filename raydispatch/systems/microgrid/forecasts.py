"""What a controller is told of the hours to come."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raydispatch.series.model import Series
from raydispatch.series.noise import drift
from raydispatch.systems.forecasting import (
    Forecaster,
    apply_ridge,
    fit_ridge,
    hour_of_day,
    in_blocks,
    shifted,
    trailing_mean,
)
from raydispatch.systems.microgrid.curves import Curves
from raydispatch.systems.microgrid.settings import ForecastError, Settings
from raydispatch.systems.microgrid.site import QUANTITIES, quantities

LAGS, LEVEL_HOURS = 24, 168
_LEAST = [0.0 if name.endswith("_kw") else -np.inf for name in QUANTITIES]


def forecaster_of(
    settings: Settings, curves: Curves, train: Sequence[Series], leads: Sequence[int], seed: int = 0
) -> Forecaster:
    """Its forecasts have a column for each of `QUANTITIES`."""
    if settings.observation.forecasts == "fitted" and leads:
        return Fitted(curves, train, leads)
    return Perfect(curves, leads, settings.forecast_error, seed)


class Fitted(Forecaster):
    """A ridge regression for each quantity and lead, of its change on its last day, its level and the clock.

    With little to learn from, it says that things stay as they are.
    """

    def __init__(self, curves: Curves, train: Sequence[Series], leads: Sequence[int]) -> None:
        self._curves, self._leads = curves, leads
        self._held_out = {
            series.digest: marked for series, marked in zip(train, in_blocks(train), strict=True)
        }
        tables = [quantities(curves, series) for series in train]
        joined = np.concatenate(tables)
        self._spread = np.where(np.ptp(joined, axis=0) > 0, joined.std(axis=0), 1)
        self._weights = []
        for column, values in enumerate((joined / self._spread).T):
            design = np.concatenate(
                [
                    self._design(s, table, column, np.arange(len(s)))
                    for s, table in zip(train, tables, strict=True)
                ]
            )
            self._weights.append(fit_ridge(train, design, values, leads, base=values))

    def __call__(self, series: Series, rows: np.ndarray) -> dict[int, np.ndarray]:
        table, marked = quantities(self._curves, series), self._held_out.get(series.digest, series)
        changes = [
            apply_ridge(weights, self._design(series, table, column, rows), marked, rows)
            for column, weights in enumerate(self._weights)
        ]
        by_lead = np.maximum(table[rows] + np.transpose(changes) * self._spread, _LEAST)
        return dict(zip(self._leads, by_lead, strict=True))

    def _design(self, series: Series, table: np.ndarray, column: int, rows: np.ndarray) -> np.ndarray:
        values = table[:, column] / self._spread[column]
        past = [
            *(shifted(values, rows, -lag) for lag in range(1, LAGS + 1)),
            trailing_mean(values, rows, LEVEL_HOURS),
        ]
        angles = 2 * np.pi / 24 * np.outer([1, 2, 3], hour_of_day(series.time[rows]))
        return np.vstack([past - values[rows], np.sin(angles), np.cos(angles)]).T


@dataclass(frozen=True)
class Perfect(Forecaster):
    """The true hours ahead, but for errors that depend on the seed and the data alone."""

    curves: Curves
    leads: Sequence[int]
    error: ForecastError = ForecastError()  # noqa: RUF009
    seed: int = 0

    def __call__(self, series: Series, rows: np.ndarray) -> dict[int, np.ndarray]:
        table = quantities(self.curves, self.blurred(series) if self.error.blurs else series)
        return {lead: shifted(table, rows, lead) for lead in self.leads}

    def blurred(self, series: Series) -> Series:
        error, random = self.error, np.random.default_rng([self.seed, int(series.digest[:8], 16)])
        wind, power, heat, price = (drift(random, len(series), error.memory_hours) for _ in range(4))
        # Not a factor, since prices may be zero or negative. The grid's fee is known, so both move together.
        shift = error.price * np.abs(series["sell_price"]).mean() * price
        factors = {
            "wind_speed_m_s": 1 + error.wind * wind,
            "power_demand_kw": 1 + error.demand * power,
            "heat_demand_kw": 1 + error.demand * heat,
        }
        columns = {name: series[name] * factor.clip(min=0) for name, factor in factors.items()}
        columns |= {name: series[name] + shift for name in ("buy_price", "sell_price")}
        return replace(series, columns={**series.columns, **columns})
