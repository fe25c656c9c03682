"""The network's targets: what its policy earns from every state, found in one pass backwards.

A table of values has a row for each charge, and a last one for what a running turbine adds. A row is one
vector, with a lane for each level of gas.
"""

import numpy as np

from raydispatch.agents.lanes import (
    Lanes,
    first_lane,
    if_above,
    load,
    load_at,
    next_lane,
    previous_lane,
    store,
    store_at,
)
from raydispatch.agents.network import f32
from raydispatch.core.compiled import inlined, vectorised
from raydispatch.systems.p2g.adp.values import CHARGE, CHARGES, GAS, LEVELS, PRICE, RUNNING, ValueGrid
from raydispatch.systems.p2g.dynamic_program import SLIVER, locate_gas, soc_at
from raydispatch.systems.p2g.plant import (
    Conditions,
    Plant,
    battery_cost,
    battery_ratings_mw,
    battery_request,
    headroom_mw,
    most_turbine_mw,
    run_battery,
    run_p2g,
    run_turbine,
    sale,
    selling_price,
)

MOVES, TO_THE_LIMIT, FIRST_WITH_P2G = 7, 3, 4
MIDDLE = CHARGES // 2
NEVER = 1e30


@inlined
def _battery_aims(plant: Plant, wind_mw: float) -> tuple[float, ...]:
    """Returns the power that each move wants of the battery.

    It rests, charges, or discharges into what a running turbine leaves of the connection. With the turbine
    off it may bring the sale to the grid limit. Beside P2G it rests, or brings the load to P2G's least or
    its most.
    """
    beside_turbine_mw = headroom_mw(plant, wind_mw + plant.turbine.max_mw)
    least_mw, most_mw = plant.p2g.min_mw * (1 + SLIVER) - wind_mw, plant.p2g.max_mw - wind_mw
    return 0.0, -np.inf, beside_turbine_mw, plant.grid_limit_mw - wind_mw, 0.0, least_mw, most_mw


@inlined
def _fill_burns(
    plant: Plant,
    levels: np.ndarray,
    now: Conditions,
    power_mw: np.ndarray,
    cost: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Fills in the power and cost of an hour's burn from each level, for a start and then for running on.

    The weights interpolate the gas left, by how many levels further down each one lies. Returns the most.
    """
    weights.fill(0)
    deepest = 0
    for on in range(2):
        for g in range(LEVELS):
            power_mw[on, g], fuel_lb, upkeep, running = run_turbine(plant, now, np.inf, levels[g], float(on))
            cost[on, g] = upkeep if running > 0 else NEVER
            if fuel_lb > 0:
                low, part = locate_gas(levels, levels[g] - fuel_lb)
                weights[g - low, on, g], weights[g - low - 1, on, g] = 1 - part, part
                deepest = max(deepest, g - low)
    return deepest


@inlined
def _after_burn(values: Lanes, weights: np.ndarray, deepest: int, on: int) -> Lanes:
    total = values * load(weights, on)
    for down in range(1, deepest + 1):
        values = previous_lane(values)
        total = total + values * load(weights, 2 * down + on)
    return total


@inlined
def _after_move(table: np.ndarray, low: int, part: float, filled: Lanes) -> Lanes:
    """Interpolates `part` of the way up from the charge `low`, and `filled` of the way to the next level."""
    values = load(table, low) + (load(table, low + 1) - load(table, low)) * part
    return values + (next_lane(values) - values) * filled


@inlined
def _as_table(units: np.ndarray, estimates: np.ndarray, hour: int, table: np.ndarray) -> None:
    table[0, 0] = table[CHARGES, 0] = total = f32(0)
    for g in range(LEVELS - 1):
        total += estimates[hour, GAS + g] * units[GAS + g]
        table[0, g + 1], table[CHARGES, g + 1] = total, estimates[hour, RUNNING + g] * units[RUNNING + g]
    for b in range(CHARGES - 1):
        rise = load_at(estimates, hour * (PRICE + 1) + CHARGE + b * LEVELS)
        store(table, b + 1, load(table, b) + rise * units[CHARGE])


@inlined
def _as_differences(per_unit: np.ndarray, table: np.ndarray, returns: np.ndarray, hour: int) -> None:
    """The first two parts are a lane short, so each store's last lane is overwritten by the next."""
    first, empty = hour * (PRICE + 1), load(table, 0)
    store_at(returns, first + GAS, (next_lane(empty) - empty) * load_at(per_unit, GAS))
    store_at(returns, first + RUNNING, next_lane(load(table, CHARGES)) * load_at(per_unit, RUNNING))
    for b in range(CHARGES - 1):
        store_at(
            returns, first + CHARGE + b * LEVELS, (load(table, b + 1) - load(table, b)) * per_unit[CHARGE]
        )


@vectorised
def lambda_returns(
    plant: Plant,
    grid: ValueGrid,
    estimates: np.ndarray,
    expected: np.ndarray,
    paid: np.ndarray,
    wind_mw: np.ndarray,
    gamma: float,
    td_lambda: float,
    goes_on: bool,
) -> np.ndarray:
    """Returns each hour's lambda-returns, as differences like `estimates`.

    Every step is made twice: on the believed values at the expected price (`_b`), which picks the action,
    and on the earned ones at the price that was paid (`_e`). If the series `goes_on`, its last estimates
    stand for the rest.
    """
    levels, units = grid
    burn_mw, burn_cost = np.empty((2, LEVELS), f32), np.empty((2, LEVELS), f32)
    burn_weights, deepest, turbine_mw = np.empty((LEVELS, 2, LEVELS), f32), 0, -1.0
    per_unit, per_lb = f32(1) / units, np.zeros(LEVELS, f32)
    # Wear is slow to work out, so it is interpolated between those of the moves from node to node.
    socs, wear = np.empty(CHARGES), np.empty((CHARGES, CHARGES))
    for b in range(CHARGES):
        socs[b] = soc_at(plant, CHARGES, b)
        for to in range(CHARGES):
            wear[b, to] = battery_cost(plant.battery, socs[b], soc_at(plant, CHARGES, to))
    nodes_per_soc = 1 / (socs[1] - socs[0])
    for g in range(LEVELS - 1):
        per_lb[g] = 1 / (levels[g + 1] - levels[g])
    fill_per_lb = load(per_lb, 0)
    zeros = fill_per_lb * 0
    # A full store takes no gas, so it can't soak up a negative price.
    when_full = if_above(fill_per_lb, 0, 0, NEVER)

    shape = (CHARGES + 1, LEVELS)
    believed, earned, before = np.zeros(shape, f32), np.zeros(shape, f32), np.zeros(shape, f32)
    if goes_on:
        _as_table(units, estimates, len(paid) - 1, earned)
    # What a running turbine has added, by charge. It hardly depends on the charge, so the middle one stands
    # for all, unless turbine and battery share a grid limit. There that error would feed on itself.
    running, running_before, by_charge = (
        np.empty(shape, f32),
        np.empty(shape, f32),
        plant.grid_limit_mw < np.inf,
    )
    for b in range(CHARGES):
        store(running, b, load(earned, CHARGES))
    returns = np.empty_like(estimates)
    for hour in range(len(paid) - 1, -1, -1):
        _as_differences(per_unit, earned, returns, hour)
        returns[hour, PRICE] = paid[hour] * per_unit[PRICE]
        _as_table(units, estimates, hour, believed)
        for b in range(CHARGES):
            store(earned, b, load(earned, b) * td_lambda + load(believed, b) * (1 - td_lambda))

        now_b, now = Conditions(expected[hour], wind_mw[hour]), Conditions(paid[hour], wind_mw[hour])
        per_mw_b = selling_price(plant, now_b.price) * plant.step_hours
        per_mw_e = selling_price(plant, now.price) * plant.step_hours
        if turbine_mw != most_turbine_mw(plant, now):
            turbine_mw = most_turbine_mw(plant, now)
            deepest = _fill_burns(plant, levels, now, burn_mw, burn_cost, burn_weights)
        limited = headroom_mw(plant, now.wind_mw + turbine_mw) < battery_ratings_mw(plant.battery)[1]
        aims_mw = _battery_aims(plant, now.wind_mw)
        for b in range(CHARGES):
            best_b = best_e = burning_b = burning_e = running_e = zeros - NEVER
            for move in range(MOVES):
                if move == TO_THE_LIMIT:  # This move and P2G are only for a turbine that is off.
                    burning_b, burning_e = best_b + load(believed, CHARGES), best_e + running_e
                    if not limited:
                        continue
                added_mw, soc = run_battery(plant, now, battery_request(plant, aims_mw[move]), socs[b])
                position = b + (soc - socs[b]) * nodes_per_soc
                low = min(int(position + SLIVER), CHARGES - 2)
                part, filled, barred = position - low, zeros, zeros
                cost = wear[b, low] + part * (wear[b, low + 1] - wear[b, low])
                if move >= FIRST_WITH_P2G:
                    load_mw, made_lb, p2g_cost = run_p2g(plant, now, np.inf, 0.0, added_mw)
                    if load_mw == 0:
                        continue
                    added_mw, cost, filled = added_mw - load_mw, cost + p2g_cost, fill_per_lb * made_lb
                    filled, barred = if_above(filled, 1, 1, filled), when_full
                profit_b = sale(plant, now_b, now.wind_mw, added_mw) - cost
                profit_e = sale(plant, now, now.wind_mw, added_mw) - cost
                worth_b = _after_move(believed, low, part, filled) + profit_b - barred
                worth_e = _after_move(earned, low, part, filled) + profit_e
                if move < TO_THE_LIMIT:
                    running_e = if_above(worth_b, best_b, _after_move(running, low, part, zeros), running_e)
                best_e = if_above(worth_b, best_b, worth_e, best_e)
                best_b = if_above(worth_b, best_b, worth_b, best_b)
            for on in range(1 + (by_charge or b == MIDDLE)):
                power_mw, upkeep = load(burn_mw, on), load(burn_cost, on)
                worth_b = _after_burn(burning_b, burn_weights, deepest, on) + power_mw * per_mw_b - upkeep
                worth_e = _after_burn(burning_e, burn_weights, deepest, on) + power_mw * per_mw_e - upkeep
                value = if_above(worth_b, best_b, worth_e, best_e)
                if on:
                    store(running_before, b, value - load(before, b))
                else:
                    store(before, b, value)

        of_empty_plant = first_lane(load(before, 0))
        for b in range(CHARGES):
            store(earned, b, (load(before, b) - of_empty_plant) * gamma)
            store(running, b, load(running_before, b if by_charge else MIDDLE) * gamma)
        store(earned, CHARGES, load(running, MIDDLE))
    return returns
