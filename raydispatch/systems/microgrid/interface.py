"""What an agent sees of the plant, and what its actions ask of it."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from raydispatch.systems.microgrid.plant import Plant
from raydispatch.systems.microgrid.settings import Actions, Observation
from raydispatch.systems.microgrid.site import Site

LIMIT = 10.0
"""Scaled observations are clipped to this, either way."""


class Scaling(NamedTuple):
    centre: np.ndarray
    spread: np.ndarray

    def __call__(self, raw: np.ndarray) -> np.ndarray:
        return np.clip((raw - self.centre) / self.spread, -LIMIT, LIMIT).astype(np.float32)


def observations(settings: Observation, site: Site) -> dict[str, np.ndarray]:
    """Each hour's observation in plain units, with the tank, which comes first, still to be filled in."""
    hours, rows = site.hours, np.arange(len(site.hours))
    angle = 2 * np.pi / 24 * (site.series.time.astype("datetime64[h]").astype(int) % 24)
    seen = {
        "tank_kg": np.zeros(len(hours)),
        "spare_wind_kw": hours["wind_kw"] - hours["power_demand_kw"],
        **{name: hours[name] for name in ("heat_demand_kw", "buy_price", "sell_price", "gas_price")},
        "hour_sine": np.sin(angle),
        "hour_cosine": np.cos(angle),
    }
    for lead, name in product(settings.forecast_hours, ("sell_price", "spare_wind_kw")):
        seen[f"{name}_in_{lead}h"] = seen[name][np.minimum(rows + lead, rows[-1])]
    return seen


def observation_table(settings: Observation, sites: Sequence[Site]) -> np.ndarray:
    return np.concatenate([np.column_stack(list(observations(settings, site).values())) for site in sites])


def fit_scaling(settings: Observation, sites: Sequence[Site]) -> Scaling:
    table = observation_table(settings, sites)
    centre = table.mean(axis=0)
    # A column that hardly moves in training, such as a fixed gas price, must not explode when it does.
    spread = np.maximum(table.std(axis=0), 0.1 * np.abs(centre))
    centre[0] = spread[0] = sites[0].plant.tank_capacity_kg / 2
    return Scaling(centre, np.where(spread > 0, spread, 1))


class Controls:
    """From actions to requests: turbine kW, hydrogen share and electrolyser kW."""

    def __init__(self, settings: Actions, plant: Plant) -> None:
        self.continuous = settings.continuous
        self.most = np.array([plant.turbine_rated_kw, 1, plant.electrolyser_rated_kw])
        counts = (settings.turbine, settings.hydrogen_share, settings.electrolyser)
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
