"""The settings of the plant's components, each with its default physical curve."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from raydispatch.core.declarations import Added, Formerly
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import Section

# Lower heating values.
HYDROGEN_KWH_PER_KG = 33.33
NATURAL_GAS_KWH_PER_KG = 13.1

STANDARD_C = 15.0
STANDARD_HPA = 1013.25
_KELVIN = 273.15


class Wind(Section):
    turbines: int = Field(2, ge=0)
    """The number of wind turbines."""
    rated_kw: float = Field(250, gt=0)
    """The rated power of each wind turbine."""
    cut_in_m_s: float = Field(4, ge=0)
    """The wind speed at which a turbine begins to generate."""
    rated_m_s: float = Field(14, gt=0)
    """The wind speed at which a turbine reaches its rated power."""
    cut_out_m_s: float = Field(25, gt=0)
    """The wind speed above which a turbine stops."""

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        if not self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s:
            raise SettingError("rated_m_s", "should lie above cut_in_m_s and not above cut_out_m_s.")
        return self

    def power_kw(
        self,
        wind_speed_m_s: np.ndarray,
        temperature_c: np.ndarray | float = STANDARD_C,
        pressure_hpa: np.ndarray | float = STANDARD_HPA,
    ) -> np.ndarray:
        """One turbine: an S-curve in the speed that would carry the same power in standard air."""
        density_ratio = pressure_hpa / STANDARD_HPA * (STANDARD_C + _KELVIN) / (temperature_c + _KELVIN)
        speed = wind_speed_m_s * np.cbrt(density_ratio)
        rise = np.clip((speed - self.cut_in_m_s) / (self.rated_m_s - self.cut_in_m_s), 0, 1)
        return np.where(wind_speed_m_s > self.cut_out_m_s, 0, self.rated_kw * rise**2 * (3 - 2 * rise))


def _unless_turbine_has(**usual: float) -> Callable[[Mapping[str, Any]], bool]:
    return lambda run: any(run.get(f"plant.turbine.{name}") != value for name, value in usual.items())


_IDLING = (
    "keeping warm takes what it does for 100 kW, whatever the turbine's rating",
    _unless_turbine_has(rated_kw=100),
)
_LOSSLESS = Formerly(
    1.0,
    "the turbine may lose none of its fuel's energy",
    _unless_turbine_has(
        efficiency=0.3, no_load_fuel_share=0.15, exchanger_effectiveness=0.9, return_water_c=50
    ),
)


class Turbine(Section):
    rated_kw: float = Field(100, gt=0)
    """The micro turbine's full power."""
    minimum_kw: float = Field(5, gt=0)
    """Asked for less, the turbine keeps warm."""
    efficiency: float = Field(0.30, gt=0, le=0.4)
    """The electrical efficiency at full load and 15 °C."""
    no_load_fuel_share: float = Field(0.15, ge=0, le=0.5)
    """Where the straight line of fuel against power meets zero power, as a share of full-load fuel."""
    keep_warm_fuel_kw: Annotated[float, Formerly(40.0, *_IDLING)] = Field(
        default_factory=lambda given: 0.4 * given.get("rated_kw", 0), ge=0
    )
    """The fuel that the turbine burns while it keeps warm. Left out, it is 40% of `rated_kw`."""
    keep_warm_draw_kw: Annotated[float, Formerly(2.0, *_IDLING)] = Field(
        default_factory=lambda given: 0.02 * given.get("rated_kw", 0), ge=0
    )
    """The power that the turbine draws while it keeps warm. Left out, it is 2% of `rated_kw`."""
    start_cost: Annotated[float | None, Added()] = Field(None, ge=0, le=1e12)
    """Given this, a controller may shut the turbine down, and pays it for each start. Unset, the turbine
    always keeps warm, as in the paper."""
    maintenance_per_mwh: float = Field(15, ge=0)
    """The cost of maintenance for each MWh generated."""
    exchanger_effectiveness: float = Field(0.9, ge=0, le=1)
    """The share of the exhaust's heat above the return water's that is recovered."""
    max_total_efficiency: Annotated[float, _LOSSLESS, Added(lambda own: own.gives_all_its_heat())] = Field(
        0.85, ge=0.4, le=1
    )
    """The most of the fuel's energy that becomes power and heat together."""
    return_water_c: float = Field(50, ge=0, le=150)
    """The temperature of the water that enters the heat exchanger."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.minimum_kw >= self.rated_kw:
            raise SettingError("minimum_kw", f"should be below rated_kw ({self.rated_kw:g}).")
        return self

    def fuel_kw(self, power_kw: np.ndarray, temperature_c: np.ndarray | float) -> np.ndarray:
        """A Willans line, the same for every blend. Warm air costs 0.3% a degree."""
        share = self.no_load_fuel_share + (1 - self.no_load_fuel_share) * power_kw / self.rated_kw
        return self.rated_kw / self.efficiency * share * (1 + 0.003 * (temperature_c - STANDARD_C))

    def exhaust_c(self, power_kw: np.ndarray, temperature_c: np.ndarray | float) -> np.ndarray:
        """After the recuperator."""
        return temperature_c + 135 + 120 * power_kw / self.rated_kw

    def heat_kw(self, power_kw: np.ndarray, exhaust_c: np.ndarray) -> np.ndarray:
        """What the heat exchanger gives with its valve fully open."""
        exhaust_kg_s = self.rated_kw * (0.003 + 0.005 * power_kw / self.rated_kw)
        kj_per_kg = 1.05 * np.maximum(exhaust_c - self.return_water_c, 0)
        return self.exchanger_effectiveness * exhaust_kg_s * kj_per_kg

    def most_heat_kw(self, power_kw: np.ndarray, fuel_kw: np.ndarray) -> np.ndarray:
        """What the fuel leaves for heat, after the power and the losses."""
        return np.maximum(self.max_total_efficiency * fuel_kw - power_kw, 0)

    def gives_all_its_heat(self) -> bool:
        """Whether `max_total_efficiency` is off, or is the default and never binds on the default curves."""
        if self.max_total_efficiency != Turbine().max_total_efficiency:
            return self.max_total_efficiency == 1
        power_kw, air_c = np.meshgrid(np.linspace(self.minimum_kw, self.rated_kw, 20), np.arange(-70, 71, 10))
        heat_kw = self.heat_kw(power_kw, self.exhaust_c(power_kw, air_c))
        return bool((heat_kw <= self.most_heat_kw(power_kw, self.fuel_kw(power_kw, air_c))).all())


class Electrolyser(Section):
    present: bool = True
    """Whether there is an electrolyser. False takes the tank away too."""
    rated_kw: float = Field(100, gt=0)
    """The electrolyser's full load."""
    kwh_per_kg: float = Field(55, ge=42)
    """The energy for a kg at full load. Below 42, part load would give more energy than it took."""

    def hydrogen_kg_h(self, power_kw: np.ndarray) -> np.ndarray:
        """Hydrogen follows the current, and the cell voltage rises with it from 1.6 to 2.0 V."""
        # The root of load = current × (0.8 + 0.2 × current), both as shares of their rating.
        current = (np.sqrt(0.64 + 0.8 * power_kw / self.rated_kw) - np.sqrt(0.64)) / 0.4
        return current * self.rated_kw / self.kwh_per_kg


class Tank(Section):
    capacity_kg: float = Field(50, ge=0)
    """The hydrogen that the tank holds."""
    initial_kg: float = Field(0, ge=0)
    """The hydrogen in the tank at the start."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.initial_kg > self.capacity_kg:
            raise SettingError("initial_kg", f"should not exceed capacity_kg ({self.capacity_kg:g}).")
        return self


class Boiler(Section):
    efficiency: float = Field(0.85, gt=0, le=1)
    """The share of the electric boiler's power that becomes heat."""


class Equipment(Section):
    wind: Wind = Wind()
    turbine: Turbine = Turbine()
    electrolyser: Electrolyser = Electrolyser()
    tank: Tank = Tank()
    boiler: Boiler = Boiler()
    exchange_rate: Annotated[float | None, Added(), Formerly(1.0)] = Field(None, gt=0, le=1e9)
    """Units of the data's currency to a euro, which the default maintenance is in. It multiplies maintenance
    and the cost of a start. Unset, it is 1, and prices that can't be euros for a MWh are refused."""


def blend_kwh_per_kg(hydrogen_share: np.ndarray) -> np.ndarray:
    """The heating value of a blend in which hydrogen carries this share of the energy."""
    return 1 / (hydrogen_share / HYDROGEN_KWH_PER_KG + (1 - hydrogen_share) / NATURAL_GAS_KWH_PER_KG)
