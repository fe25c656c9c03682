"""When each row of an export starts, in UTC, and how long it lasts."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from raydispatch.series.clocks import DAY, HOUR, comes_twice, counted, duration, to_wall
from raydispatch.series.dates import (
    Stamps,
    date_and_clock,
    has_date,
    is_midnight,
    possible_days,
    read_stamps,
    seconds_into_day,
)
from raydispatch.series.importing.conventions import (
    Clues,
    Convention,
    Edge,
    choose_edge,
    choose_zone,
    end_column,
    obeys_flags,
)
from raydispatch.series.importing.periods import numbered_stamps, read_numbering
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.names import TIME_NAMES, bare_key, key, listed, quoted
from raydispatch.series.publishers import Publisher
from raydispatch.series.table import Table
from raydispatch.series.times import (
    TimeColumns,
    column_stamps,
    find_time,
    is_publication,
    is_utc,
    offset_column,
    title_ends,
    usual_step,
    utc_times,
)

_ROWS_TO_SET_A_STEP = 24
_REPEAT_FLAG = re.compile(
    r"(is)?((repeat|duplicate)(ed|d)?(hour|hr)?|dst|daylightsavings?(time)?|summertime)(flag|indicator)?"
)
_YES = {"y", "yes", "true", "t", "1", "1.0", "x", "*", "wahr", "ja"}


@dataclass(frozen=True)
class Timing:
    start: np.ndarray
    seconds: np.ndarray
    """Zero in a table of one time that doesn't say how long it lasts. Its `start` is then that time."""
    exists: np.ndarray
    """False for the empty rows that some exports keep for an hour that the day doesn't have."""
    convention: Convention


def time_columns(table: Table, publisher: Publisher | None, request: Request) -> TimeColumns:
    chosen = None
    if request.time_column and obeys_flags(publisher, request):
        chosen = table.find(request.time_column)
        if chosen is None and not request.shared:
            raise table.lacks(request.time_column, "Give --time-column one of them.")
    if chosen is None and publisher and publisher.time:
        date, *period = map(table.find, publisher.time)
        if date is not None:
            return TimeColumns(date, None, *period)
    if columns := find_time(table, chosen, own_first=False):
        if chosen is None and publisher is None:
            _refuse_rival_dates(table, columns.date)
            return _periods_or_stamps(table, columns, request.timezone)
        return columns
    if (column := table.find("time") if chosen is None else chosen) is not None:
        return TimeColumns(column)  # reading it will say what is wrong with it
    raise table.error(
        None, f"no column seems to hold times: {listed(table.header)}. Name it with --time-column."
    )


def _periods_or_stamps(table: Table, columns: TimeColumns, zone: tzinfo | None) -> TimeColumns:
    """A trading day may begin at 08:00. So periods beat stamps only if those put the first at midnight."""
    if columns.clock is not None or columns.period is None:
        return columns
    others = [at for at in range(len(table.header)) if at not in columns.all]
    found = find_time(table.with_columns(others, {}))
    if not found or len(found.all) > 1 or is_publication(table.header[column := others[found.date]]):
        return columns
    cells = table.head(column)
    if all(map(is_midnight, cells)):
        return columns
    firsts = [
        cell
        for cell, period in zip(cells, table.head(columns.period), strict=True)
        if period.strip() in ("1", "01")
    ]
    if zone and firsts and (seconds := seconds_into_day(firsts[0])) is not None:
        as_if_utc = to_wall(np.array([int(day) * DAY + seconds for day in possible_days(firsts[0])]), zone)
        if seconds <= HOUR or (as_if_utc % DAY <= HOUR).any():
            return columns
    return TimeColumns(column)


def _refuse_rival_dates(table: Table, column: int) -> None:
    """Such as the day of an auction and the day of delivery, where neither has a name that we know."""
    if bare_key(table.header[column]) in TIME_NAMES:
        return
    own = table.head(column, 48)
    # For some hours of each day, a local column is on another date than a UTC one.
    has_most_hours = len({date_and_clock(cell)[1][:2] for cell in own}) > 14
    for other, title in enumerate(table.header):
        cells = table.head(other, 48)
        if not has_date(cells[0]) or cells[0].isdigit() or is_publication(title) or title_ends(title):
            continue
        is_alike = len(set(cells)) == len(set(own)) and (has_most_hours or all(map(is_midnight, own + cells)))
        days = zip(map(possible_days, own), map(possible_days, cells), strict=True)
        if other != column and is_alike and all(ours.isdisjoint(theirs) for ours, theirs in days):
            titles = listed([table.title(column), title])
            raise table.error(None, f"{titles} hold different dates. Name the right one with --time-column.")


def read_clues(
    table: Table,
    columns: TimeColumns,
    publisher: Publisher | None,
    request: Request,
    sibling: Convention | None,
) -> Clues:
    told = None if publisher and request.shared else request.day_first
    usual = publisher.day_first if publisher else None
    usual = sibling.day_first if sibling and sibling.day_first is not None else usual
    minutes = request.step_minutes or (publisher and publisher.step_minutes)
    period = minutes * 60 if minutes else sibling.period_seconds if sibling else None
    # Beside a column of zones, such as EST and EDT, numbered hours are plain clock times.
    has_zones = columns.period is None and offset_column(table) is not None
    numbering = None if has_zones else read_numbering(table, columns, period)
    if numbering:
        stamps = read_stamps(table, table.cells(columns.date), ["0"] * len(table), told, usual)
        columns = columns if numbering.periods else replace(columns, period=None)
    else:
        stamps = column_stamps(table, columns, told, usual)
    return Clues(table, columns, stamps, numbering, publisher, request, sibling, period)


def read_timing(clues: Clues, blank: np.ndarray, account: Account) -> Timing:
    """Settles the clock and the edge, turns numbers into times of day, and those into UTC."""
    table, stamps = clues.table, clues.stamps
    zone = choose_zone(clues, account)
    if clues.request.hour_ending is not False and (short := _short_of_whole_steps(stamps.wall)):
        stamps, edge = replace(stamps, wall=stamps.wall + short), Edge(True, f"less {duration(short)}")
    else:
        edge = choose_edge(clues)

    periods, exists = None, np.ones(len(table), bool)
    if clues.numbering:
        stamps, periods, exists = numbered_stamps(
            table, stamps, clues.numbering, blank, zone or UTC, edge.ending, clues.period_seconds
        )
        if not np.isnan(stamps.offset).all():
            account.note("where the clocks change, the numbers count on from midnight")
    at_end = edge.ending and periods is None  # A numbered period has been given its start.
    if not is_utc(clues.title):
        stamps = _with_repeat_flag(table, stamps, zone, at_end, account)

    times, skipped = utc_times(table, stamps, zone, at_end)
    if (impossible := skipped & ~blank).any():
        raise table.error(
            impossible.argmax(),
            f"clocks in {zone} skipped this time. If the file keeps standard time all year, give --timezone "
            "a fixed offset such as UTC+1; if its times end their steps, add --hour-ending.",
        )
    seconds = _seconds(replace(clues, stamps=stamps), times, edge.ending) if periods is None else periods
    convention = _noted_convention(clues, stamps, zone, edge, periods, account)
    if skipped.any():
        account.note(f"dropped {counted(skipped.sum(), 'empty row')} for the hour that the clocks skip")
    return Timing(times - seconds * at_end, seconds, exists & ~skipped, convention)


def _noted_convention(
    clues: Clues,
    stamps: Stamps,
    zone: tzinfo | None,
    edge: Edge,
    periods: np.ndarray | None,
    account: Account,
) -> Convention:
    plain = bool(np.isnan(clues.stamps.offset).any())
    clock = f"in {zone or 'UTC (assumed)'}" if plain else "with their own UTC offsets"
    order = f", {stamps.date_order}" if stamps.date_order else ""
    side = f"each the {'end' if edge.ending else 'start'} of its step ({edge.why or 'assumed'})"
    account.note(f"times from {quoted(clues.title)}, {clock}{order}, {side}")
    return Convention(
        zone=zone if plain else None,
        ending=edge.ending,
        edge_assumed=not edge.why,
        day_first=stamps.date_order == "day first" if stamps.date_order else None,
        period_seconds=None if periods is None else int(periods.min()),
        first_wall=int(stamps.wall.min()),
        last_wall=int(stamps.wall.max()),
        utc_assumed=plain and zone is None,
    )


def _short_of_whole_steps(wall: np.ndarray) -> int:
    """The minute or second by which times such as 00:59 and 00:14:59 fall short of their intervals' ends."""
    step = usual_step(wall) or 0
    return next((short for short in (1, 60) if step >= 300 and not ((wall + short) % step).any()), 0)


def repeat_flag_column(table: Table) -> int | None:
    return next(
        (at for at, title in enumerate(table.header) if _REPEAT_FLAG.fullmatch(bare_key(title))), None
    )


def _with_repeat_flag(
    table: Table, stamps: Stamps, zone: tzinfo | None, ending: bool, account: Account
) -> Stamps:
    """A column called DST may flag the repeated hour, or all of summer and so the first of the two hours."""
    if (column := repeat_flag_column(table)) is None or not np.isnan(stamps.offset).any():
        return stamps
    title = quoted(table.title(column))
    cells, of_row = table.distinct(column)
    flagged = np.array([cell.casefold() in _YES for cell in cells])[of_row]
    if not flagged.any():  # then, if two rows have one time, only their order tells them apart
        return replace(stamps, fully_marked=len(np.unique(stamps.wall)) == len(table))
    if not isinstance(zone, ZoneInfo) and len(steps := np.unique(np.diff(stamps.wall))) == 1 and steps[0]:
        return stamps  # they never go back, so the flag is about another column
    if zone is None:
        raise table.error(
            flagged.argmax(), f"{title} shows that the times keep a local clock. Give --timezone."
        )
    account.note(f"{title} tells the repeated hour apart")
    rows = np.flatnonzero(flagged & np.isnan(stamps.offset))
    stray = next((row for row in rows if not comes_twice(int(stamps.wall[row]), zone, ending)), None)
    if stray is None:
        return replace(stamps, marked=stamps.marked | flagged, fully_marked=True)
    if re.search("dst|daylight|summer", key(title)) and np.ptp(stamps.wall[flagged]) >= HOUR:
        return replace(stamps, marked=~flagged, fully_marked=True)
    raise table.error(
        stray,
        f"{title} marks a repeated hour, but clocks in {zone} did not go back then. "
        "Give the file's own clock with --timezone.",
    )


def _seconds(clues: Clues, times: np.ndarray, ending: bool) -> np.ndarray:
    step = usual_step(times)
    if step and step > HOUR:
        cure = "Export hours, or anything finer."
        if step == DAY:
            cure = "If a column holds the hour, name it with --time-column. Otherwise export hours."
        raise clues.table.error(1, f"the rows are {duration(step)} apart. {cure}")
    if not ending and (stated := _stated_lengths(clues.table, clues.columns, clues.stamps)) is not None:
        return stated
    if step is None:
        return np.full(len(times), HOUR if clues.numbering else (clues.request.step_minutes or 0) * 60)
    return lengths(times, ending, 60 * clues.publisher.longest_step_minutes if clues.publisher else 0)


def _stated_lengths(table: Table, columns: TimeColumns, stamps: Stamps) -> np.ndarray | None:
    """From the minutes alone, since a clock change makes an hour read 01:00 - 03:00."""
    if " - " in table.first(columns.date):
        column, before = columns.date, " - "
    elif (end := end_column(table, columns)) is not None:
        column, before = end, "^"
    else:
        return None
    minutes = re.findall(rf"{before}[^:\n]{{0,40}}:(\d\d)", "\n".join(table.each_cell(column)), re.MULTILINE)
    if len(minutes) != len(table):
        return None
    seconds = (np.fromiter(map(int, minutes), np.int64) * 60 - stamps.wall - 1) % HOUR + 1
    return None if (HOUR % seconds).any() else seconds


def lengths(times: np.ndarray, ending: bool, longest: int = 0) -> np.ndarray:
    """Each row lasts until the next, unless a row is missing there. A file may change its step on the way."""
    usual = usual_step(times) or HOUR
    distinct, of_row = np.unique(-times if ending else times, return_inverse=True)
    until_next = np.append(np.diff(distinct), 2 * HOUR)
    run = np.cumsum(np.diff(until_next, prepend=0) != 0)
    settled = (until_next == usual) | ((np.bincount(run)[run] >= _ROWS_TO_SET_A_STEP) & (until_next <= HOUR))
    last_settled = np.maximum.accumulate(np.where(settled, np.arange(len(run)), settled.argmax()))
    step = until_next[last_settled] if settled.any() else usual
    reaches_next = (until_next < 1.5 * step) | (until_next <= longest)
    return np.where(reaches_next, until_next, step)[of_row]
