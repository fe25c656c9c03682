"""What the times of an export mean: their clock, and which edge of an interval they are."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from raydispatch.series.clocks import (
    DAY,
    HOUR,
    find_zone,
    named_zone,
    to_wall,
    zone_in_title,
    zone_in_words,
)
from raydispatch.series.dates import Stamps, has_date, seconds_into_day
from raydispatch.series.importing.periods import Numbering
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.importing.wide import is_reshaped
from raydispatch.series.names import key, quoted, words
from raydispatch.series.publishers import ENTSOE, Publisher
from raydispatch.series.table import Table
from raydispatch.series.times import (
    TimeColumns,
    find_time,
    is_publication,
    is_utc,
    stated_zone,
    title_ends,
    usual_step,
)

_RANGE = re.compile(r":\d\d(?: ?\(?[A-Z]{1,4}\)?)? [-–] \d|^\s*\d\d?(?::\d\d)?\s?[-–]\s?\d\d?(?::\d\d)?\s*$")
_ENDING_NOTE = re.compile(
    r"\b(hours?|intervals?|periods?)[- ]ending\b|\bend of (the |each )?(hour|interval|period)"
)


@dataclass(frozen=True)
class Convention:
    """What a table's times were taken to mean."""

    zone: tzinfo | None
    """None where the times have their own offsets, or were assumed to be UTC."""
    ending: bool
    edge_assumed: bool
    """Nothing said whether the times start or end their intervals."""
    day_first: bool | None
    period_seconds: int | None
    first_wall: int
    last_wall: int


def obeys_flags(publisher: Publisher | None, request: Request) -> bool:
    """Flags given for two series at once are meant for the file that is not recognised."""
    return publisher is None or not (publisher.overrules_flags or request.shared)


def _is_publishers(table: Table, columns: TimeColumns, publisher: Publisher | None) -> bool:
    """A publisher's habits say nothing of a column of stamps that somebody has added to its file."""
    if publisher is None:
        return False
    title = table.header[columns.date]
    return publisher.overrules_flags or len(columns.all) > 1 or publisher.is_known_by(title)


def _zone_of(publisher: Publisher | None) -> tzinfo | None:
    return named_zone(publisher.timezone) if publisher and publisher.timezone else None


def choose_zone(
    table: Table,
    columns: TimeColumns,
    stamps: Stamps,
    numbering: Numbering | None,
    publisher: Publisher | None,
    request: Request,
    account: Account,
) -> tzinfo | None:
    """What the file states comes first, then --timezone, then what its publisher or its wording suggests."""
    title = columns.title(table)
    stated = stated_zone(table, columns)
    if publisher is ENTSOE:
        first_cell = table.head(columns.date, 1)[0]
        stated = stated or zone_in_title(first_cell) or zone_in_title(table.preamble[:1000])
    publishers = _zone_of(publisher) if _is_publishers(table, columns, publisher) else None
    usual = zone_in_words(title) or publishers or _zone_in_column(table) or _zone_in_preamble(table.preamble)
    if usual and (request.shared or not obeys_flags(publisher, request)):
        stated = stated or usual
    has_offsets = not np.isnan(stamps.offset).any()
    if request.timezone and (stated or has_offsets) and str(stated) != str(request.timezone):
        account.note("--timezone is not used here, as the file's own clock is known")
    elif request.timezone and usual and not stated and str(usual) != str(request.timezone):
        account.warn(
            f"{table.name} seems to keep {usual}, but was read in {request.timezone}, as --timezone says."
        )
    zone = stated or request.timezone or usual
    is_local = "local" in words(title) or re.search(r"\([A-Z]{2,4}T\)", title) or stamps.marked.any()
    is_a_markets = (numbering and numbering.periods) or is_reshaped(table) or publisher is ENTSOE
    if zone is None and not has_offsets and (is_local or is_a_markets):
        raise table.error(
            None,
            f"the file doesn't say which clock {quoted(title)} keeps. Give --timezone, such as "
            "--timezone Europe/London, or a fixed offset such as --timezone UTC-5.",
        )
    return zone


def _zone_in_column(table: Table) -> tzinfo | None:
    column = table.find("timezone", "tz")
    names = [] if column is None else table.distinct(column)[0]
    return find_zone(names[0]) if len(names) == 1 else None


def _zone_in_preamble(preamble: str) -> tzinfo | None:
    """From a line about the table's times, and not from the time at which the report was made."""
    for line in preamble[:20_000].splitlines():
        is_about_times = re.search(r"\b(times|hours|timestamps|time ?zone)\b", line, re.IGNORECASE)
        if is_about_times and not is_publication(line):
            names = re.findall(r"\b[A-Z][a-z]+/[A-Z]\w+|\b(?:UTC|GMT)(?: ?[-+][\d:]+)?|\b[CEW]ET\b", line)
            zones = {zone for zone in (*map(find_zone, names), zone_in_words(line)) if zone}
            if len(zones) == 1:
                return zones.pop()
    return None


def choose_edge(
    table: Table,
    columns: TimeColumns,
    stamps: Stamps,
    numbering: Numbering | None,
    publisher: Publisher | None,
    request: Request,
    sibling: Convention | None,
) -> tuple[bool, str | None]:
    """Whether the times end their intervals, and what says so."""
    if numbering and numbering.hours is None:
        return False, "periods"
    if any(_RANGE.search(table.head(column, 1)[0]) for column in columns.all):
        return False, "as the ranges show"
    told = request.hour_ending if obeys_flags(publisher, request) else None
    titled = columns.label_ends(table)
    counts_to_24 = numbering.counts_to_24 if numbering else stamps.counts_to_24
    if titled:
        return True, "as the header says"
    if told is not None and not (request.shared and (titled is False or counts_to_24)):
        return told, "--hour-ending" if told else "--hour-beginning"
    if counts_to_24:
        return True, "the hours count to 24"
    if titled is False:
        return False, "as the header says"
    if publisher and publisher.stamps and _is_publishers(table, columns, publisher):
        is_fine = (usual_step(stamps.wall) or HOUR) < HOUR
        ending = publisher.stamps == "end" or (publisher.stamps != "start" and is_fine)
        return ending, f"as {publisher.name} writes them"
    end = end_column(table, columns)
    if end is not None and len(columns.all) == 1 and _in_utc(table, end) == _in_utc(table, columns.date):
        return table.head(end, 3) == table.head(columns.date, 3), f"as {quoted(table.title(end))} shows"
    if _ENDING_NOTE.search(table.preamble[:20_000].casefold()):
        return True, "as the title says"
    if sibling and sibling.ending:
        return True, "as in the other files"
    if numbering and numbering.hours:
        if numbering.hours.number.min() == 0:
            return False, "the hours count from 0"
        if numbering.hours.number.min() == 1 and ":" not in table.head(numbering.hours.column, 1)[0]:
            raise table.ambiguous(
                None,
                f"{quoted(table.title(numbering.hours.column))} counts from 1 but never reaches 24, so "
                "hour 1 could end or start at 01:00. Give --hour-ending or --hour-beginning.",
            )
    if key(columns.title(table)) == "time" and table.head(columns.date, 1)[0].endswith("Z"):
        return False, "as in any series"
    if _in_utc(table, columns.date):
        return _edge_from_local_times(table, columns, stamps, request.timezone or _zone_of(publisher))
    return False, None


def _in_utc(table: Table, column: int) -> bool:
    return is_utc(table.header[column]) or table.head(column, 1)[0].strip().endswith(("Z", "+00:00"))


def _edge_from_local_times(
    table: Table, columns: TimeColumns, stamps: Stamps, zone: tzinfo | None
) -> tuple[bool, str | None]:
    """A UTC column that names no edge may stand beside local times that end their intervals."""
    others = [at for at in range(len(table.header)) if at not in columns.all and not _in_utc(table, at)]
    rest, step = table.with_columns(others, {}), usual_step(stamps.wall) or HOUR
    if not (local := find_time(rest)) or is_publication(title := local.title(rest)):
        return False, None
    cells = rest.cells(local.date if local.clock is None else local.clock)
    first, last = (seconds_into_day(cells[row]) for row in (stamps.wall.argmin(), stamps.wall.argmax()))
    first_utc, titled = stamps.wall.min(keepdims=True), local.label_ends(rest)
    # A download of whole days in UTC also runs from 01:00 to 00:00, on a clock that is an hour ahead.
    runs_to_midnight = first in (step, HOUR) and last in (0, DAY) and first_utc[0] % DAY > 0
    if not (titled or (titled is None and runs_to_midnight)):
        return False, None
    if (zone := zone or zone_in_words(title)) and first is not None:
        until_local = (first - to_wall(first_utc, zone)[0]) % DAY
        if until_local == step or until_local == first == HOUR:
            return False, f"as {quoted(title)} shows"
        if until_local == 0 and (titled or last == DAY):
            return True, f"as {quoted(title)} shows"
    doubt = f"{quoted(title)} seems to end each interval, but {quoted(columns.title(table))} doesn't say"
    raise table.ambiguous(None, f"{doubt}. Give --hour-ending if it does too, or --hour-beginning if not.")


def end_column(table: Table, columns: TimeColumns) -> int | None:
    """A column with the end of each row's interval, and not of something longer, such as a contract."""
    distinct_times = len(set(table.head(columns.all[-1], 3)))
    for column, title in enumerate(table.header):
        if column not in columns.all and title_ends(title) and not is_publication(title):
            cells = table.head(column, 3)
            are_times = all(has_date(cell) or re.fullmatch(r"\d\d?:[\d: APM]+", cell) for cell in cells)
            if are_times and len(set(cells)) == distinct_times:
                return column
    return None
