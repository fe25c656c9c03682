"""Invented data: hourly weather, demand and prices, and measurements of each component.

`python -m raydispatch.systems.microgrid.generate data` writes the bundled files again.
"""

import sys
from pathlib import Path

import numpy as np

from raydispatch.series.model import Series
from raydispatch.series.noise import drift
from raydispatch.series.write import write_series
from raydispatch.systems.forecasting import hour_of_day
from raydispatch.systems.microgrid.equipment import Electrolyser, Turbine, Wind, blend_kwh_per_kg

GRID_FEE = 40.0
"""What buying costs above the spot price, for a MWh."""


def _bump(x: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((x - centre) / width) ** 2))


def demand(time: np.ndarray, temperature_c: np.ndarray, seed: int = 0) -> dict[str, np.ndarray]:
    """Offices above a public pool: busy on weekdays, and heated more the colder it is."""
    random = np.random.default_rng([seed, 1])
    hour = hour_of_day(time)
    busy = np.exp(-(((hour - 12) / 6) ** 4)) * np.where(np.is_busday(time.astype("datetime64[D]")), 1, 0.5)
    power_kw = 45 + 55 * busy
    heat_kw = 25 + 20 * busy + 5 * np.maximum(17 - temperature_c, 0)
    return {
        "power_demand_kw": (power_kw * np.exp(0.06 * drift(random, len(time), 3))).round(1),
        "heat_demand_kw": (heat_kw * np.exp(0.08 * drift(random, len(time), 3))).round(1),
    }


def hourly(name: str, start: str, days: int, seed: int) -> Series:
    """Mild weather with a windy spell on two days in seven, as in the paper's week. Wind lowers prices."""
    random, t = np.random.default_rng([seed, 0]), np.arange(24 * days)
    time, hour = np.datetime64(start, "s") + t * np.timedelta64(1, "h"), t % 24
    spells = [24 * (week + day) + random.uniform(0, 24) for week in range(0, days, 7) for day in (1, 6)]
    windy = sum(_bump(t, middle, 12) for middle in spells)
    speed = np.maximum(5 + 6 * windy + 1.3 * drift(random, len(t), 6), 0)
    temperature_c = 11 + 3 * np.cos(2 * np.pi * (hour - 14) / 24) + 2 * drift(random, len(t), 48)
    peaks = 50 * _bump(hour, 7, 2.5) + 70 * _bump(hour, 18, 2.5)
    spot = 110 + peaks - 14 * (speed - 5) + 15 * drift(random, len(t), 8)
    columns = {
        "wind_speed_m_s": speed.round(2),
        "temperature_c": temperature_c.round(1),
        "pressure_hpa": (1015 - 15 * windy + 4 * drift(random, len(t), 48)).round(1),
        **demand(time, temperature_c, seed),
        "buy_price": (spot + GRID_FEE).round(2),
        "sell_price": spot.round(2),
        "gas_price": np.repeat(75 + 6 * drift(random, days, 4), 24).round(2),
    }
    return Series(name, time, columns)


def measurements(rows: int = 600) -> list[Series]:
    """Noisy readings from units that are somewhat worse than the default curves."""
    random = np.random.default_rng(3)

    def noisy(values: np.ndarray) -> np.ndarray:
        return values * random.normal(1, 0.01, rows)

    speed, air_c = 8 * random.weibull(2, rows), random.uniform(-5, 25, rows)
    wind_kw = Wind(rated_m_s=15).power_kw(speed, air_c)
    turbine, power_kw, share = Turbine(efficiency=0.28), random.uniform(5, 100, rows), random.random(rows)
    share = np.clip(1.2 * share - 0.1, 0, 1)
    fuel_kg_h = turbine.fuel_kw(power_kw, air_c) * (1 + 0.03 * share) / blend_kwh_per_kg(share)
    stack_kw = random.uniform(10, 100, rows)
    tables = {
        "wind": {"wind_speed_m_s": speed, "temperature_c": air_c, "power_kw": noisy(wind_kw)},
        "turbine": {
            "power_kw": power_kw,
            "hydrogen_share": share,
            "temperature_c": air_c,
            "fuel_kg_h": noisy(fuel_kg_h),
            "exhaust_c": noisy(turbine.exhaust_c(power_kw, air_c)),
        },
        "electrolyser": {
            "power_kw": stack_kw,
            "hydrogen_kg_h": noisy(Electrolyser(kwh_per_kg=58).hydrogen_kg_h(stack_kw)),
        },
    }
    no_time = np.array([], "datetime64[s]")
    return [
        Series(f"microgrid-measured-{component}", no_time, {name: v.round(3) for name, v in table.items()})
        for component, table in tables.items()
    ]


def bundled() -> list[Series]:
    return [
        hourly("microgrid-week", "2030-09-30", days=7, seed=0),
        hourly("microgrid-four-weeks", "2030-09-02", days=28, seed=1),
        *measurements(),
    ]


if __name__ == "__main__":
    for series in bundled():
        write_series(series, Path(sys.argv[1]) / f"{series.name}.csv")
