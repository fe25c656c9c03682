"""What the network's outputs mean, and acting on them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from raydispatch.agents.lanes import LANES
from raydispatch.agents.network import Network, f32, predict
from raydispatch.agents.policy import Policy
from raydispatch.core.compiled import inlined, vectorised
from raydispatch.series.model import Series
from raydispatch.systems.p2g.actions import request_table
from raydispatch.systems.p2g.lookahead import Lookahead, follow_values, geometric_levels
from raydispatch.systems.p2g.plant import Plant, State, build_plant, usable_mwh
from raydispatch.systems.p2g.settings import Settings

CHARGES, LEVELS = 5, LANES
"""The table's nodes of battery charge and of gas. They are constants so that its rows are single vectors."""
# The network's outputs are differences between the nodes, since actions depend on nothing else.
GAS = 0
"""From each level of gas to the next, with an empty battery."""
RUNNING = GAS + LEVELS - 1
"""From a turbine that is off to one that runs, at each level of gas but none."""
CHARGE = RUNNING + LEVELS - 1
"""From each charge to the next, at each level of gas."""
PRICE = CHARGE + (CHARGES - 1) * LEVELS
"""The last output is this hour's expected price, for a controller that learns it too late."""


class ValueGrid(NamedTuple):
    """What turns the network's outputs into money."""

    gas_levels_lb: np.ndarray
    units: np.ndarray
    """The money that an output of 1 stands for."""

    @classmethod
    def fit(cls, plant: Plant, train: Sequence[Series]) -> Self:
        """Chooses units in which the outputs are near 1, in any currency and for any size of plant."""
        price = 3 * np.abs(np.concatenate([series["price"] for series in train])).mean() or 1.0
        levels = geometric_levels(plant, LEVELS)
        mwh = [
            np.diff(levels) / plant.turbine.fuel_lb_per_mwh,
            np.full(CHARGE - RUNNING, plant.turbine.max_mw / 3 or 1.0),
            np.full(PRICE - CHARGE, usable_mwh(plant) / (CHARGES - 1) or 1.0),
            [1 / 3],
        ]
        return cls(levels, (price * np.concatenate(mwh)).astype(np.float32))

    @classmethod
    def stored(cls, extras: Mapping[str, np.ndarray]) -> Self:
        return cls(*(extras[name] for name in cls._fields))


def act(
    settings: Settings,
    policy: Policy,
    observations: np.ndarray,
    state: State,
    price: np.ndarray,
    wind_mw: np.ndarray,
) -> np.ndarray:
    """Returns the requests for consecutive hours from `state` on. With a delay, no choice reads `price`."""
    grid, estimates = ValueGrid.stored(policy.extras), estimate(policy.network, observations)
    expected, tables = expected_prices(settings, grid, estimates, price), value_tables(grid.units, estimates)
    plant, requests = build_plant(settings.plant), request_table(settings)
    ahead = Lookahead(plant, requests, settings.actions.battery, grid.gas_levels_lb, tables)
    return follow_values(ahead, np.arange(len(price)), state, expected, np.array(price), np.array(wind_mw))


def expected_prices(
    settings: Settings, grid: ValueGrid, estimates: np.ndarray, price: np.ndarray
) -> np.ndarray:
    late = settings.observation.price_delay_hours > 0
    return np.array(estimates[:, PRICE] * grid.units[PRICE] if late else price, float)


@inlined
def stretched(output: np.float32) -> np.float32:
    """Grows faster than the output, so that a small network can reach the values of a price spike."""
    return output * (f32(1) + output * output * f32(1 / 6))


def estimate(network: Network, observations: np.ndarray) -> np.ndarray:
    outputs = predict(network, observations)
    _stretch(outputs.reshape(-1))
    return outputs


@vectorised
def _stretch(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = stretched(values[i])


@vectorised
def value_tables(units: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """Adds the differences up to values, by hour, turbine stage, charge and gas."""
    tables = np.zeros((len(estimates), 2, CHARGES, LEVELS))
    for hour in range(len(estimates)):
        off, on, rises = tables[hour, 0], tables[hour, 1], estimates[hour]
        for g in range(1, LEVELS):
            off[0, g] = off[0, g - 1] + rises[GAS + g - 1] * units[GAS + g - 1]
            on[0, g] = off[0, g] + rises[RUNNING + g - 1] * units[RUNNING + g - 1]
        for b in range(CHARGES - 1):
            for g in range(LEVELS):
                rise = rises[CHARGE + b * LEVELS + g] * units[CHARGE]
                off[b + 1, g], on[b + 1, g] = off[b, g] + rise, on[b, g] + rise
    return tables
