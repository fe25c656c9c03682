"""What a file holds, in a few figures and a plot. Gaps and duplicates are reported here, not refused."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from raydispatch.series.choices import Duplicates
from raydispatch.series.clocks import HOUR, iso
from raydispatch.series.formats import read_tables
from raydispatch.series.importing.caiso import read_curtailment
from raydispatch.series.importing.choose import fitting_columns
from raydispatch.series.importing.readings import Readings, gaps, in_order, read_all
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.importing.shifts import ending_suspected
from raydispatch.series.importing.timing import time_columns
from raydispatch.series.importing.units import kilowatt_warning
from raydispatch.series.importing.wide import is_wide, with_title_date
from raydispatch.series.names import power_unit
from raydispatch.series.numbers import has_numbers
from raydispatch.series.publishers import CAISO, recognise
from raydispatch.series.table import Table
from raydispatch.series.times import usual_step, with_date_column

_MOST_COLUMNS = 12


@dataclass(frozen=True)
class Summary:
    span: dict[str, Any]
    statistics: dict[str, dict[str, float]]
    """By column."""
    rows: dict[str, np.ndarray]
    warnings: list[str]

    def flat(self) -> dict[str, Any]:
        figures = self.statistics.items()
        return self.span | {
            f"{column}_{name}": value for column, own in figures for name, value in own.items()
        }


def summarise(path: Path, request: Request, wind_capacity_mw: float | None = None) -> Summary:
    account = Account()
    request = replace(request, duplicates=Duplicates.first)
    readings = _read(list(read_tables(path, request.names)), request, account)
    for question in filter(None, map(ending_suspected, readings.values())):
        account.warn(question)
    rows = {name: in_order(each, Duplicates.first, account) for name, each in readings.items()}
    statistics = {name: _statistics(name, each) for name, each in rows.items()}
    if (wind := statistics.get("wind_mw")) and "solar_mw" not in statistics:
        stated = wind_capacity_mw or readings["wind_mw"].capacity_mw
        if capacity := stated or wind["max"]:
            wind |= {"capacity": capacity, "capacity_factor": wind["mean"] / capacity}
        if not stated and (warning := kilowatt_warning(wind["max"])):
            account.warn(f"{path}: {warning}")
    return Summary(_span(readings, rows), statistics, rows, account.warnings)


def _read(tables: list[Table], request: Request, account: Account) -> dict[str, Readings]:
    table, publisher = with_date_column(tables[0]), recognise(tables[0])
    if publisher is CAISO:
        return {
            name: read_curtailment(tables, replace(request, quantity=name), True, account)
            for name in ("wind_mw", "solar_mw")
        }
    wanted = {}
    if publisher:
        fitting = {name: fitting_columns(table, name, publisher) for name in ("price", "wind_mw")}
        if fitting["price"] or len(fitting["wind_mw"]) == 1:
            name = "price" if fitting["price"] else "wind_mw"
            wanted[name] = replace(request, quantity=name)
    if is_wide(table):
        name = "price" if publisher else "value"
        wanted = {name: replace(request, quantity=name)}
    if not wanted:
        time = time_columns(with_title_date(table, request, account), publisher, request)
        own = {table.find(name): name for name in ("price", "wind_mw", "solar_mw")}
        for column, title in enumerate(table.header):
            is_value = title and column not in time.all and has_numbers(table, column)
            if is_value and len(wanted) < _MOST_COLUMNS:
                name = own.get(column, title)
                quantity = name if column in own and power_unit(title) not in ("mw", None) else ""
                shown = name if name.isprintable() else repr(name)
                wanted[shown] = replace(request, quantity=quantity, column=title)
    if not wanted:
        raise table.error(None, "no column holds numbers. Is it the right file?")
    return {name: read_all(tables, each, account) for name, each in wanted.items()}


def _span(readings: dict[str, Readings], rows: dict[str, np.ndarray]) -> dict[str, Any]:
    """Of all the columns together: a time is in a gap if any of them lacks it."""
    first = min(each["start"][0] for each in rows.values())
    end = max(each["start"][-1] + each["seconds"][-1] for each in rows.values())
    holes = []
    for each in rows.values():
        holes += [(first, each["start"][0]), *zip(*gaps(each), strict=True)]
        holes.append((each["start"][-1] + each["seconds"][-1], end))
    starts, stops = np.array(sorted(hole for hole in holes if hole[0] < hole[1]), int).reshape(-1, 2).T
    reached = np.maximum.accumulate(np.append(first - 1, stops))[:-1]  # by the holes before each
    return {
        "first": iso(first),
        "last": iso(max(each["start"][-1] for each in rows.values())),
        "hours": _plain((end - first) / HOUR),
        "step_minutes": _plain((usual_step(next(iter(rows.values()))["start"]) or HOUR) / 60),
        "gaps": int((starts > reached).sum()),
        "missing_hours": _plain((stops - np.maximum(starts, reached)).clip(0).sum() / HOUR),
        "first_gap": iso(starts[0]) if len(starts) else None,
        "duplicates": max(
            int((~np.isnan(readings[name].rows["value"])).sum()) - len(rows[name]) for name in rows
        ),
    }


def _plain(number: float) -> float:
    return int(number) if number == int(number) else float(number)


def _statistics(name: str, rows: np.ndarray) -> dict[str, float]:
    values, seconds = rows["value"], rows["seconds"].astype(float)
    mean = float(np.average(values, weights=seconds))
    even = (seconds == seconds[0]).all()
    median = np.median(values) if even else np.quantile(values, 0.5, weights=seconds, method="inverted_cdf")
    statistics = {
        "mean": mean,
        "median": float(median),
        "std": float(np.sqrt(np.average((values - mean) ** 2, weights=seconds))),
        "min": float(values.min()),
        "max": float(values.max()),
    }
    if name == "price":
        statistics["negative_hours"] = _plain(seconds[values < 0].sum() / HOUR)
    return statistics


def plot(rows: np.ndarray, width: int, unicode: bool = True, height: int = 4) -> list[str]:
    """Bars of the mean over equal stretches of time, top line first. A stretch with no value is a `?`."""
    start, end = rows["start"] - rows["start"][0], rows["start"][-1] - rows["start"][0] + rows["seconds"][-1]
    width = int(min(width, max(end // rows["seconds"].max(), 1)))
    counts = np.bincount(start * width // end, minlength=width)
    means = np.bincount(start * width // end, rows["value"], width) / np.maximum(counts, 1)
    low, high = min(means.min(), 0), max(means.max(), 0)
    blocks = " ▁▂▃▄▅▆▇█" if unicode else " .:#"
    steps = len(blocks) - 1
    levels = np.round((means - low) / (high - low or 1) * height * steps).astype(int)
    lines = []
    for line in reversed(range(height)):
        bars = [blocks[level] for level in np.clip(levels - line * steps, 0, steps)]
        bars = [bar if count or line else "?" for bar, count in zip(bars, counts, strict=True)]
        label = f"{high:,.5g}" if line == height - 1 else f"{low:,.5g}" if line == 0 else ""
        lines.append(f"{label:>10} |{''.join(bars)}".rstrip())
    return lines
