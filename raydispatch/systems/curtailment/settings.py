"""The settings of the curtailment system. Defaults are Table 3 of Shams et al. (2021)."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from raydispatch.core.declarations import Added, Formerly
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import Section
from raydispatch.systems.finance import Money, Yearly

Size = Annotated[float, Field(ge=0, le=1e7)]
Efficiency = Annotated[float, Field(ge=0.01, le=1)]

SOLE_LIMIT = 5000.0
"""The paper's limit on a size, in MW or MWh. A hybrid has half of it for each part."""


class Electrolyser(Section):
    min_mw: Size = 0
    """The smallest electrolyser that each zone may build."""
    max_mw: Size | None = None
    """The largest electrolyser that each zone may build. Unset, it is 5,000, or 2,500 in a hybrid."""
    capital_per_mw: Money = 298_000
    """The investment for each MW of electrolyser."""
    upkeep_share: float = Field(0.05, ge=0, le=1)
    """The fixed upkeep in a year, as a share of the investment."""
    efficiency: Efficiency = 0.68
    """The share of the power that becomes hydrogen, at its lower heating value."""
    min_load: float = Field(0, ge=0, le=1)
    """Offered less than this share of its size, the electrolyser is off. Eq. 28 has 0.2. With 0 it is many
    stacks that can each be off."""
    hydrogen_mwh_per_kg: float = Field(0.033, ge=0.001, le=1)
    """Hydrogen's lower heating value."""
    consumables_per_kg: Money = round(10.11 * 0.012 + 0.0019 * 2.96 + 0.11 * 0.012 + 0.00029 * 0.33, 7)
    """The cost of water, potassium hydroxide, steam and nitrogen for a kg of hydrogen (Eq. 14)."""


class Battery(Section):
    min_mwh: Size = 0
    """The smallest battery that each zone may build."""
    max_mwh: Size | None = None
    """The largest battery that each zone may build. Unset, it is 5,000, or 2,500 in a hybrid."""
    capital_per_mwh: Money = 380_000
    """The investment for each MWh of battery."""
    upkeep_per_mw: Money = 10_000
    """The fixed upkeep in a year, for each MW of discharge."""
    running_cost_per_mwh: Money = 30
    """The cost of each MWh charged."""
    charge_rate: float = Field(0.3, ge=0.01, le=100)
    """The most charging power, in MW for each MWh of size."""
    discharge_rate: float = Field(0.3, ge=0.01, le=100)
    """The most discharging power, in MW for each MWh of size."""
    charge_efficiency: Efficiency = 0.95
    """The share of the energy taken in that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of the energy given up that is sold."""
    min_soc: float = Field(0.2, ge=0, lt=1)
    """The lowest state of charge, as a share of the size."""
    discharge_while_curtailed: Annotated[
        bool,
        Formerly(
            True,
            "a battery may sell power while other power is curtailed",
            lambda run: run.get("task") == "size" and run.get("equipment") != "electrolyser",
        ),
    ] = False
    """True is the paper's Eq. 20: the battery may sell its power even while other power is curtailed."""
    simultaneous: bool = False
    """True drops Eqs. 25-27: the battery may then charge and discharge in the same hour, and so also
    while power is curtailed."""
    replacement: bool = False
    """True pays for wear by Eq. 29."""
    cycles: float = Field(3500, ge=1)
    """The number of cycles that the battery lasts, for `replacement`."""
    cycle_depth: Efficiency = 0.8
    """The depth of each of those cycles, as a share of the size."""

    @property
    def waits_out_curtailment(self) -> bool:
        return not (self.discharge_while_curtailed or self.simultaneous)


class Zones(Section):
    """Limits of single zones, in place of the common ones. Each list is empty or as long as `names`."""

    names: tuple[str, ...] = ()
    """The zones that have limits of their own."""
    electrolyser_max_mw: tuple[Size, ...] = ()
    """The largest electrolyser in each of `zones.names`. Left empty, the common limit holds."""
    battery_max_mwh: tuple[Size, ...] = ()
    """The largest battery in each of `zones.names`. Left empty, the common limit holds."""

    @model_validator(mode="after")
    def _one_limit_for_each_name(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise SettingError("names", "lists a zone twice; list each once.")
        for key in ("electrolyser_max_mw", "battery_max_mwh"):
            if len(getattr(self, key)) not in (0, len(self.names)):
                raise SettingError(key, f"needs one limit for each of the {len(self.names)} in zones.names.")
        return self


class Prices(Section):
    hydrogen_per_kg: Money = 4.5
    """The selling price of hydrogen."""
    electricity_per_mwh: Money = 90
    """The selling price of the battery's power."""
    penalty_per_mwh: Money = 1000
    """The penalty for curtailed energy that is still not used."""


class Finance(Section):
    interest_rate: float = Field(0.045, ge=0, le=1)
    """The yearly interest on the investment."""
    years: int = Field(10, ge=1, le=200)
    """The years over which the investment is repaid."""


class Forecast(Section):
    model: Literal["lstm", "bilstm", "gru", "persistence", "year-ahead"] = "gru"
    """The forecaster: a recurrent network; `persistence`, which repeats the last known hour; or `year-ahead`,
    which knows the history alone."""
    growth: float | None = Field(None, gt=-1, le=10)
    """The yearly growth of curtailment for `year-ahead`, as a share. Unset, it is fitted to the history."""
    optimiser: Literal["adam", "sgdm", "rmsprop"] = "adam"
    """The optimiser that trains the network. `sgdm` is SGD with momentum."""
    horizon_hours: int = Field(1, ge=1, le=168)
    """How far the forecast hour lies beyond the last hour that is known."""
    window_hours: int = Field(24, ge=1, le=336)
    """The number of past hours that the network reads."""
    hidden: int = Field(32, ge=1, le=1024)
    """The number of hidden units. The paper has 200."""
    epochs: int = Field(5, ge=1, le=10_000)
    """The number of passes over the history. The paper has 250."""
    batch_size: int = Field(256, ge=1, le=8192)
    """The number of examples in one gradient update."""
    learning_rate: float | None = Field(None, gt=0, le=10)
    """The first step size, which falls to 0 along a cosine. Unset, it is 0.01 for Adam, 0.05 for SGD with
    momentum and 0.003 for RMSprop."""


class Scenarios(Section):
    count: int = Field(5, ge=0, le=1000)
    """How many draws are kept. 0 sizes on `data.train` as it is."""
    draws: int = Field(100, ge=1, le=1000)
    """How many scenarios are drawn before they are reduced to `count`."""
    errors: Annotated[Literal["normal", "days", "years", "none"], Formerly("normal")] = "days"
    """What is added to the forecast: whole days of real errors, draws of a fitted normal, or nothing.
    With `years`, the scenarios are the history's years, grown as the `year-ahead` forecast grows them."""
    similar_days: int = Field(20, ge=1)
    """With `days`, each day draws from this many days with the nearest forecast energy."""

    @model_validator(mode="after")
    def _keeps_no_more_than_it_draws(self) -> Self:
        if self.errors in ("normal", "days") and self.count > self.draws:
            raise SettingError(
                "count", f"{self.count} is more than scenarios.draws ({self.draws}); keep fewer or draw more."
            )
        return self


class Solver(Section):
    method: Literal["auto", "highs", "search"] = "auto"
    """`auto` is the search over sizes where there is a battery or a minimum load, and otherwise HiGHS."""
    gap: float = Field(5e-4, ge=1e-6, le=0.5)
    """A solve ends when it is proven to be within this share of the best objective."""
    time_limit_s: float = Field(200, gt=0)
    """The wall-clock limit of a solve, after which it keeps the best sizes found."""


class Settings(Section):
    task: Literal["size", "forecast"] = "size"
    """Whether a run sizes the plant, or only trains and scores the forecaster."""
    objective: Literal["cost", "profit"] = "cost"
    """Whether sizing seeks the least `annual_cost` or the most `profit`."""
    equipment: Literal["battery", "electrolyser", "hybrid"] = "hybrid"
    """What may be built. A hybrid may have both a battery and an electrolyser."""
    max_curtailed_mw: Annotated[float, Added(), Formerly(1e12)] = Field(20_000.0, gt=0)
    """Data with more curtailment than this in one zone is taken to be in kW, and refused."""
    electrolyser: Electrolyser = Electrolyser()
    battery: Battery = Battery()
    zones: Zones = Zones()
    prices: Prices = Prices()
    finance: Finance = Finance()
    economics: Yearly = Yearly()
    forecast: Forecast = Forecast()
    scenarios: Scenarios = Scenarios()
    solver: Solver = Solver()

    @property
    def forecasts(self) -> bool:
        return self.task == "forecast" or self.scenarios.count > 0

    @property
    def learns(self) -> bool:
        return self.forecasts and self.forecast.model != "persistence"

    def size_range(self, part: Literal["electrolyser", "battery"], zone: str) -> tuple[float, float]:
        """The least and the most of a part that a zone may build (Eqs. 18 and 19)."""
        if self.equipment not in (part, "hybrid"):
            return 0.0, 0.0
        low, high, own = self._limits(part)
        if own and zone in self.zones.names:
            high = own[self.zones.names.index(zone)]
        if high is None:
            high = SOLE_LIMIT / 2 if self.equipment == "hybrid" else SOLE_LIMIT
        return float(low), float(high)

    def _limits(self, part: str) -> tuple[float, float | None, tuple[float, ...]]:
        if part == "battery":
            return self.battery.min_mwh, self.battery.max_mwh, self.zones.battery_max_mwh
        return self.electrolyser.min_mw, self.electrolyser.max_mw, self.zones.electrolyser_max_mw

    @model_validator(mode="after")
    def _past_years_have_their_forecast(self) -> Self:
        if self.scenarios.errors == "years" and self.forecasts and self.forecast.model != "year-ahead":
            raise SettingError("scenarios.errors", "`years` needs forecast.model=year-ahead.")
        return self

    @model_validator(mode="after")
    def _bounds_are_possible(self) -> Self:
        parts: dict[Literal["electrolyser", "battery"], str] = {"electrolyser": "mw", "battery": "mwh"}
        for part, unit in parts.items():
            low, high, own = self._limits(part)
            if high is None and self.equipment in (part, "hybrid"):
                high = self.size_range(part, "")[1]
            limits = [(f"{part}.max_{unit}", high), *((f"zones.{part}_max_{unit}", limit) for limit in own)]
            for key, limit in limits:
                if limit is not None and low > limit:
                    raise SettingError(
                        f"{part}.min_{unit}",
                        f"{low:g} is above {key} ({limit:g}); lower the one or raise the other.",
                    )
        return self
