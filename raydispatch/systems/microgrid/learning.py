"""Training an agent on the microgrid, and playing its policy."""

from dataclasses import replace

import numpy as np
from gymnasium.vector import AutoresetMode

from raydispatch.agents.policy import Policy
from raydispatch.series.model import Series
from raydispatch.systems.contract import Evaluation, Job
from raydispatch.systems.microgrid.curves import Curves
from raydispatch.systems.microgrid.env import MicrogridVectorEnv
from raydispatch.systems.microgrid.interface import Controls, Scaling, fit_scaling, observation_table
from raydispatch.systems.microgrid.plant import step
from raydispatch.systems.microgrid.settings import Settings
from raydispatch.systems.microgrid.site import Site


def play(settings: Settings, policy: Policy, site: Site) -> np.ndarray:
    """The schedule of one greedy pass."""
    scaling, controls = Scaling(**policy.extras), Controls(settings)
    raw = observation_table(settings.observation, [site])
    schedule, tank_kg = np.empty((len(raw), 3)), site.initial_kg
    for t, hour in enumerate(site.hours):
        raw[t, 0] = tank_kg
        schedule[t] = controls(policy.act(scaling(raw[t : t + 1])))[0]
        tank_kg = step(site.plant, hour, tank_kg, *schedule[t]).tank_kg
    return schedule


def learn(job: Job[Settings]) -> tuple[Policy, int]:
    """The policy, with its scaling, and the steps taken."""
    # RLlib takes seconds to import, and playing a stored policy doesn't need it.
    from raydispatch.systems.training import train_agent

    settings, data = job.settings, job.data
    curves = Curves.of(settings.plant, data.files)
    sites = {series.name: Site.of(curves, series) for _, series in data.scored()}
    scaling = fit_scaling(settings.observation, [sites[series.name] for series in data.train])._asdict()

    def make_env(num_envs: int) -> MicrogridVectorEnv:
        return MicrogridVectorEnv(
            data.train,
            settings,
            num_envs=num_envs,
            surrogates=data.files,
            training=True,
            autoreset_mode=AutoresetMode.SAME_STEP,
        )

    def judge(policy: Policy, series: Series) -> Evaluation:
        site = sites[series.name]
        return Evaluation(site.evaluate(play(settings, replace(policy, extras=scaling), site)).metrics)

    policy, steps = train_agent(job, settings.learner(), make_env, judge, lambda e: -e.metrics["net_cost"])
    return replace(policy, extras=scaling), steps
