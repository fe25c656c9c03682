"""A schedule of requests played through the plant: the source of every reported profit."""

from collections.abc import Sequence

import numpy as np

from raydispatch.core.compiled import exact, records, traceable
from raydispatch.series.model import Series
from raydispatch.systems.contract import Evaluation, Period
from raydispatch.systems.p2g.actions import REQUESTS
from raydispatch.systems.p2g.custom import RewardTerm
from raydispatch.systems.p2g.economics import accounts
from raydispatch.systems.p2g.plant import Conditions, Dispatch, Plant, State, build_plant, first_state, step
from raydispatch.systems.p2g.settings import Settings
from raydispatch.systems.p2g.shaping import ShapingParams, build_shaping, shaped_reward

traceable(__name__)

_STEP_COLUMNS = ("turbine_mw", "p2g_mw", "battery_mw", "battery_soc", "gas_lb", "profit", "reward")
_TOTALS = ("profit", "revenue", "battery_cost", "turbine_cost", "p2g_cost")
_FIELDS = (*State._fields, *Dispatch._fields[1:], "reward")
_RECORD = records(**dict.fromkeys(_FIELDS, float))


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
    price, wind_mw, start = series["price"], series["wind_mw"], first_state(plant, period)
    requests = np.array(requests, float, order="C")
    if requests.shape != (len(series), len(REQUESTS)):
        raise ValueError(f"Expected three requests for each of {len(series)} hours, not {requests.shape}.")
    hours, end = play(plant, start, price, wind_mw, requests, shaping)

    burning = hours["turbine_hours"] > 0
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
        steps["spilled_mw"] = hours["spilled_mw"].copy()
        metrics["spilled_mwh"] = float(steps["spilled_mw"].sum())
    return Evaluation(metrics, steps, end)


def play(
    plant: Plant,
    start: State,
    price: np.ndarray,
    wind_mw: np.ndarray,
    requests: np.ndarray,
    shaping: ShapingParams | None = None,
) -> tuple[np.ndarray, State]:
    """Returns a record for each hour, of its `State`, its `Dispatch` and its reward, and the last state."""
    table, end = _play(plant, start, price, wind_mw, requests, shaping)
    return table.view(_RECORD)[:, 0], end


@exact
def _play(
    plant: Plant,
    state: State,
    price: np.ndarray,
    wind_mw: np.ndarray,
    requests: np.ndarray,
    shaping: ShapingParams | None,
) -> tuple[np.ndarray, State]:
    table, ledger = np.empty((len(price), len(_FIELDS))), 0.0
    for t in range(len(price)):
        done = step(plant, state, price[t], wind_mw[t], requests[t, 0], requests[t, 1], requests[t, 2])
        now, reward = Conditions(price[t], wind_mw[t]), done.profit
        if shaping is not None:
            reward, ledger = shaped_reward(shaping, plant, t, now, state, done, ledger)
        state = done.state
        for column, value in enumerate(state[:] + done[1:] + (reward,)):
            table[t, column] = value
    return table, state
