"""Baselines and replays straight from files, outside any study."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from raydispatch.core.errors import InputError
from raydispatch.series.formats import read_tables
from raydispatch.series.model import Column, Schema, Series
from raydispatch.series.read import read_series
from raydispatch.series.times import find_time
from raydispatch.systems.contract import Data
from raydispatch.systems.p2g.actions import REQUESTS
from raydispatch.systems.p2g.baselines import CONTROLLERS, check_name
from raydispatch.systems.p2g.checks import checked_for
from raydispatch.systems.p2g.settings import SCHEMA, Settings, given_leads
from raydispatch.systems.p2g.system import P2G


def simulate(settings: Settings, data: Path, requests: Path) -> Mapping[str, np.ndarray]:
    """Returns the rows of `steps` for a schedule of requests."""
    series = read_series(data, SCHEMA)
    settings = checked_for(settings, [series])
    # Times are optional, but where there are any they decide the order.
    timed = find_time(next(iter(read_tables(requests, REQUESTS)))) is not None
    asked = read_series(requests, Schema(tuple(map(Column, REQUESTS)), timed=timed))
    if len(asked) != len(series):
        raise InputError(
            f"{requests} has {len(asked):,} rows of requests, but {data} has {len(series):,} hours. "
            "Give one row for each hour."
        )
    if timed and asked.time[0] != series.time[0]:
        raise InputError(
            f"{requests} starts at {asked.time[0]}Z, but {data} at {series.time[0]}Z. "
            "Give the same hours, or take out the requests' time column."
        )
    from raydispatch.systems.p2g.replay import replay

    return replay(settings, series, np.column_stack([asked[name] for name in REQUESTS])).steps or {}


def baseline(name: str, settings: Settings, data: Path, train: Sequence[Path]) -> dict[str, object]:
    """Returns a baseline's episode. A controller is tuned on `train`."""
    check_name(name)
    if name in CONTROLLERS and not train:
        raise InputError(
            f"{name} is tuned on past prices, and would earn too much on the very hours that tuned it. Give "
            f"an earlier period with --train FILE. To tune it on these hours after all, give --train {data}."
        )
    series, tuned_on = _read(settings.observation.schema_of_data() if name == "mpc" else SCHEMA, data, train)
    checked_for(settings, tuned_on, [series])
    metrics = P2G().baseline(name, settings, series, Data({"train": tuned_on})).metrics
    payback = {"payback_years": metrics.get("payback_years")} if "net_present_value" in metrics else {}
    return {"baseline": name, "data": series.name, **metrics, **payback}


def forecast(settings: Settings, data: Path, train: Sequence[Path]) -> list[dict[str, float]]:
    """Returns the forecasts' errors at each lead. Without `train`, each fifth is forecast from the others."""
    from raydispatch.systems.p2g.forecasts import LAGS, Forecaster, forecast_errors

    observation = settings.observation
    series, fitted_on = _read(observation.schema_of_data(), data, train)
    reach = max(given_leads(series), default=1) if observation.forecasts == "given" else LAGS
    forecaster = Forecaster.fit(
        observation, fitted_on, observation.forecast_hours or range(1, min(reach, LAGS) + 1)
    )
    return forecast_errors(forecaster, series if train else forecaster.held_out([series])[0])


def _read(schema: Schema, data: Path, train: Sequence[Path]) -> tuple[Series, tuple[Series, ...]]:
    series, *others = (read_series(path, schema) for path in (data, *train))
    return series, tuple(others) or (series,)
