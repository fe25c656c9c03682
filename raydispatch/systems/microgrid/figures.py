"""The microgrid's metrics, table and figures."""

from raydispatch.core.display import Breakdown, Display, Notice, Panel, Quantity, Sweep, Timeline


def _quantities(unit: str, **labels: str) -> tuple[Quantity, ...]:
    return tuple(Quantity(name=name, label=label, unit=unit) for name, label in labels.items())


_NET_COST = Quantity(name="net_cost", label="Net cost")
_FUELS = _quantities("kg", natural_gas_kg="Natural gas", hydrogen_kg="Hydrogen burnt")
_MADE = Quantity(name="hydrogen_made_kg", label="Hydrogen made", unit="kg")
_LEFT = Quantity(name="hydrogen_left_kg", label="Hydrogen left", unit="kg")
_SOURCES = _quantities("kW", wind_kw="Wind", turbine_kw="Micro turbine", import_kw="Import")
_LOADS = _quantities(
    "kW",
    power_demand_kw="Demand",
    boiler_kw="Boiler",
    electrolyser_kw="Electrolyser",
    keep_warm_kw="Keep-warm",
    export_kw="Export",
)
_COSTS = _quantities(
    "", gas_cost="Natural gas", maintenance_cost="Maintenance", import_cost="Imports", start_cost="Starts"
)
_COLUMNS = (
    _NET_COST,
    *_quantities("", gross_cost="Cost", revenue="Revenue"),
    Quantity(name="saving_percent", label="Saving on rule", unit="%"),
    *_FUELS,
    Quantity(name="turbine_kwh", label="Micro turbine", unit="kWh"),
)

METRICS = (
    *(quantity.name for quantity in (*_COLUMNS, *_COSTS, _MADE, _LEFT)),
    *("saving", "import_kwh", "export_kwh", "keep_warm_hours", "shut_down_hours", "turbine_starts"),
    "outside_range_hours",
    *(f"{component}_outside_range_hours" for component in ("wind", "turbine", "electrolyser")),
)

DISPLAY = Display(
    columns=_COLUMNS,
    floor="rule",
    ceiling="optimum",
    maximised=("revenue", "saving", "saving_percent"),
    minimised=(
        "natural_gas_kg",
        "import_kwh",
        *(n for n in METRICS if n.endswith(("_cost", "outside_range_hours"))),
    ),
    notices=(
        Notice(
            metric="outside_range_hours",
            text="a surrogate was used outside its measurements, "
            "where the default curve carries on. See outside_range_hours.",
        ),
    ),
    figures=(
        Timeline(
            title="Daily costs", daily_totals=True, panels=(Panel(label="Net cost", columns=(_NET_COST,)),)
        ),
        Timeline(
            title="Daily fuel",
            daily_totals=True,
            panels=tuple(Panel(label=f"{q.label} (kg)", columns=(q,)) for q in (*_FUELS, _MADE)),
        ),
        Timeline(
            title="Power balance",
            panels=(
                Panel(
                    label="Power (kW)",
                    columns=_SOURCES + _LOADS,
                    style="stacked",
                    negated=tuple(load.name for load in _LOADS),
                ),
                Panel(
                    label="Heat (kW)",
                    columns=_quantities("kW", turbine_heat_kw="Micro turbine", boiler_heat_kw="Boiler"),
                    style="stacked",
                ),
                Panel(label="Tank (kg)", columns=_quantities("kg", tank_kg="Hydrogen")),
                Panel(
                    label="Price per MWh",
                    columns=_quantities("", buy_price="Buying", sell_price="Selling", gas_price="Gas"),
                ),
            ),
        ),
        Breakdown(title="Costs before revenue", parts=_COSTS),
        Sweep(title="Net cost across the grid", metric=_NET_COST),
        Sweep(title="Hydrogen left across the grid", metric=_LEFT),
    ),
)
