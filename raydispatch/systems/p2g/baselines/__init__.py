"""Schedules to judge a policy by. A baseline's profit is what its requests earn in the simulator."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from raydispatch.core.errors import InputError, suggestion
from raydispatch.core.settings import dotted
from raydispatch.series.model import Series
from raydispatch.systems.contract import Period
from raydispatch.systems.p2g.settings import Battery, Observation, PowerToGas, Settings, Turbine

PAPER_FORECAST_HOURS = (1, 2, 3, 6, 12, 18, 24)
_SITE = ("plant.curtail", "plant.grid_limit_mw", "plant.wind_capacity_mw", "plant.exchange_rate")
_FINANCE = tuple(
    f"economics.{name}" for name in ("exchange_rate", "discount_rate", "horizon_years", "stands_for_a_year")
)
_BATTERY = (*_FINANCE, "plant.battery.", "economics.battery.", "economics.inverter.")
WHOLE_PLANT = (*_BATTERY, "plant.", "economics.p2g.", "economics.store.", "economics.turbine.")
_CONTROLLED = (*WHOLE_PLANT, "observation.price_delay_hours")
_DEPENDS_ON = {
    "wind-only": _SITE,
    "battery-only": (*_SITE, *_BATTERY, "baseline.time_limit_seconds"),
    "optimum": (*WHOLE_PLANT, "baseline.idle_turbine", "baseline.time_limit_seconds"),
    "rule": _CONTROLLED,
    "mpc": (*_CONTROLLED, "baseline.idle_turbine", "observation.forecast_noise", "observation.forecasts"),
    "sdp": (*_CONTROLLED, "baseline.sdp_gamma"),
}
FORESIGHT_CHARGES, FORESIGHT_PATHS = 9, 2
CONTROLLERS = ("rule", "mpc", "sdp")
"""These decide hour by hour, on what an agent may know. The others plan with the whole series in view."""
NAMES = tuple(_DEPENDS_ON)


class Schedule(NamedTuple):
    """A baseline's requests, with a bound if it proves one."""

    requests: np.ndarray
    """For each hour, the MW asked of the turbine, P2G and the battery."""
    bound: float | None = None
    """No schedule of the baseline's plant can earn more."""


def inputs(name: str, settings: Settings) -> dict[str, Any]:
    """Returns the dotted settings that a baseline's result depends on."""
    check_name(name)
    found = {key: value for key, value in dotted(settings).items() if key.startswith(_DEPENDS_ON[name])}
    if name == "mpc":
        found["observation.forecast_hours"] = _forecast_hours(settings.observation)
    return found


def equipped(name: str, settings: Settings) -> Settings:
    """Returns just the plant that a baseline runs, and its costs. It pays for no device that it lacks."""
    lacking: dict[str, Any] = {}
    if name in ("wind-only", "battery-only"):
        lacking = {"turbine": Turbine(max_mw=0), "p2g": PowerToGas(max_mw=0)}
    if name == "wind-only":
        lacking["battery"] = Battery(max_mw=0)
    plant = settings.plant.model_copy(update=lacking)
    return Settings(plant=plant, economics=settings.economics, baseline=settings.baseline)


def foresight(settings: Settings, series: Series, period: Period | None = None) -> np.ndarray:
    """Returns requests that come near the optimum's, in a small part of its time."""
    from raydispatch.systems.p2g.baselines.model import allowed_plant
    from raydispatch.systems.p2g.baselines.optimum import rough_path

    whole, rows = (period.whole, period.rows) if period else (series, slice(None))
    return rough_path(allowed_plant(settings), whole, FORESIGHT_CHARGES, FORESIGHT_PATHS).requests[rows]


def plan(
    name: str, settings: Settings, series: Series, train: Sequence[Series], period: Period | None = None
) -> Schedule:
    """Plans a baseline's requests.

    Args:
        name: One of `NAMES`.
        settings: The plant, and the `baseline.*` settings.
        series: The hours to plan for.
        train: The series that the `CONTROLLERS` are tuned on. The others ignore it.
        period: Where `series` lies in a longer market. A controller goes on from the period before, and
            the others plan once for the whole market.
    """
    check_name(name)
    if name == "wind-only":
        return Schedule(np.zeros((len(series), 3)))

    from raydispatch.systems.p2g.baselines import mpc, optimum, rule, sdp

    period = period or Period(series, slice(0, len(series)))
    if name == "mpc":
        return Schedule(mpc.control(settings, period, train, _forecast_hours(settings.observation)))
    if name in CONTROLLERS:
        return Schedule((rule if name == "rule" else sdp).control(settings, period, train))
    return Schedule(*optimum.best_plan(equipped(name, settings), period))


def check_name(name: str) -> None:
    if name not in NAMES:
        cem = " To train cem, use `train` with --set agent.algorithm=cem."
        hint = cem if name == "cem" else suggestion(name, NAMES)
        raise InputError(f"No baseline is named {name!r}; choose from {', '.join(NAMES)}.{hint}")


def _forecast_hours(observation: Observation) -> list[int]:
    usual = () if observation.forecasts == "given" else PAPER_FORECAST_HOURS
    return sorted(set(observation.forecast_hours or usual))
