"""When each row of an export starts, in UTC, and how long it lasts."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from raydispatch.series.clocks import HOUR, counted, duration, zone_in_title
from raydispatch.series.dates import Stamps
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.names import listed, quoted
from raydispatch.series.publishers import ENTSOE, NYISO, SMARD, Publisher
from raydispatch.series.table import Table
from raydispatch.series.times import TimeColumns, column_stamps, find_time, stated_zone, usual_step, utc_times

_ROWS_TO_SET_A_STEP = 24
_LONGEST_NYISO_DISPATCH = 15 * 60


@dataclass(frozen=True)
class Timing:
    start: np.ndarray
    seconds: np.ndarray
    exists: np.ndarray
    """False for the empty rows that some exports keep for the hour that the clocks skip."""
    utc_assumed: bool


def time_columns(table: Table, publisher: Publisher | None, request: Request) -> TimeColumns:
    chosen = None
    if request.time_column and publisher is None:
        chosen = table.find(request.time_column)
        if chosen is None and not request.shared:
            raise table.lacks(request.time_column, "Give --time-column one of them.")
    if columns := find_time(table, chosen):
        return columns
    if (column := table.find("time") if chosen is None else chosen) is not None:
        return TimeColumns(column)  # reading it will say what is wrong with it
    raise table.error(
        None, f"no column seems to hold times: {listed(table.header)}. Name it with --time-column."
    )


def read_timing(
    table: Table,
    columns: TimeColumns,
    blank: np.ndarray,
    publisher: Publisher | None,
    request: Request,
    account: Account,
) -> Timing:
    told = None if publisher and request.shared else request.day_first
    stamps = column_stamps(table, columns, told, publisher.day_first if publisher else None)
    zone = _zone(table, columns, stamps, publisher, request, account)
    usual = usual_step(stamps.wall) or HOUR
    ending = columns.label_ends(table) or (
        publisher is NYISO and usual < HOUR if publisher else request.hour_ending or stamps.counts_to_24
    )
    times, skipped = utc_times(table, stamps, zone, ending)
    if (impossible := skipped & ~blank).any():
        raise table.error(
            impossible.argmax(),
            f"clocks in {zone} skipped this time. If the file keeps standard time all year, give --timezone "
            "a fixed offset such as UTC+1; if its times end their steps, add --hour-ending.",
        )
    if (step := usual_step(times) or HOUR) > HOUR:
        raise table.error(1, f"the rows are {duration(step)} apart. Export hours, or anything finer.")

    seconds = _stated_lengths(table, columns, stamps, publisher)
    if seconds is None:
        longest = _LONGEST_NYISO_DISPATCH if publisher is NYISO else 0
        seconds = _lengths(-times if ending else times, step, longest)
    plain = np.isnan(stamps.offset).any()
    clock = f"in {zone or 'UTC (assumed)'}" if plain else "with their own UTC offsets"
    order = f", {stamps.date_order}" if stamps.date_order else ""
    edge = "end" if ending else "start"
    account.note(f"times from {quoted(columns.title(table))}, {clock}{order}, each the {edge} of its step")
    if skipped.any():
        account.note(f"dropped {counted(skipped.sum(), 'empty row')} for the hour that the clocks skip")
    return Timing(times - seconds * ending, seconds, ~skipped, bool(plain) and zone is None)


def _zone(
    table: Table,
    columns: TimeColumns,
    stamps: Stamps,
    publisher: Publisher | None,
    request: Request,
    account: Account,
) -> tzinfo | None:
    """What the file says of itself comes before --timezone, which may be meant for another file."""
    own = stated_zone(table, columns)
    if publisher and publisher.timezone:
        own = own or ZoneInfo(publisher.timezone)
    if publisher is ENTSOE:
        own = own or zone_in_title(table.cells(columns.date)[0]) or zone_in_title(table.preamble[:1000])
        if not (own or request.timezone):
            raise table.error(None, "this ENTSO-E file doesn't say which clock it uses. Give --timezone.")
    states_it = own or not np.isnan(stamps.offset).any()
    if states_it and request.timezone and str(own) != str(request.timezone):
        account.note("--timezone is not used here, as the file's own clock is known")
    return own or request.timezone


def _stated_lengths(
    table: Table, columns: TimeColumns, stamps: Stamps, publisher: Publisher | None
) -> np.ndarray | None:
    """From the minutes alone, since a clock change makes an hour read 01:00 - 03:00."""
    if publisher is ENTSOE:
        column, before = columns.date, " - "
    elif publisher is SMARD and (end := table.find("datum bis", "end date", "ende", "end")) is not None:
        column, before = end, "^"
    else:
        return None
    minutes = re.findall(rf"{before}[^:\n]{{0,40}}:(\d\d)", "\n".join(table.cells(column)), re.MULTILINE)
    if len(minutes) != len(table):
        return None
    seconds = (np.fromiter(map(int, minutes), np.int64) * 60 - stamps.wall - 1) % HOUR + 1
    return None if (HOUR % seconds).any() else seconds


def _lengths(times: np.ndarray, usual: int, longest: int) -> np.ndarray:
    """Each row lasts until the next, unless a row is missing there. A file may change its step on the way."""
    distinct, of_row = np.unique(times, return_inverse=True)
    until_next = np.append(np.diff(distinct), 2 * HOUR)
    run = np.cumsum(np.diff(until_next, prepend=0) != 0)
    settled = (until_next == usual) | ((np.bincount(run)[run] >= _ROWS_TO_SET_A_STEP) & (until_next <= HOUR))
    last_settled = np.maximum.accumulate(np.where(settled, np.arange(len(run)), settled.argmax()))
    step = until_next[last_settled] if settled.any() else usual
    reaches_next = (until_next < 1.5 * step) | (until_next <= longest)
    return np.where(reaches_next, until_next, step)[of_row]
