"""The curtailment system's metrics, table columns and figures."""

from raydispatch.core.display import (
    Breakdown,
    Display,
    Histogram,
    Notice,
    Panel,
    Quantity,
    Sweep,
    Timeline,
    Tornado,
)
from raydispatch.systems.curtailment.hours import SOURCES
from raydispatch.systems.curtailment.settings import Settings

TOLERATED_BIAS = 0.1


def _quantities(*rows: tuple[str, str, str]) -> dict[str, Quantity]:
    return {name: Quantity(name=name, label=label, unit=unit) for name, label, unit in rows}


_SIZING = _quantities(
    ("annual_cost", "Annual cost", ""),
    ("electrolyser_mw", "Electrolyser", "MW"),
    ("battery_mwh", "Battery", "MWh"),
    ("utilisation", "Utilisation", ""),
    ("profit", "Profit", ""),
    ("profit_before_upkeep", "Profit before upkeep", ""),
    ("hydrogen_kg", "Hydrogen", "kg"),
    ("sold_mwh", "Sold", "MWh"),
    ("payback_years", "Payback", "years"),
    ("break_even_hydrogen", "Break-even hydrogen", "per kg"),
    ("break_even_hydrogen_before_upkeep", "Break-even hydrogen before upkeep", "per kg"),
    ("break_even_electricity", "Break-even electricity", "per MWh"),
    ("break_even_electricity_before_upkeep", "Break-even electricity before upkeep", "per MWh"),
    ("gap", "Solver gap", ""),
)
_COSTS = _quantities(
    ("capital_cost", "Capital", ""),
    ("upkeep_cost", "Fixed upkeep", ""),
    ("running_cost", "Running", ""),
    ("replacement_cost", "Replacement", ""),
    ("penalty_cost", "Penalty", ""),
)
_UNCERTAINTY = _quantities(
    ("forecast_annual_cost", "Cost on the forecast alone", ""),
    ("forecast_utilisation", "Utilisation on the forecast alone", ""),
    ("actual_annual_cost", "Cost in the actual year", ""),
    ("actual_profit", "Profit in the actual year", ""),
    ("actual_utilisation", "Utilisation in the actual year", ""),
    ("scenario_bias", "Scenarios' energy bias", ""),
)
_ERRORS = _quantities(
    ("rmse_mw", "RMSE", "MW"),
    ("solar_rmse_mw", "Solar RMSE", "MW"),
    ("wind_rmse_mw", "Wind RMSE", "MW"),
)
_NOTICES = {
    "generated_history": "the forecaster learned from the invented history that comes with raydispatch, not "
    "from your earlier years. Set data.history.",
    "unproven": "the solve stopped short of solver.gap, so better sizes may exist; its gap says by how much. "
    "Raise solver.time_limit_s.",
    "part_year": "the series is shorter than a year, and is scaled up as if every season were like it.",
    "discharged_while_curtailed_mwh": "the battery is paid for power that it discharges while other power is "
    "curtailed, as in the paper. That only curtails more, so its utilisation and profit are too high.",
    "biased_scenarios": f"the scenarios hold over {TOLERATED_BIAS:.0%} more or less energy than the year, "
    "which skews utilisation and profit. See the actual year's columns.",
}
_CLIPPING = " Clipping draws at zero invents curtailment, above all at night; scenarios.errors=days has less."
_FLOWS = _quantities(
    ("electrolysis_mw", "Electrolysis", "MW"), ("charge_mw", "Charging", "MW"), ("unused_mw", "Unused", "MW")
)
_SWEPT = ("profit", "profit_before_upkeep", "electrolyser_mw", "battery_mwh", "utilisation")

_FORECAST_METRICS = (
    *_ERRORS,
    *(f"persistence_{name}" for name in _ERRORS),
    *(f"{source}_{name}" for source in SOURCES for name in ("error_mean_mw", "error_sd_mw", "within_one_sd")),
    "generated_history",
)
_DISTRIBUTION = Histogram(
    title="Forecast errors",
    columns=tuple(
        Quantity(name=f"{s}_error_mw", label=f"Forecast less actual {s}", unit="MW") for s in SOURCES
    ),
)
_SIZING_METRICS = (
    *_SIZING,
    *_COSTS,
    *("revenue", "investment", "curtailed_mwh", "discharged_while_curtailed_mwh", "bound"),
    *_UNCERTAINTY,
    *("forecast_profit", "forecast_electrolyser_mw", "forecast_battery_mwh", "forecast_gap"),
    *("clipped_mwh", "invented_mwh", "unproven", "part_year", "biased_scenarios"),
    *_FORECAST_METRICS,
)


_MAXIMISED = (
    "revenue",
    "hydrogen_kg",
    "sold_mwh",
    *(n for n in _SIZING_METRICS if "profit" in n or "utilisation" in n),
)
_MINIMISED = (
    *("investment", "payback_years", "clipped_mwh", "invented_mwh"),
    *(
        n
        for n in _SIZING_METRICS
        if n.startswith("break_even") or n.endswith(("_cost", "gap", "rmse_mw", "sd_mw"))
    ),
)


def metrics(settings: Settings) -> tuple[str, ...]:
    return _FORECAST_METRICS if settings.task == "forecast" else _SIZING_METRICS


def display(settings: Settings) -> Display:
    lead = "a year" if settings.forecast.model == "year-ahead" else f"{settings.forecast.horizon_hours} h"
    forecasts = Timeline(
        title=f"Curtailment and its forecast, {lead} ahead",
        panels=tuple(map(_forecast_panel, SOURCES)),
    )
    texts = dict(_NOTICES)
    if settings.scenarios.errors == "normal":
        texts["biased_scenarios"] += _CLIPPING
    notices = tuple(
        Notice(metric=name, text=text) for name, text in texts.items() if name in metrics(settings)
    )
    if settings.task == "forecast":
        return Display(
            columns=tuple(_ERRORS.values()),
            figures=(forecasts, _DISTRIBUTION),
            notices=notices,
            minimised=_MINIMISED,
        )
    objective = _SIZING["profit" if settings.objective == "profit" else "annual_cost"]
    columns = {objective.name: objective} | _SIZING | (_UNCERTAINTY if settings.forecasts else {})
    swept = dict.fromkeys((objective.name, *_SWEPT))
    use = Panel(label="Curtailed power", columns=tuple(_FLOWS.values()), style="stacked")
    return Display(
        columns=tuple(columns.values()),
        figures=(
            Breakdown(title="Annual cost", parts=tuple(_COSTS.values())),
            Tornado(title=f"Sensitivity of {objective.label.lower()}", metric=objective),
            *(
                Sweep(
                    title=_SIZING[name].label,
                    metric=_SIZING[name],
                    break_even=0 if "profit" in name and settings.objective == "cost" else None,
                )
                for name in swept
            ),
            forecasts,
            _DISTRIBUTION,
            Timeline(title="Where curtailed power goes", panels=(use,)),
        ),
        notices=notices,
        maximised=_MAXIMISED,
        minimised=_MINIMISED,
    )


def _forecast_panel(source: str) -> Panel:
    columns = _quantities((f"{source}_mw", "Actual", "MW"), (f"{source}_forecast_mw", "Forecast", "MW"))
    return Panel(label=source.capitalize(), columns=tuple(columns.values()))
