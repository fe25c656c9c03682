"""Tables with a column for each hour, or with their date in the title, as one row for each time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.dates import PERIOD, dates_in, hour_columns
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.limits import check_shape
from raydispatch.series.names import bracketed, listed, unbracketed
from raydispatch.series.numbers import CURRENCY, has_numbers
from raydispatch.series.table import Table
from raydispatch.series.times import find_time, is_publication, time_of_day, title_ends

# The names of the columns that are made here.
_VALUES = "each hour's column"
_TITLE_DATE = "date in the title"
_UNIT = re.compile(rf"(?:(?:{CURRENCY}|ct|cents?|c|p) ?/ ?)?(?<![a-z])[kmg]wh?(?![a-z])", re.IGNORECASE)


def is_wide(table: Table) -> bool:
    """Not if its rows have times of day: then columns such as h1 to h24 are a forecast's leads."""
    if not hour_columns(table.header):
        return False
    time = find_time(table)
    return time is None or (time.clock is None and not _has_times_of_day(table, time.date))


def is_reshaped(table: Table) -> bool:
    return any(title.startswith((_VALUES, _TITLE_DATE)) for title in table.header)


def check_quantity(table: Table, request: Request) -> None:
    """No column's name says what a wide table holds, but its title or its row's name may."""
    if request.column not in (None, "hours") or request.forecasts:
        raise table.error(None, "it has a column for each hour, so none can be named. Use --where.")
    names = (table.first(column) for column in range(hour_columns(table.header)[0]))
    text = " ".join([table.preamble[:2000], *names]).casefold()
    price, power = re.search(r"pri[cjx]|prei|prec|lmp", text), re.search(r"volum\w*|load|demand|wind", text)
    found, expected = (power, price) if request.quantity == "price" else (price, power)
    if found and not expected and request.quantity in ("price", "wind_mw") and not request.column:
        raise InputError(
            f"{table.name} speaks of {'power' if found is power else 'prices'}. If it is the right file, add "
            f"{request.column_flag} hours."
        )


def _has_times_of_day(table: Table, column: int) -> bool:
    return len({found[0] for cell in table.head(column) if (found := re.search(r"\d\d?:\d\d", cell))}) > 2


def with_title_date(table: Table, request: Request, account: Account) -> Table:
    """Gives the report of a single day a column of dates."""
    time = find_time(table)
    has_hours = is_wide(table) or time_of_day(table) != (None, None)
    if not has_hours or (time and not is_publication(table.header[time.date])):
        return table
    if request.date:
        date = request.date
        account.note("the date is that of --date")
    else:
        dates = list(dict.fromkeys(_title_dates("\n".join([table.preamble, ",".join(table.header)]))))
        dates = dates or list(_title_dates(table.sheet or ""))
        if len(dates) != 1:
            if not dates and (time or (not is_wide(table) and table.find("time") is not None)):
                return table  # reading its times will say what is wrong with them
            found = f"the title has several: {listed(dates)}" if dates else "the title has none"
            raise table.error(
                None, f"no column holds a date, and {found}. Give the day, as in --date 2022-01-31."
            )
        date = dates[0]
        account.note("the date is the title's")
    kept = [column for column in range(len(table.header)) if not time or column != time.date]
    return table.with_columns(kept, {_TITLE_DATE: [date] * len(table)})


def _title_dates(title: str) -> Iterator[str]:
    """Leaves out when the report was made, which words such as "created" or a time of day give away."""
    for cell in re.split(r"\n|,(?! ?\d{4}\b)", re.sub(r":\s*,", ":", title)[:20_000]):
        after = 0
        for found in dates_in(cell):
            before = re.split(r"(?i)\bfor\b", cell[after : found.start()])[-1]
            has_a_time = re.match(r"[-\sT]*(?!0?0:00)\d\d?:\d\d", cell[found.end() :])
            if not (is_publication(before) or has_a_time):
                yield found[0]
            after = found.end()


def one_row_per_time(table: Table) -> Table:
    """The hours' titles become a column of times, and their cells a column of values."""
    hours = hour_columns(table.header)
    labels = [unbracketed(table.header[column]) for column in hours]
    if re.fullmatch(r"0?0:00(:00)?", labels[-1]) and re.fullmatch(r"0?(0:[0-3][05]|1:00)(:00)?", labels[0]):
        labels[-1] = "24:00"  # the midnight that ends the day
    time = find_time(table)

    def is_summary(column: int) -> bool:
        return column > hours[-1] and has_numbers(table, column)

    kept = [
        column
        for column in range(len(table.header))
        if not hours[0] <= column <= hours[-1] and not is_summary(column)
    ]
    if time and time.date not in kept:
        kept.append(time.date)
    check_shape(table.name, len(table) * len(hours))

    def chunks(column: int) -> Iterator[list[str]]:
        if column < len(kept):
            return ([cell] * len(hours) for cell in table.each_cell(kept[column]))
        if column == len(kept):
            return (labels for _ in range(len(table)))
        return map(list, zip(*map(table.cells, hours), strict=True))

    unit = _unit(table, kept, hours[0])
    header = [*map(table.title, kept), _time_title(labels), f"{_VALUES} [{unit}]" if unit else _VALUES]
    return replace(table, header=header, lines=np.repeat(table.lines, len(hours)), chunks=chunks)


def _time_title(labels: list[str]) -> str:
    numbers = [found for label in labels if (found := PERIOD.fullmatch(label))]
    if len(numbers) < len(labels):
        return "time of day"
    if max(int(found["number"]) for found in numbers) > 25:
        return "period"
    edge = title_ends(re.sub(r"\d", " ", labels[0]))
    return "hour" if edge is None else "hour ending" if edge else "hour beginning"


def _unit(table: Table, kept: list[int], first_hour: int) -> str | None:
    """As the hours' titles state it, or else the row's name, or else the title above."""
    names = (table.first(column) for column in kept)
    for text in chain(
        bracketed(table.header[first_hour]), names, table.header[:first_hour], [table.preamble[:2000]]
    ):
        if units := sorted({found.strip() for found in _UNIT.findall(text)}, key=len):
            if len({unit.casefold() for unit in units if "/" in unit}) > 1:
                raise table.error(None, f"the title has several units: {listed(units)}. Delete all but one.")
            return units[-1]
    return None
