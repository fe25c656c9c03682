"""A file as a checked series."""

import csv
from pathlib import Path

import numpy as np

from raydispatch.errors import InputError
from raydispatch.series.model import Schema, Series
from raydispatch.series.text import read_text


def read_series(path: str | Path, schema: Schema) -> Series:
    """Raises InputError, with the file and line, for anything that is missing or out of range."""
    rows = list(csv.DictReader(read_text(path, 2**28).splitlines()))
    if not rows:
        raise InputError(f"{path}: has no rows.")
    columns = {}
    for column in schema.columns:
        if column.name not in rows[0]:
            if column.required:
                raise InputError(f"{path}, line 1: no column {column.name}.")
            continue
        values = np.empty(len(rows))
        for index, row in enumerate(rows):
            try:
                values[index] = float(row[column.name])
            except (TypeError, ValueError):
                raise InputError(f"{path}, line {index + 2}: {column.name} is not a number.") from None
            if not column.low <= values[index] <= column.high:
                raise InputError(f"{path}, line {index + 2}: {column.name} is out of range.")
        columns[column.name] = values
    time = np.array([row["time"].rstrip("Z") for row in rows if schema.timed], "datetime64[s]")
    if schema.group in rows[0]:
        columns[schema.group] = np.array([row[schema.group] for row in rows])
        order = np.argsort(columns[schema.group], kind="stable")
        time, columns = time[order], {name: values[order] for name, values in columns.items()}
    return Series(Path(path).stem, time, columns)
