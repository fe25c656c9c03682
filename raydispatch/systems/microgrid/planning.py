"""The schedule that each of the planning controllers makes for a site."""

from collections.abc import Callable
from functools import partial

import numpy as np

from raydispatch.systems.microgrid.equipment import HYDROGEN_KWH_PER_KG
from raydispatch.systems.microgrid.evolution import evolve
from raydispatch.systems.microgrid.optimum import optimum
from raydispatch.systems.microgrid.plant import TURBINE_POINTS, Plant, replay
from raydispatch.systems.microgrid.rule import rule
from raydispatch.systems.microgrid.settings import Settings
from raydispatch.systems.microgrid.site import Site

Planner = Callable[[Plant, np.ndarray, float, float], np.ndarray]
"""From the plant, its hours, the tank's level and the value of each kg left, to a schedule."""


def plan(controller: str, settings: Settings, site: Site, seed: int = 0) -> np.ndarray:
    best = partial(optimum, tank_levels=settings.optimum.tank_levels)
    match controller:
        case "rule":
            return rule(site.hours)
        case "optimum":
            return best(site.plant, site.hours, site.initial_kg)
        case "daily-optimum":
            return _window_by_window(best, settings, site)
        case "evolution":
            planner = partial(evolve, settings=settings.evolution, random=np.random.default_rng(seed))
            return _window_by_window(planner, settings, site)
    raise ValueError(f"{controller} makes no plan.")


def incentive_per_kg(plant: Plant, hours: np.ndarray) -> float:
    """Equation 14: the power that a kg would give, at the last hour's selling price."""
    power_kw = np.linspace(plant.turbine_minimum_kw, plant.turbine_rated_kw, TURBINE_POINTS)
    mean_efficiency = np.mean(power_kw / hours["fuel_kw"][-1, :, -1])
    return float(HYDROGEN_KWH_PER_KG * mean_efficiency * hours["sell_price"][-1] / 1000)


def _window_by_window(planner: Planner, settings: Settings, site: Site) -> np.ndarray:
    """Each window is planned blind to the next, which inherits its tank."""
    schedules, tank_kg = [], site.initial_kg
    for start in range(0, len(site.hours), settings.window_hours):
        hours = site.hours[start : start + settings.window_hours]
        value_per_kg = settings.incentive.weight * incentive_per_kg(site.plant, hours)
        schedules.append(planner(site.plant, hours, tank_kg, value_per_kg))
        tank_kg = replay(site.plant, hours, tank_kg, schedules[-1])["tank_kg"][-1]
    return np.concatenate(schedules)
