"""Which columns of a table tell the time, and that time in UTC."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np

from raydispatch.series.clocks import stated_offset, to_utc
from raydispatch.series.dates import (
    PERIOD,
    Stamps,
    date_and_clock,
    has_date,
    has_offset,
    is_midnight,
    is_serial,
    read_stamps,
)
from raydispatch.series.names import TIME_NAMES, bare_key, key, quoted, words
from raydispatch.series.table import Table

_CLOCK_NAMES = (
    *("time", "timeofday", "starttime", "uhrzeit", "zeit", "anfang", "start", "von", "from"),
    *("hour", "hours", "hourbeginning", "hourending", "he", "stunde", "fromto", "vonbis"),
)
_QUALIFIERS = (
    "(?:delivery|trading|trade|settlement|operating|opr|oper|market|mkt|dispatch|local|utc|gmt|cet|[ecmp][sp]t"
    "|of|the|day|number|num|no|nr|id|code|index|ending|ended|end|beginning|begin|starting|start|from|to){0,5}"
)
_HOUR = re.compile(
    f"{_QUALIFIERS}(?:hours?|hr|he|hb|stunde|hora|heures?|ora|uur|godzina|hodina|time)(?:hour)?{_QUALIFIERS}"
)
_PERIOD = re.compile(
    f"{_QUALIFIERS}(?:period[oe]?|interval|int|quarter(?:hour)?|qh|viertelstunde|halfhour|hh|sp|tp|isp|ptu|mtu"
    f"|(?:time)?(?:block|slot)|minutes?|{key('時刻コード')}){_QUALIFIERS}"
)
_ENDING = re.compile(
    r"\b(he|end|ended|ende|bis|to|until|fin|fine|fim|hasta|einde?|slutt?|koniec)\b|ending"
    r"|(interval|hour|period|time)end|\b(end(time|date|zeit)|eindtijd|slutt?id)"
)
_STARTING = re.compile(r"\b(hb|von|from|anfang|inicio|desde|début)\b|start|begin")
# When a row was written, and not when it applies.
_PUBLISHED = re.compile(
    r"publi|creat|updat|chang|modif|issue|emisi|generated|export|download|print|evaluat|\brun|as of"
)


@dataclass(frozen=True)
class TimeColumns:
    date: int
    clock: int | None = None
    """The time of day, where it has a column to itself."""
    period: int | None = None
    """A numbered part of the clock's hour or, where there is no clock, of the day."""

    @property
    def all(self) -> list[int]:
        return [column for column in (self.date, self.clock, self.period) if column is not None]

    def title(self, table: Table) -> str:
        return " + ".join(map(table.title, self.all))

    def label_ends(self, table: Table) -> bool | None:
        """Whether the titles say that a time ends its interval or starts it. The clock's counts most."""
        edges = (title_ends(table.header[column]) for column in (self.clock, self.date) if column is not None)
        return next((edge for edge in edges if edge is not None), None)


def is_time_part(title: str) -> bool:
    return bool(_HOUR.fullmatch(bare_key(title)) or _PERIOD.fullmatch(bare_key(title)))


def title_ends(title: str) -> bool | None:
    spaced = " ".join(words(title))
    return False if _STARTING.search(spaced) else True if _ENDING.search(spaced) else None


def is_publication(text: str) -> bool:
    return bool(_PUBLISHED.search(" ".join(words(text))))


def is_utc(title: str) -> bool:
    return not {"utc", "gmt"}.isdisjoint(words(title))


def find_time(table: Table, chosen: int | None = None, *, own_first: bool = True) -> TimeColumns | None:
    """Prefers UTC to local time, and then starts to ends. A column may count by its content alone.

    With `own_first`, a column called `time` comes before all others, as it does in a series.
    """
    found: list[tuple[tuple[int, ...], TimeColumns]] = []
    for column, title in enumerate(table.header):
        name, head = bare_key(title), table.head(column)
        is_named = column == chosen or name in TIME_NAMES or "time" in name
        takes_digits = is_named or name == "data" or name.endswith(("date", "day"))
        dated = [cell for cell in head if has_date(cell) and (takes_digits or not cell.isdigit())]
        if dated and (is_named or 2 * len(dated) > len(head)):
            is_day = all(map(is_midnight, dated))
        elif is_named and is_serial(head[0]):
            is_day = all(len(cell.strip()) == 5 for cell in head)
        else:
            continue
        columns = _with_time_of_day(table, column, chosen) if is_day else TimeColumns(column)
        if (
            chosen is not None
            and chosen != column
            and (chosen not in columns.all or has_date(table.first(chosen)))
        ):
            continue
        is_own = key(title) == "time"
        if is_own and own_first:
            return columns
        is_exact = is_utc(title) or (not is_day and bool(dated) and has_offset(dated[0]))
        rank = (
            is_publication(title),
            is_day and len(columns.all) == 1 and len(head) > 1,
            not is_exact,
            not is_own,
            columns.clock is not None or columns.period is None,
            bool(title_ends(title)),
            TIME_NAMES.index(name) if name in TIME_NAMES else len(TIME_NAMES),
        )
        found.append((rank, columns))
    return min(found, key=lambda each: each[0])[1] if found else None


def _with_time_of_day(table: Table, date: int, chosen: int | None) -> TimeColumns:
    clock, period = time_of_day(table, date)
    if chosen is not None and chosen not in (date, clock):
        if clock is not None and _divides(table, clock, chosen):
            return TimeColumns(date, clock, chosen)
        return TimeColumns(date, None, period) if chosen == period else TimeColumns(date, chosen, period)
    return TimeColumns(date, clock, period)


def _divides(table: Table, hours: int, parts: int) -> bool:
    """Whether one column numbers the parts of the other's hours."""
    hour, part = table.head(hours), table.head(parts)
    is_numbered = all(re.fullmatch(r"0?\d|1[0-2]", cell.strip()) for cell in part)
    return is_numbered and len(set(zip(hour, part, strict=True))) >= 2 * len(set(hour)) - 2 > 0


def with_hour_column(table: Table) -> Table:
    """Splits a stamp into its date and its hour, where another column numbers the parts of that hour."""
    period = time_of_day(table)[1]
    if period is None or not (time := find_time(table, own_first=False)) or len(time.all) > 1:
        return table
    if has_offset(table.first(time.date)) or not _divides(table, time.date, period):
        return table
    dates, hours = map(list, zip(*map(date_and_clock, table.each_cell(time.date)), strict=True))
    kept = [column for column in range(len(table.header)) if column != time.date]
    return table.with_columns(kept, {table.title(time.date): dates, "hours": hours})


def time_of_day(table: Table, date: int | None = None) -> tuple[int | None, int | None]:
    """The column of hours or clock times, and the column of numbered periods."""
    clocks, periods = [], []
    utc = date is not None and is_utc(table.header[date])
    for column, name in enumerate(map(bare_key, table.header)):
        is_clock, is_period = name in _CLOCK_NAMES or _HOUR.fullmatch(name), _PERIOD.fullmatch(name)
        if column == date or not (is_clock or is_period) or has_date((head := table.head(column))[0]):
            continue
        if is_period and all(":" not in cell and PERIOD.fullmatch(cell.strip()) for cell in head[:3]):
            periods.append(column)
        elif name in _CLOCK_NAMES or re.search(
            r"\d" if is_clock else r"\d[-: ]+\d|^[0-2]\d[0-5]\d$", head[0]
        ):
            known = _CLOCK_NAMES.index(name) if name in _CLOCK_NAMES else len(_CLOCK_NAMES)
            title, has_minutes = table.header[column], any(re.search(":(?!00)", cell) for cell in head)
            clocks.append((is_utc(title) != utc, not has_minutes, known, bool(title_ends(title)), column))
    return min(clocks)[-1] if clocks else None, next(iter(periods), None)


def with_date_column(table: Table) -> Table:
    """Where a table has the year, the month and the day in a column each, one column in their place."""
    keys = [key(title) for title in table.header]
    for names in (("year", "month", "day"), ("jahr", "monat", "tag"), ("ano", "mes", "dia")):
        if set(names) <= set(keys) and not find_time(table):
            parts = list(map(keys.index, names))
            dates = list(map("{}-{}-{}".format, *map(table.cells, parts)))
            return table.with_columns([at for at in range(len(keys)) if at not in parts], {"date": dates})
    return table


def offset_column(table: Table) -> int | None:
    """The column that gives each row's offset, as in +01:00, or its zone's letters, as in EST and EDT."""
    if (column := table.find("timezone", "tz", "utc offset", "zeitzone", "zeitzone von")) is None:
        return None
    return None if None in map(stated_offset, table.distinct(column)[0]) else column


def column_stamps(
    table: Table, columns: TimeColumns, day_first: bool | None = None, usual: bool | None = None
) -> Stamps:
    cells = table.cells(columns.date)
    clocks = None if columns.clock is None else table.cells(columns.clock)
    if clocks and columns.period is not None and key(table.header[columns.period]).startswith("minute"):
        minutes = zip(clocks, table.cells(columns.period), strict=True)
        clocks = [hour if ":" in hour else f"{hour.strip()}:{minute.strip():0>2}" for hour, minute in minutes]
    states_its_clock = is_utc(columns.title(table)) or has_offset(cells[0])
    if not states_its_clock and (column := offset_column(table)) is not None:
        timed = clocks or cells
        timed[:] = [f"{cell} {zone}" for cell, zone in zip(timed, table.each_cell(column), strict=True)]
    return read_stamps(table, cells, clocks, day_first, usual)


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
        is_newest_first = np.sign(np.diff(stamps.wall)).sum() < 0
        forwards = slice(None, None, -1 if is_newest_first else 1)
        local, missing = to_utc(
            stamps.wall[forwards], zone, stamps.marked[forwards], ending, not stamps.fully_marked
        )
        times, skipped = np.where(plain, local[forwards], times), plain & missing[forwards]
    return times, skipped


def usual_step(times: np.ndarray) -> int | None:
    """The commonest time between rows, and of those the shortest."""
    steps = np.diff(np.sort(times))
    steps, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else None
