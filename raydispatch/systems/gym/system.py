"""The gymnasium system. Its data is no more than the seeds of the episodes that a policy is scored on."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space, flatdim

from raydispatch.agents.settings import Agent
from raydispatch.core.display import Display, Notice, Objective, Quantity
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import flatten
from raydispatch.series.model import Column, Schema, Series
from raydispatch.systems.agent_system import AgentSystem
from raydispatch.systems.contract import Data, Evaluation, Job, Outcome
from raydispatch.systems.gym.settings import MAX_EPISODES, Env, Settings

if TYPE_CHECKING:
    from raydispatch.agents.policy import BasePolicy
    from raydispatch.systems.gym.probe import Probe

_SHOWN_SCALARS = 4
_CUT_SHORT = Notice(
    metric="cut_short",
    text="episodes that had no limit were cut short, and `return` is what they had earned by then. To choose "
    "where, set env.kwargs.max_episode_steps.",
)


class Gymnasium(AgentSystem[Settings]):
    settings = Settings
    baselines = ("random",)
    algorithm_key = "agent.algorithm"
    code_keys = ("agent.algorithm", "agent.callbacks", "env.id")
    env_scales = False

    def agent(self, settings: Settings) -> Agent:
        return settings.agent

    def spaces(self, settings: Settings, data: Data) -> tuple[int, Space]:
        flat = _probe(settings.env).spaces
        return flat.width, flat.actions

    def schemas(self, settings: Settings) -> Mapping[str, Schema]:
        return {"train": Schema((Column("seed", 0, 2**32 - 1),), timed=False)}

    def default_data(self) -> Mapping[str, Series]:
        seeds = np.arange(2.0 * MAX_EPISODES).reshape(2, -1)
        no_time = np.array([], "datetime64[s]")
        return {
            role: Series(f"{role}-seeds", no_time, {"seed": each})
            for role, each in zip(("train", "test"), seeds, strict=True)
        }

    def objective(self, settings: Settings) -> Objective:
        return Objective(metric="return")

    def metrics(self, settings: Settings) -> Sequence[str]:
        return [*_probe(settings.env).metrics, "return_std"]

    def display(self, settings: Settings) -> Display:
        names = [name for name in _probe(settings.env).metrics if not name.endswith("_last")]
        return Display(
            columns=tuple(Quantity(name=name, label=name) for name in names[: 2 + _SHOWN_SCALARS]),
            floor="random",
            maximised=("return",),
            notices=(_CUT_SHORT,),
        )

    def check(self, settings: Settings, data: Data) -> None:
        flat = _probe(settings.env).spaces
        if not settings.agent.method.continuous_actions and isinstance(flat.actions, Box):
            raise SettingError(
                "agent.algorithm",
                f"{settings.agent.algorithm} needs discrete actions, "
                f"not {settings.env.id}'s {flat.env_actions}. Use ppo.",
            )
        if settings.env.follows_seed and not _probe(settings.env).follows_its_seed:
            raise SettingError(
                "env.id",
                f"{settings.env.id} gives different episodes for one seed, so runs wouldn't repeat, and "
                "might be tested on the episodes that chose them. Begin its reset with "
                "`super().reset(seed=seed)`, set all its state there, and draw only from `self.np_random`. "
                "If it can't follow a seed, set env.follows_seed=false.",
            )
        self.check_agent(settings, data)
        if start := self.starting_policy(settings, data):
            _check_fits(start, settings.env, "agent.start_from.run")

    def problem(self, settings: Settings) -> Mapping[str, Any]:
        return flatten(settings.env.model_dump(mode="json", exclude={"follows_seed"}), "env.")

    def run(self, job: Job[Settings]) -> Outcome:
        from raydispatch.agents.trainers import make_trainer
        from raydispatch.systems.gym.randomness import TRAINING, seeded
        from raydispatch.systems.training import train_agent

        settings, data, env = job.settings, job.data, job.settings.env
        start = self.starting_policy(settings, data)
        scaling = start.scaling if start else _probe(env).scaling
        make_envs = partial(_probe(env).maker.vector, scaling=scaling)
        with seeded(job.seed, TRAINING):
            policy, env_steps = train_agent(
                job,
                make_trainer(settings.agent, make_envs, job.seed, job.gpus, start),
                scaling._asdict(),
                lambda policy, series: _score(env, policy, series, data),
                lambda evaluation: evaluation.metrics["return"],
            )
        scores = {series.name: _score(env, policy, series, data) for _, series in data.scored()}
        return Outcome(scores, policy.to_bytes(), env_steps)

    def evaluate(self, settings: Settings, policy: bytes, series: Series, data: Data) -> Evaluation:
        from raydispatch.agents.trainers import open_policy

        _check_fits(opened := open_policy(policy), settings.env, "env.id")
        return _score(settings.env, opened, series, data)

    def baseline(self, name: str, settings: Settings, series: Series, data: Data) -> Evaluation:
        from raydispatch.agents.learner import random_actions

        actions, random = _probe(settings.env).spaces.actions, np.random.default_rng(0)
        return _play(
            settings.env, lambda: lambda rows: random_actions(actions, len(rows), random), series, data
        )

    def export(self, settings: Settings, policy: bytes) -> bytes:
        from raydispatch.agents.export import INPUT, policy_to_onnx
        from raydispatch.agents.trainers import open_policy

        flat = _probe(settings.env).spaces
        if isinstance(flat.actions, Discrete):
            table = flat.for_env(np.arange(int(flat.actions.n)))[:, None]
        else:
            table = flat.for_env(np.array([flat.actions.low, flat.actions.high])).reshape(2, -1)
        description = (
            f"A policy for {settings.env.id}. Each row of `{INPUT}` is an observation, unscaled, as "
            "gymnasium.spaces.flatten gives it. `env_action` is the environment's own action, flattened."
        )
        return policy_to_onnx(open_policy(policy), "env_action", table, description, self.problem(settings))


def _probe(env: Env) -> "Probe":
    from raydispatch.systems.gym.probe import probe

    return probe(env)


def _check_fits(policy: "BasePolicy", env: Env, key: str) -> None:
    flat = _probe(env).spaces
    wanted = flat.width, flatdim(flat.actions), isinstance(flat.actions, Box)
    if (policy.inputs, policy.action_size, policy.continuous) != wanted:
        raise SettingError(key, f"the stored policy was made for other spaces than those of {env.id}.")


def _play(env: Env, new_player: Callable[[], Callable], series: Series, data: Data) -> Evaluation:
    from raydispatch.systems.gym.episodes import evaluate

    is_test, probe = all(series.digest != seen.digest for _, seen in data.scored()), _probe(env)
    seeds = series["seed"][: env.test_episodes if is_test else env.episodes].astype(int).tolist()
    return evaluate(probe.maker.single, new_player, seeds, probe.cut_at)


def _score(env: Env, policy: "BasePolicy", series: Series, data: Data) -> Evaluation:
    def new_player() -> Any:
        player, scaling = policy.player(), policy.scaling
        return lambda observations: player(scaling(observations))

    return _play(env, new_player, series, data)
