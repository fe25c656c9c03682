"""The one kind of forecaster, and the ridge regression from which systems fit theirs."""

import io
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raydispatch.series.model import Series

BLOCKS = 5
BLOCK = "held_out_block"
"""A column that marks training rows, so that each is forecast by a model that was fitted without it."""
RIDGE = 30.0


class Forecaster(ABC):
    """Says what is expected of the rows to come. Whatever it has fitted comes from the training data."""

    @abstractmethod
    def __call__(self, series: Series, rows: np.ndarray) -> dict[int, np.ndarray]:
        """Returns, by lead, what each of `rows` is told of the row that many after it."""

    def extras(self) -> dict[str, np.ndarray]:
        """Returns the arrays that are stored with a policy, from which the forecaster is opened again."""
        return {}

    def to_bytes(self) -> bytes:
        """Returns `extras` as an .npz file, or nothing if there are none."""
        if not (arrays := self.extras()):
            return b""
        np.savez_compressed(file := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        return file.getvalue()


def hour_of_day(time: np.ndarray) -> np.ndarray:
    return time.astype("datetime64[h]").astype(int) % 24


def shifted(values: np.ndarray, rows: np.ndarray, offset: int) -> np.ndarray:
    """Returns the values `offset` rows after each of `rows`. The first and last rows repeat."""
    return values.take(rows + offset, axis=0, mode="clip")


def trailing_mean(values: np.ndarray, rows: np.ndarray, span: int) -> np.ndarray:
    """Returns the mean over the `span` rows up to each of `rows`, or over all so far."""
    totals = np.concatenate([[0.0], np.cumsum(values)])
    start = np.maximum(rows + 1 - span, 0)
    return (totals[rows + 1] - totals[start]) / (rows + 1 - start)


def in_blocks(train: Sequence[Series]) -> list[Series]:
    """Numbers the rows from 1 to `BLOCKS`, in equal runs through all the series."""
    ends = np.cumsum([len(series) for series in train])
    blocks = np.split(1.0 + np.arange(ends[-1]) * BLOCKS // ends[-1], ends[:-1])
    return [replace(s, columns={**s.columns, BLOCK: b}) for s, b in zip(train, blocks, strict=True)]


def fit_ridge(
    train: Sequence[Series],
    design: np.ndarray,
    target: np.ndarray,
    leads: Sequence[int],
    base: np.ndarray | None = None,
) -> np.ndarray:
    """Regresses the target, at each lead, on the design. Both have a row for each of all the series' rows.

    With a `base`, what is fitted is the later target less the present row's base.

    Returns:
        Weights by model, input and lead. Model 0 saw every row, and model N all but block N.
    """
    block = np.concatenate([series[BLOCK] for series in in_blocks(train)])
    rows_left = np.concatenate([np.arange(len(series))[::-1] for series in train])
    base = np.zeros(len(target)) if base is None else base
    weights = np.empty((BLOCKS + 1, design.shape[1], len(leads)))
    for column, lead in enumerate(leads):
        blocks = [np.flatnonzero((block == b) & (rows_left >= lead)) for b in range(1, BLOCKS + 1)]
        grams = [0, *(design[rows].T @ design[rows] for rows in blocks)]
        moments = [0, *(design[rows].T @ (target[rows + lead] - base[rows]) for rows in blocks)]
        gram, moment = sum(grams) + RIDGE * np.eye(design.shape[1]), sum(moments)
        for model in range(BLOCKS + 1):
            weights[model, :, column] = np.linalg.solve(gram - grams[model], moment - moments[model])
    return weights


def apply_ridge(weights: np.ndarray, design: np.ndarray, series: Series, rows: np.ndarray) -> np.ndarray:
    """Returns the target by row and lead: out of sample even in training data that `in_blocks` has marked."""
    if BLOCK not in series.columns:
        return design @ weights[0]
    return np.tensordot(design, weights, (1, 1))[np.arange(len(rows)), series[BLOCK][rows].astype(int)]
