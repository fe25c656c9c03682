"""What the times of an export mean: their clock, and which edge of an interval they are."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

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
    utc_assumed: bool


class Edge(NamedTuple):
    ending: bool
    """The times end their intervals."""
    why: str | None
    """What says so, or None if nothing does."""


@dataclass(frozen=True)
class Clues:
    """A table's times as they are written, and all that may tell what they mean."""

    table: Table
    columns: TimeColumns
    stamps: Stamps
    numbering: Numbering | None
    publisher: Publisher | None
    request: Request
    sibling: Convention | None
    """That of another file with the same columns, which settles what this one leaves open."""
    period_seconds: int | None
    """The length of a numbered period, if something has told it."""

    @property
    def title(self) -> str:
        return self.columns.title(self.table)

    @property
    def writer(self) -> Publisher | None:
        """The publisher, unless somebody has added this column of stamps to its file."""
        if self.publisher and not self.publisher.overrules_flags and len(self.columns.all) == 1:
            return (
                self.publisher if self.publisher.is_known_by(self.table.header[self.columns.date]) else None
            )
        return self.publisher


def obeys_flags(publisher: Publisher | None, request: Request) -> bool:
    """Flags given for two series at once are meant for the file that is not recognised."""
    return publisher is None or not (publisher.overrules_flags or request.shared)


def _zone_of(publisher: Publisher | None) -> tzinfo | None:
    return named_zone(publisher.timezone) if publisher and publisher.timezone else None


def choose_zone(clues: Clues, account: Account) -> tzinfo | None:
    """What the file states comes first, then --timezone, then what its publisher or its wording suggests."""
    table, title, publisher, request = clues.table, clues.title, clues.publisher, clues.request
    stated = zone_in_title(title)
    if publisher is ENTSOE:
        stated = (
            stated or zone_in_title(table.first(clues.columns.date)) or zone_in_title(table.preamble[:1000])
        )
    publishers = _zone_of(clues.writer)
    usual = zone_in_words(title) or publishers or _zone_in_column(table) or _zone_in_preamble(table.preamble)
    if usual and (request.shared or not obeys_flags(publisher, request)):
        stated = stated or usual
    has_offsets = not np.isnan(clues.stamps.offset).any()
    if request.timezone and (stated or has_offsets) and str(stated) != str(request.timezone):
        account.note("--timezone is not used here, as the file's own clock is known")
    elif request.timezone and usual and not stated and str(usual) != str(request.timezone):
        account.warn(
            f"{table.name} seems to keep {usual}, but was read in {request.timezone}, as --timezone says."
        )
    zone = stated or request.timezone or usual
    is_local = "local" in words(title) or re.search(r"\([A-Z]{2,4}T\)", title) or clues.stamps.marked.any()
    is_a_markets = (clues.numbering and clues.numbering.periods) or is_reshaped(table) or publisher is ENTSOE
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


def choose_edge(clues: Clues) -> Edge:
    """The first that has something to say decides: the table, the user, its context, and last its values."""
    return (
        _edge_by_layout(clues)
        or _edge_by_header_or_flag(clues)
        or _edge_by_context(clues)
        or _edge_by_first_hour(clues)
        or _edge_by_local_times(clues)
        or Edge(False, None)
    )


def _edge_by_layout(clues: Clues) -> Edge | None:
    if clues.numbering and clues.numbering.hours is None:
        return Edge(False, "as the periods count from midnight")
    if any(_RANGE.search(clues.table.first(column)) for column in clues.columns.all):
        return Edge(False, "as the ranges show")
    return None


def _edge_by_header_or_flag(clues: Clues) -> Edge | None:
    request, titled = clues.request, clues.columns.label_ends(clues.table)
    counts_to_24 = (clues.numbering or clues.stamps).counts_to_24
    told = request.hour_ending if obeys_flags(clues.publisher, request) else None
    is_for_the_other_file = request.shared and (titled is False or counts_to_24)
    if told is not None and not titled and not is_for_the_other_file:
        return Edge(told, "--hour-ending" if told else "--hour-beginning")
    if counts_to_24 and not titled:
        return Edge(True, "the hours count to 24")
    return None if titled is None else Edge(titled, "as the header says")


def _edge_by_context(clues: Clues) -> Edge | None:
    table, date, writer = clues.table, clues.columns.date, clues.writer
    if writer and writer.stamps:
        is_fine = (usual_step(clues.stamps.wall) or HOUR) < HOUR
        ending = writer.stamps == "end" or (writer.stamps != "start" and is_fine)
        return Edge(ending, f"as {writer.name} writes them")
    end = end_column(table, clues.columns)
    if end is not None and len(clues.columns.all) == 1 and _in_utc(table, end) == _in_utc(table, date):
        return Edge(table.head(end, 3) == table.head(date, 3), f"as {quoted(table.title(end))} shows")
    if _ENDING_NOTE.search(table.preamble[:20_000].casefold()):
        return Edge(True, "as the title says")
    return Edge(True, "as in the other files") if clues.sibling and clues.sibling.ending else None


def _edge_by_first_hour(clues: Clues) -> Edge | None:
    table, hours = clues.table, clues.numbering and clues.numbering.hours
    if hours and hours.number.min() == 0:
        return Edge(False, "the hours count from 0")
    if hours and hours.number.min() == 1 and ":" not in table.first(hours.column):
        raise table.ambiguous(
            None,
            f"{quoted(table.title(hours.column))} counts from 1 but never reaches 24, so hour 1 could end or "
            "start at 01:00. Give --hour-ending or --hour-beginning.",
        )
    if key(clues.title) == "time" and table.first(clues.columns.date).endswith("Z"):
        return Edge(False, "as in any series")
    return None


def _in_utc(table: Table, column: int) -> bool:
    return is_utc(table.header[column]) or table.first(column).strip().endswith(("Z", "+00:00"))


def _edge_by_local_times(clues: Clues) -> Edge | None:
    """A UTC column that names no edge may stand beside local times that end their intervals."""
    table, columns, stamps = clues.table, clues.columns, clues.stamps
    if not _in_utc(table, columns.date):
        return None
    others = [at for at in range(len(table.header)) if at not in columns.all and not _in_utc(table, at)]
    rest, step = table.with_columns(others, {}), usual_step(stamps.wall) or HOUR
    if not (local := find_time(rest)) or is_publication(title := local.title(rest)):
        return None
    cells = rest.cells(local.date if local.clock is None else local.clock)
    first, last = (seconds_into_day(cells[row]) for row in (stamps.wall.argmin(), stamps.wall.argmax()))
    first_utc, titled = stamps.wall.min(keepdims=True), local.label_ends(rest)
    # A download of whole days in UTC also runs from 01:00 to 00:00, on a clock that is an hour ahead.
    runs_to_midnight = first in (step, HOUR) and last in (0, DAY) and first_utc[0] % DAY > 0
    if not (titled or (titled is None and runs_to_midnight)):
        return None
    zone = clues.request.timezone or _zone_of(clues.publisher) or zone_in_words(title)
    if zone and first is not None:
        until_local = (first - to_wall(first_utc, zone)[0]) % DAY
        if until_local == step or until_local == first == HOUR:
            return Edge(False, f"as {quoted(title)} shows")
        if until_local == 0 and (titled or last == DAY):
            return Edge(True, f"as {quoted(title)} shows")
    doubt = f"{quoted(title)} seems to end each interval, but {quoted(clues.title)} doesn't say"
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
