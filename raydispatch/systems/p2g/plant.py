"""The plant's physics, an hour at a time. Every environment, replay and planner steps through here."""

import math
from collections import namedtuple
from typing import Any, NamedTuple

from raydispatch.core.compiled import exact
from raydispatch.systems.contract import Period
from raydispatch.systems.p2g import settings

KG_PER_LB = 0.45359237

# numba reads named tuples, so these mirror the settings field for field.
Turbine = namedtuple("Turbine", settings.Turbine.figure_names())  # type: ignore[misc]
Battery = namedtuple("Battery", settings.Battery.figure_names())  # type: ignore[misc]
PowerToGas = namedtuple("PowerToGas", settings.PowerToGas.figure_names())  # type: ignore[misc]


class Plant(NamedTuple):
    turbine: Any
    battery: Any
    p2g: Any
    curtail: bool
    grid_limit_mw: float = math.inf


class State(NamedTuple):
    battery_soc: float
    gas_lb: float
    turbine_hours: float
    """Hours run since the last start; 0 when off."""


class Hour(NamedTuple):
    """What the plant did. Battery power is positive when it discharges."""

    state: State
    turbine_mw: float
    p2g_mw: float
    battery_mw: float
    fuel_lb: float
    revenue: float
    battery_cost: float
    turbine_cost: float
    p2g_cost: float
    profit: float


def build_plant(plant: settings.Plant) -> Plant:
    # Without a store no gas can be made. Fills and grids divide by the store, so it keeps a pound.
    no_store = {} if plant.p2g.store_lb else {"max_mw": 0.0, "store_lb": 1.0}
    p2g = PowerToGas(**plant.figures("p2g") | no_store)
    return Plant(
        Turbine(**plant.figures("turbine")),
        Battery(**plant.figures("battery")),
        p2g,
        plant.curtail,
        plant.most_sold_mw,
    )


def usable_mwh(plant: Plant) -> float:
    return (plant.battery.max_soc - plant.battery.min_soc) * plant.battery.capacity_mwh


@exact
def empty(plant: Plant) -> State:
    return State(plant.battery.min_soc, 0.0, 0.0)


def first_state(plant: Plant, period: Period | None) -> State:
    """A series begins with an empty plant, unless it is a period that follows another."""
    return period.start if period and period.start else empty(plant)


@exact
def is_long_run(turbine: Any, hours_run: float) -> bool:
    """Whether running hours, and no longer starts, are what wears the turbine out."""
    return hours_run > turbine.life_hours / turbine.life_starts


@exact
def run_turbine(
    turbine: Any, request_mw: float, gas_lb: float, hours_run: float
) -> tuple[float, float, float]:
    """Power delivered, fuel burnt and maintenance cost."""
    if gas_lb >= turbine.fuel_lb_per_mwh * turbine.low_load_mw + turbine.fuel_lb_per_hour:
        reach_mw = (gas_lb - turbine.fuel_lb_per_hour) / turbine.fuel_lb_per_mwh
    else:
        reach_mw = min(
            (gas_lb - turbine.low_load_lb_per_hour) / turbine.low_load_lb_per_mwh, turbine.low_load_mw
        )
    power_mw = min(request_mw, turbine.max_mw, reach_mw)
    if power_mw <= 0:
        return 0.0, 0.0, 0.0

    if power_mw <= turbine.low_load_mw:
        fuel_lb = turbine.low_load_lb_per_mwh * power_mw + turbine.low_load_lb_per_hour
    else:
        fuel_lb = turbine.fuel_lb_per_mwh * power_mw + turbine.fuel_lb_per_hour

    cost = 0.0
    if hours_run == 0:
        starting = turbine.start_minutes / 60
        power_mw *= 1 - starting
        fuel_lb = (1 - starting) * fuel_lb + starting * turbine.start_lb_per_hour
        cost = turbine.maintenance_cost / turbine.life_starts
    elif is_long_run(turbine, hours_run):
        cost = turbine.maintenance_cost / turbine.life_hours

    # Only other fuel figures than the defaults can make a start need more than a steady hour.
    if fuel_lb > gas_lb + 1e-6:
        return 0.0, 0.0, 0.0
    return power_mw, min(fuel_lb, gas_lb), cost


@exact
def wear_cost(battery: Any, soc_before: float, soc: float) -> float:
    depth_change = abs((1 - soc) ** battery.wear_exponent - (1 - soc_before) ** battery.wear_exponent)
    return depth_change * battery.cost_per_mwh * battery.capacity_mwh / (2 * battery.life_cycles)


@exact
def run_battery(battery: Any, request_mw: float, soc: float, wind_mw: float) -> tuple[float, float, float]:
    """Power at the terminals, the charge afterwards and the cost of wear."""
    if request_mw < 0:
        fills_mw = (battery.max_soc - soc) * battery.capacity_mwh / battery.charge_efficiency
        taken_mw = min(-request_mw, battery.max_mw, wind_mw, fills_mw)
        if taken_mw > 0:
            after = soc + taken_mw * battery.charge_efficiency / battery.capacity_mwh
            after = battery.max_soc if taken_mw == fills_mw else min(after, battery.max_soc)
            return -taken_mw, after, wear_cost(battery, soc, after)
    else:
        empties_mw = (soc - battery.min_soc) * battery.capacity_mwh
        drawn_mw = min(request_mw, battery.max_mw, empties_mw)
        if drawn_mw > 0:
            after = soc - drawn_mw / battery.capacity_mwh
            after = battery.min_soc if drawn_mw == empties_mw else max(after, battery.min_soc)
            return drawn_mw * battery.discharge_efficiency, after, wear_cost(battery, soc, after)
    return 0.0, soc, 0.0


@exact
def run_p2g(p2g: Any, request_mw: float, gas_lb: float, available_mw: float) -> tuple[float, float, float]:
    """Load, gas made and cost."""
    lb_per_mwh = p2g.efficiency * p2g.lb_per_mwh
    load_mw = min(request_mw, p2g.max_mw, available_mw, (p2g.store_lb - gas_lb) / lb_per_mwh)
    if load_mw < p2g.min_mw or load_mw <= 0:
        return 0.0, 0.0, 0.0
    made_lb = load_mw * lb_per_mwh
    return load_mw, made_lb, p2g.cost_per_hour + p2g.cost_per_kg * made_lb * KG_PER_LB


@exact
def selling_price(plant: Plant, price: float) -> float:
    return max(price, 0.0) if plant.curtail else price


@exact
def headroom_mw(plant: Plant, wind_mw: float) -> float:
    """What the wind leaves of the connection to the grid."""
    return max(plant.grid_limit_mw - wind_mw, 0.0)


@exact
def added_sale_mw(plant: Plant, base_mw: float, added_mw: float) -> float:
    """How much more is sold when `added_mw` joins `base_mw`. A load that takes spilled wind costs no sale."""
    room_mw = plant.grid_limit_mw - base_mw
    return min(added_mw, room_mw) - min(room_mw, 0.0)


@exact
def cut_discharge(plant: Plant, soc: float, others_mw: float) -> tuple[float, float, float]:
    """Runs the battery at the discharge that just fills the connection, beside all other power and load."""
    return run_battery(
        plant.battery, headroom_mw(plant, others_mw) / plant.battery.discharge_efficiency, soc, 0.0
    )


@exact
def step(
    plant: Plant,
    state: State,
    price: float,
    wind_mw: float,
    turbine_request_mw: float,
    p2g_request_mw: float,
    battery_request_mw: float,
) -> Hour:
    """One hour. Each request is corrected to what is possible: turbine first, then battery, then P2G.

    The connection serves the wind, then the turbine, then the battery. Wind that it can't take is spilled.
    """
    turbine_mw, fuel_lb, turbine_cost = run_turbine(
        plant.turbine, min(turbine_request_mw, headroom_mw(plant, wind_mw)), state.gas_lb, state.turbine_hours
    )
    battery_mw, soc, battery_cost = run_battery(plant.battery, battery_request_mw, state.battery_soc, wind_mw)
    burning = turbine_mw > 0
    p2g_mw, made_lb, p2g_cost = run_p2g(
        plant.p2g, 0.0 if burning else p2g_request_mw, state.gas_lb, wind_mw + battery_mw
    )
    others_mw = wind_mw + turbine_mw - p2g_mw
    if battery_mw > headroom_mw(plant, others_mw):
        battery_mw, soc, battery_cost = cut_discharge(plant, state.battery_soc, others_mw)

    gas_lb = min(state.gas_lb - fuel_lb + made_lb, plant.p2g.store_lb)
    after = State(soc, gas_lb, state.turbine_hours + 1 if burning else 0.0)
    sold_mw = min(wind_mw + battery_mw + turbine_mw - p2g_mw, plant.grid_limit_mw)
    revenue = sold_mw * selling_price(plant, price)
    profit = revenue - battery_cost - turbine_cost - p2g_cost
    return Hour(
        after, turbine_mw, p2g_mw, battery_mw, fuel_lb, revenue, battery_cost, turbine_cost, p2g_cost, profit
    )
