"""`data import` and `data show`."""

import re
import shutil
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from raydispatch.cli.options import Format, FormatOption
from raydispatch.core.errors import InputError
from raydispatch.series.choices import DecimalMark, Duplicates, PowerUnit

if TYPE_CHECKING:
    from raydispatch.series.importing.request import Request
    from raydispatch.series.summary import Summary

app = typer.Typer()
data = typer.Typer(help="Import and inspect market, wind and curtailment files.", no_args_is_help=True)
app.add_typer(data, name="data", rich_help_panel="Data")

_FILE_FLAGS = ("--prices", "--wind", "--curtailment")
_COLUMNS = r"price|wind_mw|solar_mw|price_forecast_\d+h"
_ANY_TABLE = "Tables from other sources"


def _files(help: str) -> Any:
    return typer.Option(metavar="FILE...", help=help, show_default=False)


def _hint(help: str, *flags: str, metavar: str | None = "NAME") -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, rich_help_panel=_ANY_TABLE, show_default=False)


ForceOption = Annotated[
    bool, typer.Option("--force", help="Replace --out even if it is another kind of file.")
]
ZoneOption = Annotated[str | None, typer.Option(metavar="NAME", help="The zone, in a file that has several.")]
WhereOption = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN=VALUE", help="Keep only these rows. May be repeated.", show_default=False),
]
HourEndingOption = Annotated[bool, _hint("Times end their steps.", "--hour-ending", metavar=None)]
HourBeginningOption = Annotated[bool, _hint("Times start their steps.", "--hour-beginning", metavar=None)]
StepOption = Annotated[int | None, _hint("The length of a numbered period.", metavar="N")]
DateOption = Annotated[str | None, _hint("The day of a report that doesn't state it.", metavar="YYYY-MM-DD")]
TimeColumnOption = Annotated[str | None, _hint("The column of times.")]
TimezoneOption = Annotated[str | None, _hint("The clock of plain times: Europe/Berlin, UTC or UTC-7.")]
DayFirstOption = Annotated[bool, _hint("01/02/2022 is 1 February.", "--day-first", metavar=None)]
MonthFirstOption = Annotated[bool, _hint("01/02/2022 is 2 January.", "--month-first", metavar=None)]
DecimalOption = Annotated[DecimalMark | None, _hint("The decimal mark, if 1.234 is unclear.", metavar=None)]


class _ManyFiles(TyperCommand):
    """Lets `--prices a.csv b.csv` name two files, since that is what a shell makes of `--prices *.csv`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        for word in args:
            if len(spread) > 1 and spread[-2] in _FILE_FLAGS and not word.startswith("-"):
                spread.append(spread[-2])
            spread.append(word)
        return super().parse_args(ctx, spread)


@data.command("import", cls=_ManyFiles)
def import_(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="CSV", help="The hourly series to write.")],
    prices: Annotated[list[Path] | None, _files("Prices: a market's download, or any table.")] = None,
    wind: Annotated[list[Path] | None, _files("Wind power: Renewables.ninja or any table.")] = None,
    curtailment: Annotated[list[Path] | None, _files("CAISO's curtailed wind and solar power.")] = None,
    zone: ZoneOption = None,
    sequence: Annotated[int, typer.Option(min=1, help="The auction, where ENTSO-E lists two.")] = 1,
    wind_capacity: Annotated[float | None, typer.Option(metavar="MW", help="Scale the wind to this.")] = None,
    fill: Annotated[bool, typer.Option("--fill", help="Interpolate across gaps.")] = False,
    duplicates: Annotated[Duplicates | None, typer.Option(help="What to keep of a repeated time.")] = None,
    time_column: TimeColumnOption = None,
    price_column: Annotated[str | None, _hint("The column of prices.")] = None,
    wind_column: Annotated[str | None, _hint("The column of wind power.")] = None,
    timezone: TimezoneOption = None,
    day_first: DayFirstOption = False,
    month_first: MonthFirstOption = False,
    hour_ending: HourEndingOption = False,
    decimal: DecimalOption = None,
    wind_unit: Annotated[
        PowerUnit | None,
        typer.Option(case_sensitive=False, help="The wind's true unit.", rich_help_panel=_ANY_TABLE),
    ] = None,
    wind_time_column: Annotated[str | None, _hint("--time-column for the wind file, if it differs.")] = None,
    wind_timezone: Annotated[str | None, _hint("--timezone for the wind file, if it differs.")] = None,
    where: WhereOption = None,
    forecast_column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=HOURS",
            help="A column of the price file with forecasts made HOURS ahead. May be repeated.",
            show_default=False,
        ),
    ] = None,
    hour_beginning: HourBeginningOption = False,
    step_minutes: StepOption = None,
    date: DateOption = None,
    wind_where: Annotated[
        list[str] | None, _hint("--where for the wind file alone.", metavar="COLUMN=VALUE")
    ] = None,
    wind_hour_ending: Annotated[
        bool, _hint("--hour-ending for the wind file.", "--wind-hour-ending", metavar=None)
    ] = False,
    wind_hour_beginning: Annotated[
        bool, _hint("--hour-beginning for the wind file.", "--wind-hour-beginning", metavar=None)
    ] = False,
    force: ForceOption = False,
) -> None:
    """Turn exports into an hourly series in UTC: time, price and wind_mw.

    Several files of one series are joined end to end, and prices and wind on the hours that they share.
    """
    import numpy as np

    from raydispatch.series.clocks import counted, named_zone
    from raydispatch.series.importing.combine import Source, import_series
    from raydispatch.series.write import check_target, write_series

    if bool(curtailment) == bool(prices or wind):
        raise InputError("Give --prices FILE, --wind FILE or both; or --curtailment FILE alone.")
    wind_ending = _either(
        wind_hour_ending, wind_hour_beginning, "--wind-hour-ending or --wind-hour-beginning"
    )
    wind_flags = (wind_capacity, wind_ending, wind_unit, wind_timezone, wind_time_column, wind_where or None)
    if not wind and any(flag is not None for flag in wind_flags):
        raise InputError("The --wind-… flags describe a wind file. Give it with --wind FILE.")
    if forecast_column and not prices:
        raise InputError("--forecast-column names a column of the price file. Give it with --prices FILE.")
    forecasts = _forecasts(forecast_column)
    _check_capacity(wind_capacity)
    check_target(out, [*(prices or ()), *(wind or ()), *(curtailment or ())], _COLUMNS, force)
    common = replace(
        _request(context.params), sequence=sequence, duplicates=duplicates, shared=bool(prices and wind)
    )
    for_wind = replace(
        common,
        quantity="wind_mw",
        column=wind_column,
        unit=wind_unit,
        time_column=wind_time_column or time_column,
        timezone=common.timezone if wind_timezone is None else named_zone(wind_timezone),
        where=_pairs(wind_where, "--wind-where") or common.where,
        hour_ending=common.hour_ending if wind_ending is None else wind_ending,
    )
    for_price = replace(common, column=price_column, forecasts=tuple(forecasts.values()))
    sources = [
        Source(prices or [], for_price),
        Source(wind or [], for_wind),
        *(
            Source(prices or [], replace(for_price, forecast=column), forecast_hours=hours)
            for hours, column in forecasts.items()
        ),
        Source(curtailment or [], for_wind, curtailed=True),
        Source(curtailment or [], replace(common, quantity="solar_mw"), curtailed=True),
    ]
    given = [source for source in sources if source.files]
    series, account = import_series(given, fill=fill, wind_capacity_mw=wind_capacity)
    write_series(series, out)
    for heading, notes in account.notes.items():
        _say("\n  ".join([f"{heading}:", *notes]))
    means = ", ".join(f"{name} {np.nanmean(values):,.2f}" for name, values in series.columns.items())
    _say(
        f"Wrote {out}: {counted(len(series), 'hour')}, {series.time[0]}Z to {series.time[-1]}Z; mean {means}"
    )
    _warn(account.warnings)


@data.command()
def show(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A series, or an export that import reads.")],
    zone: ZoneOption = None,
    wind_capacity: Annotated[
        float | None, typer.Option(metavar="MW", help="For the capacity factor; the peak unless told.")
    ] = None,
    format: FormatOption = Format.table,
    time_column: TimeColumnOption = None,
    timezone: TimezoneOption = None,
    day_first: DayFirstOption = False,
    month_first: MonthFirstOption = False,
    decimal: DecimalOption = None,
    where: WhereOption = None,
    hour_ending: HourEndingOption = False,
    hour_beginning: HourBeginningOption = False,
    step_minutes: StepOption = None,
    date: DateOption = None,
) -> None:
    """Show a file's span, gaps, statistics and capacity factor, with a small plot."""
    from raydispatch.cli.output import print_object
    from raydispatch.series.summary import summarise

    _check_capacity(wind_capacity)
    summary = summarise(file, replace(_request(context.params), quantity=""), wind_capacity)
    if format is Format.table:
        _print_summary(summary)
    else:
        print_object(summary.flat(), format)
    _warn(summary.warnings)


def _request(flags: Mapping[str, Any]) -> "Request":
    """From the flags for rows and times, which both commands have."""
    from raydispatch.series.clocks import named_zone
    from raydispatch.series.importing.request import Request

    date, minutes = flags["date"], flags["step_minutes"]
    if date is not None and not re.fullmatch(r"\d{4}-\d\d-\d\d", date):
        raise InputError(f"--date is {date!r}. Write it like 2022-01-31.")
    if minutes is not None and (minutes < 1 or 60 % minutes):
        raise InputError(f"--step-minutes is {minutes}. Give a length that divides an hour, such as 15.")
    return Request(
        "price",
        time_column=flags["time_column"],
        timezone=None if flags["timezone"] is None else named_zone(flags["timezone"]),
        day_first=_either(flags["day_first"], flags["month_first"], "--day-first or --month-first"),
        hour_ending=_either(
            flags["hour_ending"], flags["hour_beginning"], "--hour-ending or --hour-beginning"
        ),
        where=_pairs(flags["where"], "--where"),
        date=date,
        step_minutes=minutes,
        zone=flags["zone"],
        decimal=flags["decimal"] and DecimalMark(flags["decimal"]),
    )


def _print_summary(summary: "Summary") -> None:
    from raydispatch.series.summary import plot

    span = summary.span
    length = f"{span['hours']:,.9g} hours in {span['step_minutes']:g}-minute steps"
    _say(f"span  {span['first']} to {span['last']}: {length}")
    missing = f"{span['gaps']:,}, {span['missing_hours']:,g} hours in all, the first at {span['first_gap']}"
    _say(f"gaps  {missing if span['gaps'] else 'none'}")
    if span["duplicates"]:
        _say(f"duplicate times  {span['duplicates']:,}")
    width = min(max(shutil.get_terminal_size().columns, 40), 112) - 12
    for column, statistics in summary.statistics.items():
        figures = [f"{name} {statistics[name]:,.2f}" for name in ("mean", "median", "std", "min", "max")]
        if "negative_hours" in statistics:
            figures.append(f"negative for {statistics['negative_hours']:,g} hours")
        _say(f"\n{column}  {', '.join(figures)}")
        if "capacity" in statistics:
            of = "its peak, " if statistics["capacity"] == statistics["max"] else ""
            _say(f"capacity factor  {statistics['capacity_factor']:.1%} of {of}{statistics['capacity']:g} MW")
        _say("\n".join(plot(summary.rows[column], width, "utf" in (sys.stdout.encoding or "").casefold())))


def _either(first: bool, second: bool, flags: str) -> bool | None:
    """True for the first of two opposite flags, False for the second, and None for neither."""
    if first and second:
        raise InputError(f"Give {flags}, not both.")
    return first if first or second else None


def _pairs(given: list[str] | None, flag: str) -> tuple[tuple[str, str], ...]:
    pairs = [text.partition("=") for text in given or ()]
    for column, equals, value in pairs:
        if not (equals and column.strip()):
            raise InputError(f"{flag} is {column + equals + value!r}. Write it as COLUMN=VALUE.")
    return tuple((column.strip(), value.strip()) for column, _, value in pairs)


def _forecasts(given: list[str] | None) -> dict[int, str]:
    """The columns by their lead in hours, shortest first."""
    columns: dict[int, str] = {}
    for text in given or ():
        if not (found := re.fullmatch(r"\s*(\S.*?)\s*=\s*0*([1-9]\d{0,3})\s*h?", text, re.IGNORECASE)):
            raise InputError(
                f"--forecast-column is {text!r}. Write it as COLUMN=HOURS, with the whole hours by which the "
                "forecast precedes its hour, such as day_ahead=10."
            )
        if columns.setdefault(int(found[2]), found[1]) != found[1]:
            raise InputError(f"--forecast-column gives two columns a lead of {found[2]} hours. Keep one.")
    return dict(sorted(columns.items()))


def _check_capacity(capacity_mw: float | None) -> None:
    if capacity_mw is not None and not 0 < capacity_mw < 1e9:
        raise InputError(f"--wind-capacity is {capacity_mw:g}. Give the plant's size in MW, above zero.")


def _say(text: str) -> None:
    """A column's name may hold characters that this terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
