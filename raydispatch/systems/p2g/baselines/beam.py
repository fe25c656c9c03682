"""From tables of values to requests: a search forwards through the plant's true states."""

import time
from typing import NamedTuple

import numpy as np

from raydispatch.core.compiled import exact, records, vectorised
from raydispatch.systems.p2g.actions import BATTERY, P2G, TURBINE
from raydispatch.systems.p2g.dynamic_program import (
    LOW_POWERS,
    SLIVER,
    Grid,
    battery_requests,
    locate,
    locate_gas,
    new_tables,
    sweep,
    turbine_request,
    value_at,
)
from raydispatch.systems.p2g.plant import (
    Conditions,
    Plant,
    State,
    empty,
    most_turbine_mw,
    state_of,
    step,
    usable_mwh,
)

BLOCK_HOURS = 96
PATH = records(**dict.fromkeys(State._fields, float), profit=float, parent=np.int64, requests=(float, 3))
"""Where a path has come to, its profit so far, and its last step."""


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

    paths = one_path(empty(plant))
    parents = np.zeros((len(price), width), np.int16)
    requests = np.zeros((len(price), width, 3))
    ends.reverse()
    gas_at_ends = []
    for block, end in zip(blocks, ends, strict=True):
        if time.monotonic() > deadline:
            return None
        fill(block, end)
        paths = advance(
            plant, grid, price[block], wind_mw[block], tables, paths, parents[block], requests[block]
        )
        gas_at_ends.append(paths["gas_lb"])

    best = BestPath(np.empty((len(price), 3)), np.zeros((len(blocks), 2)))
    path = int(paths["profit"].argmax())
    for hour in reversed(range(len(price))):
        index, into_block = divmod(hour, BLOCK_HOURS)
        if into_block == BLOCK_HOURS - 1:
            best.store_prices[index] = _slopes(plant, grid, ends[index][0], gas_at_ends[index][path])
        best.requests[hour], path = requests[hour, path], parents[hour, path]
    return best


def _slopes(plant: Plant, grid: Grid, values: np.ndarray, gas_lb: float) -> tuple[float, float]:
    node = locate_gas(grid.gas_lb, gas_lb)[0]
    less, more = max(node - 2, 0), min(node + 3, len(grid.gas_lb) - 1)
    per_lb = (values[:, more] - values[:, less]).mean() / (grid.gas_lb[more] - grid.gas_lb[less])
    usable = usable_mwh(plant)
    return per_lb, (values[-1, node] - values[0, node]) / usable if usable else 0.0


@exact
def one_path(start: State) -> np.ndarray:
    paths = np.zeros(1, PATH)
    paths[0].battery_soc, paths[0].gas_lb, paths[0].turbine_hours = start
    return paths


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
    # Only the best way to end an hour near each node of the grid counts, so that the paths kept stay apart.
    found, scores, reached = np.empty(nodes, PATH), np.full(nodes, -np.inf), np.empty(nodes, np.int64)
    for hour in range(len(price)):
        now = Conditions(price[hour], wind_mw[hour])
        count = _expand(plant, grid, now, tables[hour : hour + 1], paths, (found, scores, reached))
        paths = np.empty(min(count, parents.shape[1]), PATH)
        for path in range(len(paths)):
            paths[path] = found[_take_best(scores, reached, count - path)]
            parents[hour, path] = paths[path].parent
            for device in range(3):
                requests[hour, path, device] = paths[path].requests[device]
        for node in reached[:count]:
            scores[node] = -np.inf
    return paths


@exact
def _take_best(scores: np.ndarray, reached: np.ndarray, count: int) -> int:
    """Moves the best of the first `count` nodes reached behind the others."""
    best = 0
    for index in range(1, count):
        if scores[reached[index]] > scores[reached[best]]:
            best = index
    reached[best], reached[count - 1] = reached[count - 1], reached[best]
    return reached[count - 1]


@exact
def _gas_requests(plant: Plant, grid: Grid, now: Conditions) -> np.ndarray:
    """Returns the pairs of requests to try of the turbine and P2G. The first leaves both off."""
    p2g = plant.p2g
    least_mw, spilled_mw = max(p2g.min_mw, p2g.max_mw * SLIVER), now.wind_mw - plant.grid_limit_mw
    # Between its ends, P2G tries the load that takes the spilled wind, or else half way.
    part_mw = spilled_mw if least_mw < spilled_mw < p2g.max_mw else (p2g.min_mw + p2g.max_mw) / 2
    pairs = np.zeros((4 + LOW_POWERS + grid.turbine_levels, 2))
    pairs[1, P2G], pairs[2, P2G], pairs[3, P2G] = least_mw, part_mw, p2g.max_mw
    for option in range(len(pairs) - 4):
        request_mw = turbine_request(plant, grid.turbine_levels, option)
        pairs[4 + option, TURBINE] = min(request_mw, most_turbine_mw(plant, now))
    return pairs if p2g.max_mw > 0 or plant.turbine.max_mw > 0 else pairs[:1]


@vectorised
def _expand(
    plant: Plant, grid: Grid, now: Conditions, after: np.ndarray, paths: np.ndarray, nodes: tuple
) -> int:
    """Tries each path with each action, and counts the nodes reached."""
    found, scores, reached = nodes
    moves, pairs, count = np.empty(grid.charges + 5), _gas_requests(plant, grid, now), 0
    for path in range(len(paths)):
        state, profit = state_of(paths[path]), paths[path].profit
        for move in range(battery_requests(plant, grid, now, state.battery_soc, moves)):
            battery_mw = moves[move]
            for pair in range(len(pairs)):
                turbine_mw, p2g_mw = pairs[pair, TURBINE], pairs[pair, P2G]
                done = step(plant, state, now.price, now.wind_mw, turbine_mw, p2g_mw, battery_mw)
                if pair > 0 and done.p2g_mw == 0 and done.state.turbine_hours == 0:
                    continue
                stage, charge, gas = place = locate(plant, grid.gas_lb, after, done.state)
                score = profit + done.profit + value_at(after, 0, place)
                node = (stage * grid.charges + charge[0] + (charge[1] > 0.5)) * len(grid.gas_lb)
                node += gas[0] + (gas[1] > 0.5)
                if score > scores[node]:
                    if scores[node] == -np.inf:
                        reached[count] = node
                        count += 1
                    scores[node], new = score, found[node]
                    new.battery_soc, new.gas_lb, new.turbine_hours = done.state
                    new.profit, new.parent, asked = profit + done.profit, path, new.requests
                    asked[TURBINE], asked[P2G], asked[BATTERY] = turbine_mw, p2g_mw, battery_mw
    return count
