"""The clean CSV form of a series."""

import csv
import re
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.model import Series

_OTHER_FORMATS = (".xlsx", ".xls", ".parquet", ".gz", ".zip")


def check_replaceable(
    path: Path, inputs: Iterable[Path], kind: str, is_kind: Callable[[Path], bool], force: bool = False
) -> None:
    """Refuses, before any work, an output that would replace an input, or a file of another kind.

    Args:
        path: The file that a command is about to write.
        inputs: The files that it reads. Not even `force` lets it replace one.
        kind: What it writes, in words, such as "an ONNX model".
        is_kind: Says whether an existing file is one of those.
        force: Whether a file of another kind may be replaced.
    """
    try:
        if not path.exists():
            return
        if not path.is_file():
            raise InputError(f"{path}: is a folder or a device. Give the path of a file.")
        if any(file.exists() and path.samefile(file) for file in inputs):
            raise InputError(f"{path}: is also an input, and would be overwritten. Choose another path.")
        if path.stat().st_size and not force and not is_kind(path):
            raise InputError(
                f"{path}: already exists and is not {kind}, so it was left as it is. Choose another path, or "
                "add --force to replace it."
            )
    except OSError as error:
        raise _unwritable(path, error) from None


def check_target(path: Path, inputs: Iterable[Path], columns: str = r"\w+", force: bool = False) -> None:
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
    columns = {name: values.tolist() for name, values in series.columns.items()}
    for name, values in series.columns.items():
        if values.dtype.kind == "f":
            for row in np.flatnonzero(np.isnan(values)):
                columns[name][row] = ""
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
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {error.strerror}. Choose another path.")
