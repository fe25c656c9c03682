"""Turns CAISO's list of five-minute curtailments into a series for the trucks system.

python benchmarks/trucks_caiso.py CAISO.csv OUT.csv PRICE

The wind is scaled to a tenth. The prices are invented: PRICE while anything is curtailed, else 40.
"""

import sys

import numpy as np
import pandas as pd

from raydispatch.series.model import Series
from raydispatch.series.write import write_series


def caiso_year(path: str, surplus_price: float) -> Series:
    """The file lists only the intervals with curtailment. Its clock is kept, with 24 hours in every day."""
    rows = pd.read_csv(path, thousands=",").fillna(0)
    days = pd.to_datetime(rows["Date"], dayfirst=True)
    first = pd.Timestamp(days.min().year, 1, 1)
    time = np.arange(first, first + pd.DateOffset(years=1), np.timedelta64(5, "m"), "datetime64[s]")
    steps = 288 * (days - first).dt.days + 12 * (rows["Hour"] - 1) + rows["Interval"] - 1
    wind_mw, solar_mw = (
        np.bincount(steps, rows[f"{source} Curtailment"], len(time)) for source in ("Wind", "Solar")
    )
    price = np.where(wind_mw + solar_mw > 0, surplus_price, 40.0)
    return Series("caiso", time, {"curtailed_mw": wind_mw / 10, "price": price})


if __name__ == "__main__":
    year = caiso_year(sys.argv[1], float(sys.argv[3]))
    write_series(year, sys.argv[2])
    wind_mw = year["curtailed_mw"]
    print(
        f"{wind_mw.sum() / 12:,.0f} MWh, up to {wind_mw.max():.0f} MW, in {(wind_mw > 0).mean():.0%} of steps"
    )
