"""A study's data by fold, and the cutting of files into periods."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from raydispatch.core.errors import SettingError
from raydispatch.series.model import Series
from raydispatch.series.overlap import common_steps, shared_steps
from raydispatch.systems.contract import Data, Period

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_WIDEST_TIME_ZONE = np.timedelta64(14, "h")
_DAYS_OF_A_STUB = 3
"""For each month of a period. A first or last piece that is shorter joins its neighbour."""


@dataclass(frozen=True)
class Inputs:
    """The data that all the runs of a study share, or all those of one fold."""

    data: Data
    """A run is given this. In a study with folds, it holds only what all the folds share."""
    test: tuple[Series, ...] = ()
    """Its policy is scored on these afterwards."""
    folds: Mapping[str, "Inputs"] = field(default_factory=dict)
    walks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The folds of each market of `walk_forward`, in time order. Each goes on from the one before."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """The path that each series was read from, by its name."""
    without_effect: tuple[str, ...] = ()
    """A sentence for each given setting that can do nothing with this data."""
    clashes: tuple[str, ...] = ()
    """A sentence for each way in which searched settings can be invalid together."""
    baseline_scores: dict[Any, float] = field(default_factory=dict, compare=False, repr=False)
    """A process keeps here what it has had to score for a search by the share of gain."""

    def splits(self) -> list[tuple[str, Series]]:
        """Returns every scored series with its role."""
        return self.data.scored() + [("test", series) for series in self.test]

    def of(self, fold: str | None) -> "Inputs":
        """Returns the data of a run of this fold. None stands for a study without folds."""
        return self if fold is None else self.folds[fold]

    def by_fold(self) -> dict[str | None, "Inputs"]:
        return {**self.folds} if self.folds else {None: self}  # type: ignore[dict-item]

    @cached_property
    def searched_folds(self) -> list[str | None]:
        """Trials run on these folds: those that would show the search none of any fold's test data."""
        tests = {series.digest: series for fold in self.folds.values() for series in fold.test}.values()
        return [
            name
            for name, fold in self.by_fold().items()
            if not any(shared_steps(seen, test) for _, seen in fold.data.scored() for test in tests)
        ]

    def period(self, fold: str, start: Any) -> Period:
        """Places the test series of one of the `walks`' folds in its market."""
        return replace(self._periods[fold], start=start)

    @cached_property
    def _periods(self) -> dict[str, Period]:
        found = {}
        for market, folds in self.walks.items():
            tests = [self.folds[fold].test[0] for fold in folds]
            columns = {name: np.concatenate([each[name] for each in tests]) for name in tests[0].columns}
            whole = Series(market, np.concatenate([each.time for each in tests]), columns)
            for fold, (first, stop) in zip(folds, pairwise([0, *accumulate(map(len, tests))]), strict=True):
                found[fold] = Period(whole, slice(first, stop))
        return found

    def baseline_series(self, on_training_data: bool) -> list[Series]:
        """Returns what a fold's baseline is scored on. A fold with nothing held out has its training data."""
        held_out = [*self.data.validate, *self.test]
        return [*self.data.train, *held_out] if on_training_data or not held_out else held_out


def walks_of(folds: Mapping[str, Inputs]) -> dict[str, tuple[str, ...]]:
    """Sorts the folds of `walk_forward` into markets, each named as its periods are without their dates."""
    walks: list[list[str]] = []
    for name, fold in folds.items():
        if not walks or folds[walks[-1][-1]].test[0].name != fold.data.train[-1].name:
            walks.append([])
        walks[-1].append(name)
    stems = [re.sub(r"[-_ \d]*(-Q\d)?$", "", walk[0]) for walk in walks]
    return {
        stem if stem and stems.count(stem) == 1 else walk[0]: tuple(walk)
        for stem, walk in zip(stems, walks, strict=True)
    }


def periods(files: Sequence[Series], period: str, name: str | None = None) -> list[Series]:
    """Joins series, and cuts them into calendar periods.

    Args:
        files: Series of one market, in any order, that leave no gap.
        period: `year`, `quarter` or `month`.
        name: Begins each period's name. Without it, a period that is a whole file is named as the file is.

    Returns:
        The periods in time order. If the files begin or end within a time zone's reach of a period's start,
        they are taken to be in local periods, and every cut is moved by as much.

    Raises:
        SettingError: The files have a gap, or disagree.
    """
    for each in files:
        if len(each.time) != len(each) or (np.diff(each.time) <= np.timedelta64(0)).any():
            raise SettingError("files", f"{each.name} doesn't have one row for each time. Use data.folds.")
    files = sorted(files, key=lambda each: (each.time[0], each.time[-1]))
    whole, months = _joined(files), _MONTHS[period]
    edges = [*(each.time[0] for each in files), whole.time[-1] + _step(whole)]
    offsets = (edge - (edge + _WIDEST_TIME_ZONE).astype("datetime64[M]") for edge in edges)
    offset = next((each for each in offsets if abs(each) <= _WIDEST_TIME_ZONE), np.timedelta64(0, "h"))
    numbers = (whole.time - offset).astype("datetime64[M]").astype(int) // months
    cuts = [0, *(np.flatnonzero(np.diff(numbers)) + 1), len(whole)]
    fewest = np.timedelta64(_DAYS_OF_A_STUB * months, "D") / _step(whole)
    cuts[1:-1] = [cut for cut in cuts[1:-1] if fewest <= cut <= len(whole) - fewest]

    as_files = {each.digest: each for each in files if name is None}
    stem = name or re.sub(r"[-_ \d]+$", "", files[0].name) or period
    pieces = []
    for start, stop in pairwise(cuts):
        year, month = divmod(numbers[(start + stop) // 2] * months, 12)
        label = {"year": "", "quarter": f"-Q{month // 3 + 1}", "month": f"-{month + 1:02}"}[period]
        piece = replace(whole.part(slice(start, stop)), name=f"{stem}-{1970 + year}{label}")
        pieces.append(as_files.get(piece.digest, piece))
    return pieces


def _step(series: Series) -> np.timedelta64:
    return np.timedelta64(round(series.step_hours * 3600), "s")


def _joined(files: Sequence[Series]) -> Series:
    """Files may overlap, where they agree."""
    whole, step = files[0], _step(files[0])
    for earlier, later in pairwise(files):
        pair, (ours, theirs) = f"{earlier.name} and {later.name}", common_steps(whole, later)
        if differing := sorted(whole.columns.keys() ^ later.columns.keys()):
            raise SettingError("files", f"only one of {pair} has {differing[0]}. Give all the same columns.")
        if (len(later) > 1 and _step(later) != step) or (later.time[0] - whole.time[0]) % step:
            raise SettingError("files", f"the rows of {pair} are not on the same time steps.")
        if later.time[0] > whole.time[-1] + step:
            gap = f"from {whole.time[-1] + step} to {later.time[0] - step} UTC"
            raise SettingError("files", f"there is a gap between {pair}, {gap}. Fill it, or use data.folds.")
        for name in whole.columns:
            if (clash := whole[name][ours] != later[name][theirs]).any():
                raise SettingError(
                    "files",
                    f"{pair} clash: they give different values of {name} at {later.time[theirs][clash][0]} "
                    "UTC. If they are two markets, make walk_forward a list, with an entry for each.",
                )
        rest = later.part(slice(len(theirs), None))
        columns = {name: np.concatenate([whole[name], rest[name]]) for name in whole.columns}
        whole = Series(whole.name, np.concatenate([whole.time, rest.time]), columns)
    return whole
