"""The settings of the trucks system. Defaults are Table 1 of Salimu et al. (2024), where it gives them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from raydispatch.core.declarations import Added, Formerly, Needs
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import Section
from raydispatch.systems.finance import Money, Yearly

MOST_MW = 10_000
MOST_TRUCKS = 10_000

Price = Annotated[float, Field(ge=-1e12, le=1e12)]
Share = Annotated[float, Field(ge=0, le=1)]
Years = Annotated[float, Field(ge=1, le=100)]
Minutes = Annotated[float, Field(ge=0, le=10_080)]
Megawatts = Annotated[float, Field(ge=0.001, le=MOST_MW)]
Trucks = Annotated[int, Field(ge=1, le=MOST_TRUCKS)]


class Plant(Section):
    p2g_mw: Megawatts | None = None
    """The plant's rating. Unset, it is sized."""
    efficiency: float = Field(0.7, ge=0.01, le=1)
    """The share of the power that becomes gas."""
    min_load: Share = 0.1
    """The least load, as a share of the rating."""
    ramp_up_minutes: Minutes = 5.0
    """The time that the plant takes from no load to its rating."""
    ramp_down_minutes: Minutes = 5.0
    """The time that the plant takes from its rating to no load."""
    start_minutes: Minutes = 15.0
    """The time that a start takes, in which the plant draws and makes nothing."""
    capital_per_kw: Money = 804.4
    """The investment for each kW of the rating."""
    upkeep_share: Share = 0.05
    """The plant's upkeep in a year, as a share of its investment."""
    interest: Share = 0.05
    """The yearly interest on the plant."""
    life_years: Years = 20.0
    """The years over which the plant is repaid."""


class Fleet(Section):
    trucks: Trucks | None = None
    """The number of trucks. Unset, the fleet is sized."""
    distance_km: float = Field(10.0, ge=0, le=20_000)
    """The distance to market, one way."""
    always_back: bool = False
    """The paper's assumption that a truck is always back in time, so that the plant never waits."""
    load_m3: float = Field(1418.0, ge=100, le=1e6)
    """The gas that one truck carries."""
    speed_kmh: float = Field(90.0, ge=1, le=200)
    """A truck's mean speed."""
    unload_minutes: Minutes = 30.0
    """The time that a truck takes to unload."""
    cost_per_km: Money = 1.448
    """The cost of each km that a truck drives."""
    cab_price: Money = 36_000.0
    """The price of one truck's cab."""
    cab_life_years: Years = 5.0
    """The years over which a cab is repaid."""
    trailer_price: Money = 29_000.0
    """The price of one truck's trailer."""
    trailer_life_years: Years = 20.0
    """The years over which a trailer is repaid."""
    interest: Share = 0.1
    """The yearly interest on cabs and trailers."""


class Tank(Section):
    enabled: bool = False
    """Whether the plant has a tank, which takes the gas while no truck is there."""
    days: float = Field(1.0, gt=0, le=365)
    """The tank holds the gas of this many average days."""
    load_minutes: Minutes = 30.0
    """The time to fill a truck from the tank. Without a tank, a truck fills as the gas is made."""
    capital_per_m3: Money = 197.01
    """The investment for each m³ of gas that the tank holds."""
    upkeep_share: Share = 0.03
    """The tank's upkeep in a year, as a share of its investment."""
    interest: Share = 0.05
    """The yearly interest on the tank."""
    life_years: Years = 20.0
    """The years over which the tank is repaid."""


class Gas(Section):
    price_per_m3: Money = 0.581
    """The selling price of gas."""
    kwh_per_m3: float = Field(10.6, ge=1, le=100)
    """The higher heating value of the gas."""


class CarbonDioxide(Section):
    price_per_t: Annotated[Price | None, Formerly(None)] = 40.0
    """The price of a tonne of the CO2 that methanation takes. `null` leaves it out, as the paper does."""


class Compressor(Section):
    enabled: Annotated[bool, Formerly(False)] = True
    """Whether the power and the investment for filling the trucks are counted. The paper leaves them out."""
    inlet_bar: float = Field(10.0, ge=1, le=1000)
    """The pressure at which the gas leaves methanation."""
    outlet_bar: float = Field(248.2, ge=1, le=1000)
    """The pressure in a full truck."""
    efficiency: Annotated[float, Formerly(0.6)] = Field(0.73, ge=0.01, le=1)
    """The work of isothermal compression, as a share of the power that the compressor draws."""
    capital_per_kw: Money = 3000.0
    """The investment for each kW that the compressor draws. Its interest, life and upkeep are the plant's."""

    @model_validator(mode="after")
    def _compresses(self) -> Self:
        if self.outlet_bar < self.inlet_bar:
            raise SettingError("outlet_bar", f"should not be below inlet_bar ({self.inlet_bar:g}).")
        return self


class Accounting(Section):
    upkeep_of: Annotated[
        Literal["investment", "annualised"],
        Formerly("annualised", "upkeep is a share of the annualised investment"),
    ] = "investment"
    """What each `upkeep_share` is a share of. The paper's results follow from `annualised`."""
    payback: Annotated[
        Literal["cash", "annualised"], Formerly("annualised", "payback counts the capital twice")
    ] = "cash"
    """`cash` divides the outlay by a year's cash. `annualised` is the paper's payback, which divides all the
    years' annualised investment by a year's net profit, and so counts the capital twice."""


class Farm(Section):
    export_limit_mw: float | None = Field(None, ge=0)
    """Given this, the data has `wind_mw` in place of `curtailed_mw`, and the wind above it is curtailed."""
    max_mw: Annotated[float, Added(), Formerly(1e12)] = Field(500.0, gt=0)
    """Data with more power than this is taken to be in kW, and refused."""


class Economics(Yearly):
    exchange_rate: Annotated[float | None, Added(), Formerly(1.0)] = Field(None, gt=0, le=1e9)
    """Units of the data's currency to a US dollar. It multiplies every cost and the price of gas, whose
    defaults are in dollars. Unset, it is 1, and prices that can't be dollars are refused."""


class Purchase(Section):
    max_price: Price | None = None
    """Power is bought below this price per MWh. Unset, it is the highest price worth paying."""


class Sizing(Section):
    max_mw: Megawatts | None = None
    """The largest rating to try. Unset, it is the highest curtailment in the data, and at least 10."""
    max_trucks: Trucks | None = None
    """The largest fleet to try. Unset, it is as many trucks as a plant can keep busy."""
    particles: int = Field(40, ge=4, le=1000)
    """The number of particles in each swarm."""
    iterations: int = Field(30, ge=1, le=1000)
    """The number of moves that each swarm makes."""


class Settings(Section):
    life_years: Years = 20.0
    """The life of the project. Totals are this many times the yearly figure."""
    plant: Plant = Plant()
    fleet: Fleet = Fleet()
    tank: Annotated[
        Tank, Needs(lambda own: own.tank.enabled, "set tank.enabled=true too.", but=("enabled",))
    ] = Tank()
    gas: Gas = Gas()
    co2: CarbonDioxide = CarbonDioxide()
    compressor: Annotated[
        Compressor,
        Needs(lambda own: own.compressor.enabled, "set compressor.enabled=true too.", but=("enabled",)),
    ] = Compressor()
    accounting: Accounting = Accounting()
    economics: Economics = Economics()
    farm: Farm = Farm()
    purchase: Purchase = Purchase()
    sizing: Sizing = Sizing()
