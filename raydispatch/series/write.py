"""The clean CSV form of a series."""

import csv
import uuid
from pathlib import Path

import numpy as np

from raydispatch.errors import InputError
from raydispatch.series.model import Series


def write_series(series: Series, path: str | Path) -> None:
    """Writes the file whole or not at all, with every number in digits that read back exactly."""
    path = Path(path)
    columns = {name: values.tolist() for name, values in series.columns.items()}
    if len(series.time):
        columns = {"time": np.datetime_as_string(series.time, unit="s", timezone="UTC").tolist(), **columns}
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(columns)
                writer.writerows(zip(*columns.values(), strict=True))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Choose another path.") from None
