"""Values as JSON, as CSV and as people read them, alike in the terminal and on the dashboard."""

import csv
import datetime
import decimal
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TextIO

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_INFINITE_TIMES = (2**31 - 1, 2**63 - 1)
"""How DuckDB stores them, in a date and in a timestamp."""
_CONTROLS = {code: repr(chr(code))[1:-1] for code in (*range(32), *range(127, 160))}


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet won't take for a formula."""
    return (
        "'" + text if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS) else text
    )


def plain_rows(frame: Any) -> tuple[list[str], Iterator[list[Any]]]:
    """The names and rows of a pandas DataFrame, an Arrow table or a list of mappings."""
    rows: Iterable[Iterable[Any]]
    if isinstance(frame, list):
        names = list(dict.fromkeys(name for row in frame for name in row))
        rows = ([row.get(name) for name in names] for row in frame)
    elif hasattr(frame, "itertuples"):
        names, rows = frame.columns, frame.itertuples(index=False, name=None)
    else:
        names = frame.column_names
        batches = frame.to_batches(max_chunksize=10_000)
        rows = (row for batch in batches for row in zip(*map(_values, batch.columns), strict=True))
    return [str(name) for name in names], ([plain(value) for value in row] for row in rows)


def _values(column: Any) -> list[Any]:
    try:
        return column.to_pylist()
    except (OverflowError, ValueError):
        return [_far_time(cell) for cell in column]


def _far_time(cell: Any) -> Any:
    """An Arrow cell that may hold a time outside Python's years 1 to 9999, which is then given as text."""
    with suppress(OverflowError, ValueError):
        return cell.as_py()
    if isinstance(cell, Mapping):
        return {name: _far_time(cell[name]) for name in cell}
    if hasattr(cell, "values"):
        return _values(cell.values)
    if abs(cell.value) in _INFINITE_TIMES:
        return "infinity" if cell.value > 0 else "-infinity"
    return cell.cast("string").as_py()


def _interval(months: int, days: int, nanoseconds: int) -> str:
    """As SQL writes one: 2 days 01:30:00."""
    minutes, rest = divmod(abs(nanoseconds), 60 * 10**9)
    clock = f"{'-' * (nanoseconds < 0)}{minutes // 60:02}:{minutes % 60:02}:{rest / 1e9:09.6f}"
    parts = [f"{n} {unit}{'s' * (abs(n) != 1)}" for n, unit in ((months, "month"), (days, "day")) if n]
    return " ".join([*parts, clock.removesuffix(".000000")] if nanoseconds or not parts else parts)


def plain(value: Any) -> Any:
    """A value as JSON has it: no NaN, times in ISO 8601, and none of NumPy's or pandas' types."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, decimal.Decimal):  # DuckDB's sum of whole numbers is one.
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if type(value).__name__ == "MonthDayNano":
        return _interval(*value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain((value.astype("datetime64[us]") if value.dtype.kind == "M" else value).tolist())
    return str(value)


def write_csv(file: TextIO, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return spreadsheet_text(value.replace("\r\n", "\n").replace("\r", "\n"))
        return json.dumps(value) if isinstance(value, bool | list | dict) else value

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, names))
    writer.writerows(map(cell, row) for row in rows)


def shown(value: Any) -> str:
    """A plain value as a table shows it to people."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.2f}".removesuffix(".00") if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
    # Control characters in users' text must not reach the terminal.
    return (value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)).translate(_CONTROLS)


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
