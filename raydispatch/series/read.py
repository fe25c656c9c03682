"""A file or a DataFrame as a checked series."""

import re
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Union

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.clocks import HOUR, duration, iso, zone_in_title
from raydispatch.series.formats import frame_table, read_tables
from raydispatch.series.limits import YEARS
from raydispatch.series.model import Column, Schema, Series
from raydispatch.series.names import (
    bracketed,
    in_cents,
    key,
    listed,
    plain,
    power_unit,
    quoted,
    snake_case,
    words,
)
from raydispatch.series.numbers import read_numbers
from raydispatch.series.publishers import recognise
from raydispatch.series.table import Table, factorise
from raydispatch.series.times import TimeColumns, column_stamps, find_time, usual_step, utc_times

if TYPE_CHECKING:
    import pandas as pd

DataSource = Union[str, PathLike[str], "pd.DataFrame", "pd.Series"]

_IMPORT = "`raydispatch data import`"
_IMPORTED = ("price", "wind_mw", "solar_mw")


def read_series(
    source: DataSource,
    schema: Schema,
    *,
    open_end: bool = False,
    name: str | None = None,
    recent: int | None = None,
) -> Series:
    """Reads a data file or a DataFrame, and checks it against a schema. Nothing is repaired or converted.

    Args:
        source: Delimited text, an `.xlsx` workbook or Parquet, which may be inside a gzip or zip file. Or a
            pandas DataFrame, with its times in a column or in the index, or a pandas Series for one column.
        schema: The columns to read, their ranges and the time between rows.
        open_end: Lets each column end in blanks, which become NaN. This is for a history whose last rows
            hold forecasts of hours that have no price yet. A blank before a column's last value is refused.
        name: What to call a DataFrame. Without it, that is its `attrs["name"]`, or else `data`.
        recent: How many steps are needed, up to the last value of the schema's first column. A gap, a blank
            or a duplicate before those is not refused: the series then starts after it.

    Returns:
        The schema's columns, in time order.

    Raises:
        InputError: Something is missing, unclear or out of range. The message names the file and the line.

    Example:
        >>> series = read_series("data/day.csv", Schema((Column("price"), Column("wind_mw", low=0))))
        >>> len(series), list(series.columns)
        (24, ['price', 'wind_mw'])
    """
    table, name = _table(source, schema, name)
    places = {column: table.find(column.name) for column in schema.columns}
    missing = [column.name for column, place in places.items() if place is None and column.required]
    if schema.timed:
        _refuse_export(table, bool(missing))
    if missing or all(place is None for place in places.values()):
        needed = ["time"] * schema.timed + [column.name for column in schema.columns if column.required]
        cure = f"The header needs {', '.join(needed)}" + f"; {_IMPORT} converts other tables" * schema.timed
        raise table.lacks((missing or [schema.columns[0].name])[0], f"{cure}.")

    found = {column: at for column, at in places.items() if at is not None} | _optional_places(table, schema)
    times = _times(table) if schema.timed else np.array([], np.int64)
    if recent is not None:
        kept = _unbroken_rows(table, times, found, schema.step_minutes, recent)
        table, times = table.only(kept), times[kept]
    labels, groups = {}, np.zeros(len(table), np.int64)
    if schema.group and (place := table.find(schema.group)) is not None:
        labels[schema.group], groups = _groups(table, place)
    order = np.lexsort((times, groups) if schema.timed else (groups,))
    each_group = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    columns = {
        column.name: _values(table, place, column, each_group if open_end else [])
        for column, place in found.items()
    } | labels
    if schema.timed:
        for rows in each_group:
            _check_steps(table, rows, times[rows], schema.step_minutes)
            if not np.array_equal(times[rows], times[each_group[0]]):
                raise _uneven_groups(table, columns[str(schema.group)], times, rows, each_group[0])
        times = times[order]
    columns = {name: values[order] for name, values in columns.items()}
    return Series(name, times.astype("datetime64[s]"), columns)


def _table(source: DataSource, schema: Schema, name: str | None) -> tuple[Table, str]:
    """The source's one table, and the name of its series."""
    if isinstance(source, str | PathLike):
        table, *others = islice(read_tables(Path(source), [column.name for column in schema.columns]), 2)
        if others:
            raise InputError(
                f"{source}: holds several tables, such as {listed([table.name, others[0].name])}. "
                f"Keep one, or join them with {_IMPORT}."
            )
        return table, _stem(Path(source))
    import pandas as pd

    if not isinstance(source, pd.DataFrame | pd.Series):
        kind = f"{type(source).__module__}.{type(source).__name__}".removeprefix("builtins.")
        raise InputError(f"{name or 'The data'} is a {kind}. Give a file's path or a pandas DataFrame.")
    name = name or str(source.attrs.get("name", "data"))
    if isinstance(source, pd.Series):
        needed = [column.name for column in schema.columns if column.required]
        if len(needed) > 1:
            raise InputError(
                f"{name} is a pandas Series, with one column. Give a DataFrame with {', '.join(needed)}."
            )
        source = source.to_frame(source.name or next(iter(needed), "value"))
    return frame_table(source, f"<DataFrame {name}>"), name


def _unbroken_rows(
    table: Table, times: np.ndarray, places: dict[Column, int], step_minutes: int | None, recent: int
) -> np.ndarray:
    """The rows after the last fault that lies before the `recent` steps. A later fault is still refused."""
    values = {column: read_numbers(table, place) for column, place in places.items()}
    step = 60 * step_minutes if step_minutes else usual_step(times) or HOUR
    now = times[~np.isnan(next(iter(values.values())))].max(initial=times.min())
    sound = np.all([(column.low <= each) & (each <= column.high) for column, each in values.items()], axis=0)
    ordered = np.sort(times)
    faults = np.concatenate([times[~sound], ordered[:-1][np.diff(ordered) != step]])
    return times > faults[faults <= now - recent * step].max(initial=ordered[0] - 1)


def _optional_places(table: Table, schema: Schema) -> dict[Column, int]:
    """In the order of their names, so that the order of the file's columns makes no difference."""
    places: dict[str, int] = {}
    named = {column.name for column in schema.columns}
    for place, name in enumerate(map(snake_case, table.header)):
        if schema.optional and name not in named and re.fullmatch(schema.optional, name, re.IGNORECASE):
            if name in places:
                titles = listed([table.header[places[name]], table.header[place]])
                raise table.error(None, f"several columns could be {name}: {titles}. Keep one.")
            places[name] = place
    return {Column(name): place for name, place in sorted(places.items())}


def _stem(path: Path) -> str:
    stem = Path(path.stem)
    return stem.stem if path.suffix.lower() in (".gz", ".zip") and stem.suffix[1:].isalpha() else path.stem


def _refuse_export(table: Table, lacks_columns: bool) -> None:
    """Even where its columns match, an export's clock would be taken for UTC, and its ends for starts."""
    if not (publisher := recognise(table)):
        return
    time = find_time(table)
    tells_its_clock = time and (key(time.title(table)) == "time" or zone_in_title(time.title(table)))
    ends = time and publisher.stamps == "end" and publisher.is_known_by(table.header[time.date])
    if lacks_columns or ends or not tells_its_clock:
        raise table.error(
            None,
            f"this is an export from {publisher.name}, not a series. Convert it first: "
            f"raydispatch data import {publisher.flag} FILE --out series.csv",
        )


def _times(table: Table) -> np.ndarray:
    cure = f"Add one, with the start of each step in UTC, or use {_IMPORT}."
    columns = find_time(table) or TimeColumns(table.require("time", cure))
    title = columns.title(table)
    if key(title) == "time" and _are_plain_times(typed := table.typed.get(columns.date, np.array([]))):
        return typed.astype(np.int64)
    zone, stamps = zone_in_title(title), column_stamps(table, columns)
    on_another_clock = zone is None and (bracketed(title) or "local" in words(title))
    if (
        columns.label_ends(table)
        or stamps.counts_to_24
        or (on_another_clock and np.isnan(stamps.offset).any())
    ):
        raise table.error(
            None,
            f"{quoted(title)} does not seem to hold the start of each step in UTC. Convert the file with "
            f"{_IMPORT}, which takes --timezone and --hour-ending.",
        )
    times, skipped = utc_times(table, stamps, zone)
    if skipped.any():
        raise table.error(skipped.argmax(), f"clocks in {zone} skipped this time. Write the times in UTC.")
    return times


def _are_plain_times(values: np.ndarray) -> bool:
    """Whole minutes in order. Anything else is read as text, which finds what is wrong with it."""
    if values.dtype.kind != "M" or np.isnat(values).any() or (values.astype(np.int64) % 60).any():
        return False
    years = values[[0, -1]].astype("datetime64[Y]").astype(int) + 1970
    forwards = np.diff(values.astype(np.int64)) > 0
    return bool(np.isin(years, YEARS).all() and (forwards.all() or not forwards.any()))


def _values(table: Table, place: int, column: Column, open_ended: list[np.ndarray]) -> np.ndarray:
    """`open_ended` has the rows, in time order, of each group that may end in blanks."""
    title = table.header[place]
    wanted = power_unit(column.name) or (
        "mwh" if re.fullmatch("price|price_forecast_.*", column.name) else None
    )
    if wanted and (power_unit(title) not in (None, wanted) or in_cents(title)):
        raise table.error(
            None, f"{quoted(title)} is not in the unit of {column.name}. Convert it, as {_IMPORT} does."
        )
    values = read_numbers(table, place)
    blank = np.isnan(values)
    for rows in open_ended:
        if len(filled := np.flatnonzero(~blank[rows])):
            blank[rows[filled[-1] :]] = False
    if blank.any():
        cell = table.cells(place)[blank.argmax()]
        more = f" (as in {blank.sum() - 1:,} more)" if blank.sum() > 1 else ""
        raise table.error(
            blank.argmax(),
            f"{column.name} is blank{f', {quoted(cell)}' if cell.strip() else ''}{more}. Fill it in"
            + ("; `raydispatch data import --fill` interpolates." if column.name in _IMPORTED else "."),
        )
    if (outside := (values < column.low) | (values > column.high)).any():
        value = values[outside.argmax()]
        bound = f"at least {column.low:g}" if value < column.low else f"at most {column.high:g}"
        sign = "negative, " if value < 0 <= column.low else ""
        raise table.error(
            outside.argmax(), f"{column.name} is {sign}{value:g}, but must be {bound}. Check it and its unit."
        )
    return values


def _groups(table: Table, place: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and its rank by name, so that the order of the rows makes no difference."""
    names, of_row = factorise(list(map(plain, table.cells(place))))
    for index, name in enumerate(names):
        if not 0 < len(name) <= 100:
            problem = "is longer than 100 characters. Shorten it" if name else "is blank. Fill it in"
            raise table.error((of_row == index).argmax(), f"{table.header[place]} {problem}.")
    return np.array(names)[of_row], np.argsort(np.argsort(names))[of_row]


def _check_steps(table: Table, rows: np.ndarray, times: np.ndarray, step_minutes: int | None) -> None:
    usual = usual_step(times) or HOUR
    step = step_minutes * 60 if step_minutes else usual
    steps = np.diff(times)
    if not (wrong := steps != step).any():
        return
    at = (steps == 0).argmax() if (steps == 0).any() else wrong.argmax()
    before = f"{table.line_word} {table.lines[rows[at]]}"
    if steps[at] == 0:
        problem = (
            f"duplicate time: {iso(times[at])} is also on {before}. Remove one. If these are local times, "
            f"convert them with {_IMPORT}, which takes --timezone and --duplicates."
        )
    elif usual < step or (usual > step and not (steps == step).any() and len(steps) > 1):
        cure = f"{_IMPORT} averages finer series to hours." if usual < step == HOUR else "Resample the file."
        problem = f"the rows are {duration(usual)} apart, but must be {duration(step)} apart. {cure}"
    elif steps[at] % step == 0:
        problem = (
            f"a gap of {duration(steps[at] - step)} after {before}: {iso(times[at] + step)} is missing. "
            "Add the rows, or use `raydispatch data import --fill` (or --timezone, at a clock change)."
        )
    else:
        problem = f"this time is {duration(steps[at])} after {before}, not {duration(step)}. Correct it."
    raise table.error(rows[at + 1], problem)


def _uneven_groups(
    table: Table, names: np.ndarray, times: np.ndarray, rows: np.ndarray, first_rows: np.ndarray
) -> InputError:
    time = np.setxor1d(times[rows], times[first_rows])[0]
    having, lacking = (rows, first_rows) if time in times[rows] else (first_rows, rows)
    return table.error(
        having[(times[having] == time).argmax()],
        f"{quoted(str(names[having[0]]))} has a row at {iso(time)}, but {quoted(str(names[lacking[0]]))} has "
        "a gap there. Give each a row at every time.",
    )
