"""One series from its files: values with their start, length and line."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.choices import Duplicates
from raydispatch.series.clocks import HOUR, counted, duration, iso
from raydispatch.series.importing import units
from raydispatch.series.importing.choose import (
    choose_column,
    choose_rows,
    forecast_column,
    is_sheet_filter,
    several_series,
)
from raydispatch.series.importing.conventions import Clues, Convention
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.importing.timing import (
    lengths,
    read_clues,
    read_timing,
    repeat_flag_column,
    time_columns,
)
from raydispatch.series.importing.wide import check_quantity, is_wide, one_row_per_time, with_title_date
from raydispatch.series.limits import check_shape
from raydispatch.series.names import key, listed, power_unit, quoted
from raydispatch.series.numbers import read_numbers
from raydispatch.series.publishers import CAISO, recognise, usual_decimal_mark
from raydispatch.series.table import AmbiguousError, Table
from raydispatch.series.times import with_date_column, with_hour_column

ROW = np.dtype([("start", "i8"), ("seconds", "i4"), ("value", "f8"), ("source", "i4"), ("line", "i4")])
_LARGEST_VALUE = 1e12


@dataclass(frozen=True)
class Readings:
    rows: np.ndarray
    """Of `ROW`, in the order of the files. A blank is NaN."""
    sources: Sequence[str]
    """For each file, how a message names one of its lines, up to the number: `a.csv, line`."""
    zone: str | None = None
    currency: str | None = None
    capacity_mw: float | None = None
    conventions: Sequence[Convention] = ()
    """For each file."""
    is_published: bool = False
    """It is a known publisher's, so its unit is what it says."""

    @property
    def utc_assumed(self) -> bool:
        return any(each.utc_assumed for each in self.conventions)

    @property
    def file(self) -> str:
        return self.sources[0].rpartition(",")[0]

    def place(self, row: np.void) -> str:
        return f"{self.sources[row['source']]} {row['line']}"


def rows_of(table: Table, start: np.ndarray, seconds: np.ndarray | int, values: np.ndarray) -> np.ndarray:
    rows = np.zeros(len(table), ROW)
    rows["start"], rows["seconds"], rows["value"], rows["line"] = start, seconds, values, table.lines
    return rows


def read_all(tables: Iterable[Table], request: Request, account: Account) -> Readings:
    """One series from all its tables. What one leaves open, another with the same columns may settle."""
    conventions: dict[tuple[str, ...], Convention] = {}

    def read(table: Table) -> Readings:
        columns = tuple(map(key, table.header))
        known = conventions.get(columns)
        readings = read_table(table, request, account, known)
        (own,) = readings.conventions
        if known and known.edge_assumed and own.ending:
            raise table.error(
                None, "its times end their intervals, but another file's don't say. Give --hour-ending."
            )
        conventions[columns] = (
            replace(own, day_first=known.day_first) if known and own.day_first is None else own
        )
        return readings

    def each() -> Iterator[Readings]:
        unsettled = []
        for table in _wanted_sheets(tables, request, account):
            try:
                yield read(table)
            except AmbiguousError:
                unsettled.append(table)
        yield from map(read, unsettled)

    return end_to_end(each())


def _wanted_sheets(tables: Iterable[Table], request: Request, account: Account) -> Iterator[Table]:
    passed, found = [], False
    for table in tables:
        filters = [(name, value) for name, value in request.where if is_sheet_filter(table, name)]
        account.filtered_by.update(name for name, _ in filters)
        if not filters or key(str(table.sheet)) in (key(value) for _, value in filters):
            found = True
            yield table
        else:
            passed.append(str(table.sheet))
    if not found:
        raise InputError(f"No sheet has that name. Give --where sheet=NAME one of {listed(passed)}.")


def read_table(
    table: Table, request: Request, account: Account, sibling: Convention | None = None
) -> Readings:
    publisher = recognise(table)
    if publisher is CAISO:
        raise table.error(None, "this is CAISO's curtailment. Import it with --curtailment.")
    account.note(f"an export from {publisher.name}" if publisher else "a plain table")
    for skipped in table.skipped:
        account.note(f"dropped {skipped}")
    table, zone = choose_rows(with_date_column(table), request, account)
    table = with_hour_column(with_title_date(table, request, account))
    if is_wide(table):
        check_quantity(table, request)
        table = one_row_per_time(table)
        column, time = len(table.header) - 1, time_columns(table, publisher, request)
    else:
        time = time_columns(table, publisher, request)
        column, column_zone = choose_column(table, time, publisher, request)
        zone = column_zone or zone
    table = units.with_unit(table, column)
    if request.forecast:
        price_title, column = table.header[column], forecast_column(table, request.forecast)
        if power_unit(price_title) and not power_unit(table.header[column]):
            table = units.titled(table, column, f"as {price_title}")
    account.note(f"values from {quoted(table.title(column))}" + (f", zone {quoted(zone)}" if zone else ""))
    if request.zone and not zone:
        account.note("--zone is not used here, as the file names no zones")

    values = read_numbers(table, column, request.decimal_mark, usual_decimal_mark(table, publisher))
    if (huge := np.abs(values) > _LARGEST_VALUE).any():
        raise table.error(huge.argmax(), f"{values[huge][0]:g} is no real value. Blank it, and add --fill.")
    clues = read_clues(table, time, publisher, request, sibling)
    timing = read_timing(clues, np.isnan(values), account)
    _check_one_series(clues, [column, *time.all], timing.start, ~np.isnan(values), account)
    currency = capacity_mw = None
    if request.quantity == "price":
        values = units.price_per_mwh(table.header[column], values, account)
        currency = units.currency(table, column)
    elif request.quantity in ("wind_mw", "solar_mw"):
        values, capacity_mw = units.power_mw(table, column, values, timing.seconds, request, account)
    rows = rows_of(table, timing.start, timing.seconds, values)[timing.exists]
    source = f"{table.name}, {table.line_word}"
    return Readings(rows, [source], zone, currency, capacity_mw, [timing.convention], publisher is not None)


def _check_one_series(
    clues: Clues, read: list[int], start: np.ndarray, filled: np.ndarray, account: Account
) -> None:
    request, ignored = clues.request, [*read, repeat_flag_column(clues.table)]
    if filled.any() and (error := several_series(clues.table.only(filled), start[filled], ignored)):
        if request.duplicates is None:
            raise error
        # A few repeats are revisions. Where most times repeat, it takes naming the series to mix them.
        are_named = len(dict(request.where)) < len(request.where)
        if 2 * len(np.unique(start[filled])) <= filled.sum() and not are_named:
            raise InputError(f"{error} For --duplicates to mix several, name each with --where.")
        account.warn(f"{error} As it is, the result is the {request.duplicates} of different series.")


def end_to_end(parts: Iterable[Readings]) -> Readings:
    """Several files as one, if they are of the same thing."""
    kept: list[Readings] = []
    stated: dict[str, tuple[object, Readings]] = {}
    count = 0
    for part in parts:
        for noun, value in (
            ("zone", part.zone),
            ("currency", part.currency),
            ("capacity in MW", part.capacity_mw),
        ):
            first, other = stated.setdefault(noun, (value, part)) if value else (value, part)
            if key(str(first)) != key(str(value)):
                raise InputError(
                    f"{part.file}: its {noun} is {value!r}, but that of {other.file} is {first!r}. "
                    "Give only files of one series."
                )
        if kept and part.utc_assumed != kept[0].utc_assumed:
            raise unknown_clock(part if part.utc_assumed else kept[0])
        part.rows["source"] = len(kept)
        kept.append(part)
        count += len(part.rows)
        check_shape(f"{part.file}, with the files before it", count)
    rows = np.concatenate([part.rows for part in kept])
    if np.isnan(rows["value"]).all():
        raise InputError(f"{kept[0].file}: every value is blank. Pick another column, zone or period.")
    conventions = [convention for part in kept for convention in part.conventions]
    joined = replace(kept[0], rows=rows, sources=[part.sources[0] for part in kept], conventions=conventions)
    _measure_lone_times(joined)
    return joined


def _measure_lone_times(readings: Readings) -> None:
    """Some markets publish a file for each interval. Only the files together show how long one is."""
    rows = readings.rows
    if (lone := rows["seconds"] == 0).any():
        ending = readings.conventions[rows["source"][lone.argmax()]].ending
        seconds = lengths(rows["start"] + rows["seconds"] * ending, ending)[lone]
        if seconds.max() > HOUR:
            raise InputError(
                f"{readings.file}: the files' times are {duration(seconds.max())} apart. Export hours."
            )
        rows["seconds"][lone] = seconds
        rows["start"][lone] -= seconds * ending


def unknown_clock(readings: Readings) -> InputError:
    return InputError(
        f"{readings.place(readings.rows[0])}: the times have no time zone, so they cannot be lined up with "
        "the other file's. Give --timezone, such as UTC or Europe/Berlin, and --wind-timezone if a wind file "
        "keeps another clock."
    )


def in_order(readings: Readings, duplicates: Duplicates | None, account: Account) -> np.ndarray:
    """The rows that have values, one for each time. Files may overlap where they agree."""
    rows = readings.rows[~np.isnan(readings.rows["value"])]
    rows = rows[np.argsort(rows["start"], kind="stable")]
    again = np.diff(rows["start"]) == 0
    if again.any():
        clash = again & ((np.diff(rows["source"]) == 0) | (np.diff(rows["value"]) != 0))
        if clash.any() and duplicates is None:
            first, second = rows[clash.argmax()], rows[clash.argmax() + 1]
            cure = "Settle it with --duplicates first or last; if the clocks went back then, give --timezone."
            if first["source"] != second["source"]:
                cure = "Give only the files of one series, or settle it with --duplicates first or last."
                if readings.sources[first["source"]].rpartition(",")[0].endswith("]"):
                    cure = "Pick one sheet with --where sheet=NAME, or give --duplicates first or last."
            raise InputError(
                f"{readings.place(second)}: duplicate time: {iso(first['start'])} is also at "
                f"{readings.place(first)} ({first['value']:g} there, {second['value']:g} here). {cure}"
            )
        how = f"kept the {duplicates}" if clash.any() else "the files agree on them"
        account.note(f"dropped {counted(again.sum(), 'duplicate row')}: {how}")
        is_first = np.append(True, ~again)
        time = np.cumsum(is_first) - 1
        means = np.bincount(time, rows["value"]) / np.bincount(time)
        rows = rows[np.append(~again, True) if duplicates is Duplicates.last else is_first]
        if duplicates is Duplicates.mean:
            rows["value"] = means
    rows["seconds"][:-1] = np.minimum(rows["seconds"][:-1], np.diff(rows["start"]))
    return rows


def gaps(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and end of each stretch that ordered rows leave uncovered."""
    ends, starts = (rows["start"] + rows["seconds"])[:-1], rows["start"][1:]
    return ends[starts > ends], starts[starts > ends]
