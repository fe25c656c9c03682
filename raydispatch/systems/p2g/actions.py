"""From an agent's action to the three requests: turbine, P2G and battery, in MW."""

from itertools import product

import numpy as np
from gymnasium import spaces

from raydispatch.systems.p2g.plant import Plant, battery_ratings_mw, build_plant
from raydispatch.systems.p2g.settings import Settings

REQUESTS = ("turbine_request_mw", "p2g_request_mw", "battery_request_mw")
TURBINE, P2G, BATTERY = range(3)
"""The columns of a row of requests."""


def request_table(settings: Settings) -> np.ndarray:
    """Returns a row of requests for each discrete action, with the battery's level changing fastest.

    For continuous actions there are two rows: the requests at -1 and at 1.
    """
    plant, levels = settings.plant, settings.actions
    most_taken_mw, most_drawn_mw = battery_ratings_mw(build_plant(plant).battery)
    if levels.continuous:
        return np.array([[0.0, 0.0, -most_taken_mw], [plant.turbine.max_mw, plant.p2g.max_mw, most_drawn_mw]])
    turbine = np.linspace(0, plant.turbine.max_mw, levels.turbine)
    p2g = [0.0, *np.linspace(plant.p2g.max_mw, plant.p2g.figures()["min_mw"], levels.p2g - 1)[::-1]]
    each_way = levels.battery // 2
    shares = np.arange(-each_way, each_way + 1) / max(each_way, 1)
    battery = shares * np.where(shares < 0, most_taken_mw, most_drawn_mw)
    return np.array(list(product(turbine, p2g, battery)))


def requests_of(settings: Settings, actions: np.ndarray) -> np.ndarray:
    """Returns the row of requests for each of a policy's actions."""
    table = request_table(settings)
    if settings.actions.continuous:
        return table[0] + (actions.astype(float) + 1) / 2 * (table[1] - table[0])
    return table[actions]


def action_space(settings: Settings) -> spaces.Space:
    if settings.actions.continuous:
        return spaces.Box(-1.0, 1.0, (len(REQUESTS),), np.float32)
    return spaces.Discrete(len(request_table(settings)))


def controlled_plant(settings: Settings) -> Plant:
    """Returns the plant without the devices that the agent has no level to run."""
    plant = build_plant(settings.plant)
    off = [device for device in ("turbine", "p2g", "battery") if getattr(settings.actions, device) == 1]
    return plant._replace(**{device: getattr(plant, device)._replace(max_mw=0.0) for device in off})
