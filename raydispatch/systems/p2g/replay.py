"""A schedule of requests played through the plant: the source of every reported profit."""

from collections.abc import Sequence

import numpy as np

from raydispatch.core.compiled import exact
from raydispatch.series.model import Series
from raydispatch.systems.contract import Evaluation, Period
from raydispatch.systems.p2g.actions import REQUESTS
from raydispatch.systems.p2g.custom import RewardTerm
from raydispatch.systems.p2g.economics import accounts
from raydispatch.systems.p2g.plant import Plant, State, build_plant, first_state, step
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.shaping import ShapingParams, build_shaping, cheap_hours, shaped_reward

_STEP_COLUMNS = ("turbine_mw", "p2g_mw", "battery_mw", "battery_soc", "gas_lb", "profit", "reward")
_TOTALS = ("profit", "revenue", "battery_cost", "turbine_cost", "p2g_cost")
_HOUR = np.dtype([(name, float) for name in dict.fromkeys(_STEP_COLUMNS + _TOTALS)])


def replay(
    settings: Settings,
    series: Series,
    requests: np.ndarray,
    train: Sequence[Series] = (),
    period: Period | None = None,
) -> Evaluation:
    """A row of `requests` an hour. `stored_energy.auto` is fitted on `train`, or else on `series`."""
    plant = build_plant(settings.plant)
    shaping = build_shaping(settings, plant, train or [series], [series])
    price, wind_mw, penalty = series["price"], series["wind_mw"], settings.shaping.inactivity_penalty
    requests = np.array(requests, float, order="C")
    if requests.shape != (len(series), len(REQUESTS)):
        raise ValueError(f"Expected three requests for each of {len(series)} hours, not {requests.shape}.")
    hours, start = np.empty(len(series), _HOUR), first_state(plant, period)
    cheap = cheap_hours(price, penalty.rate, penalty.threshold)
    end = _play(plant, shaping, start, price, wind_mw, cheap, requests, hours)

    burning = hours["turbine_mw"] > 0
    counted = {
        "turbine_starts": np.diff(burning, prepend=start.turbine_hours > 0) & burning,
        "turbine_hours": burning,
        "p2g_hours": hours["p2g_mw"] > 0,
        "battery_charge_hours": hours["battery_mw"] < 0,
        "battery_discharge_hours": hours["battery_mw"] > 0,
    }
    metrics = {name: float(hours[name].sum()) for name in _TOTALS}
    metrics |= {name: int(flags.sum()) for name, flags in counted.items()}
    metrics |= accounts(settings, series, metrics["profit"])
    steps = {"time": series.time, "price": price, "wind_mw": wind_mw}
    steps |= dict(zip(REQUESTS, requests.T.copy(), strict=True))
    steps |= {name: hours[name].copy() for name in _STEP_COLUMNS}
    if settings.shaping.custom.function:
        steps["reward"] += RewardTerm(settings.shaping.custom)({k: v.copy() for k, v in steps.items()})
    if settings.plant.grid_limit_mw is not None:
        offered_mw = wind_mw + hours["battery_mw"] + hours["turbine_mw"] - hours["p2g_mw"]
        steps["spilled_mw"] = (offered_mw - plant.grid_limit_mw).clip(0)
        metrics["spilled_mwh"] = float(steps["spilled_mw"].sum())
    return Evaluation(metrics, steps, end)


@exact
def _play(
    plant: Plant,
    shaping: ShapingParams,
    state: State,
    price: np.ndarray,
    wind_mw: np.ndarray,
    cheap: np.ndarray,
    requests: np.ndarray,
    hours: np.ndarray,
) -> State:
    ledger = 0.0
    for t in range(len(price)):
        hour = step(plant, state, price[t], wind_mw[t], requests[t, 0], requests[t, 1], requests[t, 2])
        row = hours[t]
        row.reward, ledger = shaped_reward(
            shaping, plant, t, price[t], wind_mw[t], cheap[t], state, hour, ledger
        )
        state = hour.state
        row.turbine_mw, row.p2g_mw, row.battery_mw = hour.turbine_mw, hour.p2g_mw, hour.battery_mw
        row.battery_soc, row.gas_lb = state.battery_soc, state.gas_lb
        row.profit, row.revenue = hour.profit, hour.revenue
        row.battery_cost, row.turbine_cost, row.p2g_cost = hour.battery_cost, hour.turbine_cost, hour.p2g_cost
    return state
