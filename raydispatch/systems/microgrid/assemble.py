"""The microgrid's hourly data, put together from real weather and prices."""

from functools import reduce
from pathlib import Path

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.model import Column, Schema, Series
from raydispatch.series.read import read_series
from raydispatch.systems.finance import check_currency
from raydispatch.systems.microgrid import generate
from raydispatch.systems.microgrid.columns import HOURLY

# Renewables.ninja's names.
_WIND = Schema((Column("wind_speed", 0, 100),))
_WEATHER = Schema((Column("t2m", -70, 70), Column("rhoa", 0.6, 1.8, required=False)))
_PRICES = Schema((Column("price"), Column("gas_price", required=False)))
_DEMAND = Schema(tuple(column for column in HOURLY.columns if "demand" in column.name))
_AIR_J_PER_KG_K = 287.05


def assemble(
    wind: Path,
    weather: Path,
    prices: Path,
    *,
    demand: Path | None = None,
    gas_price: float | None = None,
    grid_fee: float | None = None,
    speed_factor: float = 1.0,
    start: np.datetime64 | None = None,
    days: int | None = None,
    seed: int = 0,
) -> Series:
    """The hours that the files share, or `days` of them from `start`. Demand is generated unless given."""
    files = [(wind, _WIND), (weather, _WEATHER), (prices, _PRICES), *([(demand, _DEMAND)] if demand else [])]
    parts = [read_series(path, schema) for path, schema in files]
    if grid_fee is None:
        check_currency(parts[2], "price", "--grid-fee", "Give the fee in its currency.")
        grid_fee = generate.GRID_FEE
    time = _hours(parts, start, days)
    given = {name: s[name][np.searchsorted(s.time, time)] for s in parts for name in s.columns}
    if ("gas_price" in given) == (gas_price is not None):
        raise InputError(
            f"{prices}: give the price of gas once: as a gas_price column here, or as --gas-price."
        )

    columns = {"wind_speed_m_s": speed_factor * given["wind_speed"], "temperature_c": given["t2m"]}
    if "rhoa" in given:
        columns["pressure_hpa"] = given["rhoa"] * _AIR_J_PER_KG_K * (given["t2m"] + 273.15) / 100
    loads = given if demand else generate.demand(time, given["t2m"], seed)
    columns |= {column.name: loads[column.name] for column in _DEMAND.columns}
    columns |= {"buy_price": given["price"] + grid_fee, "sell_price": given["price"]}
    columns["gas_price"] = given["gas_price"] if gas_price is None else np.full(len(time), float(gas_price))
    for column in HOURLY.columns:
        values = columns.get(column.name, np.array([]))
        if len(wrong := values[~((column.low <= values) & (values <= column.high))]):
            raise InputError(f"{column.name} would be {wrong[0]:g}. Check the flags, and the files' units.")
    return Series("microgrid", time, {name: values.round(4) for name, values in columns.items()})


def _hours(parts: list[Series], start: np.datetime64 | None, days: int | None) -> np.ndarray:
    shared = reduce(np.intersect1d, (series.time for series in parts))
    time = shared if start is None else shared[shared >= start]
    if len(time) < (24 * days if days else 1) or (
        start is not None and time[0] - start >= np.timedelta64(1, "h")
    ):
        spans = "; ".join(f"{series.name} covers {series.time[0]}Z to {series.time[-1]}Z" for series in parts)
        raise InputError(
            f"The files don't share the hours asked for: {spans}. Change them, --start or --days."
        )
    return time[: 24 * days] if days else time
