"""Yardsticks and replays straight from files, outside any study."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from raydispatch.errors import InputError, suggestion
from raydispatch.series.model import Column, Schema
from raydispatch.series.read import read_series
from raydispatch.systems.contract import Data
from raydispatch.systems.p2g.actions import REQUESTS
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.system import P2G, SCHEMA

_REQUESTS = Schema(tuple(Column(name) for name in REQUESTS), timed=False)


def simulate(settings: Settings, data: Path, requests: Path) -> Mapping[str, np.ndarray]:
    """The rows of `steps` for a schedule of requests."""
    series, asked = read_series(data, SCHEMA), read_series(requests, _REQUESTS)
    if len(asked) != len(series):
        raise InputError(
            f"{requests} has {len(asked):,} rows of requests, but {data} has {len(series):,} hours. "
            "Give one row for each hour."
        )
    from raydispatch.systems.p2g.replay import replay

    return replay(settings, series, np.column_stack([asked[name] for name in REQUESTS])).steps or {}


def baseline(name: str, settings: Settings, data: Path, train: Sequence[Path]) -> dict[str, object]:
    """A yardstick's episode. It is tuned on `train`, or else on the data itself."""
    if name not in P2G.baselines:
        hint = " To train cem, use `train` with --set agent.algorithm=cem." if name == "cem" else ""
        raise InputError(
            f"No yardstick is named {name!r}; choose from {', '.join(P2G.baselines)}."
            + (hint or suggestion(name, P2G.baselines))
        )
    series = read_series(data, SCHEMA)
    tuned_on = tuple(read_series(path, SCHEMA) for path in train) or (series,)
    metrics = P2G().baseline(name, settings, series, Data({"train": tuned_on})).metrics
    return {"baseline": name, "data": series.name, **metrics}
