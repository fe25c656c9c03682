"""The microgrid as Gymnasium environments: what an agent observes, and what its actions ask of the plant."""

import os
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from raydispatch.agents.policy import LIMIT, Scaling
from raydispatch.core.compiled import compiled
from raydispatch.core.errors import SettingError, suggestion
from raydispatch.core.settings import build
from raydispatch.systems.environment import ArrayVectorEnv, SingleEnv, Sources, Transition, read_sources
from raydispatch.systems.forecasting import Forecaster, hour_of_day
from raydispatch.systems.microgrid.columns import HOURLY
from raydispatch.systems.microgrid.curves import FILE_ROLES, Curves
from raydispatch.systems.microgrid.equipment import HYDROGEN_KWH_PER_KG
from raydispatch.systems.microgrid.forecasts import Perfect, forecaster_of
from raydispatch.systems.microgrid.plant import SHUT_DOWN, Plant, replay, shut_down, starts, step
from raydispatch.systems.microgrid.settings import NOW, Observation, Settings
from raydispatch.systems.microgrid.site import QUANTITIES, Site

_OFF_RANGE = 0.25
"""To shut the turbine down, a continuous action reaches this share of its rating below zero."""


def observation_table(settings: Observation, site: Site, forecaster: Forecaster) -> np.ndarray:
    """Each hour's observation in plain units. The tank and `turbine_off` are still to be filled in."""
    angle, blank = 2 * np.pi / 24 * hour_of_day(site.series.time), np.zeros(len(site.hours))
    now = {
        **site.series.columns,
        "tank_kg": blank,
        "spare_wind_kw": site.hours["wind_kw"] - site.hours["power_demand_kw"],
        "hour_sine": np.sin(angle),
        "hour_cosine": np.cos(angle),
    }
    columns, forecasts = [now[name] for name in NOW], forecaster(site.period.whole, site.rows)
    for lead in settings.forecast_hours:
        told = dict(zip(QUANTITIES, forecasts[lead].T, strict=True))
        columns += [told["sell_price"], told["wind_kw"] - told["power_demand_kw"]]
    return np.column_stack(columns + [blank] * site.plant.may_shut_down)


def fit_scaling(settings: Observation, sites: Sequence[Site]) -> Scaling:
    """Forecasts are scaled like the hours that they are of."""
    truth = Perfect(sites[0].curves, settings.forecast_hours)
    table = np.concatenate([observation_table(settings, site, truth) for site in sites])
    centre = table.mean(axis=0)
    # A column that hardly moves in training, such as a fixed gas price, must not explode when it does.
    spread = np.maximum(table.std(axis=0), 0.1 * np.abs(centre))
    centre[0] = spread[0] = sites[0].plant.tank_capacity_kg / 2
    return Scaling.of(centre, np.where(spread > 0, spread, 1))


class Controls:
    """From actions to requests: turbine kW, hydrogen share and electrolyser kW."""

    def __init__(self, settings: Settings) -> None:
        plant, levels = settings.plant, settings.actions
        self.continuous = levels.continuous
        self.most = np.array([plant.turbine.rated_kw, 1, plant.electrolyser.rated_kw], float)
        counts = (levels.turbine, levels.hydrogen_share, levels.electrolyser)
        self.least = np.zeros(3)
        choices = [np.linspace(0, 1, count) * most for count, most in zip(counts, self.most, strict=True)]
        if settings.may_shut_down:
            self.least[0], choices[0] = -_OFF_RANGE * self.most[0], np.append(SHUT_DOWN, choices[0])
        self.table = np.array(list(product(*choices)))

    def __call__(self, actions: np.ndarray) -> np.ndarray:
        if self.continuous and not np.isnan(actions).any():
            return self.least + (np.clip(actions.reshape(-1, 3), -1, 1) + 1) / 2 * (self.most - self.least)
        if not self.continuous and ((actions >= 0) & (actions < len(self.table))).all():
            return self.table[actions.astype(int).ravel()]
        raise ValueError("An action is NaN, or not in the action space.")


class MicrogridVectorEnv(ArrayVectorEnv):
    """Many microgrids in one compiled step. See `MicrogridEnv`, which takes the same arguments."""

    def __init__(
        self,
        data: Sources,
        settings: Mapping[str, Any] | Settings | None = None,
        *,
        num_envs: int = 1,
        surrogates: Mapping[str, bytes | str | os.PathLike] | None = None,
        training: bool = False,
        fit_on: Sources | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        scaling: Scaling | None = None,
    ) -> None:
        if not isinstance(settings, Settings):
            settings = build(Settings, settings or {})
        curves = Curves.of(settings.plant, _contents(surrogates or {}))
        sites = [Site.of(curves, series) for series in read_sources(data, HOURLY)]
        train = sites if fit_on is None else [Site.of(curves, s) for s in read_sources(fit_on, HOURLY)]
        self._plant, self._initial_kg = sites[0].plant, sites[0].start.tank_kg
        self._hours = np.concatenate([site.hours for site in sites])
        self._lengths = np.array([len(site.hours) for site in sites])
        self._windows = settings.training if training else None
        self._scaling = scaling or fit_scaling(settings.observation, train)
        told = forecaster_of(
            settings, curves, [site.series for site in train], settings.observation.forecast_hours
        )
        self._observations = np.concatenate(
            [observation_table(settings.observation, site, told) for site in sites]
        )
        self._controls = Controls(settings)

        idle = replay(self._plant, self._hours, 0, np.zeros((len(self._hours), 3)))
        self._idle_cost = settings.shaping.subtract_idle_cost * idle["net_cost"]
        gas_per_kg = HYDROGEN_KWH_PER_KG * self._hours["gas_price"] / 1000
        self._value_per_kg = settings.shaping.hydrogen_value * gas_per_kg

        self._row, self._last_row, self._hours_left = np.zeros((3, num_envs), int)
        self._tank_kg, self._off = np.zeros(num_envs), np.zeros(num_envs, bool)
        space = spaces.Box(-LIMIT, LIMIT, self._observations.shape[1:], np.float32)
        super().__init__(num_envs, space, settings.actions.space(settings.may_shut_down), autoreset_mode)

    def _begin(self, picked: np.ndarray, observations: np.ndarray, stagger: bool = False) -> None:
        which, when, how_far, stocked, fill = self.np_random.random((5, len(picked)))
        ends = self._lengths.cumsum()
        series = np.searchsorted(ends, which * ends[-1], side="right")
        length = hours = self._lengths[series]
        self._tank_kg[picked], self._off[picked] = self._initial_kg, False
        if self._windows:
            hours = np.minimum(length, self._windows.episode_hours)
            some = (hours < length) & (stocked < self._windows.random_store)
            self._tank_kg[picked[some]] = fill[some] * self._plant.tank_capacity_kg
        skipped = (how_far * hours * stagger).astype(int)
        self._row[picked] = ends[series] - length + (when * (length - hours + 1)).astype(int) + skipped
        self._last_row[picked], self._hours_left[picked] = ends[series] - 1, hours - skipped
        observations[picked] = self._observe(picked)

    def _advance(self, actions: Any) -> Transition:
        row, before_kg = self._row, self._tank_kg
        requests = self._controls(np.asarray(actions)).reshape(self.num_envs, 3)
        net_cost, self._tank_kg = _step_each(self._plant, self._hours, row, before_kg, requests)
        if self._plant.may_shut_down:
            was_off, self._off = self._off, shut_down(self._plant, requests[:, 0])
            net_cost += self._plant.start_cost * starts(was_off, self._off)
        rewards = self._idle_cost[row] - net_cost + self._value_per_kg[row] * (self._tank_kg - before_kg)
        terminated = row == self._last_row
        self._row = row + ~terminated
        self._hours_left -= 1
        truncated = (self._hours_left == 0) & ~terminated
        return self._observe(slice(None)), rewards, terminated, truncated, {"net_cost": net_cost}

    def _observe(self, picked: np.ndarray | slice) -> np.ndarray:
        raw = self._observations[self._row[picked]]
        raw[:, 0] = self._tank_kg[picked]
        if self._plant.may_shut_down:
            raw[:, -1] = self._off[picked]
        return self._scaling(raw)


class MicrogridEnv(SingleEnv):
    """Wind turbines, a micro turbine, an electrolyser and a boiler, serving a building beside the grid.

    An episode is one pass over the data, and terminates after the last hour. Demand is always met.

    Action: one combination of the levels in `actions.*`, the electrolyser's changing fastest and the
    turbine's slowest; or with `actions.continuous`, turbine, hydrogen share and electrolyser in [-1, 1].
    Observation: the tank, wind less power demand, heat demand, the buying, selling and gas prices, the sine
    and cosine of the hour in UTC, then the selling price and spare wind at each forecast hour; scaled.
    Reward: minus the hour's net cost, plus `shaping.*`. `info["net_cost"]` is the cost alone.

    With a `plant.turbine.start_cost`, the turbine's lowest level, or the lowest fifth of its continuous
    range, shuts it down, and the observation ends with 1 if it is off. It is warm as an episode begins.

    Args:
        data: a file of hourly data, or several, of which each episode plays one.
        settings: nested or dotted, as in an experiment file.
        surrogates: exported surrogates, by their key under `data`, such as `wind_surrogate`.
        training: play episodes as `training.*` says.
        fit_on: the data that the scaling and the forecasts are fitted on, if not `data`.
        scaling: a stored policy's scaling of observations, in place of fitting one.

    Example:
        >>> env = gymnasium.make("raydispatch/Microgrid-v0", data="data/microgrid-week.csv")
        >>> observation, _ = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    """

    def __init__(
        self, data: Sources, settings: Mapping[str, Any] | Settings | None = None, **options: Any
    ) -> None:
        super().__init__(MicrogridVectorEnv(data, settings, num_envs=1, **options))


def _contents(surrogates: Mapping[str, bytes | str | os.PathLike]) -> dict[str, bytes]:
    for role in surrogates.keys() - FILE_ROLES.keys():
        raise SettingError(role, f"not one of {', '.join(FILE_ROLES)}.{suggestion(role, FILE_ROLES)}")
    return {
        role: file if isinstance(file, bytes) else Path(file).read_bytes()
        for role, file in surrogates.items()
    }


@compiled()
def _step_each(
    plant: Plant, hours: np.ndarray, rows: np.ndarray, tank_kg: np.ndarray, requests: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    net_cost, left_kg = np.empty(len(rows)), np.empty(len(rows))
    for i, row in enumerate(rows):
        flows = step(plant, hours[row], tank_kg[i], requests[i, 0], requests[i, 1], requests[i, 2])
        net_cost[i], left_kg[i] = flows.net_cost, flows.tank_kg
    return net_cost, left_kg
