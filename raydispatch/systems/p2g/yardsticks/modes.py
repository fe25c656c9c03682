"""The plant's physics as linear pieces, for the solver. The tests hold them to the simulator."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from raydispatch.systems.p2g.plant import KG_PER_LB, Plant, usable_mwh, wear_cost
from raydispatch.systems.p2g.yardsticks.schedule import P2G, TURBINE


class End(NamedTuple):
    """An hour at one end of a mode's range."""

    request_mw: Any
    sold_mw: Any
    added_lb: Any
    cost: Any
    needs_lb: float = 0.0
    """The gas that must be in store beforehand."""


class Mode(NamedTuple):
    device: int
    starting: bool
    least: End
    most: End


def without_idling(plant: Plant) -> Plant:
    """A plant to plan with, in which no store can pay for low load, unless the turbine has no other."""
    if plant.turbine.max_mw <= plant.turbine.low_load_mw:
        return plant
    return plant._replace(turbine=plant.turbine._replace(low_load_lb_per_hour=np.inf))


def modes_of(plant: Plant, wind_mw: np.ndarray, margin: float = 0.0) -> list[Mode]:
    """`margin` keeps each range's least power that share clear of where the simulator switches modes."""
    if plant.p2g.max_mw == 0:
        return []
    return [*_turbine_modes(plant, margin), _p2g_mode(plant, wind_mw, margin)]


def _turbine_modes(plant: Plant, margin: float) -> Iterator[Mode]:
    """A start and a later hour on each fuel line, in order of power."""
    turbine, store_lb = plant.turbine, plant.p2g.store_lb
    low_mw = turbine.low_load_mw
    # With this much gas the simulator grants any low load that it has the fuel for.
    grants_low_load_lb = turbine.fuel_lb_per_mwh * low_mw + turbine.fuel_lb_per_hour
    for from_mw, to_mw, lb_per_mwh, lb_per_hour, enough_lb in (
        (0.0, low_mw, turbine.low_load_lb_per_mwh, turbine.low_load_lb_per_hour, grants_low_load_lb),
        (low_mw, np.inf, turbine.fuel_lb_per_mwh, turbine.fuel_lb_per_hour, np.inf),
    ):
        reach_mw = (store_lb - lb_per_hour) / lb_per_mwh if store_lb < enough_lb else np.inf
        least_mw, most_mw = from_mw + turbine.max_mw * margin, min(to_mw, turbine.max_mw, reach_mw)
        if least_mw >= most_mw or lb_per_hour == np.inf:
            continue
        for starting in (True, False):
            lost = starting * turbine.start_minutes / 60
            cost = starting * turbine.maintenance_cost / turbine.life_starts
            ends = []
            for power_mw in (least_mw, most_mw):
                steady_lb = lb_per_mwh * power_mw + lb_per_hour
                fuel_lb = (1 - lost) * steady_lb + lost * turbine.start_lb_per_hour
                ends.append(End(power_mw, (1 - lost) * power_mw, -fuel_lb, cost, min(steady_lb, enough_lb)))
            yield Mode(TURBINE, starting, *ends)


def _p2g_mode(plant: Plant, wind_mw: np.ndarray, margin: float) -> Mode:
    battery, p2g = plant.battery, plant.p2g
    lb_per_mwh = p2g.efficiency * p2g.lb_per_mwh

    def making(load_mw: Any) -> End:
        made_lb = load_mw * lb_per_mwh
        return End(load_mw, -load_mw, made_lb, p2g.cost_per_hour + p2g.cost_per_kg * KG_PER_LB * made_lb)

    available_mw = wind_mw + min(battery.max_mw, usable_mwh(plant)) * battery.discharge_efficiency
    least_mw = min(p2g.min_mw + p2g.max_mw * margin, p2g.max_mw)
    most_mw = np.minimum(available_mw, min(p2g.max_mw, p2g.store_lb / lb_per_mwh))
    return Mode(P2G, False, making(least_mw), making(np.maximum(most_mw, least_mw)))


def least_wear(plant: Plant, layers: int) -> list[float]:
    """For equal slices of the battery's range, the least that moving a MWh in or out of each can cost."""
    battery = plant.battery
    if battery.capacity_mwh == 0:
        return [0.0] * layers
    depths = 1 - np.linspace(battery.min_soc, battery.max_soc, layers + 1)
    whole_range_per_mwh = wear_cost(battery, 0.0, 1.0) / battery.capacity_mwh
    with np.errstate(divide="ignore"):
        slopes = battery.wear_exponent * depths ** (battery.wear_exponent - 1)
    return [whole_range_per_mwh * min(ends) for ends in pairwise(slopes)]
