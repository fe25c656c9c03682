"""A checked time series, and what a system asks of one."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Column:
    """A numeric column and the range of its values."""

    name: str
    low: float = -np.inf
    high: float = np.inf
    required: bool = True


@dataclass(frozen=True)
class Schema:
    """The columns that a file must have. Others are ignored."""

    columns: tuple[Column, ...]
    step_minutes: int | None = 60
    """None takes any regular step."""
    group: str | None = None
    """An optional text column, such as `zone`. Each of its values then has a row at every time."""
    timed: bool = True
    """False for plain rows, such as measurements, which need no `time` column."""


@dataclass(frozen=True, eq=False)
class Series:
    """Rows in time order with no gap or blank. With a group column, each group's rows follow the last's."""

    name: str
    """The file's stem."""
    time: np.ndarray
    """The start of each step, as datetime64[s] in UTC. Empty for plain rows."""
    columns: Mapping[str, np.ndarray]
    """float64, but for the group column, which is str."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, column: str) -> np.ndarray:
        return self.columns[column]

    def part(self, rows: slice) -> "Series":
        return Series(self.name, self.time[rows], {name: all_[rows] for name, all_ in self.columns.items()})

    @property
    def step_hours(self) -> float:
        if len(self.time) < 2:
            return 1.0
        return float((self.time[1] - self.time[0]) / np.timedelta64(1, "h"))

    @cached_property
    def digest(self) -> str:
        """A hash of the values, which saving the file another way leaves unchanged."""
        digest = hashlib.sha256(self.time.astype("datetime64[s]").tobytes())
        for name, values in sorted(self.columns.items()):
            digest.update(name.encode())
            digest.update(values.tobytes() if values.dtype.kind == "f" else "\n".join(values).encode())
        return digest.hexdigest()
