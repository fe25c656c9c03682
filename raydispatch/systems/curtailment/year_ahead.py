"""The forecast of a year that has yet to begin: the history's whole years, grown at their own rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from raydispatch.systems.curtailment.hours import Hours
from raydispatch.systems.finance import HOURS_PER_YEAR

SEASON_DAYS = 31
"""An hour's forecast is the mean of that time of day over so many days around its date."""


@dataclass(frozen=True)
class PastYears:
    zones: np.ndarray
    first_hours: np.ndarray
    """When each year begins, in hours since 1970."""
    mw: np.ndarray
    """By year, zone, hour and source."""

    @classmethod
    def of(cls, history: Sequence[Hours]) -> Self:
        """Joins files with the same zones, and counts whole years back from the end of each unbroken run."""
        zones = history[0].zones
        clock, rows = np.unique(np.concatenate([_clock(past) for past in history]), return_index=True)
        mw = np.concatenate([past.mw[[past.zones.index(z) for z in zones]] for past in history], 1)[:, rows]
        breaks = [0, *np.flatnonzero(np.diff(clock) > 1) + 1, len(clock)]
        firsts = [
            first
            for start, end in pairwise(breaks)
            for first in range(start + (end - start) % HOURS_PER_YEAR, end, HOURS_PER_YEAR)
        ]
        years = np.array([mw[:, first : first + HOURS_PER_YEAR] for first in firsts])
        return cls(np.array(zones), clock[firsts], years)

    def growth(self) -> float:
        """The yearly growth of all the curtailed energy, fitted to its logarithm. One year shows none."""
        mwh = self.mw.sum(axis=(1, 2, 3))
        if (some := mwh > 0).sum() < 2:
            return 0.0
        years = (self.first_hours[some] - self.first_hours[0]) / HOURS_PER_YEAR
        return float(np.expm1(np.polyfit(years, np.log(mwh[some]), 1)[0]))

    def forecast_mw(self, hours: Hours, growth: float | None) -> np.ndarray:
        """MW by zone, hour and source."""
        # A year's last days stand before its first, so they are brought back by a year's growth.
        growth = self.growth() if growth is None else growth
        three_years = np.concatenate([self.mw / (1 + growth), self.mw, self.mw * (1 + growth)], axis=2)
        starts = HOURS_PER_YEAR + 24 * (np.arange(SEASON_DAYS) - SEASON_DAYS // 2)
        season = sum(three_years[:, :, start : start + HOURS_PER_YEAR] for start in starts) / SEASON_DAYS
        return replace(self, mw=np.asarray(season)).repeated(hours, growth).mean(axis=0)

    def repeated(self, hours: Hours, growth: float | None) -> np.ndarray:
        """Each past year as it would come again in these hours. MW by year, zone, hour and source."""
        factor = 1 + (self.growth() if growth is None else growth)
        order = [self.zones.tolist().index(zone) for zone in hours.zones]
        years_on, place = np.divmod(_clock(hours) - self.first_hours[:, None], HOURS_PER_YEAR)
        return np.array(
            [
                year[order][:, at] * factor ** on[:, None]
                for year, at, on in zip(self.mw, place, years_on, strict=True)
            ]
        )


def _clock(hours: Hours) -> np.ndarray:
    return hours.time.astype("datetime64[h]").astype(int)
