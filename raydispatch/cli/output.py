"""Printing data to stdout as a table for people, or as CSV or JSON for programs."""

import json
import shutil
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from raydispatch.core.rows import plain, plain_rows, shown, write_csv


def print_rows(frame: Any, format: str) -> None:
    """Prints a pandas DataFrame, an Arrow table or a list of mappings. In JSON it is a list of objects."""
    names, rows = plain_rows(frame)
    if format == "json":
        keys = _distinct(names)
        sys.stdout.write("[")
        for number, row in enumerate(rows):
            sys.stdout.write((",\n" if number else "\n") + json.dumps(dict(zip(keys, row, strict=True))))
        sys.stdout.write("\n]\n")
    elif format == "csv":
        write_csv(sys.stdout, names, rows)
    else:
        _print_table(names, list(rows))


def print_object(mapping: Mapping[str, Any], format: str) -> None:
    """Prints one record: an object in JSON, a header and one row in CSV, a line for each key in a table."""
    record = plain(mapping)
    if format == "json":
        print(json.dumps(record, indent=2))
    elif format == "csv":
        write_csv(sys.stdout, list(record), [list(record.values())])
    else:
        _print_fields(list(record), list(record.values()))


def _distinct(names: Sequence[str]) -> list[str]:
    """A join can give two columns one name, and an object would keep only the last."""
    keys: list[str] = []
    for name in names:
        key, number = name, 0
        while key in keys:
            number += 1
            key = f"{name}_{number}"
        keys.append(key)
    return keys


def _print_fields(names: Sequence[str], values: Sequence[Any]) -> None:
    width = max(map(len, names), default=0)
    for name, value in zip(names, values, strict=True):
        print(f"{shown(name):<{width}}  {shown(value)}".rstrip())


def _print_table(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Nothing is ever cut short. Rows too wide for the terminal are shown one field to a line."""
    from raydispatch.analysis.layout import as_grid, columns_of

    text = as_grid(columns_of(names, rows))
    if rows and sys.stdout.isatty() and len(text.split("\n", 2)[1]) > shutil.get_terminal_size().columns:
        for number, row in enumerate(rows, start=1):
            print(f"-- row {number} of {len(rows)} --")
            _print_fields(names, row)
    else:
        print(text)
