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
PATH = records(**dict.fromkeys(State._fields, float), profit=float)
"""Where a path has come to, and its profit so far."""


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

    paths = np.array([(*empty(plant), 0.0)], PATH)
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
        now = Conditions(price[hour], wind_mw[hour])
        count = _expand(plant, grid, now, tables[hour : hour + 1], paths, found)
        kept = np.empty(min(count, parents.shape[1]), PATH)
        for path, new in enumerate(kept):
            node = _take_best(found, count - path)
            parent, asked = found.parent[node], found.requests[node]
            done = step(
                plant,
                state_of(paths[parent]),
                now.price,
                now.wind_mw,
                asked[TURBINE],
                asked[P2G],
                asked[BATTERY],
            )
            new.battery_soc, new.gas_lb, new.turbine_hours = done.state
            new.profit = paths[parent].profit + done.profit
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
    plant: Plant, grid: Grid, now: Conditions, after: np.ndarray, paths: np.ndarray, found: Candidates
) -> int:
    """Tries each path with each action, and counts the nodes reached."""
    scores, parents, requests, reached = found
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
                    scores[node], parents[node] = score, path
                    requests[node, TURBINE], requests[node, P2G] = turbine_mw, p2g_mw
                    requests[node, BATTERY] = battery_mw
    return count
