"""The plant in one series' weather, with its curves turned into tables, and the accounts of a schedule."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from raydispatch.series.model import Series
from raydispatch.systems.contract import Evaluation, Period
from raydispatch.systems.microgrid.columns import MEASURED
from raydispatch.systems.microgrid.curves import Curves
from raydispatch.systems.microgrid.plant import (
    BLEND_POINTS,
    ELECTROLYSER_POINTS,
    HOUR,
    TURBINE_POINTS,
    Plant,
    replay,
)

QUANTITIES = ("wind_kw", "power_demand_kw", "heat_demand_kw", "buy_price", "sell_price", "gas_price")
REQUESTS = ("turbine_request_kw", "hydrogen_share_request", "electrolyser_request_kw")
_SUMMED = (
    *("net_cost", "gross_cost", "revenue", "gas_cost", "maintenance_cost", "import_cost", "start_cost"),
    *("natural_gas_kg", "hydrogen_kg", "hydrogen_made_kg", "turbine_starts"),
)


def quantities(curves: Curves, series: Series) -> np.ndarray:
    """Returns a row for each hour, with a column for each of `QUANTITIES`."""
    return np.column_stack(
        [curves.wind_kw(curves.weather(series)), *(series[name] for name in QUANTITIES[1:])]
    )


class State(NamedTuple):
    """What one period hands to the next."""

    tank_kg: float
    rule_tank_kg: float
    """The tank under the rule, against which savings are measured."""
    turbine_off: bool = False
    planned: np.ndarray = np.empty((0, 3))
    """The rest of a schedule that reaches beyond the period."""


@dataclass(frozen=True)
class Site:
    plant: Plant
    hours: np.ndarray
    start: State
    curves: Curves
    series: Series
    period: Period
    """Outside `data.walk_forward`, all of the series."""

    @classmethod
    def of(cls, curves: Curves, series: Series, period: Period | None = None) -> Self:
        equipment = curves.equipment
        turbine, electrolyser = equipment.turbine, equipment.electrolyser
        hours = np.empty(len(series), HOUR)
        for name, values in zip(QUANTITIES, quantities(curves, series).T, strict=True):
            hours[name] = values
        temperatures_c, which = np.unique(series["temperature_c"], return_inverse=True)
        fuel_kw, heat_kw = curves.fuel_and_heat_kw(
            np.linspace(turbine.minimum_kw, turbine.rated_kw, TURBINE_POINTS)[:, None],
            np.linspace(0, 1, BLEND_POINTS),
            temperatures_c[:, None, None],
        )
        hours["fuel_kw"], hours["heat_kw"] = fuel_kw[which], heat_kw[which]

        made_kg_h = curves.hydrogen_kg_h(np.linspace(0, electrolyser.rated_kw, ELECTROLYSER_POINTS))
        present, rate = float(electrolyser.present), float(equipment.exchange_rate or 1)
        period, initial_kg = (
            period or Period(series, slice(0, len(series))),
            present * equipment.tank.initial_kg,
        )
        start = period.start or State(initial_kg, initial_kg)
        plant = Plant(
            turbine_minimum_kw=float(turbine.minimum_kw),
            turbine_rated_kw=float(turbine.rated_kw),
            keep_warm_fuel_kw=float(turbine.keep_warm_fuel_kw),
            keep_warm_draw_kw=float(turbine.keep_warm_draw_kw),
            maintenance_per_mwh=rate * turbine.maintenance_per_mwh,
            boiler_efficiency=float(equipment.boiler.efficiency),
            electrolyser_rated_kw=present * electrolyser.rated_kw,
            tank_capacity_kg=present * equipment.tank.capacity_kg,
            hydrogen_kg_h=tuple(made_kg_h.tolist()),
            may_shut_down=turbine.start_cost is not None,
            start_cost=rate * (turbine.start_cost or 0),
            begins_off=start.turbine_off,
        )
        return cls(plant, hours, start, curves, series, period)

    @property
    def rows(self) -> np.ndarray:
        """Where its hours lie in `period.whole`."""
        return self.period.rows.start + np.arange(len(self.hours))

    def evaluate(self, schedule: np.ndarray) -> Evaluation:
        """Real money only: no incentive, and no credit for the hydrogen that is left."""
        schedule, planned = np.split(schedule, [len(self.hours)])
        steps = {name: self.hours[name].copy() for name in QUANTITIES}
        steps |= dict(zip(REQUESTS, schedule.T.copy(), strict=True))
        steps |= replay(self.plant, self.hours, self.start.tank_kg, schedule)
        costs = [steps[f"{name}_cost"] for name in ("gas", "maintenance", "import", "start")]
        steps["gross_cost"] = np.sum(costs, axis=0)
        outside = self._outside_measurements(steps)
        steps["outside_range"] = np.any(list(outside.values()), axis=0).astype(float)

        totals = {name: steps[name].sum() for name in _SUMMED}
        totals |= {f"{name}_kwh": steps[f"{name}_kw"].sum() for name in ("turbine", "import", "export")}
        totals |= {f"{component}_outside_range_hours": hours.sum() for component, hours in outside.items()}
        ruled = replay(
            self.plant._replace(begins_off=False), self.hours, self.start.rule_tank_kg, rule(self.hours)
        )
        by_rule = ruled["net_cost"].sum()
        totals |= {
            "saving": by_rule - totals["net_cost"],
            "saving_percent": 100 * (by_rule - totals["net_cost"]) / abs(by_rule) if by_rule else np.nan,
            "hydrogen_left_kg": steps["tank_kg"][-1],
            "keep_warm_hours": (steps["turbine_kw"] == 0).sum() - steps["turbine_off"].sum(),
            "shut_down_hours": steps["turbine_off"].sum(),
            "outside_range_hours": steps["outside_range"].sum(),
        }
        end = State(steps["tank_kg"][-1], ruled["tank_kg"][-1], bool(steps["turbine_off"][-1]), planned)
        metrics = {name: float(total) for name, total in totals.items()}
        return Evaluation(metrics, {"time": self.series.time, **steps}, end)

    def _outside_measurements(self, steps: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """For each component, the hours in which it worked where its surrogate was never measured."""
        inputs = {
            "wind": self.curves.weather(self.series),
            "turbine": {
                "power_kw": steps["turbine_kw"],
                "hydrogen_share": steps["hydrogen_share"],
                "temperature_c": self.series["temperature_c"],
            },
            "electrolyser": {"power_kw": steps["electrolyser_kw"]},
        }
        outside: dict[str, np.ndarray] = {name: np.zeros(len(self.hours), bool) for name in MEASURED}
        for component, fitted in self.curves.fitted.items():
            at_work = True if component == "wind" else steps[f"{component}_kw"] > 0
            outside[component] = fitted.outside(inputs[component]) & at_work
        return outside


def rule(hours: np.ndarray) -> np.ndarray:
    """The paper's condition-based operation (its section 4.1), which looks at no price.

    Spare wind goes to the electrolyser, and the turbine covers a shortfall, on hydrogen while it lasts. Wind
    that the electrolyser can't take heats the boiler and is then sold. Whatever is still missing is bought.
    """
    spare_kw = hours["wind_kw"] - hours["power_demand_kw"]
    return np.column_stack([np.maximum(-spare_kw, 0), np.ones(len(hours)), np.maximum(spare_kw, 0)])
