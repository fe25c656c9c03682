"""How a study that compares by `net_profit` is shown."""

from raydispatch.core.display import Appraisal, Device, Equipment, Quantity
from raydispatch.systems.p2g.economics import DEVICE_COSTS


def _device(name: str, label: str, *parts: tuple[str, str, str, str]) -> Device:
    """Each part is the key and unit of a size, and then those of its price."""
    return Device(
        label=label,
        cost=DEVICE_COSTS[name],
        sizes=tuple(Quantity(name=f"plant.{key}", label=label, unit=unit) for key, unit, _, _ in parts),
        prices=tuple(Quantity(name=f"economics.{key}", label=label, unit=unit) for _, _, key, unit in parts),
    )


_BATTERY = _device(
    "battery",
    "battery",
    ("battery.capacity_mwh", "MWh", "battery.capital_per_kwh", "per kWh"),
    ("battery.max_mw", "MW", "inverter.capital_per_kw", "per kW"),
)
_GAS_CHAIN = (
    _device("p2g", "P2G", ("p2g.max_mw", "MW", "p2g.capital_per_kw", "per kW")),
    _device("store", "gas store", ("p2g.store_lb", "lb", "store.capital_per_lb", "per lb")),
    _device("turbine", "turbine", ("turbine.max_mw", "MW", "turbine.capital_per_kw", "per kW")),
)

NEEDS_A_YEAR = "Give a year of data in each file, or set economics.stands_for_a_year=true."
APPRAISAL = Appraisal(
    equipment=(
        Equipment(label="battery", devices=(_BATTERY,)),
        Equipment(label="gas chain", devices=_GAS_CHAIN),
    ),
    without_figures=NEEDS_A_YEAR,
    assumptions=("economics.exchange_rate", "economics.discount_rate", "economics.horizon_years"),
    note="The default prices of the devices are in euros, and the exchange rate turns them into the market's "
    "currency. Prices here are before that, as the settings have them.",
)
