"""Training an agent on the microgrid, and playing and exporting its policy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from raydispatch.agents.policy import BasePolicy
from raydispatch.agents.trainers import make_trainer
from raydispatch.core.errors import SettingError
from raydispatch.series.model import Series
from raydispatch.systems.contract import Evaluation, Job
from raydispatch.systems.microgrid.curves import FILE_ROLES, Curves
from raydispatch.systems.microgrid.env import (
    Controls,
    MicrogridVectorEnv,
    fit_scaling,
    observation_table,
)
from raydispatch.systems.microgrid.forecasts import forecaster_of
from raydispatch.systems.microgrid.plant import is_off, step
from raydispatch.systems.microgrid.settings import Settings
from raydispatch.systems.microgrid.site import REQUESTS, Site
from raydispatch.systems.training import train_agent


def play(settings: Settings, policy: BasePolicy, site: Site, train: Sequence[Series]) -> np.ndarray:
    """Returns the schedule of one greedy pass."""
    player, scaling, controls = policy.player(), policy.scaling, Controls(settings)
    forecaster = forecaster_of(settings, site.curves, train, settings.observation.forecast_hours)
    raw = observation_table(settings.observation, site, forecaster)
    if (raw.shape[1] - len(scaling.centre)) % 2:  # Forecasts come in pairs, and only `turbine_off` alone.
        raise SettingError(
            "plant.turbine.start_cost",
            f"this policy was trained {'without' if site.plant.may_shut_down else 'with'} one, which changes "
            "its observations and actions. Train another.",
        )
    schedule, tank_kg = np.empty((len(raw), 3)), site.start.tank_kg
    if site.start.turbine_off:
        raw[0, -1] = 1
    for t, hour in enumerate(site.hours):
        raw[t, 0] = tank_kg
        schedule[t] = controls(player(scaling(raw[t : t + 1])))[0]
        tank_kg = step(site.plant, hour, tank_kg, *schedule[t]).tank_kg
        if is_off(site.plant, schedule[t, 0]):
            raw[t + 1 : t + 2, -1] = 1
    return schedule


def learn(job: Job[Settings], start: BasePolicy | None = None) -> tuple[BasePolicy, int]:
    """Returns the policy, with its scaling, and the steps taken."""
    settings, data = job.settings, job.data
    curves = Curves.of(settings.plant, data.files)
    sites = {series.name: Site.of(curves, series) for _, series in data.scored()}
    train = [sites[series.name] for series in data.train]
    scaling = start.scaling if start else fit_scaling(settings.observation, train)

    def make_envs(num_envs: int, autoreset_mode: Any) -> MicrogridVectorEnv:
        return MicrogridVectorEnv(
            data.train,
            settings,
            num_envs=num_envs,
            surrogates={role: file for role, file in data.files.items() if role in FILE_ROLES},
            training=True,
            autoreset_mode=autoreset_mode,
            scaling=scaling,
        )

    def evaluate(policy: BasePolicy, series: Series) -> Evaluation:
        site = sites[series.name]
        return Evaluation(site.evaluate(play(settings, policy, site, data.train)).metrics)

    learner = make_trainer(settings.learner(), make_envs, job.seed, job.gpus, start)
    return train_agent(job, learner, scaling._asdict(), evaluate, lambda e: -e.metrics["net_cost"])


def policy_to_onnx(settings: Settings, policy: BasePolicy) -> bytes:
    """Exports a policy that takes unscaled observations and gives the three requests."""
    from raydispatch.agents import export

    controls, names = Controls(settings), settings.observed()
    requests = np.array([controls.least, controls.most] if policy.continuous else controls.table, np.float32)
    description = (
        f"A microgrid policy. Each row of `{export.INPUT}` is an hour, unscaled: {', '.join(names)}. "
        f"`requests` gives {', '.join(REQUESTS)}, which the plant corrects to what is possible."
        + " A turbine request below zero shuts it down."
        * settings.may_shut_down
    )
    metadata = {export.INPUT: names, "requests": REQUESTS}
    return export.policy_to_onnx(policy, "requests", requests, description, metadata)
