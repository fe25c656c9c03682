"""CAISO's curtailment, which lists a five-minute interval only when something was curtailed."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.clocks import DAY, HOUR, counted, iso, to_utc
from raydispatch.series.dates import Stamps, read_stamps
from raydispatch.series.importing.readings import ROW, Readings, end_to_end, in_order, rows_of
from raydispatch.series.importing.request import Account, Request
from raydispatch.series.importing.units import power_mw
from raydispatch.series.limits import check_shape
from raydispatch.series.names import quoted
from raydispatch.series.numbers import read_numbers
from raydispatch.series.publishers import CAISO
from raydispatch.series.table import Table, factorise
from raydispatch.series.times import utc_times

_STEP = 300
_ZONE = ZoneInfo(str(CAISO.timezone))
_CURE = "Give CAISO's Curtailments sheet with all its columns."
_LONGEST_LULL = 45 * DAY
"""Longer than this without a row, and a file is more likely missing than California calm."""


def read_curtailment(tables: Sequence[Table], request: Request, fill: bool, account: Account) -> Readings:
    """Every interval of the days from the first listed to the last, with the rows of all reasons summed."""
    account.note(f"an export from CAISO, in {CAISO.timezone}, by the hour's end and five-minute interval")
    account.note("an unlisted interval or a blank is zero, from the first listed day to the last")
    reasons: dict[str, list[Readings]] = {}
    days = []
    for table in tables:
        for reason, part in _by_reason(table):
            wall, start = _times(part, request, account)
            days += [wall.min() // DAY, wall.max() // DAY + 1]
            column = part.require(request.quantity.replace("_mw", " curtailment"), _CURE)
            values = np.nan_to_num(read_numbers(part, column, request.decimal_mark))
            values, _ = power_mw(part, column, values, np.array(_STEP), request, account)
            rows = rows_of(part, start, _STEP, values)
            reasons.setdefault(reason, []).append(Readings(rows, [f"{part.name}, {part.line_word}"]))
    joined = [end_to_end(parts) for parts in reasons.values()]
    listed = np.concatenate([in_order(readings, request.duplicates, account) for readings in joined])
    if not fill:
        _refuse_long_lull(listed["start"], joined)

    (first, last), _ = to_utc(np.array([min(days), max(days)]) * DAY, _ZONE, np.zeros(2, bool), ending=False)
    check_shape(tables[0].name, (last - first) // _STEP)
    rows = np.zeros((last - first) // _STEP, ROW)
    rows["start"], rows["seconds"] = np.arange(first, last, _STEP), _STEP
    rows["value"] = np.bincount((listed["start"] - first) // _STEP, listed["value"], len(rows))
    return replace(joined[0], rows=rows)


def _by_reason(table: Table) -> list[tuple[str, Table]]:
    """Newer files list an interval twice if it was curtailed for both local and system reasons."""
    if (column := table.find("reason")) is None:
        return [("", table)]
    reasons, of_row = factorise(cell.strip().casefold() for cell in table.each_cell(column))
    if len(reasons) > 10:
        raise table.error(None, "'Reason' should be Local, System or blank. Remove that column.")
    return [(reason, table.only(of_row == index)) for index, reason in enumerate(reasons)]


def _times(table: Table, request: Request, account: Account) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start on the local clock and in UTC."""
    stamps = read_stamps(table, table.cells(table.require("date", _CURE)), None, request.day_first, None)
    if stamps.date_order:
        account.note(f"dates read {stamps.date_order}")
    hour, interval = _counter(table, "hour", 25), _counter(table, "interval", 12)
    repeated = hour == 25  # the second hour from 01:00, on the day that the clocks go back
    wall = stamps.wall // DAY * DAY + (np.where(repeated, 2, hour) - 1) * HOUR + (interval - 1) * _STEP
    start, skipped = utc_times(table, Stamps(wall, np.full(len(wall), np.nan), repeated), _ZONE)
    if repeated.any():
        once, _ = to_utc(wall[repeated] - HOUR, _ZONE, np.zeros(repeated.sum(), bool), ending=False)
        if (ordinary_day := start[repeated] - once != 2 * HOUR).any():
            row = np.flatnonzero(repeated)[ordinary_day.argmax()]
            raise table.error(row, "hour 25, on a day when the clocks did not go back. Correct it.")
    # In spring, hour 3 can only be the hour that ends as the clocks jump to 03:00.
    return wall, start - HOUR * skipped


def _counter(table: Table, name: str, most: int) -> np.ndarray:
    column = table.require(name, _CURE)
    values = read_numbers(table, column)
    if (wrong := ~np.isin(values, np.arange(1, most + 1))).any():
        cell = quoted(table.cells(column)[wrong.argmax()])
        raise table.error(
            wrong.argmax(), f"the {name} is {cell}, but CAISO counts from 1 to {most}. Correct it."
        )
    return values.astype(np.int64)


def _refuse_long_lull(starts: np.ndarray, joined: Sequence[Readings]) -> None:
    starts = np.sort(starts)
    if (long := np.diff(starts) > _LONGEST_LULL).any():
        before, after = starts[long.argmax() :][:2]
        place = next(part.place(row) for part in joined for row in part.rows[part.rows["start"] == after])
        raise InputError(
            f"{place}: a gap of {counted((after - before) // DAY, 'day')} since {iso(before)}. If no file is "
            "missing and nothing was curtailed then, add --fill to count it as zero."
        )
