"""The look-ahead in ONNX. It repeats an hourly `plant.step` for all actions at once, as the tests check."""

from typing import Any

import numpy as np

from raydispatch.agents.export import Tensor
from raydispatch.agents.policy import Policy
from raydispatch.systems.p2g import observations
from raydispatch.systems.p2g.actions import request_table
from raydispatch.systems.p2g.adp.values import CHARGES, LEVELS, PRICE, ValueGrid, value_tables
from raydispatch.systems.p2g.lookahead import THRIFT
from raydispatch.systems.p2g.plant import KG_PER_LB, Plant, battery_ratings_mw, build_plant
from raydispatch.systems.p2g.settings import Settings


def action_values(settings: Settings, policy: Policy, outputs: Tensor, raw: Tensor) -> Tensor:
    """Returns each action's profit, less the wind's, plus the value of the state that it leaves."""
    plant, requests = build_plant(settings.plant), request_table(settings)
    grid = ValueGrid.stored(policy.extras)
    wind_mw, price, soc, fill, turbine_state = (
        raw.columns([i]).double() for i in range(observations.TURBINE + 1)
    )
    soc = (soc * 1e7).apply("Round") / 1e7  # In float32, a full battery has room left.
    outputs = outputs.double()
    estimates = outputs + outputs * outputs * outputs / 6
    if settings.observation.price_delay_hours:
        price = estimates.columns([PRICE]) * grid.units[PRICE]
    profit, soc_after, gas_after, burning = step(
        plant, soc, fill * plant.p2g.store_lb, turbine_state, price, wind_mw, requests
    )

    # The tables are linear in the estimates, and interpolation is a weighted sum over their nodes.
    to_tables = value_tables(grid.units, np.eye(PRICE + 1, dtype=np.float32)).transpose(1, 0, 2, 3)
    by_charge = _node_weights(soc_after, np.linspace(plant.battery.min_soc, plant.battery.max_soc, CHARGES))
    by_gas = _node_weights(gas_after, grid.gas_levels_lb)
    off, on = (
        (by_charge.apply("MatMul", table.apply("Reshape", np.array([-1, CHARGES, LEVELS]))) * by_gas).apply(
            "ReduceSum", np.array([2]), keepdims=0
        )
        for table in (estimates.apply("MatMul", stage.reshape(PRICE + 1, -1)) for stage in to_tables)
    )
    return profit + _choose(burning, on, off) - THRIFT * np.abs(requests).sum(axis=1)


def step(
    plant: Plant,
    soc: Tensor,
    gas_lb: Tensor,
    turbine_state: Tensor,
    price: Tensor,
    wind_mw: Tensor,
    requests: np.ndarray,
) -> tuple[Tensor, ...]:
    """For each row of `requests`: the profit less the wind's, the charge and gas left, and if it burns."""
    limited, room_mw = np.isfinite(plant.grid_limit_mw), -wind_mw + plant.grid_limit_mw
    asked_mw = room_mw.at_most(requests[:, 0]) if limited else requests[:, 0]
    turbine_mw, fuel_lb, turbine_cost = _run_turbine(plant.turbine, asked_mw, gas_lb, turbine_state)
    battery_mw, soc_after, wear = _run_battery(plant.battery, requests[:, 2], soc, wind_mw)
    burning = turbine_mw > 0
    load_mw, made_lb, p2g_cost = _run_p2g(
        plant.p2g, _no(burning) * requests[:, 1], gas_lb, wind_mw + battery_mw
    )
    sold_mw = battery_mw + turbine_mw - load_mw
    if limited:
        most_mw = (room_mw - turbine_mw + load_mw).at_least(0) / plant.battery.discharge_efficiency
        battery_mw, soc_after, wear = _run_battery(
            plant.battery, most_mw.at_most(requests[:, 2]), soc, wind_mw
        )
        sold_mw = (battery_mw + turbine_mw - load_mw).at_most(room_mw) - room_mw.at_most(0)
    profit = sold_mw * (price.at_least(0) if plant.curtail else price) - wear - turbine_cost - p2g_cost
    return profit, soc_after, gas_lb - fuel_lb + made_lb, burning


def _run_turbine(turbine: Any, request_mw: Any, gas_lb: Tensor, state: Tensor) -> tuple[Tensor, ...]:
    scant = -gas_lb > -(turbine.fuel_lb_per_mwh * turbine.low_load_mw + turbine.fuel_lb_per_hour)
    low_reach_mw = ((gas_lb - turbine.low_load_lb_per_hour) / turbine.low_load_lb_per_mwh).at_most(
        turbine.low_load_mw
    )
    reach_mw = _choose(scant, low_reach_mw, (gas_lb - turbine.fuel_lb_per_hour) / turbine.fuel_lb_per_mwh)
    power_mw = reach_mw.at_most(request_mw, turbine.max_mw)
    steady_lb = _choose(
        power_mw > turbine.low_load_mw,
        power_mw * turbine.fuel_lb_per_mwh + turbine.fuel_lb_per_hour,
        power_mw * turbine.low_load_lb_per_mwh + turbine.low_load_lb_per_hour,
    )
    starts = _no(state > 0.5)
    starting = starts * (turbine.start_minutes / 60)
    fuel_lb = _no(starting) * steady_lb + starting * turbine.start_lb_per_hour
    cost = (starts / turbine.life_starts + (state > 1.5) / turbine.life_hours) * turbine.maintenance_cost
    runs = (power_mw > 0) * _no(fuel_lb > gas_lb + 1e-6)
    return runs * power_mw * _no(starting), runs * fuel_lb.at_most(gas_lb), runs * cost


def _run_battery(battery: Any, request_mw: Any, soc: Tensor, wind_mw: Tensor) -> tuple[Tensor, ...]:
    most_taken_mw, most_drawn_mw = battery_ratings_mw(battery)
    fills_mw = (-soc + battery.max_soc) * (battery.capacity_mwh / battery.charge_efficiency)
    taken_mw = fills_mw.at_most(-request_mw, most_taken_mw, wind_mw).at_least(0)
    drawn_mw = ((soc - battery.min_soc) * battery.capacity_mwh).at_most(request_mw, most_drawn_mw).at_least(0)
    after = soc + (taken_mw * battery.charge_efficiency - drawn_mw) / (battery.capacity_mwh or 1.0)
    depth_before, depth = (_no(each).at_least(0).apply("Pow", battery.wear_exponent) for each in (soc, after))
    wear = (depth - depth_before).apply("Abs") * (
        battery.cost_per_mwh * battery.capacity_mwh / (2 * battery.life_cycles)
    )
    return drawn_mw * battery.discharge_efficiency - taken_mw, after, wear


def _run_p2g(p2g: Any, request_mw: Tensor, gas_lb: Tensor, available_mw: Tensor) -> tuple[Tensor, ...]:
    lb_per_mwh = p2g.efficiency * p2g.lb_per_mwh
    load_mw = request_mw.at_most(p2g.max_mw, available_mw, (-gas_lb + p2g.store_lb) / lb_per_mwh)
    runs = (load_mw > 0) * _no(-load_mw > -p2g.min_mw)
    made_lb = runs * load_mw * lb_per_mwh
    return runs * load_mw, made_lb, runs * p2g.cost_per_hour + made_lb * (p2g.cost_per_kg * KG_PER_LB)


def _node_weights(values: Tensor, nodes: np.ndarray) -> Tensor:
    """Adds an axis with each node's weight in a linear interpolation."""
    gaps = np.diff(nodes)
    offset = values.at_most(nodes[-1]).at_least(nodes[0]).apply("Unsqueeze", np.array([2])) - nodes
    away = (offset / np.append(gaps, 1.0)).at_least(-offset / np.append(1.0, gaps))
    return _no(away).at_least(0)


def _no(flag: Tensor) -> Tensor:
    return -flag + 1


def _choose(flag: Tensor, then: Tensor, otherwise: Tensor) -> Tensor:
    return flag * then + _no(flag) * otherwise
