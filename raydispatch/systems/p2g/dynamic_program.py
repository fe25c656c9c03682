"""Dynamic programming backwards through the hours: what each state is worth, given the hours that follow.

One sweep serves reward shaping, the expert of imitation, `optimum`, `mpc` and `sdp`, each on a `Grid` of its
own. A table of values has the axes turbine stage (steps run), battery charge and gas. Values are relative
to an empty plant, so wind revenue, which no action changes, is left out.

Under a grid limit, the battery beside a running turbine counts on only what full power leaves of the
connection. That keeps the two choices apart, and errs a little low. Whoever acts on the values tries both
together.
"""

from typing import NamedTuple

import numpy as np

from raydispatch.core.compiled import exact, records, uncounted
from raydispatch.systems.p2g.plant import (
    Conditions,
    Plant,
    State,
    battery_cost,
    battery_ratings_mw,
    battery_request,
    headroom_mw,
    most_turbine_mw,
    request_for_charge,
    run_battery,
    run_p2g,
    run_turbine,
    sale,
    selling_price,
)

# A share of a power that is worth nothing, yet outweighs rounding at a limit such as P2G's least load.
SLIVER = 1e-9
LOW_POWERS = 3
Place = tuple[int, tuple[int, float], tuple[int, float]]
"""Where a state lies in a table: its stage, and what `locate_charge` and `locate_gas` give."""


class Grid(NamedTuple):
    """The states that are valued, and the actions that are tried in each."""

    stages: int
    """The number of turbine stages, from off. The last one stands for all longer runs."""
    charges: int
    """The number of battery charges, at least 2, spread evenly over its range."""
    gas_lb: np.ndarray
    """The levels of gas, at least 2, rising from 0."""
    turbine_levels: int = 1
    """The number of turbine powers to try above low load."""
    part_load: bool = False
    """Whether to try the turbine's low load, and the battery between idle and full power."""


def turbine_stages(plant: Plant) -> int:
    """A running hour costs as much as a start over the free hours, so it matters only when those are few."""
    free_hours = plant.turbine.life_hours / plant.turbine.life_starts
    return int(free_hours / plant.step_hours) + 2 if free_hours < 4 else 2


def square_levels(top_lb: float, count: int) -> np.ndarray:
    """Spreads gas levels as squares, since a pound matters most in a nearly empty store."""
    return top_lb * np.linspace(0, 1, count) ** 2


def new_tables(grid: Grid, count: int) -> np.ndarray:
    return np.zeros((count, grid.stages, grid.charges, len(grid.gas_lb)))


@exact
def soc_at(plant: Plant, charges: int, node: int) -> float:
    return plant.battery.min_soc + (plant.battery.max_soc - plant.battery.min_soc) * node / (charges - 1)


@exact
def locate_charge(plant: Plant, charges: int, soc: float) -> tuple[int, float]:
    """Returns the node at or below a charge, and how far the charge lies towards the next."""
    position = (soc - plant.battery.min_soc) / (plant.battery.max_soc - plant.battery.min_soc) * (charges - 1)
    below = min(int(position), charges - 2)
    return below, position - below


@uncounted
def locate_gas(levels: np.ndarray, gas_lb: float) -> tuple[int, float]:
    """Returns the level at or below an amount, and how far the amount lies towards the next."""
    below, above = 0, len(levels) - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if levels[middle] <= gas_lb else (below, middle)
    return below, min((gas_lb - levels[below]) / (levels[above] - levels[below]), 1.0)


@uncounted
def locate(plant: Plant, levels: np.ndarray, tables: np.ndarray, state: State) -> Place:
    stage = min(int(state.turbine_hours / plant.step_hours + SLIVER), tables.shape[1] - 1)
    return stage, locate_charge(plant, tables.shape[2], state.battery_soc), locate_gas(levels, state.gas_lb)


@uncounted
def gas_value(levels: np.ndarray, values: np.ndarray, gas_lb: float) -> float:
    """Interpolates between the `values` of the levels."""
    below, part = locate_gas(levels, gas_lb)
    return (1 - part) * values[below] + part * values[below + 1]


@uncounted
def value_at(tables: np.ndarray, hour: int, place: Place) -> float:
    """Interpolates between the nodes."""
    stage, (b, charged), (g, filled) = place
    lower = (1 - filled) * tables[hour, stage, b, g] + filled * tables[hour, stage, b, g + 1]
    upper = (1 - filled) * tables[hour, stage, b + 1, g] + filled * tables[hour, stage, b + 1, g + 1]
    return (1 - charged) * lower + charged * upper


@exact
def turbine_request(plant: Plant, turbine_levels: int, option: int) -> float:
    """The options are the fuel lines' ends, which can save a start, then even steps to full power."""
    turbine = plant.turbine
    if option < LOW_POWERS:
        return (option > 0) * turbine.low_load_mw + (option != 1) * turbine.max_mw * SLIVER
    return turbine.max_mw * (option - LOW_POWERS + 1) / turbine_levels


@exact
def battery_requests(plant: Plant, grid: Grid, now: Conditions, soc: float, out: np.ndarray) -> int:
    """Fills `out`, of `grid.charges` + 5, with the requests worth trying, and counts them."""
    most_taken_mw, most_drawn_mw = battery_ratings_mw(plant.battery)
    out[0], out[1], out[2] = 0.0, -most_taken_mw, most_drawn_mw
    (least_mw, highest), (most_mw, lowest) = (
        run_battery(plant, now, out[1], soc),
        run_battery(plant, now, out[2], soc),
    )
    if least_mw == most_mw:
        return 1
    # These just fill the connection, with the turbine off and on. The first may take up spilled wind.
    count, p2g, wind_mw = 3, plant.p2g, now.wind_mw
    for terminal_mw in (plant.grid_limit_mw - wind_mw, headroom_mw(plant, wind_mw + plant.turbine.max_mw)):
        out[count] = battery_request(plant, terminal_mw)
        count += least_mw < terminal_mw < most_mw and terminal_mw != 0
    if not grid.part_load:
        return count
    for node in range(1, grid.charges - 1):
        after = soc_at(plant, grid.charges, node)
        out[count] = request_for_charge(plant, soc, after)
        count += lowest < after < highest and after != soc
    if p2g.max_mw > 0:
        for load_mw in (p2g.min_mw * (1 + SLIVER), p2g.max_mw * (1 + SLIVER)):
            out[count] = battery_request(plant, load_mw - wind_mw)
            count += least_mw < load_mw - wind_mw < most_mw
    return count


@exact
def sweep(
    plant: Plant,
    grid: Grid,
    price: np.ndarray,
    wind_mw: np.ndarray,
    gamma: float,
    future: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Takes the table `future`, in place, from after the last hour back to before the first.

    The values at the end of each hour are left in `tables`, for as many of the first hours as it has rows.
    """
    levels, count = grid.gas_lb, len(grid.gas_lb)
    options = grid.turbine_levels + LOW_POWERS * grid.part_load
    burns, turbine_mw = np.empty((grid.stages, options, count), _BURN), -1.0
    per_lb = 1 / (levels[1:] - levels[:-1])
    requests, idle, burnt = np.empty(grid.charges + 5), np.empty(count), np.empty(count)
    # By the turbine's stage after the hour, and the charge before it: the best use of battery and P2G.
    best = np.empty_like(future)

    for hour in range(len(price) - 1, -1, -1):
        if hour < len(tables):
            kept, latest = tables[hour].reshape(-1), future.reshape(-1)
            for i in range(len(kept)):
                kept[i] = latest[i]
        now = Conditions(price[hour], wind_mw[hour])
        per_mw = selling_price(plant, now.price) * plant.step_hours
        if turbine_mw != most_turbine_mw(plant, now):
            turbine_mw = most_turbine_mw(plant, now)
            _fill_burns(plant, grid, now, burns)
        best.fill(-np.inf)
        for b in range(grid.charges):
            soc = soc_at(plant, grid.charges, b)
            for move in range(battery_requests(plant, grid, now, soc, requests)):
                battery_mw, after = run_battery(plant, now, requests[move], soc)
                wear = battery_cost(plant.battery, soc, after)
                low, part = locate_charge(plant, grid.charges, after)
                # Stage 0 comes last, since P2G runs only with the turbine off, and reads `idle`.
                for on in range(grid.stages - 1, -1, -1):
                    earned = sale(plant, now, now.wind_mw + (on > 0) * turbine_mw, battery_mw) - wear
                    for g in range(count):
                        idle[g] = earned + (1 - part) * future[on, low, g] + part * future[on, low + 1, g]
                        best[on, b, g] = max(best[on, b, g], idle[g])
                _try_p2g(plant, levels, per_lb, now, battery_mw, idle, best[0, b])

        empty_plant = best[0, 0, 0]
        for stage in range(grid.stages):
            on = min(stage + 1, grid.stages - 1)
            for b in range(grid.charges):
                burnt.fill(-np.inf)
                for option in range(burns.shape[1]):
                    for g in range(count):
                        burn = burns[stage, option, g]
                        value = (1 - burn.part) * best[on, b, burn.low] + burn.part * best[
                            on, b, burn.low + 1
                        ]
                        burnt[g] = max(burnt[g], value + (burn.mw * per_mw - burn.cost))
                for g in range(count):
                    future[stage, b, g] = gamma * (max(best[0, b, g], burnt[g]) - empty_plant)


_BURN = records(mw=float, cost=float, part=float, low=np.uint32)


@exact
def _fill_burns(plant: Plant, grid: Grid, now: Conditions, burns: np.ndarray) -> None:
    """By stage, option and gas: the turbine's power and cost, and where the gas that is left lies."""
    first = 0 if grid.part_load else LOW_POWERS
    for stage in range(grid.stages):
        hours_run = stage * plant.step_hours
        for option in range(burns.shape[1]):
            request_mw = turbine_request(plant, grid.turbine_levels, first + option)
            for g, gas_lb in enumerate(grid.gas_lb):
                burn = burns[stage, option, g]
                burn.mw, fuel_lb, cost, running = run_turbine(plant, now, request_mw, gas_lb, hours_run)
                burn.cost = cost if running > 0 else np.inf
                burn.low, burn.part = locate_gas(grid.gas_lb, gas_lb - fuel_lb)


@exact
def _try_p2g(
    plant: Plant,
    levels: np.ndarray,
    per_lb: np.ndarray,
    now: Conditions,
    battery_mw: float,
    idle: np.ndarray,
    best: np.ndarray,
) -> None:
    """Raises `best` at the gas levels where it pays to run P2G on all the power that is available."""
    load_mw, made_lb, cost = run_p2g(plant, now, np.inf, 0.0, battery_mw)
    if load_mw == 0:
        return
    offered_mw = now.wind_mw + battery_mw
    # Near empty, an hour may pass several levels. Above that, the slope to the next level is enough.
    first, low, last = 0, 0, len(levels) - 1
    while first < last and levels[first + 1] - levels[first] < made_lb * (1 - SLIVER):
        mw, added_lb, paid = run_p2g(plant, now, np.inf, levels[first], battery_mw)
        gas_lb = min(levels[first] + added_lb, levels[last])
        while low < last - 1 and levels[low + 1] < gas_lb:
            low += 1
        if mw > 0:
            value = idle[low] + (gas_lb - levels[low]) * per_lb[low] * (idle[low + 1] - idle[low])
            best[first] = max(best[first], value + sale(plant, now, offered_mw, -mw) - paid)
        first += 1
    per_lb, idle, best = per_lb[first:], idle[first:], best[first:]
    unsold = -sale(plant, now, offered_mw, -load_mw)
    for g in range(last - first):
        gained = made_lb * per_lb[g] * (idle[g + 1] - idle[g]) - unsold - cost
        best[g] = max(best[g], idle[g] + gained)
