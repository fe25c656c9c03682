"""The clean CSV form of a series."""

import csv
import re
import uuid
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.core.replacing import check_replaceable, unwritable
from raydispatch.series.model import Series

_OTHER_FORMATS = (".xlsx", ".xls", ".parquet", ".gz", ".zip")


def check_target(path: Path, inputs: Iterable[Path], columns: str, force: bool) -> None:
    """Checks the path for a series. `columns` is a pattern for those, besides time, that it may have."""
    if re.match(r"\w\w+:/", path.as_posix()) or path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path}: the series is written as a local CSV file. Give a path that ends in .csv.")

    def is_series(path: Path) -> bool:
        with path.open("rb") as file:
            return bool(
                re.match(rf"time(,({columns}))+\r?\n[-\d]{{10}}T[:\d]{{8}}Z,".encode(), file.read(2**16))
            )

    check_replaceable(path, inputs, "a series that this command writes", is_series, force)


def write_series(series: Series, path: str | Path) -> None:
    """Writes the file whole or not at all, with every number in digits that read back exactly."""
    path = Path(path)
    # NaN differs from itself, and is written as a blank.
    columns = {
        name: np.where(each != each, "", each.astype(object)).tolist()
        for name, each in series.columns.items()
    }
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
        raise unwritable(path, error) from None
