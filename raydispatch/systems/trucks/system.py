"""The trucks system: a run sizes the plant and its fleet, then operates them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isnan, nan

from raydispatch.core.display import Breakdown, Display, Notice, Objective, Panel, Quantity, Sweep, Timeline
from raydispatch.core.errors import InputError, SettingError
from raydispatch.series.model import Column, Schema, Series
from raydispatch.systems.contract import Data, Evaluation, Job, Outcome, System
from raydispatch.systems.finance import check_covers_a_year, check_currency
from raydispatch.systems.trucks.economics import Design
from raydispatch.systems.trucks.settings import Settings

_PROFIT = Quantity(name="net_profit", label="Net profit")
_PAYBACK = Quantity(name="payback_years", label="Payback", unit="years")
_RATING = Quantity(name="p2g_mw", label="Plant", unit="MW")
_TRUCKS = Quantity(name="trucks", label="Trucks")
_MAX_PRICE = Quantity(name="max_price", label="Highest price", unit="per MWh")
_COLUMNS = (
    _PROFIT,
    Quantity(name="total_cost", label="Total cost"),
    Quantity(name="investment", label="Investment"),
    _PAYBACK,
    _RATING,
    _TRUCKS,
    _MAX_PRICE,
    Quantity(name="utilisation", label="Utilisation"),
    Quantity(name="bought_share", label="Bought share"),
    Quantity(name="break_even_gas_price", label="Break-even gas price", unit="per m³"),
    Quantity(name="break_even_km", label="Break-even distance", unit="km"),
    Quantity(name="payback_limit_km", label="Payback takes the life at", unit="km"),
)
_COSTS = (
    Quantity(name="plant_investment", label="Plant"),
    Quantity(name="compressor_investment", label="Compressor"),
    Quantity(name="tank_investment", label="Tank"),
    Quantity(name="truck_investment", label="Trucks"),
    Quantity(name="upkeep_cost", label="Upkeep"),
    Quantity(name="haulage_cost", label="Haulage"),
    Quantity(name="electricity_cost", label="Electricity"),
    Quantity(name="co2_cost", label="CO2"),
)
_POWER = (
    Quantity(name="wind_used_mw", label="Curtailed wind used", unit="MW"),
    Quantity(name="bought_mw", label="Bought", unit="MW"),
    Quantity(name="unused_mw", label="Curtailed wind unused", unit="MW"),
)
_STOCK = (
    Quantity(name="truck_m3", label="In the truck", unit="m³"),
    Quantity(name="tank_level_m3", label="In the tank", unit="m³"),
)
_OPERATION = Timeline(
    title="Operation",
    panels=(
        Panel(label="Price", columns=(Quantity(name="price", label="Price", unit="per MWh"), _MAX_PRICE)),
        Panel(label="Power", columns=_POWER, style="stacked"),
        Panel(label="Gas at the plant", columns=_STOCK, style="stacked"),
        Panel(label="Trucks", columns=(Quantity(name="trucks_at_plant", label="At the plant"),)),
    ),
)

_NOTICES = (
    Notice(
        metric="no_size_pays", text="No size pays: every plant that was tried makes a loss, so none is built."
    ),
    Notice(
        metric="at_size_limit",
        text="The plant is the largest allowed. A larger may pay more: raise sizing.max_mw.",
    ),
    Notice(
        metric="costs_left_out",
        text="As in the paper, the cost of CO2 or of compression is left out, so profit is too high. Set "
        "co2.price_per_t=40 and compressor.enabled=true.",
    ),
)

METRICS = (
    *(notice.metric for notice in _NOTICES),
    *(quantity.name for quantity in (*_COLUMNS, *_COSTS)),
    *("revenue", "outlay", "tank_m3", "gas_m3_per_day", "trips_per_day", "waiting_share"),
)
DESIGN_FORMAT = 1


def _power_column(settings: Settings) -> str:
    return "curtailed_mw" if settings.farm.export_limit_mw is None else "wind_mw"


def with_curtailment(settings: Settings, series: Series) -> Series:
    """Works out `curtailed_mw` from a farm's wind, if the settings give its export limit."""
    limit_mw, needed = settings.farm.export_limit_mw, _power_column(settings)
    if needed not in series.columns:  # A stored study keeps only the columns that it read.
        raise SettingError("farm.export_limit_mw", f"this value needs {needed}, which {series.name} lacks.")
    if limit_mw is None:
        return series
    return replace(
        series, columns={**series.columns, "curtailed_mw": (series[needed] - limit_mw).clip(min=0)}
    )


class Trucks(System[Settings]):
    """A run's policy is its design, as JSON."""

    settings = Settings

    def schemas(self, settings: Settings) -> Mapping[str, Schema]:
        return {"train": Schema((Column(_power_column(settings), low=0), Column("price")), step_minutes=None)}

    def objective(self, settings: Settings) -> Objective:
        return Objective(metric="net_profit")

    def metrics(self, settings: Settings) -> Sequence[str]:
        return METRICS

    def display(self, settings: Settings) -> Display:
        return Display(
            columns=_COLUMNS,
            notices=_NOTICES,
            figures=(
                Sweep(title="Net profit", metric=_PROFIT, break_even=0),
                Sweep(title="Payback", metric=_PAYBACK, break_even=settings.life_years),
                Sweep(title="Plant size", metric=_RATING),
                Sweep(title="Fleet size", metric=_TRUCKS),
                Breakdown(title="Costs over the life", parts=_COSTS),
                _OPERATION,
            ),
            maximised=(
                "net_profit",
                "revenue",
                "utilisation",
                "gas_m3_per_day",
                "break_even_km",
                "payback_limit_km",
            ),
            minimised=(
                *(
                    "total_cost",
                    "investment",
                    "outlay",
                    "payback_years",
                    "break_even_gas_price",
                    "waiting_share",
                ),
                *(cost.name for cost in _COSTS),
            ),
        )

    def check(self, settings: Settings, data: Data) -> None:
        for _, series in data.scored():
            self.check_test(settings, series, data)

    def check_test(self, settings: Settings, series: Series, data: Data) -> None:
        with_curtailment(settings, series)
        if (peak_mw := series[_power_column(settings)].max()) > settings.farm.max_mw:
            raise SettingError(
                "farm.max_mw",
                f"{series.name} peaks at {peak_mw:,.0f} MW, which looks like kW. Convert it, or raise this.",
            )
        if settings.economics.exchange_rate is None:
            check_currency(
                series, "price", "economics.exchange_rate", "Set this to its units to a US dollar."
            )
        if not settings.economics.stands_for_a_year:
            check_covers_a_year(series)

    def run(self, job: Job[Settings]) -> Outcome:
        from raydispatch.systems.trucks.sizing import size, size_limit_mw

        settings, data = job.settings, job.data
        train = [with_curtailment(settings, series) for series in data.train]
        design = size(settings, train, job.seed)
        at_limit = not settings.plant.p2g_mw and design.p2g_mw >= 0.999 * size_limit_mw(settings, train)
        sizes = {name: None if isnan(value) else value for name, value in design._asdict().items()}
        policy = json.dumps({"format": DESIGN_FORMAT, **sizes, "at_size_limit": at_limit}, indent=2).encode()
        scores = {series.name: self.evaluate(settings, policy, series, data) for _, series in data.scored()}
        return Outcome(scores, policy)

    def evaluate(self, settings: Settings, policy: bytes, series: Series, data: Data) -> Evaluation:
        """The design's year on `series`. Nothing is sized again."""
        from raydispatch.systems.trucks.operation import evaluate

        stored = json.loads(policy)
        if stored["format"] != DESIGN_FORMAT:
            raise InputError("This design was stored by a newer raydispatch. Upgrade to read it.")
        design = Design._make(nan if stored[name] is None else stored[name] for name in Design._fields)
        year = evaluate(settings, design, with_curtailment(settings, series))
        all_counted = settings.compressor.enabled and settings.co2.price_per_t is not None
        verdicts = {
            "no_size_pays": not design.p2g_mw,
            "at_size_limit": stored["at_size_limit"],
            "costs_left_out": design.p2g_mw > 0 and not all_counted,
        }
        metrics = {**year.metrics, **verdicts}
        return Evaluation({name: float(metrics[name]) for name in METRICS}, year.steps)

    def export(self, settings: Settings, policy: bytes) -> bytes:
        return policy
