"""The user's own reward term and features. Whatever goes wrong in one is laid at its function's door."""

import traceback
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from raydispatch.core.errors import SettingError
from raydispatch.core.own_code import load
from raydispatch.series.model import Series
from raydispatch.systems.p2g.settings import CustomReward, Observation, given_leads

REWARD_KEY, FEATURES_KEY = "shaping.custom.function", "observation.custom"
_PLANT_COLUMNS = (
    *("turbine_request_mw", "p2g_request_mw", "battery_request_mw"),
    *("turbine_mw", "p2g_mw", "battery_mw", "battery_soc", "gas_lb"),
)
STEP_COLUMNS = ("price", "wind_mw", *_PLANT_COLUMNS)
"""What a reward term sees, beside `time`, `profit` and `reward`."""
_CUTS = 16


class Step(SimpleNamespace):
    """The columns of `steps` as attributes, each an array over the environments.

    Under an agent it has the `observation` that was acted on, and the `action`, too.
    """

    __slots__ = ("action", "observation")  # `vars(step)` stays a table.

    def __getattr__(self, name: str) -> Any:
        known = f"{', '.join(vars(self))}, and under an agent observation and action"
        raise AttributeError(f"the step has no {name}, only {known}")


class RewardTerm:
    """Gives the weighted term from the columns of `steps`, which the user's function may write into."""

    def __init__(self, custom: CustomReward) -> None:
        self._custom, self._name = custom, custom.function or ""
        self._function = load(self._name, REWARD_KEY)

    def __call__(self, columns: Mapping[str, np.ndarray], **agents: np.ndarray) -> np.ndarray:
        """`agents` are the `observation` and the `action`, where an agent acts."""
        name, custom, step = self._name, self._custom, Step(**columns)
        for attribute, values in agents.items():
            setattr(step, attribute, values.copy())
        result = _called(name, REWARD_KEY, self._function, step, **custom.options)
        values, shape = np.asarray(result), columns["price"].shape
        if values.shape != shape or values.dtype.kind not in "biuf":
            got = f"{values.dtype} of shape {values.shape}" if values.ndim else repr(result)
            raise SettingError(REWARD_KEY, f"{name} returned {got}. It should give numbers of shape {shape}.")
        if not np.isfinite(values).all():
            first = np.isfinite(values).argmin()
            where = ", ".join(f"{column}={each[first]}" for column, each in columns.items())
            raise SettingError(REWARD_KEY, f"{name} returned {_named(values[first])} where {where}.")
        return custom.weight * values


def check_reward_term(custom: CustomReward, series: Series, width: int, continuous: bool) -> None:
    """Tries the term on an idle plant, so that a fault shows before any run."""
    idle = {name: np.zeros(len(series)) for name in _PLANT_COLUMNS}
    market = {"time": series.time, "price": series["price"], "wind_mw": series["wind_mw"]}
    earned = dict.fromkeys(("profit", "reward"), series["price"] * series["wind_mw"])
    idle["battery_soc"] += 0.5
    RewardTerm(custom)(
        {name: values.copy() for name, values in (market | idle | earned).items()},
        observation=np.zeros((len(series), width), np.float32),
        action=np.zeros((len(series), 3), np.float32) if continuous else np.zeros(len(series), np.int64),
    )


def custom_features(observation: Observation, series: Series) -> dict[str, np.ndarray]:
    """Calls `observation.custom` on what a controller may know of the series."""
    if not (name := observation.custom):
        return {}
    import pandas as pd

    time = pd.DatetimeIndex(series.time, tz="UTC")
    known = np.concatenate([np.zeros(observation.price_delay_hours), series["price"]])[: len(series)]
    given = [f"price_forecast_{n}h" for n in given_leads(series) if observation.forecasts != "perfect"]
    columns = {"time": time, "price": known} | {column: series[column] for column in ("wind_mw", *given)}
    result = _called(name, FEATURES_KEY, load(name, FEATURES_KEY), pd.DataFrame(columns, time, copy=True))

    def refuse(problem: str) -> SettingError:
        return SettingError(FEATURES_KEY, f"{name} returned {problem}")

    if not isinstance(result, pd.DataFrame):
        raise refuse(
            f"a {type(result).__name__}. It should give a DataFrame, with a column for each feature."
        )
    if len(result) != len(series) or not (
        result.index.equals(time) or result.index.equals(pd.RangeIndex(len(time)))
    ):
        raise refuse(f"{len(result):,} rows for {len(series):,} hours. It should keep every row, in order.")
    if result.columns.empty or result.columns.has_duplicates:
        raise refuse("no column, or two with one name.")
    features = {}
    for column, values in result.items():
        if not pd.api.types.is_numeric_dtype(values):
            raise refuse(f"{column} as {values.dtype}. Each feature should be a number.")
        features[str(column)] = numbers = values.to_numpy(float, na_value=np.nan)
        if not (usable := np.abs(numbers) <= np.finfo(np.float32).max).all():
            first = usable.argmin()
            cure = " Fill the first hours, as with min_periods=1 or fillna." if first == 0 else ""
            raise refuse(
                f"{_named(numbers[first])} in {column} at {series.time[first]}Z of {series.name}.{cure}"
            )
    return features


@lru_cache(maxsize=64)  # A study checks each of its cells, and most have the same features.
def check_features(observation: Observation, series: Series) -> None:
    """Raises if a feature looks ahead: then it changes when the series is cut short."""
    whole = custom_features(observation, series)
    # A feature that warns of rare hours differs only just before them, so the series is cut there too.
    extremes = [int(pick(values)) for values in whole.values() for pick in (np.argmin, np.argmax)]
    peaks = [int(series[column].argmax()) - 1 for column in ("price", "wind_mw")]
    for last in sorted({*_some_hours(series), *extremes, *peaks} - {-1, len(series) - 1}) if whole else ():
        part = custom_features(observation, series.part(slice(last + 1)))
        if list(part) != list(whole):
            raise SettingError(FEATURES_KEY, f"{observation.custom} gives other columns for fewer hours.")
        for column, values in part.items():
            if len(changed := _differing(values, whole[column][: last + 1], whole[column])):
                raise SettingError(
                    FEATURES_KEY,
                    f"{observation.custom} looks ahead: {column} at {series.time[changed[-1]]}Z changes if "
                    f"{series.name} ends at {series.time[last]}Z. Use each row and earlier ones only: no "
                    "negative shift, centred window, or statistic of the whole series.",
                )


def remembered_hours(observation: Observation, series: Series) -> int:
    """Measures how many hours a feature looks back. Features that never forget are not counted."""
    whole, hours = custom_features(observation, series), 1
    for first in (hour for hour in _some_hours(series) if 0 < hour <= len(series) // 2):
        for column, values in custom_features(observation, series.part(slice(first, None))).items():
            changed = _differing(values, whole[column][first:], whole[column])
            if len(changed) and changed[-1] < len(values) // 2:
                hours = max(hours, changed[-1] + 2)
    return int(hours)


def _some_hours(series: Series) -> list[int]:
    """They are drawn at random, so that they fall at any time of the day or week."""
    return np.random.default_rng(0).integers(len(series), size=_CUTS).tolist()


def _differing(values: np.ndarray, expected: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isclose(values, expected, rtol=1e-6, atol=1e-6 * whole.std()))


def _named(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:g}"


def _called(name: str, key: str, function: Callable[..., Any], argument: Any, /, **options: Any) -> Any:
    try:
        return function(argument, **options)
    except Exception as error:
        source = getattr(getattr(function, "__code__", None), "co_filename", None)
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source
        ]
        where = f" at line {lines[-1]}" if lines else ""
        raise SettingError(key, f"{name} raised {type(error).__name__}{where}: {error}") from error
