"""One zone's sizing problem, and its second stage: the best operation of given sizes (Eqs. 20-28)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raydispatch.systems.curtailment.charging import Cells, best_flows, best_worth
from raydispatch.systems.curtailment.economics import Sizes, Worth
from raydispatch.systems.curtailment.settings import Settings

_NO_PARENTS = np.zeros((0, 0), np.uint8)


class Solution(NamedTuple):
    sizes: Sizes
    bound: float
    """No sizes are worth more than this."""


class Operation(NamedTuple):
    """Each by scenario and hour."""

    electrolysis_mw: np.ndarray
    charge_mw: np.ndarray
    discharge_mw: np.ndarray
    unused_mw: np.ndarray


@dataclass(frozen=True)
class Zone:
    settings: Settings
    name: str
    curtailed_mw: np.ndarray
    """By scenario and hour."""
    weights: np.ndarray
    """Each scenario's probability, divided by the years that it lasts."""

    @cached_property
    def worth(self) -> Worth:
        return Worth.of(self.settings)

    @cached_property
    def limits(self) -> tuple[Sizes, Sizes]:
        """The smallest and the largest sizes."""
        mw = self.settings.size_range("electrolyser", self.name)
        mwh = self.settings.size_range("battery", self.name)
        return Sizes(mw[0], mwh[0]), Sizes(mw[1], mwh[1])

    @cached_property
    def curtailed_mwh(self) -> float:
        return self.annual(self.curtailed_mw)

    def annual(self, mw: np.ndarray) -> float:
        """The expected MWh in a year."""
        return float(self.weights @ mw.sum(axis=1))

    def fixed_worth(self, sizes: Sizes) -> float:
        """The worth of these sizes if they never ran."""
        return (
            self.worth.electrolyser_mw * sizes.electrolyser_mw
            + self.worth.battery_mwh * sizes.battery_mwh
            + self.worth.curtailed_mwh * self.curtailed_mwh
        )

    def worth_without_battery(self, electrolyser_mw: float) -> float:
        electrolysed = self.annual(self._electrolysis_mw(self.curtailed_mw, electrolyser_mw))
        return self.fixed_worth(Sizes(electrolyser_mw, 0)) + self.worth.electrolysed_mwh * electrolysed

    def battery_gain(self, sizes: Sizes) -> tuple[float, float]:
        """What running the battery adds in a year for each MWh of its size, and a bound on that.

        Size 0 gives the gain of the very first bit of battery.
        """
        gain = bound = 0.0
        for weight, spare, contested in zip(self.weights, *self._offers(sizes), strict=True):
            worth, slack, _ = best_worth(spare, contested, self._cells, _NO_PARENTS)
            gain += weight * worth
            bound += weight * (worth + slack)
        return gain, bound

    def operate(self, sizes: Sizes) -> Operation:
        battery = self.settings.battery
        charge, discharge = np.zeros((2, *self.curtailed_mw.shape))
        if sizes.battery_mwh > 0:
            for scenario, (spare, contested) in enumerate(zip(*self._offers(sizes), strict=True)):
                into, out = best_flows(spare, contested, self._cells)
                charge[scenario] = into * sizes.battery_mwh / battery.charge_efficiency
                discharge[scenario] = out * sizes.battery_mwh * battery.discharge_efficiency
        charge = np.minimum(charge, self.curtailed_mw)
        left = self.curtailed_mw - charge
        electrolysis = self._electrolysis_mw(left, sizes.electrolyser_mw)
        return Operation(electrolysis, charge, discharge, left - electrolysis)

    def _electrolysis_mw(self, offered_mw: np.ndarray, electrolyser_mw: float) -> np.ndarray:
        # The plant is many stacks that can each be off, so Eq. 28's minimum load never binds.
        return np.minimum(offered_mw, electrolyser_mw if self.worth.electrolysed_mwh >= 0 else 0.0)

    @cached_property
    def _cells(self) -> Cells:
        battery = self.settings.battery
        spare_worth = max(self.worth.charged_mwh, 0.0)
        contested_worth = max(spare_worth - max(self.worth.electrolysed_mwh, 0.0), 0.0)
        return Cells(
            room=1.0 - battery.min_soc,
            most_in=battery.charge_rate * battery.charge_efficiency,
            most_out=battery.discharge_rate / battery.discharge_efficiency,
            simultaneous=battery.simultaneous,
            spare_worth=spare_worth / battery.charge_efficiency,
            contested_worth=contested_worth / battery.charge_efficiency,
        )

    def _offers(self, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        """The spare and the contested power that is worth charging, for each MWh of battery."""
        contested = self._electrolysis_mw(self.curtailed_mw, sizes.electrolyser_mw)
        scale = self.settings.battery.charge_efficiency / max(sizes.battery_mwh, 1e-30)
        return (
            (self.curtailed_mw - contested) * (scale if self._cells.spare_worth else 0.0),
            contested * (scale if self._cells.contested_worth else 0.0),
        )
