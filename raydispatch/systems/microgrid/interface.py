"""What an agent sees of the plant, and what its actions ask of it."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from raydispatch.systems.microgrid.settings import Observation, Settings
from raydispatch.systems.microgrid.site import Site

LIMIT = 10.0
"""Scaled observations are clipped to this, either way."""

_NOW = (
    *("tank_kg", "spare_wind_kw", "heat_demand_kw"),
    *("buy_price", "sell_price", "gas_price", "hour_sine", "hour_cosine"),
)
_AHEAD = ("sell_price", "spare_wind_kw")


class Scaling(NamedTuple):
    centre: np.ndarray
    spread: np.ndarray

    def __call__(self, raw: np.ndarray) -> np.ndarray:
        return np.clip((raw - self.centre) / self.spread, -LIMIT, LIMIT).astype(np.float32)


def observed(settings: Observation) -> list[str]:
    """The names of an observation's columns."""
    return [*_NOW, *(f"{name}_in_{lead}h" for lead, name in product(settings.forecast_hours, _AHEAD))]


def observation_table(settings: Observation, sites: Sequence[Site]) -> np.ndarray:
    """Each hour's observation in plain units, with the tank, which comes first, still to be filled in."""
    return np.concatenate([_observations(settings, site) for site in sites])


def _observations(settings: Observation, site: Site) -> np.ndarray:
    hours, rows = site.hours, np.arange(len(site.hours))
    angle = 2 * np.pi / 24 * (site.series.time.astype("datetime64[h]").astype(int) % 24)
    known = {
        **site.series.columns,
        "tank_kg": np.zeros(len(hours)),
        "spare_wind_kw": hours["wind_kw"] - hours["power_demand_kw"],
        "hour_sine": np.sin(angle),
        "hour_cosine": np.cos(angle),
    }
    later = [np.minimum(rows + lead, rows[-1]) for lead in settings.forecast_hours]
    ahead = [known[name][then] for then, name in product(later, _AHEAD)]
    return np.column_stack([*(known[name] for name in _NOW), *ahead])


def fit_scaling(settings: Observation, sites: Sequence[Site]) -> Scaling:
    table = observation_table(settings, sites)
    centre = table.mean(axis=0)
    # A column that hardly moves in training, such as a fixed gas price, must not explode when it does.
    spread = np.maximum(table.std(axis=0), 0.1 * np.abs(centre))
    centre[0] = spread[0] = sites[0].plant.tank_capacity_kg / 2
    return Scaling(centre, np.where(spread > 0, spread, 1))


class Controls:
    """From actions to requests: turbine kW, hydrogen share and electrolyser kW."""

    def __init__(self, settings: Settings) -> None:
        plant, levels = settings.plant, settings.actions
        self.continuous = levels.continuous
        self.most = np.array([plant.turbine.rated_kw, 1, plant.electrolyser.rated_kw], float)
        counts = (levels.turbine, levels.hydrogen_share, levels.electrolyser)
        self.table = self.most * list(product(*(np.linspace(0, 1, count) for count in counts)))

    def space(self) -> spaces.Space:
        return (
            spaces.Box(-1.0, 1.0, (3,), np.float32) if self.continuous else spaces.Discrete(len(self.table))
        )

    def __call__(self, actions: np.ndarray) -> np.ndarray:
        if self.continuous and not np.isnan(actions).any():
            return (np.clip(actions.reshape(-1, 3), -1, 1) + 1) / 2 * self.most
        if not self.continuous and ((actions >= 0) & (actions < len(self.table))).all():
            return self.table[actions.astype(int).ravel()]
        raise ValueError("An action is NaN, or not in the action space.")
