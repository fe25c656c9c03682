"""From tables of values to requests: a search forwards through the plant's true states."""

import time
from typing import NamedTuple

import numpy as np

from raydispatch.core.compiled import exact, vectorised
from raydispatch.systems.p2g.actions import BATTERY, P2G, TURBINE
from raydispatch.systems.p2g.dynamic_program import (
    LOW_POWERS,
    SLIVER,
    Grid,
    battery_requests,
    locate_charge,
    locate_gas,
    new_tables,
    sweep,
    turbine_request,
    value_at,
)
from raydispatch.systems.p2g.plant import (
    Plant,
    State,
    added_sale_mw,
    cut_discharge,
    empty,
    headroom_mw,
    run_battery,
    run_p2g,
    run_turbine,
    step,
    usable_mwh,
)

BLOCK_HOURS = 96
SOC, GAS, HOURS_RUN, PROFIT = range(4)


class Candidates(NamedTuple):
    """The best way found to end an hour near each node of the grid, so that the paths kept stay apart."""

    score: np.ndarray
    parent: np.ndarray
    requests: np.ndarray
    reached: np.ndarray
    """The nodes that have a candidate."""


class BestPath(NamedTuple):
    requests: np.ndarray
    store_prices: np.ndarray
    """What one more lb of gas and MWh of charge would be worth to it, after each `BLOCK_HOURS`."""


def search(
    plant: Plant, grid: Grid, width: int, price: np.ndarray, wind_mw: np.ndarray, deadline: float
) -> BestPath | None:
    """Returns the best of `width` paths, or None if the monotonic clock passes `deadline`."""
    blocks = [slice(first, first + BLOCK_HOURS) for first in range(0, len(price), BLOCK_HOURS)]
    tables = new_tables(grid, BLOCK_HOURS)

    def fill(block: slice, last: np.ndarray) -> np.ndarray:
        first = last.copy()
        sweep(plant, grid, price[block], wind_mw[block], 1.0, first, tables)
        return first

    # Every hour's table would take gigabytes, so keep one for each block and work the rest out twice.
    ends = [tables[0].copy()]
    for block in reversed(blocks[1:]):
        if time.monotonic() > deadline:
            return None
        ends.append(fill(block, ends[-1]))

    paths = new_paths(empty(plant))
    parents = np.zeros((len(price), width), np.int16)
    requests = np.zeros((len(price), width, 3))
    ends.reverse()
    paths_at_ends = []
    for block, end in zip(blocks, ends, strict=True):
        if time.monotonic() > deadline:
            return None
        fill(block, end)
        paths = advance(
            plant, grid, price[block], wind_mw[block], tables, paths, parents[block], requests[block]
        )
        paths_at_ends.append(paths)

    best = BestPath(np.empty((len(price), 3)), np.zeros((len(blocks), 2)))
    path = int(paths[:, PROFIT].argmax())
    for hour in reversed(range(len(price))):
        index, into_block = divmod(hour, BLOCK_HOURS)
        if into_block == BLOCK_HOURS - 1:
            best.store_prices[index] = _slopes(plant, grid, ends[index][0], paths_at_ends[index][path])
        best.requests[hour], path = requests[hour, path], parents[hour, path]
    return best


def _slopes(plant: Plant, grid: Grid, values: np.ndarray, path: np.ndarray) -> tuple[float, float]:
    node = locate_gas(grid.gas_lb, path[GAS])[0]
    less, more = max(node - 2, 0), min(node + 3, len(grid.gas_lb) - 1)
    per_lb = (values[:, more] - values[:, less]).mean() / (grid.gas_lb[more] - grid.gas_lb[less])
    usable = usable_mwh(plant)
    return per_lb, (values[-1, node] - values[0, node]) / usable if usable else 0.0


def new_paths(start: State) -> np.ndarray:
    """One path, at the start. A path is a row: its state, and its profit so far."""
    return np.array([[*start, 0.0]])


@vectorised
def advance(
    plant: Plant,
    grid: Grid,
    price: np.ndarray,
    wind_mw: np.ndarray,
    tables: np.ndarray,
    paths: np.ndarray,
    parents: np.ndarray,
    requests: np.ndarray,
) -> np.ndarray:
    """Returns the most promising paths after these hours, and fills in their parents and requests."""
    nodes = grid.stages * grid.charges * len(grid.gas_lb)
    found = Candidates(
        np.full(nodes, -np.inf), np.empty(nodes, np.int64), np.empty((nodes, 3)), np.empty(nodes, np.int64)
    )
    for hour in range(len(price)):
        count = _expand(plant, grid, price[hour], wind_mw[hour], tables[hour : hour + 1], paths, found)
        kept = np.empty((min(count, parents.shape[1]), 4))
        for path in range(len(kept)):
            node = _take_best(found, count - path)
            parent, asked = found.parent[node], found.requests[node]
            state = State(paths[parent, SOC], paths[parent, GAS], paths[parent, HOURS_RUN])
            done = step(plant, state, price[hour], wind_mw[hour], asked[TURBINE], asked[P2G], asked[BATTERY])
            kept[path, SOC], kept[path, GAS], kept[path, HOURS_RUN] = done.state
            kept[path, PROFIT] = paths[parent, PROFIT] + done.profit
            parents[hour, path] = parent
            for device in range(3):
                requests[hour, path, device] = asked[device]
        for index in range(count):
            found.score[found.reached[index]] = -np.inf
        paths = kept
    return paths


@exact
def _take_best(found: Candidates, count: int) -> int:
    """Moves the best of the first `count` nodes reached behind the others."""
    reached, best = found.reached, 0
    for index in range(1, count):
        if found.score[reached[index]] > found.score[reached[best]]:
            best = index
    reached[best], reached[count - 1] = reached[count - 1], reached[best]
    return reached[count - 1]


@vectorised
def _expand(
    plant: Plant,
    grid: Grid,
    price: float,
    wind_mw: float,
    after: np.ndarray,
    paths: np.ndarray,
    found: Candidates,
) -> int:
    """Tries each path with each action, and counts the nodes reached."""
    scores, parents, requests, reached = found
    moves = np.empty(grid.charges + 5)
    p2g = plant.p2g
    least_mw, spilled_mw = max(p2g.min_mw, p2g.max_mw * SLIVER), wind_mw - plant.grid_limit_mw
    # Between its ends, P2G tries the load that takes the spilled wind, or else half way.
    part_mw = spilled_mw if least_mw < spilled_mw < p2g.max_mw else (p2g.min_mw + p2g.max_mw) / 2
    p2g_requests, room_mw = (0.0, least_mw, part_mw, p2g.max_mw), headroom_mw(plant, wind_mw)
    count = 0
    for path in range(len(paths)):
        soc, gas_lb, hours_run = paths[path, SOC], paths[path, GAS], paths[path, HOURS_RUN]
        for move in range(battery_requests(plant, grid, soc, wind_mw, moves)):
            asked_mw, soc_after, asked_wear = run_battery(plant.battery, moves[move], soc, wind_mw)
            asked_charge = locate_charge(plant, grid.charges, soc_after)
            for option in range(len(p2g_requests) + LOW_POWERS + grid.turbine_levels):
                if option < len(p2g_requests):
                    turbine_asked, p2g_asked, stage = 0.0, p2g_requests[option], 0
                    load_mw, added_lb, cost = run_p2g(p2g, p2g_asked, gas_lb, wind_mw + asked_mw)
                    gas_mw = -load_mw
                else:
                    turbine_asked = turbine_request(plant, grid.turbine_levels, option - len(p2g_requests))
                    turbine_asked, p2g_asked = min(turbine_asked, room_mw), 0.0
                    stage = min(int(hours_run) + 1, grid.stages - 1)
                    gas_mw, fuel_lb, cost = run_turbine(plant.turbine, turbine_asked, gas_lb, hours_run)
                    added_lb = -fuel_lb
                if option > 0 and gas_mw == 0:
                    continue
                battery_mw, wear, charge = asked_mw, asked_wear, asked_charge
                if battery_mw > headroom_mw(plant, wind_mw + gas_mw):
                    battery_mw, soc_after, wear = cut_discharge(plant, soc, wind_mw + gas_mw)
                    charge = locate_charge(plant, grid.charges, soc_after)

                gas = locate_gas(grid.gas_lb, gas_lb + added_lb)
                sold_mw = added_sale_mw(plant, wind_mw, battery_mw + gas_mw)
                score = paths[path, PROFIT] + sold_mw * price - wear - cost
                score += value_at(after, 0, stage, charge, gas)
                node = (stage * grid.charges + charge[0] + (charge[1] > 0.5)) * len(grid.gas_lb)
                node += gas[0] + (gas[1] > 0.5)
                if score > scores[node]:
                    if scores[node] == -np.inf:
                        reached[count] = node
                        count += 1
                    scores[node], parents[node] = score, path
                    requests[node, TURBINE], requests[node, P2G] = turbine_asked, p2g_asked
                    requests[node, BATTERY] = moves[move]
    return count
