"""Dates and times of day from cells, in their usual spellings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from raydispatch.series.clocks import DAY, HOUR, stated_offset
from raydispatch.series.limits import YEARS
from raydispatch.series.names import quoted, unbracketed
from raydispatch.series.table import Table, factorise

_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|(?:19|20|21)\d\d[01]\d[0-3]\d"
    r"|(?:19|20|21)\d\d[ _]\d\d?[ _]\d\d?|\d\d?[ _]\d\d?[ _](?:19|20|21)\d\d"
    rf"|\d\d?(?:st|nd|rd|th)?[-./ ]{{0,2}}{_WORD}[-,/ ]{{0,2}}(?:\d{{4}}|\d\d)"
    rf"|{_WORD} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
)
_STAMP = re.compile(rf"[\s']{{0,40}}(?:[^\W\d_]{{2,10}}\.?,? )??({_DATE})[-Tt\s,_:]{{0,4}}(.*)", re.DOTALL)
_CLOCK = re.compile(
    r"(?:he ?|at )?(?:(?P<hour>\d\d?)"
    r"(?:\.0|[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?)?"
    r" ?(?P<mark>[*x])? ?(?:(?P<half>[ap])\.?m\.?|uhr|h)? ?\(?(?P<zone>[a-z]{0,5} ?(?:[-+][\d:]+)?)\)?"
    r"(?:\[[\w/]+\]| [a-z]{3,4})?"
)
_RANGE = re.compile(r"(\d\d?(?::\d\d)?)-(\d\d?(?::\d\d)?)")
PERIOD = re.compile(
    r"(?:(?:h|he|hb|hr|hour|hora|heure|ora|stunde|uur|p|sp|tp|periodo?|hh|q|qh|int|interval|block)"
    r"[ _]?(?:ending|beginning)?[ _.-]?)?"
    r"(?P<number>\d{1,3})(?:[.,]0+|:00(?::00)?|h)?"
    r"[ _]?(?:a|(?P<second>[bx*]|\(?dst\)?))?[ _]?(?:q(?P<quarter>[1-4]))?",
    re.IGNORECASE,
)
"""A numbered hour or period of the day: `7`, `HE 07`, `02X`, `Hour 3B Q1`."""
_CLOCK_TITLE = re.compile(r"\d\d?(([:h]\d\d){1,2}( ?[ap]m)?\*?| ?[ap]m|(:\d\d)? ?[-–] ?\d\d?(:\d\d)?)", re.I)
_FEWEST_HOUR_COLUMNS = 20
_EPOCH = date(1970, 1, 1).toordinal()
_GERMAN_MONTHS = "Januar Februar März,Mär,Mrz April Mai Juni Juli August Sep Oktober,Okt Nov Dezember,Dez"
_EXCEL_EPOCH_DAYS = 25_569
_EXAMPLE = "Write times like 2022-01-31T13:00:00Z."


@dataclass(frozen=True)
class Stamps:
    wall: np.ndarray
    """Seconds since 1970 on the file's own clock."""
    offset: np.ndarray
    """Seconds ahead of UTC; NaN where the cell doesn't say."""
    marked: np.ndarray
    """True for a starred hour, the second of two with one label."""
    counts_to_24: bool = False
    """The days run from 1 to 24, and so the labels end their hours."""
    date_order: str = ""
    """How dates such as 01/02/2022 were read."""
    unknown_zone: str = ""
    fully_marked: bool = False
    """A column marks the repeated hour, so the order of the rows says nothing."""


def has_date(cell: str) -> bool:
    return bool(_STAMP.match(cell))


def is_midnight(cell: str) -> bool:
    found = _STAMP.match(cell)
    noise = r"^12(?=[:0 ]*am)|(?<=00)[-+]\d\d:?\d\d$"
    return found is not None and not re.search("[1-9]", re.sub(noise, "", found[2].casefold()))


def date_and_clock(cell: str) -> tuple[str, str]:
    found = _STAMP.match(cell)
    return (found[1], found[2]) if found else (cell, "")


def has_offset(cell: str) -> bool:
    clock = _clock(date_and_clock(cell)[1].strip().casefold())
    return clock is not None and stated_offset(clock[1]) is not None


def seconds_into_day(cell: str) -> int | None:
    """Of a stamp, or of a time of day by itself."""
    clock = _clock((date_and_clock(cell)[1] if has_date(cell) else cell).strip().casefold())
    return None if clock is None else clock[0]


def dates_in(text: str) -> list[re.Match[str]]:
    found = re.finditer(rf"(?<![\d.])(?<!\d:)(?:{_DATE})(?![\d:])", text)
    return [each for each in found if possible_days(each[0])]


def possible_days(cell: str) -> set[float]:
    """The cell's date in days since 1970, read with the day first and with the month first."""
    date = date_and_clock(cell)[0]
    return {day for first in (True, False) if has_date(cell) and not np.isnan(day := _day(date, first))}


def hour_columns(titles: Sequence[str]) -> list[int]:
    """In a header with a column for each hour or period of the day, those columns."""
    if len(titles) < _FEWEST_HOUR_COLUMNS:
        return []
    labels = list(map(unbracketed, titles))
    columns = [
        at for at, label in enumerate(labels) if PERIOD.fullmatch(label) or _CLOCK_TITLE.fullmatch(label)
    ]
    distinct = {labels[column] for column in columns}
    if len(distinct) < max(_FEWEST_HOUR_COLUMNS, 0.9 * len(columns)):
        return []
    if all(map(_CLOCK_TITLE.fullmatch, distinct)):
        return columns
    numbers = {int(found["number"]) for label in distinct if (found := PERIOD.fullmatch(label))}
    return columns if numbers and min(numbers) <= 1 and max(numbers) <= len(numbers) + 1 else []


def is_serial(cell: str) -> bool:
    """Unix time in seconds down to nanoseconds, or a spreadsheet's count of days."""
    return bool(re.fullmatch(r"[2-7]\d{4}([.,]\d+)?|(\d{9,10}|\d{12,13}|\d{16}|\d{19})(\.0+)?", cell.strip()))


def read_stamps(
    table: Table, cells: list[str], clock_cells: list[str] | None, day_first: bool | None, usual: bool | None
) -> Stamps:
    """`day_first` is the user's word, and `usual` the publisher's habit, which the dates may overrule."""
    if is_serial(cells[0]) and not all(map(has_date, cells[:400])):
        serials = _serials(table, cells)
        if not clock_cells:
            return serials
        cells = np.datetime_as_string(serials.wall.astype("datetime64[s]"), "D").tolist()
    dates, clocks = _split(table, cells)
    distinct_dates, date_of_row = dates
    distinct_clocks, clock_of_row = factorise(clock_cells) if clock_cells else clocks

    order = _day_first(table, distinct_dates, date_of_row, day_first, usual)
    days = np.array([_day(text, bool(order)) for text in distinct_dates])[date_of_row]
    if np.isnan(days).any():
        row = np.isnan(days).argmax()
        reading = "" if order is None else f", read with the {'day' if order else 'month'} first"
        raise table.error(
            row, f"{quoted(cells[row])} is not a date from {YEARS[0]} to {YEARS[-1]}{reading}. {_EXAMPLE}"
        )
    parsed = [_clock(text) for text in _starts(distinct_clocks)]
    if None in parsed:
        row = (clock_of_row == parsed.index(None)).argmax()
        raise table.error(row, f"{quoted((clock_cells or cells)[row])} is not a time of day. {_EXAMPLE}")
    seconds, zones, marked = zip(*filter(None, parsed), strict=True)
    known = {zone: stated_offset(zone) for zone in set(zones)}
    wall = days.astype(np.int64) * DAY + np.array(seconds)[clock_of_row]
    late = closing_midnights(wall)
    return Stamps(
        wall=wall + DAY * late,
        offset=np.array([known[zone] for zone in zones], float)[clock_of_row],
        marked=np.array(marked)[clock_of_row],
        counts_to_24=(DAY in seconds and 0 not in seconds) or bool(late.any()),
        date_order="" if order is None else "day first" if order else "month first",
        unknown_zone=next((zone for zone in zones if zone and known[zone] is None), ""),
    )


def closing_midnights(wall: np.ndarray) -> np.ndarray:
    """The rows at 00:00 that mean 24:00, in a file whose every day runs 01:00, ..., 23:00, 00:00."""
    midnight = wall % DAY == 0
    for order in (slice(None), slice(None, None, -1)):
        steps = np.diff(wall[order])
        arrivals = steps[midnight[order][1:] & (steps != 0)]
        if len(arrivals) and ((arrivals > -DAY) & (arrivals <= HOUR - DAY)).all():
            mended = np.diff((wall + DAY * midnight)[order])
            if (mended >= -HOUR).all() and (mended > 0).sum() > 2:
                return midnight
    return np.zeros(len(wall), bool)


def _split(table: Table, cells: list[str]) -> list[tuple[list[str], np.ndarray]]:
    """The distinct dates and times of day, and each row's. Years of rows hold few of either."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_of_row, clock_of_row = [], []
    for row, found in enumerate(map(_STAMP.match, cells)):
        if not found:
            what = (
                f"{quoted(cells[row])} is not a date and time" if cells[row].strip() else "the time is blank"
            )
            raise table.error(row, f"{what}. {_EXAMPLE}")
        day, clock = found.groups()
        date_of_row.append(dates.setdefault(day, len(dates)))
        clock_of_row.append(clocks.setdefault(clock.partition(" - ")[0], len(clocks)))
    return [(list(dates), np.array(date_of_row)), (list(clocks), np.array(clock_of_row))]


def _serials(table: Table, cells: list[str]) -> Stamps:
    for row, cell in enumerate(cells):
        if not is_serial(cell):
            raise table.error(row, f"{quoted(cell)} is not a time like those above it. {_EXAMPLE}")
    values = np.array([float(cell.replace(",", ".")) for cell in cells])
    if from_spreadsheet := values[0] < 1e5:
        seconds = (values - _EXCEL_EPOCH_DAYS) * DAY
        # A day count that was saved with few decimals is good to the minute, but not to the second.
        minutes, has_seconds = np.round(seconds / 60) * 60, (np.abs(seconds - np.round(seconds)) < 0.05).all()
        seconds = np.round(seconds) if has_seconds and (np.round(values, 4) != values).any() else minutes
    else:
        seconds = np.round(
            values / next(10**power for power in (0, 3, 6, 9, 12) if values[0] < 10**power * 1e10)
        )
    if (wild := seconds >= (date(YEARS.stop, 1, 1).toordinal() - _EPOCH) * DAY).any():
        raise table.error(wild.argmax(), f"{quoted(cells[wild.argmax()])} is after {YEARS[-1]}. {_EXAMPLE}")
    offset = np.full(len(cells), np.nan if from_spreadsheet else 0)
    return Stamps(seconds.astype(np.int64), offset, np.zeros(len(cells), bool))


def _day_first(
    table: Table, dates: list[str], date_of_row: np.ndarray, told: bool | None, usual: bool | None
) -> bool | None:
    """None where the order makes no difference."""
    pairs = {
        index: (int(found[1]), int(found[2]))
        for index, text in enumerate(dates)
        if (found := re.match(r"(\d\d?)[-/._ ] ?(\d\d?)[-/._ ]", text)) and int(found[1]) != int(found[2])
    }
    if not pairs:
        return None
    if told is not None:
        return told
    if proof := next((pair for pair in pairs.values() if max(pair) > 12), None):
        return proof[0] > 12
    index = next(iter(pairs))
    if "." in dates[index]:
        return True  # no country puts the month first with dots
    if usual is not None:
        return usual
    raise table.ambiguous(
        (date_of_row == index).argmax(),
        f"the date {quoted(dates[index])} is ambiguous: the day or the month could be first. "
        "Write dates like 2022-01-31, or tell `raydispatch data import` with --day-first or --month-first.",
    )


def _day(text: str, day_first: bool) -> float:
    """Days since 1970, or NaN."""
    fields = re.split(r"[-/._ ] ?", text)
    try:
        if not all(map(str.isdigit, fields)):
            day = _worded_dates().parse(text.replace(".", " "), dayfirst=True).date()
        elif len(fields) == 1:
            day = date.fromisoformat(text)
        elif len(fields[0]) == 4:
            day = date(*map(int, fields))
        else:
            first, second, year = map(int, fields)
            year += 0 if len(fields[2]) == 4 else 2000 if year < 70 else 1900
            day = date(year, second, first) if day_first else date(year, first, second)
    except (ValueError, OverflowError):
        return np.nan
    return day.toordinal() - _EPOCH if day.year in YEARS else np.nan


@cache
def _worded_dates() -> Any:
    from dateutil import parser

    months = [
        (*known, *more.split(","))
        for known, more in zip(parser.parserinfo.MONTHS, _GERMAN_MONTHS.split(), strict=True)
    ]
    # Without weekdays, the one word in a date can only be its month.
    return parser.parser(type("Months", (parser.parserinfo,), {"MONTHS": months, "WEEKDAYS": []})())


def _starts(clocks: list[str]) -> list[str]:
    """Cuts `13:00 - 14:00` to its start. `13:00-14:00` is a range, not an offset, if its end varies."""
    clocks = [re.split(" [-–] ", " ".join(clock.split()))[0].casefold() for clock in clocks]
    ranges = [found for clock in clocks if (found := _RANGE.fullmatch(clock))]
    if len(ranges) == len(clocks) and len({found[2] for found in ranges}) > 2:
        return [found[1] for found in ranges]
    return clocks


def _clock(text: str) -> tuple[int, str, bool] | None:
    """Seconds into the day, the zone as written, and whether the time is starred."""
    if lettered := re.fullmatch(r"(\d\d?)([ab])(:[\d:]+)", text):  # 2A:00 and 2B:00, as German law has it
        text = lettered[1] + lettered[3] + "*" * (lettered[2] == "b")
    if not (found := _CLOCK.fullmatch(text[:80])):
        return None
    hour = int(found["hour"] or 0)
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    second = round(float((found["second"] or "0").replace(",", ".")))
    seconds = hour * HOUR + int(found["minute"] or 0) * 60 + second
    return (seconds, found["zone"].strip(), bool(found["mark"])) if seconds <= DAY else None
