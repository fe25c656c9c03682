"""The plant as a linear program. It admits all that the simulator can do, at no more than the true cost.

The turbine and P2G have modes, in each of which they are linear. An hour puts weights on the two ends of
each mode's range; weights that add up to 0 or 1 for every mode make a real schedule.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from raydispatch.core.compiled import exact
from raydispatch.systems.linear_program import LinearProgram, Terms
from raydispatch.systems.p2g.actions import BATTERY, P2G, TURBINE
from raydispatch.systems.p2g.dynamic_program import SLIVER
from raydispatch.systems.p2g.plant import (
    KG_PER_LB,
    Conditions,
    Plant,
    State,
    battery_cost,
    battery_request,
    build_plant,
    empty,
    run_battery,
    selling_price,
    usable_mwh,
)
from raydispatch.systems.p2g.settings import Settings

IDLING_SHARE = 0.1
"""A low load below this share of the turbine's power serves only to dodge a start."""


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


def allowed_plant(settings: Settings) -> Plant:
    """The plant to plan with. To keep the turbine from idling, no store can pay for its low load."""
    plant = build_plant(settings.plant)
    if settings.baseline.idle_turbine or plant.turbine.low_load_mw >= IDLING_SHARE * plant.turbine.max_mw:
        return plant
    return plant._replace(turbine=plant.turbine._replace(low_load_lb_per_hour=np.inf))


@exact
def battery_reach(plant: Plant, price: np.ndarray, wind_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the most that the simulator lets the battery take and give up in each hour, at any charge."""
    taken_mw, drawn_mw = np.empty(len(price)), np.empty(len(price))
    for hour in range(len(price)):
        now = Conditions(price[hour], wind_mw[hour])
        taken_mw[hour] = -run_battery(plant, now, -np.inf, plant.battery.min_soc)[0]
        drawn_mw[hour] = battery_request(plant, run_battery(plant, now, np.inf, plant.battery.max_soc)[0])
    return taken_mw, drawn_mw


def modes_of(plant: Plant, available_mw: np.ndarray, margin: float = 0.0) -> list[Mode]:
    """`margin` keeps each range's least power that share clear of where the simulator switches modes."""
    if plant.p2g.max_mw == 0:
        return []
    return [*_turbine_modes(plant, margin), _p2g_mode(plant, available_mw, margin)]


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


def _p2g_mode(plant: Plant, available_mw: np.ndarray, margin: float) -> Mode:
    p2g = plant.p2g
    lb_per_mwh = p2g.efficiency * p2g.lb_per_mwh

    def making(load_mw: Any) -> End:
        made_lb = load_mw * lb_per_mwh
        return End(load_mw, -load_mw, made_lb, p2g.cost_per_hour + p2g.cost_per_kg * KG_PER_LB * made_lb)

    least_mw = min(p2g.min_mw + p2g.max_mw * margin, p2g.max_mw)
    most_mw = np.minimum(available_mw, min(p2g.max_mw, p2g.store_lb / lb_per_mwh))
    return Mode(P2G, False, making(least_mw), making(np.maximum(most_mw, least_mw)))


def least_wear(plant: Plant, layers: int) -> list[float]:
    """For equal slices of the battery's range, the least that moving a MWh in or out of each can cost."""
    battery = plant.battery
    if battery.capacity_mwh == 0:
        return [0.0] * layers
    depths = 1 - np.linspace(battery.min_soc, battery.max_soc, layers + 1)
    whole_range_per_mwh = battery_cost(battery, 0.0, 1.0) / battery.capacity_mwh
    with np.errstate(divide="ignore"):
        slopes = battery.wear_exponent * depths ** (battery.wear_exponent - 1)
    return [whole_range_per_mwh * min(ends) for ends in pairwise(slopes)]


# Counting a run's hours takes a term for each. Past this many, running hours are left free of cost.
MAX_COUNTED_HOURS = 48


class PlantProgram:
    """The profit of some hours, less wind revenue. Stores are free at both ends until fixed."""

    def __init__(
        self, plant: Plant, price: np.ndarray, wind_mw: np.ndarray, layers: int, margin: float = 0.0
    ) -> None:
        self.plant, self.price, self.wind_mw = plant, selling_price(plant, price), wind_mw
        self.hours = len(price)
        self.program = LinearProgram()
        self.most_taken_mw, self.most_drawn_mw = battery_reach(plant, price, wind_mw)
        self.available_mw = wind_mw + self.most_drawn_mw * plant.battery.discharge_efficiency
        self.modes = modes_of(plant, self.available_mw, margin)
        self.weights = [
            [
                self.program.columns(self.hours, 1.0, end.sold_mw * self.price - end.cost)
                for end in (mode.least, mode.most)
            ]
            for mode in self.modes
        ]
        self.gas = self.program.columns(self.hours + 1, plant.p2g.store_lb if self.modes else 0.0)
        self._add_battery(layers)
        if self.modes:
            self._add_gas()
        if np.isfinite(plant.grid_limit_mw):
            self._add_grid_limit()

    def _ends(self, device: int | None = None, starting: bool | None = None) -> list[tuple[End, np.ndarray]]:
        return [
            pair
            for mode, weights in zip(self.modes, self.weights, strict=True)
            if device in (None, mode.device) and starting in (None, mode.starting)
            for pair in zip((mode.least, mode.most), weights, strict=True)
        ]

    def _add_battery(self, layers: int) -> None:
        """Each slice of the range is a store with its own wear. The true order of filling is one of many."""
        program, battery, hours = self.program, self.plant.battery, self.hours
        self.taken, self.drawn, self.stored = [], [], []
        for wear in least_wear(self.plant, layers):
            taken = program.columns(hours, self.most_taken_mw, -self.price - wear * battery.charge_efficiency)
            drawn = program.columns(
                hours, self.most_drawn_mw, self.price * battery.discharge_efficiency - wear
            )
            stored = program.columns(hours + 1, usable_mwh(self.plant) / layers)
            program.require(
                [(1, stored[1:]), (-1, stored[:-1]), (-battery.charge_efficiency, taken), (1, drawn)], 0, 0
            )
            self.taken.append(taken)
            self.drawn.append(drawn)
            self.stored.append(stored)
        # No slice is fuller than the one below.
        for lower, upper in pairwise(self.stored):
            program.require([(1, upper), (-1, lower)], high=0)
        # Charging and discharging share the hour.
        exchange = self.most_drawn_mw / np.maximum(self.most_taken_mw, 1e-3 * self.most_drawn_mw).clip(SLIVER)
        program.require([*_each(exchange, self.taken), *_each(1, self.drawn)], high=self.most_drawn_mw)

    def _add_gas(self) -> None:
        program, gas = self.program, self.gas
        program.require(
            [(1, gas[1:]), (-1, gas[:-1]), *((-end.added_lb, at) for end, at in self._ends())], 0, 0
        )
        program.require([(1, at) for _, at in self._ends()], high=1)

        delivered = _each(-self.plant.battery.discharge_efficiency, self.drawn)
        load = [(end.request_mw, at) for end, at in self._ends(P2G)]
        program.require([*load, *_each(1, self.taken), *delivered], high=self.wind_mw)
        # Part of an hour of P2G has only that part of the wind.
        program.require([*((mw - self.wind_mw, at) for mw, at in load), *delivered], high=0)
        if self._ends(TURBINE):
            self._add_turbine()

    def _add_turbine(self) -> None:
        program, turbine = self.program, self.plant.turbine
        running = [at for _, at in self._ends(TURBINE)]
        starts = [at for _, at in self._ends(TURBINE, starting=True)]
        going_on = [at for _, at in self._ends(TURBINE, starting=False)]
        program.require(
            [(-1, self.gas[:-1]), *((end.needs_lb, at) for end, at in self._ends(TURBINE))], high=0
        )

        # The hours before the first are unknown, so rows that would look at them are left out.
        program.require([*((1, at[1:]) for at in going_on), *((-1, at[:-1]) for at in running)], high=0)
        program.require([*((1, at[1:]) for at in starts), *((1, at[:-1]) for at in running)], high=1)
        free = int(min(turbine.life_hours / turbine.life_starts, self.hours))
        if free <= MAX_COUNTED_HOURS and free < self.hours:
            long_run = program.columns(self.hours - free, 1.0, -turbine.maintenance_cost / turbine.life_hours)
            recent = [(-1, at[free - ago : self.hours - ago]) for at in starts for ago in range(1, free + 1)]
            program.require([(-1, long_run), *((1, at[free:]) for at in going_on), *recent], high=0)

    def _add_grid_limit(self) -> None:
        program, plant = self.program, self.plant
        room_mw = plant.grid_limit_mw - self.wind_mw
        surplus_mw = (-room_mw).clip(0)
        spilled = program.columns(self.hours, surplus_mw, -self.price)
        added = [(end.sold_mw, at) for end, at in self._ends()]
        added += [*_each(plant.battery.discharge_efficiency, self.drawn), *_each(-1, self.taken)]
        program.require([(-1, spilled), *added], high=room_mw)
        # Loads take the surplus first, even where the price is negative. This is the hull of that rule.
        most_load_mw = np.minimum(self.wind_mw, self.most_taken_mw + plant.p2g.max_mw)
        share = surplus_mw / np.maximum(most_load_mw, surplus_mw).clip(SLIVER)
        program.require([(1, spilled), *((-share * mw, at) for mw, at in added)], high=surplus_mw)
        if burns := self._ends(TURBINE):
            program.require([(end.request_mw - room_mw.clip(0), at) for end, at in burns], high=0)

    def start_empty(self) -> None:
        self.hold_stores(0, empty(self.plant))
        for _, going_on in self._ends(TURBINE, starting=False):
            self.program.fix(going_on[0], 0.0)

    def hold_stores(self, at: int, state: State) -> None:
        """At the start (0) or the end (-1)."""
        self.program.fix(self.gas[at], state.gas_lb)
        stored_mwh = (state.battery_soc - self.plant.battery.min_soc) * self.plant.battery.capacity_mwh
        layer_mwh = usable_mwh(self.plant) / len(self.stored)
        for layer, stored in enumerate(self.stored):
            self.program.fix(stored[at], np.clip(stored_mwh - layer * layer_mwh, 0, layer_mwh))

    def price_stores(self, at: int, per_lb: float, per_mwh: float) -> None:
        self.program.gain[self.gas[at]] = per_lb
        self.program.gain[[stored[at] for stored in self.stored]] = per_mwh

    def hold_modes(self, played: np.ndarray, first: State) -> None:
        """Holds a played schedule's modes, and the battery's direction where wasting energy pays."""
        unclaimed, charging = played["turbine_hours"] > 0, played["battery_mw"] < 0
        was_off = np.append(first.turbine_hours == 0, ~unclaimed[:-1])
        for mode, (least, most) in zip(self.modes, self.weights, strict=True):
            hours = played["p2g_mw"] > 0
            if mode.device == TURBINE:  # Its modes come in order of power.
                hours = (
                    unclaimed
                    & (was_off == mode.starting)
                    & (played["turbine_mw"] <= mode.most.sold_mw * (1 + 1e-14))
                )
                unclaimed &= ~hours
            self.program.fix(np.concatenate([least[~hours], most[~hours]]), 0.0)
            self.program.require([(1, least[hours]), (1, most[hours])], 1, 1)
        for taken, drawn in zip(self.taken, self.drawn, strict=True):
            self.program.fix(np.where(charging, drawn, taken)[self.price <= 0], 0.0)

    def make_modes_whole(self) -> None:
        program = self.program
        for weights in self.weights:
            program.require([(-1, program.columns(self.hours, 1.0, whole=True)), *_each(1, weights)], 0, 0)
        wasteful = np.flatnonzero(self.price < 0)
        charging = program.columns(len(wasteful), 1.0, whole=True)
        taken, drawn = ([(1, at[wasteful]) for at in flows] for flows in (self.taken, self.drawn))
        program.require([*taken, (-self.most_taken_mw[wasteful], charging)], high=0)
        program.require([*drawn, (self.most_drawn_mw[wasteful], charging)], high=self.most_drawn_mw[wasteful])

    def requests(self, values: np.ndarray) -> np.ndarray:
        """A solution with whole modes as requests, which rounding can't push into another mode."""
        battery, p2g = self.plant.battery, self.plant.p2g
        requests = np.zeros((self.hours, 3))
        drawn_mwh = (
            values[self.drawn].sum(axis=0) - values[self.taken].sum(axis=0) * battery.charge_efficiency
        )
        drawn_mwh[np.abs(drawn_mwh) < SLIVER * self.most_drawn_mw / 10] = 0
        requests[:, BATTERY] = np.where(drawn_mwh > 0, drawn_mwh, drawn_mwh / battery.charge_efficiency)
        for mode, (least, most) in zip(
            modes_of(self.plant, self.available_mw, SLIVER / 2), self.weights, strict=True
        ):
            low_mw, high_mw = mode.least.request_mw, mode.most.request_mw
            power_mw = np.clip(values[least] * low_mw + values[most] * high_mw, low_mw, high_mw)
            requests[:, mode.device] += np.where(values[least] + values[most] > 0.5, power_mw, 0.0)
        for hour in np.flatnonzero(requests[:, P2G]):
            short_mw = p2g.min_mw * (1 + SLIVER / 2) - self.wind_mw[hour]
            requests[hour, BATTERY] = max(requests[hour, BATTERY], battery_request(self.plant, short_mw))
        return requests


def _each(coefficient: Any, blocks: list[np.ndarray]) -> Terms:
    return [(coefficient, columns) for columns in blocks]
