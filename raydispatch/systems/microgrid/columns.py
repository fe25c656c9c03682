"""The columns of the hourly data, and of each component's measurements."""

from typing import Literal, NamedTuple

from raydispatch.series.model import Column, Schema

Component = Literal["wind", "turbine", "electrolyser"]

# The ranges catch kelvin, pascals and the like.
_SPEED = Column("wind_speed_m_s", 0, 100)
_TEMPERATURE = Column("temperature_c", -70, 70)
_PRESSURE = Column("pressure_hpa", 500, 1150, required=False)
_DIRECTION = Column("wind_direction_deg", 0, 360, required=False)
_POWER = Column("power_kw", 0)

HOURLY = Schema(
    (
        _SPEED,
        _TEMPERATURE,
        _PRESSURE,
        _DIRECTION,
        Column("power_demand_kw", 0, 1e9),
        Column("heat_demand_kw", 0, 1e9),
        Column("buy_price", -1e9, 1e9),
        Column("sell_price", -1e9, 1e9),
        Column("gas_price", -1e9, 1e9),
    )
)


class Measured(NamedTuple):
    inputs: tuple[Column, ...]
    """Those that aren't required are used where the measurements have them."""
    outputs: tuple[Column, ...]


MEASURED: dict[Component, Measured] = {
    "wind": Measured(
        (_SPEED, Column("temperature_c", -70, 70, required=False), _PRESSURE, _DIRECTION),
        (Column("power_kw"),),  # An idle wind turbine draws a little.
    ),
    "turbine": Measured(
        (_POWER, Column("hydrogen_share", 0, 1), _TEMPERATURE),
        (Column("fuel_kg_h", 0), Column("exhaust_c", -70, 1000)),
    ),
    "electrolyser": Measured((_POWER,), (Column("hydrogen_kg_h", 0),)),
}

GROW_WITH_SIZE = ("power_kw", "fuel_kg_h", "hydrogen_kg_h")
ANGLE = _DIRECTION.name
