"""Training an agent on the plant, and evaluating its policy."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raydispatch.agents.learner import Trainer
from raydispatch.agents.policy import BasePolicy, Policy
from raydispatch.agents.trainers import make_trainer
from raydispatch.series.model import Series
from raydispatch.systems.contract import Data, Evaluation, Job, Outcome, Period
from raydispatch.systems.environment import ArrayVectorEnv
from raydispatch.systems.p2g.adp.learner import ADP
from raydispatch.systems.p2g.checks import peak_mw
from raydispatch.systems.p2g.custom import RewardTerm
from raydispatch.systems.p2g.env import P2GVectorEnv
from raydispatch.systems.p2g.episodes import EPISODE, build_params, observe_all
from raydispatch.systems.p2g.expert import ExpertEnv
from raydispatch.systems.p2g.forecasts import forecast_errors
from raydispatch.systems.p2g.observations import Observer
from raydispatch.systems.p2g.plant import first_state
from raydispatch.systems.p2g.policies import PlantPolicy, for_plant, in_currency, site_extras
from raydispatch.systems.p2g.replay import play, replay
from raydispatch.systems.p2g.settings import CustomReward, Settings
from raydispatch.systems.training import train_agent


class Evaluator:
    """Plays policies greedily over one series, from an empty plant or from where `period` begins."""

    def __init__(
        self, settings: Settings, observer: Observer, series: Series, period: Period | None = None
    ) -> None:
        self._settings, self._observer, self._series, self._period = settings, observer, series, period
        self._params = build_params(settings.unshaped(), observer, (), [(series, False)], period=period)

    def requests(self, policy: BasePolicy) -> np.ndarray:
        state = first_state(self._params.plant, self._period)
        return for_plant(self._settings, policy).play(self._params, state)

    def __call__(self, policy: BasePolicy) -> Evaluation:
        """Gives a point of the learning curve."""
        return Evaluation(replay(self._settings.unshaped(), self._series, self.requests(policy)).metrics)

    def final(self, policy: BasePolicy, train: Sequence[Series]) -> Evaluation:
        """Gives the hours too, with their shaped rewards, and the errors of real forecasts."""
        requests, shaping = self.requests(policy), self._settings.shaping
        built_in = self._settings.model_copy(
            update={"shaping": shaping.model_copy(update={"custom": CustomReward()})}
        )
        played = replay(built_in, self._series, requests, train, self._period)
        if shaping.custom.function and (steps := played.steps):
            term = RewardTerm(shaping.custom)(
                {k: v.copy() for k, v in steps.items()}, **self._seen_and_done(requests)
            )
            played = replace(played, steps={**steps, "reward": steps["reward"] + term})
        observation = self._settings.observation
        if observation.forecasts == "perfect" or not observation.forecast_hours:
            return played
        errors = {
            f"{name}_{row['lead_hours']}h": row[name]
            for row in forecast_errors(self._observer.forecaster, self._series)
            if row["lead_hours"] in observation.forecast_hours
            for name in ("forecast_mae", "persistence_mae")
        }
        return replace(played, metrics={**played.metrics, **errors})

    def _seen_and_done(self, requests: np.ndarray) -> dict[str, np.ndarray]:
        """Works out each hour's observation and action again, which spares other runs keeping them."""
        params, table, rows = self._params, self._params.requests, np.arange(len(requests))
        start = first_state(params.plant, self._period)
        hours, _ = play(params.plant, start, self._series["price"], self._series["wind_mw"], requests)
        episodes, observation = np.zeros(len(rows), EPISODE), params.market.observations[:-1].copy()
        episodes["row"] = rows
        for name, first in start._asdict().items():
            episodes[name] = np.append(first, hours[name][:-1])
        observe_all(params, episodes, rows, observation)
        if params.continuous:
            shares = (requests - table[0]) / np.where(table[1] > table[0], table[1] - table[0], 1)
            return {"observation": observation, "action": (2 * shares - 1).astype(np.float32)}
        numbers = {tuple(row): number for number, row in reversed(list(enumerate(table)))}
        return {"observation": observation, "action": np.array([numbers[tuple(row)] for row in requests])}


def evaluate(policy: PlantPolicy, series: Series, data: Data) -> Evaluation:
    observer = Observer.stored(policy.settings.observation, policy.stored, data.train)
    return Evaluator(policy.settings, observer, series, data.period).final(policy.stored, data.train)


def learn(job: Job[Settings], start: BasePolicy | None = None) -> Outcome:
    """Trains from random weights, or from the policy `start`."""
    train, peak = job.data.train, peak_mw(job.data.train)
    plant, settings = job.settings.plant, job.settings.with_peak(peak)
    start = start and in_currency(settings, start)
    observer = Observer.fit(
        settings.observation, train, start.scaling if start else None, settings.training.least_price_scale
    )
    evaluators = {series.name: Evaluator(settings, observer, series) for _, series in job.data.scored()}
    policy, env_steps = train_agent(
        job,
        _learner(replace(job, settings=settings), observer, start),
        {**observer.extras(), **site_extras(plant, peak)},
        lambda policy, series: evaluators[series.name](policy),
        lambda evaluation: evaluation.metrics["profit"],
    )
    scores = {name: evaluator.final(policy, train) for name, evaluator in evaluators.items()}
    return Outcome(scores, policy.to_bytes(), env_steps)


def _learner(job: Job[Settings], observer: Observer, start: BasePolicy | None) -> Trainer:
    settings, train, seed = job.settings, job.data.train, job.seed  # An env runner can't be sent the job.
    if settings.agent.method.learns_values:
        adp = ADP(settings, observer.forecaster.held_out(train), observer.table, job.seed)
        if isinstance(start, Policy):
            adp.start_from(start)
        return adp

    def make_envs(num_envs: int, autoreset_mode: Any) -> ArrayVectorEnv:
        if settings.agent.method.has_expert:
            return ExpertEnv(train, settings, observer, num_envs, noise_seed=seed + 1)
        return P2GVectorEnv(
            train,
            settings,
            num_envs=num_envs,
            training=True,
            data_seed=seed + 1,
            autoreset_mode=autoreset_mode,
            scaling=observer.scaling,
        )

    return make_trainer(settings.agent, make_envs, seed, job.gpus, start)
