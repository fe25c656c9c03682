"""Which columns of a table tell the time, and that time in UTC."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from raydispatch.series.clocks import OFFSET_HOURS, to_utc, zone_in_title
from raydispatch.series.dates import Stamps, has_date, is_midnight, is_serial, read_stamps
from raydispatch.series.names import TIME_NAMES, bare_key, key, quoted, words
from raydispatch.series.table import Table

_CLOCK_NAMES = (
    *("time", "timeofday", "starttime", "uhrzeit", "zeit", "anfang", "start", "von", "from"),
    *("hour", "hours", "hourbeginning", "hourending", "he", "stunde"),
)
_ENDING_WORDS = {"he", "end", "ending", "ende", "bis"}


@dataclass(frozen=True)
class TimeColumns:
    date: int
    clock: int | None = None
    """The time of day, where it has a column to itself."""

    def title(self, table: Table) -> str:
        return " + ".join(table.header[column] for column in (self.date, self.clock) if column is not None)

    def label_ends(self, table: Table) -> bool:
        return bool(_ENDING_WORDS.intersection(words(self.title(table))))


def find_time(table: Table, chosen: int | None = None) -> TimeColumns | None:
    """Prefers UTC to local time and starts to ends. A column with an unknown name counts by its content."""
    keys = [bare_key(title) for title in table.header]

    def rank(column: int) -> tuple[bool, bool, bool, int]:
        title = words(table.header[column])
        known = TIME_NAMES.index(keys[column]) if keys[column] in TIME_NAMES else len(TIME_NAMES)
        is_ours = key(table.header[column]) == "time"
        return not is_ours, bool(_ENDING_WORDS.intersection(title)), {"utc", "gmt"}.isdisjoint(title), known

    ranked = sorted(range(len(keys)), key=rank)
    for column in ranked if chosen is None else [chosen, *ranked]:
        head = table.cells(column)[:300]
        is_named = column == chosen or keys[column] in TIME_NAMES or "time" in keys[column]
        dated = [cell for cell in head if has_date(cell) and (is_named or not cell.isdigit())]
        if dated and (is_named or 2 * len(dated) > len(head)):
            if not all(map(is_midnight, dated)):
                return TimeColumns(column) if chosen in (None, column) else None
            clocks = [
                keys.index(name) for name in _CLOCK_NAMES if name in keys and keys.index(name) != column
            ]
            clock = next(iter(clocks), None) if chosen in (None, column) else chosen
            return TimeColumns(column, None if clock is None or has_date(table.cells(clock)[0]) else clock)
        if is_named and is_serial(head[0]):
            return TimeColumns(column)
    return None


def with_date_column(table: Table) -> Table:
    """Where a table has the year, month, day and hour in a column each, one column in their place."""
    keys = [key(title) for title in table.header]
    if not {"year", "month", "day", "hour"} <= set(keys) or find_time(table):
        return table
    parts = [keys.index(name) for name in ("year", "month", "day", "hour", "minute") if name in keys]
    kept = [column for column in range(len(keys)) if column not in parts]
    form = "{}-{}-{} {}" + ":{:0>2}" * (len(parts) == 5)

    def cells(column: int) -> list[str]:
        return table.cells(kept[column - 1]) if column else list(map(form.format, *map(table.cells, parts)))

    return replace(table, header=["date", *(table.header[column] for column in kept)], cells=cells)


def column_stamps(
    table: Table, columns: TimeColumns, day_first: bool | None = None, usual: bool | None = None
) -> Stamps:
    cells = table.cells(columns.date)
    clocks = None if columns.clock is None else table.cells(columns.clock)
    if (column := table.find("timezone", "tz")) is not None:
        zones = table.cells(column)
        if all(zone.strip().casefold() in OFFSET_HOURS for zone in set(zones)):
            timed = clocks or cells
            timed[:] = [f"{cell} {zone}" for cell, zone in zip(timed, zones, strict=True)]
    return read_stamps(table, cells, clocks, day_first, usual)


def stated_zone(table: Table, columns: TimeColumns) -> tzinfo | None:
    return zone_in_title(columns.title(table))


def utc_times(
    table: Table, stamps: Stamps, zone: tzinfo | None, ending: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's time, and whether its clock skipped it. With no zone, plain times are UTC."""
    plain = np.isnan(stamps.offset)
    if zone is None and plain.any() and (stamps.unknown_zone or np.nan_to_num(stamps.offset).any()):
        what = f"the zone {quoted(stamps.unknown_zone.upper())} is unclear" if stamps.unknown_zone else ""
        raise table.error(
            plain.argmax(),
            f"{what or 'this time has no UTC offset, though others have'}. Add an offset such as +01:00, "
            "or tell `raydispatch data import` with --timezone.",
        )
    times = stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64)
    skipped = np.zeros(len(times), bool)
    if plain.any() and zone not in (None, UTC):
        forwards = slice(None, None, -1 if is_newest_first(stamps.wall) else 1)
        local, missing = to_utc(stamps.wall[forwards], zone, stamps.marked[forwards], ending)
        times, skipped = np.where(plain, local[forwards], times), plain & missing[forwards]
    return times, skipped


def is_newest_first(times: np.ndarray) -> bool:
    return bool(np.sign(np.diff(times)).sum() < 0)


def usual_step(times: np.ndarray) -> int | None:
    """The commonest time between rows, and of those the shortest."""
    steps = np.diff(np.sort(times))
    steps, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else None
