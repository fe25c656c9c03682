"""A curtailment series as an array of zones, hours and sources."""

from dataclasses import dataclass

import numpy as np

from raydispatch.series.model import Column, Schema, Series
from raydispatch.systems.finance import HOURS_PER_YEAR

SOURCES = ("wind", "solar")
SCHEMA = Schema(tuple(Column(f"{source}_mw", low=0) for source in SOURCES), group="zone")


@dataclass(frozen=True)
class Hours:
    time: np.ndarray
    zones: tuple[str, ...]
    """One empty name if the file has no zones."""
    mw: np.ndarray
    """By zone, hour and source."""

    @classmethod
    def of(cls, series: Series) -> "Hours":
        zones = tuple(dict.fromkeys(map(str, series["zone"]))) if "zone" in series.columns else ("",)
        mw = np.stack([series[f"{source}_mw"] for source in SOURCES], axis=-1).reshape(len(zones), -1, 2)
        return cls(series.time[: mw.shape[1]], zones, mw)

    @property
    def total_mw(self) -> np.ndarray:
        """Wind and solar together, by zone and hour."""
        return self.mw.sum(axis=-1)

    @property
    def years(self) -> float:
        """What totals are divided by to make them annual. A leap year is one year too."""
        hours = len(self.time)
        whole = round(hours / HOURS_PER_YEAR)
        return (
            whole if whole and 0 <= hours - whole * HOURS_PER_YEAR <= 24 * whole else hours / HOURS_PER_YEAR
        )

    def steps(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Columns by zone and hour, as rows."""
        keys = {"time": np.tile(self.time, len(self.zones))}
        if self.zones != ("",):
            keys["zone"] = np.repeat(self.zones, len(self.time))
        return keys | {name: values.ravel() for name, values in columns.items()}
