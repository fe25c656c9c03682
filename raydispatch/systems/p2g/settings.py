"""The settings of the power-to-gas system. Money is in the currency of the prices."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from raydispatch.agents.settings import Agent, Share
from raydispatch.core.declarations import Added, AppliesIf, Formerly, Needs, Renamed
from raydispatch.core.errors import SettingError
from raydispatch.core.own_code import Reference
from raydispatch.core.settings import Options, Section
from raydispatch.series.model import Column, Schema, Series
from raydispatch.systems.finance import Money, Yearly

SCHEMA = Schema((Column("price"), Column("wind_mw", low=0)))
"""The columns of the plant's data."""
GIVEN_FORECAST = r"price_forecast_([1-9]\d{0,3})h"
"""Such a column holds the forecast of its row's price that was issued this many hours earlier."""
LEAST_PRICE_SCALE = 0.25
"""In each of 23 real years, the median size of a price was over a third of the mean."""
MAX_RECALLED_HOURS = 48
MAX_ACTIONS = 10_000
MAX_STORED_REGRETS = 250_000_000
Efficiency = Annotated[float, Field(gt=0, le=1)]
Hours = Annotated[int, Field(ge=1, le=8784)]
Years = Annotated[float, Field(ge=0.1, le=1000)]
Upkeep = Annotated[Share, Field(description="The share of that investment paid each year, used or not.")]
Life = Annotated[Years, Field(description="The years after which it is bought again.")]


def _under(*controllers: str, but: tuple[str, ...] = ()) -> AppliesIf:
    return AppliesIf(lambda settings: settings.controller in controllers, whole=True, but=but)


def _with(key: str, test: Callable[[Any], object] | None = None, but: tuple[str, ...] = ()) -> Needs:
    reason = f"it acts only with {key}, which is off. Set that too."
    return Needs(test or attrgetter(key), reason, whole=True, but=but)


_FORECASTING = _under("agent", "mpc")
_FROM_REWARDS = AppliesIf(lambda settings: not settings.agent.method.needs_model, whole=True)
_FROM_AN_EXPERT = AppliesIf(attrgetter("agent.method.has_expert"), whole=True)
_IN_EPISODES = AppliesIf(lambda settings: not settings.agent.method.learns_values, whole=True)


class Priced(Section):
    """Settings among which are sums of money, whose defaults are in a currency of their own."""

    def is_default(self, name: str) -> bool:
        return bool(getattr(self, name) == type(self).model_fields[name].default)


class Device(Priced):
    """One of the plant's three. Its figures may be those of another size, `reference_mw`."""

    running_costs: ClassVar[tuple[str, ...]]
    in_proportion: ClassVar[tuple[str, ...]] = ()
    """The figures that grow with `max_mw`."""

    @property
    def is_built(self) -> bool:
        return self.figures()["max_mw"] > 0

    @classmethod
    def figure_names(cls) -> list[str]:
        return [name for name in cls.model_fields if name != "reference_mw"]

    def figures(self) -> dict[str, float]:
        """Returns the figures of the device at its own size."""
        figures = self.model_dump()
        reference_mw = figures.pop("reference_mw", None)
        if reference_mw and figures["max_mw"]:
            figures |= {name: figures[name] / reference_mw * figures["max_mw"] for name in self.in_proportion}
        return figures


class Turbine(Device):
    max_mw: float = Field(32.6, ge=0)
    """The turbine's full power."""
    reference_mw: Annotated[float | None, Added()] = Field(None, gt=0)
    """If set, `low_load_mw`, `maintenance_cost` and the three rates in lb per hour are those of a turbine of
    this power, and are scaled to `max_mw`."""
    low_load_mw: float = Field(1.0, ge=0)
    """The power up to which the low-load fuel line holds."""
    low_load_lb_per_mwh: float = Field(700.0, gt=0)
    """The slope of the low-load fuel line."""
    low_load_lb_per_hour: float = Field(1550.0, ge=0)
    """The intercept of the low-load fuel line."""
    fuel_lb_per_mwh: float = Field(360.0, gt=0)
    """The slope of the fuel line above low load."""
    fuel_lb_per_hour: float = Field(2200.0, ge=0)
    """The intercept of the fuel line above low load."""
    start_minutes: float = Field(20.0, ge=0, lt=60)
    """A start delivers nothing for this long."""
    start_lb_per_hour: float = Field(1200.0, ge=0)
    """The rate at which fuel is burnt during a start."""
    maintenance_cost: float = Field(33e6, ge=0)
    """The cost of maintenance over the turbine's whole life."""
    life_starts: float = Field(26_000.0, gt=0)
    """The number of starts that the turbine lasts."""
    life_hours: float = Field(200_000.0, gt=0)
    """The number of running hours that the turbine lasts."""

    running_costs: ClassVar = ("maintenance_cost",)
    in_proportion: ClassVar = (
        "low_load_mw",
        "low_load_lb_per_hour",
        "fuel_lb_per_hour",
        "start_lb_per_hour",
        "maintenance_cost",
    )


class Battery(Device):
    capacity_mwh: float = Field(50.0, ge=0)
    """The energy that the battery holds from empty to full."""
    max_mw: float = Field(20.0, ge=0)
    """The most power that the battery takes in or gives up."""
    min_soc: Share = 0.1
    """The lowest state of charge, as a share of the capacity."""
    max_soc: Share = 0.9
    """The highest state of charge, as a share of the capacity."""
    charge_efficiency: Efficiency = 0.92
    """The share of the energy taken in that is stored."""
    discharge_efficiency: Efficiency = 0.92
    """The share of the energy given up that is delivered."""
    wear_exponent: float = Field(1.14, gt=0)
    """Peukert's constant, the power to which wear raises the depth of discharge."""
    cost_per_mwh: float = Field(300_000.0, ge=0)
    """The investment for each MWh of capacity, which wear uses up."""
    life_cycles: float = Field(6000.0, gt=0)
    """The number of full cycles that the battery lasts."""

    running_costs: ClassVar = ("cost_per_mwh",)

    @property
    def is_built(self) -> bool:
        return self.capacity_mwh > 0 and self.max_mw > 0

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise SettingError("min_soc", f"should be below max_soc, {self.max_soc} (got {self.min_soc}).")
        return self


class PowerToGas(Device):
    min_mw: float = Field(12.0, ge=0)
    """The least load of the power-to-gas unit (P2G). Below it, the unit is off."""
    max_mw: float = Field(30.0, ge=0)
    """The full load of P2G."""
    reference_mw: Annotated[float | None, Added()] = Field(None, gt=0)
    """If set, `min_mw` and `cost_per_hour` are those of a unit with this full load, and are scaled to
    `max_mw`."""
    efficiency: Efficiency = 0.56
    """The share of P2G's power that is stored as gas."""
    lb_per_mwh: float = Field(158.73, gt=0)
    """The mass of gas that holds one MWh."""
    store_lb: float = Field(1_000_000.0, ge=0)
    """The size of the gas store."""
    cost_per_hour: float = Field(300.0, ge=0)
    """The cost of wear for each hour that P2G runs."""
    cost_per_kg: float = Field(0.03375, ge=0)
    """The cost of carbon dioxide for each kg of gas made."""

    running_costs: ClassVar = ("cost_per_hour", "cost_per_kg")
    in_proportion: ClassVar = ("min_mw", "cost_per_hour")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        name, full_mw = ("reference_mw", self.reference_mw) if self.reference_mw else ("max_mw", self.max_mw)
        if 0 < full_mw < self.min_mw:
            none = "" if self.reference_mw else ", or 0 for none"
            raise SettingError(name, f"should be at least min_mw, {self.min_mw}{none} (got {full_mw}).")
        return self


class Plant(Section):
    turbine: Turbine = Turbine()
    battery: Battery = Battery()
    p2g: PowerToGas = PowerToGas()
    curtail: bool = False
    """Whether to spill power that would be sold at a negative price."""
    grid_limit_mw: Annotated[float | Literal["peak"] | None, Added()] = None
    """The most power that the connection to the grid takes. `peak` is the most wind in the training data.
    Unset, there is no limit."""
    exchange_rate: Annotated[float | None, Added()] = Field(None, gt=0, le=1e9)
    """The units of the data's currency to a Canadian dollar, which the default running costs are in. It
    multiplies all four costs. Prices over 1,000 on most days are refused without it, or costs of your own."""
    wind_capacity_mw: Annotated[float | None, Added()] = Field(None, gt=0)
    """The wind farm's rated power. Data with clearly more wind is refused. Unset, wind over 500 MW is, since
    it is probably in kW."""
    check_units: Annotated[bool, Added(), Formerly(False)] = True
    """False takes training data whose prices or wind seem to be in other units, and other data like it."""

    @property
    def most_sold_mw(self) -> float:
        assert self.grid_limit_mw != "peak", "Settings.with_peak comes first."
        return math.inf if self.grid_limit_mw is None else self.grid_limit_mw

    def figures(self, name: str) -> dict[str, float]:
        """Returns a device's figures at its own size, with its costs in the data's currency."""
        device = getattr(self, name)
        figures = device.figures()
        return figures | {cost: figures[cost] * (self.exchange_rate or 1.0) for cost in device.running_costs}

    def costs_left_at_default(self) -> list[str]:
        return [
            f"plant.{name}.{cost}"
            for name, device in self
            if isinstance(device, Device) and device.is_built
            for cost in device.running_costs
            if device.is_default(cost)
        ]

    @field_validator("grid_limit_mw", mode="before")
    @classmethod
    def _is_a_limit(cls, value: object) -> object:
        """Pydantic would name the union's first branch as if it were a setting."""
        if value not in (None, "peak") and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise ValueError("should be a power of 0 MW or more, peak or null")
        return value


class CellCosts(Priced):
    capital_per_kwh: Money = 198.0
    """The investment for each kWh of the battery's capacity."""
    fixed_share: Upkeep = 0.0
    life_years: Life = 22.5


class InverterCosts(Priced):
    capital_per_kw: Money = 228.0
    """The investment for each kW of the battery's power."""
    fixed_share: Upkeep = 0.0025
    life_years: Life = 10.0


class PowerToGasCosts(Priced):
    capital_per_kw: Money = 1810.0
    """The investment for each kW of P2G's full load: an electrolyser and methanation."""
    fixed_share: Upkeep = 0.038
    life_years: Life = 24.0


class StoreCosts(Priced):
    capital_per_lb: Money = 25.0
    """The investment for each lb that the gas store holds."""
    fixed_share: Upkeep = 0.019
    life_years: Life = 30.0


class TurbineCosts(Priced):
    capital_per_kw: Money = 470.0
    """The investment for each kW of the turbine's full power."""
    fixed_share: Upkeep = 0.018
    life_years: Life = 25.0


_WAS_AT_PAR = Formerly(
    1.0,
    "the devices' default prices, in euros, are taken to be in the market's currency",
    lambda run: run.get("economics.objective") == "net_profit" and run.get("economics.exchange_rate") == 1,
)


class Economics(Yearly):
    objective: Literal["profit", "net_profit"] = "profit"
    """What searches, tables and findings compare by. `net_profit` is `profit` less `capital_cost`."""
    exchange_rate: Annotated[float | None, _WAS_AT_PAR] = Field(None, gt=0, le=1e9)
    """The units of the data's currency to a euro, which the devices' default prices are in. It multiplies
    every investment. There is no capital figure without it, or prices of your own for every device."""
    discount_rate: Share = 0.07
    """The yearly cost of capital, after inflation."""
    horizon_years: Years = 20.0
    """The years that `net_present_value` adds up."""
    battery: CellCosts = CellCosts()
    inverter: InverterCosts = InverterCosts()
    p2g: PowerToGasCosts = PowerToGasCosts()
    store: StoreCosts = StoreCosts()
    turbine: TurbineCosts = TurbineCosts()


class Actions(Section):
    turbine: int = Field(2, ge=1)
    """The number of turbine levels, from off to full power. One level keeps a device off."""
    p2g: int = Field(2, ge=1)
    """The number of P2G levels: off, then from the least load to the most. Two are off and full load."""
    battery: int = Field(3, ge=1)
    """The number of battery levels, from full charging to full discharging. It must be odd."""
    continuous: bool = False
    """Whether an action is three values in [-1, 1], in place of the levels. DQN, imitation and ADP don't."""

    def count(self) -> int:
        return self.turbine * self.p2g * self.battery

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.battery % 2 == 0:
            raise SettingError("battery", f"should be odd, so that one level is idle (got {self.battery}).")
        if (count := self.count()) > MAX_ACTIONS:
            largest = max(("turbine", "p2g", "battery"), key=lambda device: getattr(self, device))
            raise SettingError(
                largest, f"the levels make {count:,} action combinations; the limit is {MAX_ACTIONS:,}."
            )
        return self


_SOMETHING_TO_BLUR = _with(
    "observation.forecast_hours",
    lambda s: s.observation.forecast_hours or s.controller == "mpc" or not s.observation.forecast_noise,
)


class Observation(Section):
    time: tuple[Literal["hour", "week", "month"], ...] = ()
    """Adds the sine and cosine of the hour of the day, or the week or month of the year, in UTC."""
    forecasts: Annotated[
        Literal["fitted", "given", "perfect"], Added(), Formerly("perfect"), _FORECASTING
    ] = "fitted"
    """Where forecasts come from: a forecaster that is fitted on the training data; the data's columns
    `price_forecast_Nh`; or the true future prices, which no real plant has."""
    forecast_hours: Annotated[tuple[Hours, ...], _FORECASTING] = Field((), max_length=200)
    """Adds the forecast of the price this many hours ahead."""
    forecast_noise: Annotated[float, _FORECASTING, _SOMETHING_TO_BLUR] = Field(0.0, ge=0)
    """Blurs perfect forecasts by this relative error at 24 hours, growing with the square root of the lead.
    They still show every spike, so this is no stand-in for a real forecast."""
    price_delay_hours: Annotated[int, Added(), _under("agent", "rule", "mpc", "sdp")] = Field(0, ge=0, le=168)
    """The controller sees the price of this many hours ago, and is still paid this hour's."""
    recall_forecasts: Annotated[bool, _with("observation.forecast_hours")] = False
    """Adds the hours between the forecasts, up to 48 ahead, as they were last forecast in earlier hours."""
    price_history_hours: tuple[Hours, ...] = Field((), max_length=50)
    """Adds the mean price over each of these spans, up to now."""
    wind_history_hours: tuple[Hours, ...] = Field((), max_length=50)
    """Adds the mean wind over each of these spans, up to now."""
    price_lags: tuple[Hours, ...] = Field((), max_length=50)
    """Adds the price this many hours before the latest that is known."""
    price_regime_hours: tuple[Hours, ...] = Field((), max_length=50)
    """Adds the ordinary level of the price over each of these spans, and two measures of its spikes."""
    relative_price_hours: Annotated[tuple[Hours, ...], Added()] = Field((), max_length=50)
    """Adds the price and its last two changes, as shares of its ordinary level over each of these spans."""
    price_profile_days: Annotated[int, Added()] = Field(0, ge=0, le=365)
    """Adds how dear this hour of the day and the next twelve have been, over this many past days."""
    wind_change_hours: Annotated[tuple[Hours, ...], Added()] = Field((), max_length=50)
    """Adds the change in the wind over each of these spans."""
    custom: Reference | None = None
    """Adds features of your own: `module:name`, a function from a series as a DataFrame to a DataFrame."""

    @model_validator(mode="after")
    def _noise_needs_the_truth(self) -> Self:
        if self.forecast_noise and self.forecasts != "perfect":
            raise SettingError(
                "forecast_noise",
                f"blurs perfect forecasts only, and these are {self.forecasts}. Set it to 0, or set "
                "observation.forecasts=perfect.",
            )
        return self

    @property
    def leads(self) -> list[int]:
        """The leads that are forecast: `forecast_hours`, then those that `recall_forecasts` adds."""
        leads = list(dict.fromkeys(self.forecast_hours))
        last = min(max(leads, default=0), MAX_RECALLED_HOURS) if self.recall_forecasts else 0
        return leads + [lead for lead in range(1, last + 1) if lead not in leads]

    @property
    def width(self) -> int:
        """Counts the numbers that an agent sees, but for `custom`, without loading what works them out."""
        single = (self.price_history_hours, self.wind_history_hours, self.price_lags, self.wind_change_hours)
        triple = (self.price_regime_hours, self.relative_price_hours)
        listed = len(self.leads) + sum(map(len, single)) + 2 * len(self.time) + 3 * sum(map(len, triple))
        return 5 + listed + bool(self.price_regime_hours) + 10 * bool(self.price_profile_days)

    def schema_of_data(self) -> Schema:
        """Perfect forecasts ignore the data's own, so a blank among those is no error."""
        return SCHEMA if self.forecasts == "perfect" else replace(SCHEMA, optional=GIVEN_FORECAST)


def given_leads(*series: Series) -> tuple[int, ...]:
    """Lists the N of each `price_forecast_Nh` that all these series have."""
    shared = set.intersection(*(set(each.columns) for each in series))
    return tuple(sorted(int(found[1]) for name in shared if (found := re.fullmatch(GIVEN_FORECAST, name))))


def given_column(given: Sequence[int], lead: int, data: str = "the data") -> str:
    """Names the column with the latest forecast that is known `lead` hours before its row."""
    if serving := [issued for issued in given if issued >= lead]:
        return f"price_forecast_{min(serving)}h"
    if given:
        raise SettingError(
            "observation.forecast_hours",
            f"no column of {data} serves a lead of {lead} hours: its forecasts reach {max(given)} hours "
            "ahead. Ask for no more, or use observation.forecasts=fitted.",
        )
    raise SettingError(
        "observation.forecasts",
        f"is given, but {data} has no column such as price_forecast_24h. "
        "Add one with `data import --forecast-column`, or use fitted.",
    )


class SocPenalty(Section):
    weight: float = Field(0.0, ge=0)
    """The penalty for an hour with an empty gas store."""
    limit: Annotated[float, _with("shaping.soc_penalty.weight")] = Field(0.01, gt=0, le=1)
    """The fill of the gas store at which that penalty has fallen to nothing."""


class InactivityPenalty(Section):
    weight: float = Field(0.0, ge=0)
    """The penalty for leaving P2G off in a cheap hour with enough wind."""
    rate: Annotated[Share, _with("shaping.inactivity_penalty.weight")] = 0.02
    """The share of the gap to the price that the running mean closes each hour."""
    threshold: Annotated[float, _with("shaping.inactivity_penalty.weight")] = Field(0.7, ge=0)
    """An hour is cheap if its price is at most this share of the running mean."""


class StoredEnergy(Section):
    gas_value: float = Field(0.0, ge=0)
    """The reward for each lb put in the gas store, and the charge for each lb taken out."""
    battery_value: float = Field(0.0, ge=0)
    """The reward for each MWh put in the battery, and the charge for each MWh taken out."""
    auto: bool = False
    """Adds such values as dynamic programming finds them on the training data."""
    window_hours: Annotated[int, _with("shaping.stored_energy.auto")] = Field(0, ge=0)
    """With `auto`, each hour's values are the mean over this many hours around it. 0 is all hours."""
    gas_share: Annotated[float, _with("shaping.stored_energy.auto")] = Field(1.0, ge=0)
    """With `auto`, the share of the gas value that is paid. The whole value assumes perfect foresight."""


class CustomReward(Section):
    function: Reference | None = None
    """A reward term of your own: `module:name`, called as `name(step, **options)` with arrays."""
    weight: float = 1.0
    """Multiplies that term before it is added to the reward."""
    options: Options = Field(default_factory=dict)
    """Each `shaping.custom.options.NAME` is a keyword argument of that function."""


class Shaping(Section):
    soc_penalty: SocPenalty = SocPenalty()
    inactivity_penalty: InactivityPenalty = InactivityPenalty()
    cost_attribution: bool = False
    """Charges the cost of making gas when the gas is burnt, not when it is made."""
    stored_energy: StoredEnergy = StoredEnergy()
    subtract_wind_revenue: bool = False
    """Subtracts wind times price from the reward, since no action can change it."""
    custom: CustomReward = CustomReward()


class Training(Section):
    episode_hours: int = Field(720, ge=1)
    """A longer file is trained on in windows of this length, from random hours, wrapping round its end."""
    random_store: Annotated[Share, _IN_EPISODES] = 0.5
    """The share of episodes that start at a random hour with random stores, to show their worth."""
    least_price_scale: Annotated[Share, Added(), Formerly(0.0)] = LEAST_PRICE_SCALE
    """Prices are scaled by their median size. Where that is below this share of their mean size, as when most
    hours cost next to nothing, the mean takes over by degrees."""
    augmentations: Annotated[int, _FROM_REWARDS, Renamed("variations")] = Field(0, ge=0, le=64)
    """The number of augmented series to train on too: the training data, reshuffled and rescaled."""
    augmentation_share: Annotated[Share, Renamed("variation_share")] = 0.5
    """The share of episodes that run on augmented series."""
    augmentation_block_days: Annotated[int, Renamed("variation_block_days")] = Field(14, ge=1)
    """An augmented series is reshuffled in blocks of this many days."""
    augmentation_season_days: Annotated[int, Renamed("variation_season_days")] = Field(0, ge=0)
    """Blocks move only within seasons of this many days, and the seasons move whole. 0 is one season."""
    augmentation_price_factor: Annotated[float, Renamed("variation_price_factor")] = Field(2.0, ge=1)
    """All prices of an augmented series are multiplied or divided by up to this factor."""
    augmentation_base_factor: Annotated[float, Renamed("variation_base_factor")] = Field(1.0, ge=1)
    """A second such factor. It acts fully up to the median price, and not on the highest spikes."""
    augmentation_spike_factor: float = Field(1.0, ge=1)
    """A third such factor. It acts on the part of each price that lies above the median."""
    augmentation_spike_tilt: float = Field(0.0, ge=0, le=5)
    """Draws blocks with replacement, favouring those with spikes in some series and those without in others.
    At 1, a block whose peak is one deviation higher may be up to e times as likely."""
    augmentation_calm: Annotated[Share, Renamed("variation_calm")] = 0.0
    """The share of augmented series in which some days, from none to all, lose their price spikes."""
    augmentation_price_noise: Annotated[float, Renamed("variation_price_noise")] = Field(0.0, ge=0, le=1)
    """The typical relative error put on an augmented series' prices. An error lasts some hours."""
    augmentation_wind_mix: Annotated[Share, Renamed("variation_wind_mix")] = 0.0
    """The largest share of an augmented series' wind that is taken from other days."""
    augmentation_caution: Annotated[Share, _FROM_REWARDS, Renamed("variation_caution")] = 0.0
    """On augmented series, `stored_energy.window_hours` values the last gas of a full store this share lower,
    so that an agent hoards less in a new market."""
    augmentation_gamma: Annotated[Share | None, _FROM_AN_EXPERT, Renamed("variation_gamma")] = None
    """For imitation, the expert's discount factor on augmented series. Unset, it is `agent.gamma`."""
    expert_steps: Annotated[int, _FROM_AN_EXPERT, Renamed("lesson_steps")] = Field(16_384, ge=1)
    """For imitation, the steps played on one series before the expert solves the next."""

    def wraps(self, hours: int) -> bool:
        """Whether a series of this length is trained on in windows, and so has no end."""
        return hours > self.episode_hours


class Baseline(Section):
    time_limit_seconds: Annotated[float | None, Formerly(90.0), _under("agent")] = Field(None, gt=0)
    """Cuts `optimum` and `battery-only` short after this wall-clock time on each data set. Unset, they
    finish, so their numbers repeat."""
    idle_turbine: Annotated[bool, _under("agent", "mpc", "foresight")] = False
    """Lets `optimum` and `mpc` idle the turbine at a low load of under a tenth of its power. The bound always
    allows for that."""
    sdp_gamma: Annotated[Share, _under("agent", "sdp")] = 0.9997
    """The hourly discount factor of `sdp`. Below 1, it hoards less gas for spikes that may not come."""


_TOLD = ("forecasts", "forecast_hours", "forecast_noise", "price_delay_hours")
_IN_LEVELS = Needs(
    lambda settings: not settings.actions.continuous,
    "continuous actions have no levels. Remove it.",
    but=("continuous",),
)
_NOT_AUGMENTATION = tuple(name for name in Training.model_fields if "augmentation_" not in name)
_AUGMENTING = _with("training.augmentations", attrgetter("augments"), but=_NOT_AUGMENTATION)


class Settings(Section):
    """All settings of the power-to-gas system."""

    controller: Annotated[Literal["agent", "rule", "mpc", "sdp", "foresight"], Added()] = "agent"
    """What runs the plant in a study's runs: a trained agent, one of those baselines, or a quick plan that
    knows all prices and wind, which no real plant does."""
    agent: Annotated[Agent, _under("agent")] = Agent()
    plant: Plant = Plant()
    economics: Annotated[Economics, Added()] = Economics()
    actions: Annotated[Actions, _under("agent"), _IN_LEVELS] = Actions()
    observation: Annotated[Observation, _under("agent", but=_TOLD)] = Observation()
    shaping: Annotated[Shaping, _under("agent"), _FROM_REWARDS] = Shaping()
    training: Annotated[Training, _under("agent"), _AUGMENTING] = Training()
    baseline: Annotated[Baseline, Renamed("yardsticks")] = Baseline()

    @property
    def augments(self) -> bool:
        return bool(self.training.augmentations) or self.agent.method.needs_model

    def with_plant(self, **changes: float | None) -> Self:
        return self.model_copy(update={"plant": self.plant.model_copy(update=changes)})

    def with_peak(self, peak_mw: float) -> Self:
        """Makes a grid limit of `peak` a number."""
        return self.with_plant(grid_limit_mw=peak_mw) if self.plant.grid_limit_mw == "peak" else self

    def unshaped(self) -> Self:
        return self.model_copy(update={"shaping": Shaping()})

    @model_validator(mode="after")
    def _actions_suit_the_learner(self) -> Self:
        method = self.agent.method
        if self.shaping.custom.function and method.needs_model:
            raise SettingError(
                "shaping.custom.function",
                f"{method.label} learns from the plant's profit, not from rewards. Use another algorithm.",
            )
        if self.actions.continuous and not method.continuous_actions:
            raise SettingError(
                "actions.continuous",
                f"{method.label} needs discrete actions. Use ppo or cem, or set this to false.",
            )
        most = MAX_STORED_REGRETS // self.actions.count()
        if method.has_expert and self.agent.imitation.buffer_size > most:
            raise SettingError(
                "agent.imitation.buffer_size",
                f"may be at most {most:,} with {self.actions.count():,} actions, to fit in memory.",
            )
        return self
