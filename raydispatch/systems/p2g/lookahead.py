"""Acting on values: each hour, take the action whose profit plus the value of the state it leaves is highest.

`sdp`, `adp` and imitation's expert all act this way. They differ in where the values come from.
"""

from typing import NamedTuple

import numpy as np

from raydispatch.core.compiled import exact, traceable, uncounted
from raydispatch.systems.p2g.dynamic_program import locate, value_at
from raydispatch.systems.p2g.plant import Plant, State, full_burn_lb, full_load_lb, step

traceable(__name__)

THRIFT = 1e-6
"""A price on each MW requested, so that of actions with one result the smallest request wins."""


class Lookahead(NamedTuple):
    """The actions to choose from, and what the states that they leave are worth."""

    plant: Plant
    requests: np.ndarray
    """A row for each action, with the battery's level changing fastest."""
    battery_levels: int
    gas_levels_lb: np.ndarray
    tables: np.ndarray


def geometric_levels(plant: Plant, count: int) -> np.ndarray:
    """Spreads gas levels ever wider from about an hour's burn, since a pound matters most when scarce."""
    hour_lb, store_lb = max(full_burn_lb(plant), full_load_lb(plant), 1.0), plant.p2g.store_lb
    levels = hour_lb * (np.geomspace(1, 1 + store_lb / hour_lb, count) - 1)
    levels[-1] = store_lb
    return levels


@uncounted
def action_values(
    ahead: Lookahead, index: int, state: State, price: float, wind_mw: float, out: np.ndarray
) -> None:
    """Fills `out` with each action's profit, plus the value in `tables[index]` of the state after it."""
    plant, requests, battery_levels, levels, tables = ahead
    # A level of the battery at a time, so that its wear is worked out once.
    for level in range(battery_levels):
        battery_mw = requests[level, 2]
        for action in range(level, len(requests), battery_levels):
            done = step(plant, state, price, wind_mw, requests[action, 0], requests[action, 1], battery_mw)
            out[action] = done.profit + value_at(tables, index, locate(plant, levels, tables, done.state))


@exact
def follow_values(
    ahead: Lookahead,
    indices: np.ndarray,
    state: State,
    expected: np.ndarray,
    price: np.ndarray,
    wind_mw: np.ndarray,
) -> np.ndarray:
    """Returns each hour's requests from `state` on, by its index in the tables and its `expected` price."""
    requests = ahead.requests
    chosen, values = np.empty((len(price), 3)), np.empty(len(requests))
    for t in range(len(price)):
        action_values(ahead, indices[t], state, expected[t], wind_mw[t], values)
        for row in range(len(requests)):
            values[row] -= THRIFT * (requests[row, 0] + requests[row, 1] + abs(requests[row, 2]))
        row = int(values.argmax())
        turbine, p2g, battery = requests[row, 0], requests[row, 1], requests[row, 2]
        chosen[t, 0], chosen[t, 1], chosen[t, 2] = turbine, p2g, battery
        state = step(ahead.plant, state, price[t], wind_mw[t], turbine, p2g, battery).state
    return chosen
