"""The plant's physics: a piece for each device and for the grid, and the `step` that joins them.

Every environment, replay and planner calls these. Only the linear program (`baselines/model.py`) and the ONNX
graph (`adp/export.py`) can't, and the tests hold each of those to `step`.
"""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from raydispatch.core.compiled import exact, traceable
from raydispatch.systems.contract import Period
from raydispatch.systems.p2g import settings

traceable(__name__)

KG_PER_LB = 0.45359237
_TURBINE_OFF = (0.0, 0.0, 0.0, 0.0)

# numba reads named tuples, so these mirror the settings field for field.
Turbine = namedtuple("Turbine", settings.Turbine.figure_names())  # type: ignore[misc]
Battery = namedtuple("Battery", settings.Battery.figure_names())  # type: ignore[misc]
PowerToGas = namedtuple("PowerToGas", settings.PowerToGas.figure_names())  # type: ignore[misc]


class Plant(NamedTuple):
    turbine: Any
    battery: Any
    p2g: Any
    curtail: bool
    grid_limit_mw: float
    step_hours: float


class Conditions(NamedTuple):
    """The market and the weather during one step."""

    price: float
    wind_mw: float


class State(NamedTuple):
    battery_soc: float
    gas_lb: float
    turbine_hours: float
    """Hours run since the last start; 0 when off."""


class Dispatch(NamedTuple):
    """What the plant did in one step. Battery power is positive when it discharges."""

    state: State
    turbine_mw: float
    p2g_mw: float
    battery_mw: float
    spilled_mw: float
    fuel_lb: float
    revenue: float
    battery_cost: float
    turbine_cost: float
    p2g_cost: float
    profit: float


def build_plant(plant: settings.Plant, step_hours: float = 1.0) -> Plant:
    # Without a store no gas can be made. Fills and grids divide by the store, so it keeps a pound.
    no_store = {} if plant.p2g.store_lb else {"max_mw": 0.0, "store_lb": 1.0}
    p2g = PowerToGas(**plant.figures("p2g") | no_store)
    return Plant(
        Turbine(**plant.figures("turbine")),
        Battery(**plant.figures("battery")),
        p2g,
        plant.curtail,
        plant.most_sold_mw,
        step_hours,
    )


def usable_mwh(plant: Plant) -> float:
    return (plant.battery.max_soc - plant.battery.min_soc) * plant.battery.capacity_mwh


def full_load_lb(plant: Plant) -> float:
    """Returns the most gas that an hour can make."""
    return plant.p2g.max_mw * plant.p2g.efficiency * plant.p2g.lb_per_mwh


def full_burn_lb(plant: Plant) -> float:
    """Returns the gas that an hour at full power burns."""
    return plant.turbine.fuel_lb_per_mwh * plant.turbine.max_mw + plant.turbine.fuel_lb_per_hour


@exact
def empty(plant: Plant) -> State:
    return State(plant.battery.min_soc, 0.0, 0.0)


def first_state(plant: Plant, period: Period | None) -> State:
    """A series begins with an empty plant, unless it is a period that follows another."""
    return period.start if period and period.start else empty(plant)


@exact
def state_of(record: Any) -> State:
    return State(record.battery_soc, record.gas_lb, record.turbine_hours)


@exact
def selling_price(plant: Plant, price: Any) -> Any:
    """Takes one price or an array. A plant that curtails spills what it would sell at a negative one."""
    return np.maximum(price, 0.0 if plant.curtail else -np.inf)


@exact
def headroom_mw(plant: Plant, used_mw: float) -> float:
    """What is left of the connection to the grid."""
    return max(plant.grid_limit_mw - used_mw, 0.0)


@exact
def sale(plant: Plant, now: Conditions, base_mw: float, added_mw: float) -> float:
    """What `added_mw` earns when it joins `base_mw`. A load that takes spilled wind costs no sale."""
    room_mw = plant.grid_limit_mw - base_mw
    sold_mw = min(added_mw, room_mw) - min(room_mw, 0.0)
    return sold_mw * selling_price(plant, now.price) * plant.step_hours


@exact
def is_long_run(turbine: Any, hours_run: float) -> bool:
    """Whether running hours, and no longer starts, are what wears the turbine out."""
    return hours_run > turbine.life_hours / turbine.life_starts


@exact
def turbine_state(turbine: Any, hours_run: float) -> float:
    """What an agent sees of the turbine: 0 off, 1 running, 2 in a long run."""
    return 2.0 if is_long_run(turbine, hours_run) else 1.0 if hours_run > 0 else 0.0


@exact
def most_turbine_mw(plant: Plant, now: Conditions) -> float:
    """The turbine's limit, whatever the gas."""
    return min(plant.turbine.max_mw, headroom_mw(plant, now.wind_mw))


@exact
def run_turbine(
    plant: Plant, now: Conditions, request_mw: float, gas_lb: float, hours_run: float
) -> tuple[float, float, float, float]:
    """Power delivered, fuel burnt, maintenance cost, and the hours run afterwards: 0 if it is off."""
    turbine, h = plant.turbine, plant.step_hours
    if gas_lb / h >= turbine.fuel_lb_per_mwh * turbine.low_load_mw + turbine.fuel_lb_per_hour:
        reach_mw = (gas_lb / h - turbine.fuel_lb_per_hour) / turbine.fuel_lb_per_mwh
    else:
        reach_mw = (gas_lb / h - turbine.low_load_lb_per_hour) / turbine.low_load_lb_per_mwh
        reach_mw = min(reach_mw, turbine.low_load_mw)
    power_mw = min(request_mw, most_turbine_mw(plant, now), reach_mw)
    if power_mw <= 0:
        return _TURBINE_OFF

    if power_mw <= turbine.low_load_mw:
        steady_lb_per_hour = turbine.low_load_lb_per_mwh * power_mw + turbine.low_load_lb_per_hour
    else:
        steady_lb_per_hour = turbine.fuel_lb_per_mwh * power_mw + turbine.fuel_lb_per_hour
    # The share of this step that the start takes, which may have begun in an earlier one.
    starting = min(max(turbine.start_minutes / 60 - hours_run, 0.0) / h, 1.0)
    fuel_lb = ((1 - starting) * steady_lb_per_hour + starting * turbine.start_lb_per_hour) * h

    cost = 0.0
    if hours_run == 0:
        cost = turbine.maintenance_cost / turbine.life_starts
    elif is_long_run(turbine, hours_run):
        cost = turbine.maintenance_cost / turbine.life_hours * h

    # Only other fuel figures than the defaults can make a start need more than steady running.
    if fuel_lb <= gas_lb + 1e-6:
        return (1 - starting) * power_mw, min(fuel_lb, gas_lb), cost, hours_run + h
    return _TURBINE_OFF


@exact
def battery_ratings_mw(battery: Any) -> tuple[float, float]:
    """The most that the battery ever takes in, and the most that it gives up before its losses."""
    return battery.max_mw, battery.max_mw


@exact
def run_battery(plant: Plant, now: Conditions, request_mw: float, soc: float) -> tuple[float, float]:
    """Power at the terminals, and the charge afterwards. A request to discharge is one before the losses."""
    battery, h = plant.battery, plant.step_hours
    most_taken_mw, most_drawn_mw = battery_ratings_mw(battery)
    if request_mw < 0:
        fills_mw = (battery.max_soc - soc) * battery.capacity_mwh / (battery.charge_efficiency * h)
        taken_mw = min(-request_mw, most_taken_mw, now.wind_mw, fills_mw)
        if taken_mw > 0:
            after = soc + taken_mw * battery.charge_efficiency * h / battery.capacity_mwh
            return -taken_mw, battery.max_soc if taken_mw == fills_mw else min(after, battery.max_soc)
    else:
        empties_mw = (soc - battery.min_soc) * battery.capacity_mwh / h
        drawn_mw = min(request_mw, most_drawn_mw, empties_mw)
        if drawn_mw > 0:
            after = soc - drawn_mw * h / battery.capacity_mwh
            after = battery.min_soc if drawn_mw == empties_mw else max(after, battery.min_soc)
            return drawn_mw * battery.discharge_efficiency, after
    return 0.0, soc


@exact
def battery_cost(battery: Any, soc_before: float, soc: float) -> float:
    """The wear of going from one charge to another."""
    if soc == soc_before:
        return 0.0
    depth_change = abs((1 - soc) ** battery.wear_exponent - (1 - soc_before) ** battery.wear_exponent)
    return depth_change * battery.cost_per_mwh * battery.capacity_mwh / (2 * battery.life_cycles)


@exact
def battery_request(plant: Plant, terminal_mw: float) -> float:
    """The request for this power at the terminals."""
    return terminal_mw / plant.battery.discharge_efficiency if terminal_mw > 0 else terminal_mw


@exact
def request_for_charge(plant: Plant, soc_before: float, soc: float) -> float:
    """The request that takes the battery from one charge to another."""
    drawn_mw = (soc_before - soc) * plant.battery.capacity_mwh / plant.step_hours
    return drawn_mw if drawn_mw > 0 else drawn_mw / plant.battery.charge_efficiency


@exact
def run_p2g(
    plant: Plant, now: Conditions, request_mw: float, gas_lb: float, battery_mw: float
) -> tuple[float, float, float]:
    """Load, gas made and cost."""
    p2g, h = plant.p2g, plant.step_hours
    lb_per_mw = p2g.efficiency * p2g.lb_per_mwh * h
    load_mw = min(request_mw, p2g.max_mw, now.wind_mw + battery_mw, (p2g.store_lb - gas_lb) / lb_per_mw)
    if load_mw < p2g.min_mw or load_mw <= 0:
        return 0.0, 0.0, 0.0
    made_lb = load_mw * lb_per_mw
    return load_mw, made_lb, p2g.cost_per_hour * h + p2g.cost_per_kg * made_lb * KG_PER_LB


@exact
def step(
    plant: Plant,
    state: State,
    price: float,
    wind_mw: float,
    turbine_request_mw: float,
    p2g_request_mw: float,
    battery_request_mw: float,
) -> Dispatch:
    """Each request is corrected to what is possible: turbine first, then battery, then P2G.

    The connection serves the wind, then the turbine, then the battery. Wind that it can't take is spilled.
    """
    now = Conditions(price, wind_mw)
    turbine_mw, fuel_lb, turbine_cost, turbine_hours = run_turbine(
        plant, now, turbine_request_mw, state.gas_lb, state.turbine_hours
    )
    battery_mw, soc = run_battery(plant, now, battery_request_mw, state.battery_soc)
    wear = battery_cost(plant.battery, state.battery_soc, soc)
    p2g_mw, made_lb, p2g_cost = run_p2g(
        plant, now, 0.0 if turbine_hours > 0 else p2g_request_mw, state.gas_lb, battery_mw
    )
    room_mw = headroom_mw(plant, wind_mw + turbine_mw - p2g_mw)
    if battery_mw > room_mw:
        battery_mw, soc = run_battery(plant, now, battery_request(plant, room_mw), state.battery_soc)
        wear = battery_cost(plant.battery, state.battery_soc, soc)

    after = State(soc, min(state.gas_lb - fuel_lb + made_lb, plant.p2g.store_lb), turbine_hours)
    net_mw = wind_mw + battery_mw + turbine_mw - p2g_mw
    spilled_mw, revenue = max(net_mw - plant.grid_limit_mw, 0.0), sale(plant, now, 0.0, net_mw)
    profit = revenue - wear - turbine_cost - p2g_cost
    return Dispatch(
        after,
        turbine_mw,
        p2g_mw,
        battery_mw,
        spilled_mw,
        fuel_lb,
        revenue,
        wear,
        turbine_cost,
        p2g_cost,
        profit,
    )
