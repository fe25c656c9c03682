"""One training task on three stacks: ours, stock RLlib and Stable-Baselines3.

All get the same compiled vector plant, reward scale, network, batch and number of updates.
"""

import logging
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch

from raydispatch.agents.algorithms import ALGORITHMS
from raydispatch.agents.policy import Policy
from raydispatch.core.settings import build, flatten
from raydispatch.series.model import Series
from raydispatch.systems.p2g.env import P2GEnv, P2GVectorEnv
from raydispatch.systems.p2g.learning import Evaluator
from raydispatch.systems.p2g.observations import Observer
from raydispatch.systems.p2g.settings import Settings

TASK = {
    "observation": {"time": ["hour"], "forecast_hours": [1, 2, 3, 6, 12, 18, 24], "forecasts": "perfect"},
    "shaping": {"subtract_wind_revenue": True, "stored_energy.auto": True},
    "agent": {
        "gamma": 0.95,
        "hidden": [64, 64],
        "activation": "tanh",
        "reward_scale": 5000,
        "ppo.log_barrier": 0,
        "ppo.final_entropy_share": 1,
        "ppo": {"num_envs": 256, "rollout_steps": 64, "minibatch_size": 1024, "epochs": 4, "entropy": 0.1},
        "dqn": {"num_envs": 64, "train_every": 64, "batch_size": 256, "double": False},
    },
}
"""What Stable-Baselines3 lacks is off: double Q-learning, the log barrier and fading entropy."""


class Trained(NamedTuple):
    steps: int
    seconds: float
    """CPU time of training alone: neither set-up nor evaluation."""
    policy: Policy


def task(changes: dict[str, Any]) -> Settings:
    return build(Settings, flatten(TASK) | flatten(changes))


def profit(settings: Settings, series: Series, policy: Policy) -> float:
    return Evaluator(settings, Observer.fit(settings.observation, [series]), series)(policy).metrics["profit"]


def train_ours(settings: Settings, series: Series, seed: int) -> Trained:
    """Calls the learner as a study does, without RLlib's interface around it."""

    def make_env(count: int) -> P2GVectorEnv:
        return P2GVectorEnv(series, settings, num_envs=count, training=True, autoreset_mode="SameStep")

    learner = ALGORITHMS[settings.agent.algorithm](settings.agent, make_env, seed)
    start = time.process_time()
    while not learner.train():
        pass
    return Trained(learner.env_steps, time.process_time() - start, learner.greedy_policy())


class ScaledPlants(P2GVectorEnv):
    def __init__(self, series: Series, settings: Settings, **options: Any) -> None:
        super().__init__(series, settings, training=True, **options)
        self.reward_scale = settings.agent.reward_scale

    def step(self, actions: Any) -> Any:
        seen, rewards, terminated, truncated, info = super().step(actions)
        return seen, rewards / self.reward_scale, terminated, truncated, info


def _as_policy(*modules: torch.nn.Module) -> Policy:
    linear = [part for module in modules for part in module.modules() if isinstance(part, torch.nn.Linear)]
    weights = [(part.weight.detach().numpy().T, part.bias.detach().numpy()) for part in linear]
    return Policy.of(weights, relu=False, continuous=False)


def _sb3_plants(plants: ScaledPlants, seed: int) -> Any:
    from stable_baselines3.common.vec_env import VecEnv

    class Plants(VecEnv):
        def reset(self) -> np.ndarray:
            return plants.reset(seed=seed, options={"stagger": True})[0]

        def step_async(self, actions: np.ndarray) -> None:
            self.actions = actions

        def step_wait(self) -> Any:
            seen, rewards, terminated, truncated, info = plants.step(self.actions)
            ended, infos = terminated | truncated, [{}] * plants.num_envs
            for i in ended.nonzero()[0]:
                infos[i] = {"terminal_observation": info["final_obs"][i], "TimeLimit.truncated": truncated[i]}
            return seen, rewards, ended, infos

        def get_attr(self, *_: Any) -> list[None]:
            return [None] * plants.num_envs

        close = set_attr = env_method = env_is_wrapped = get_attr

    return Plants(plants.num_envs, plants.single_observation_space, plants.single_action_space)


def train_sb3(
    settings: Settings, series: Series, seed: int, watch: Callable[[int, Policy], None] | None = None
) -> Trained:
    """`watch` is called at each point of the learning curve."""
    import stable_baselines3 as sb3

    agent, ppo, dqn = settings.agent, settings.agent.ppo, settings.agent.dqn
    count = getattr(agent, agent.algorithm).num_envs
    common = {
        "policy": "MlpPolicy",
        "env": _sb3_plants(ScaledPlants(series, settings, num_envs=count, autoreset_mode="SameStep"), seed),
        "learning_rate": lambda left: agent.learning_rate * max(left, 0),
        "gamma": agent.gamma,
        "max_grad_norm": agent.max_grad_norm,
        "policy_kwargs": {"net_arch": list(agent.hidden), "activation_fn": torch.nn.Tanh},
        "seed": seed,
        "device": "cpu",
    }
    if agent.algorithm == "ppo":
        model = sb3.PPO(
            n_steps=ppo.rollout_steps,
            batch_size=ppo.minibatch_size,
            n_epochs=ppo.epochs,
            gae_lambda=ppo.gae_lambda,
            ent_coef=ppo.entropy,
            **common,
        )
        actor = model.policy.mlp_extractor.policy_net, model.policy.action_net
    else:
        model = sb3.DQN(
            buffer_size=dqn.buffer_size,
            learning_starts=dqn.learning_starts,
            batch_size=dqn.batch_size,
            train_freq=dqn.train_every // count,
            target_update_interval=dqn.target_update_every,
            exploration_fraction=dqn.exploration_fraction,
            exploration_final_eps=dqn.epsilon_end,
            **common,
        )
        actor = (model.q_net,)

    def on_step(*_: Any) -> bool:
        point, past = divmod(model.num_timesteps * agent.evaluations, agent.steps)
        if watch and 0 < point < agent.evaluations and past < count * agent.evaluations:
            watch(point, _as_policy(*actor))
        return True

    start = time.process_time()
    model.learn(agent.steps, callback=on_step if watch else None, log_interval=None)
    return Trained(model.num_timesteps, time.process_time() - start, _as_policy(*actor))


def train_rllib(settings: Settings, series: Series, seed: int, num_envs: int) -> Trained:
    """Needs a running Ray, although all of it happens in this process."""
    from ray.rllib.algorithms.dqn import DQNConfig
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
    from ray.tune.trainable import trainable

    logging.getLogger("ray").setLevel(logging.ERROR)
    agent, ppo, dqn = settings.agent, settings.agent.ppo, settings.agent.dqn
    gymnasium.registry.pop("ScaledP2G-v0", None)
    gymnasium.register(
        "ScaledP2G-v0",
        entry_point=partial(P2GEnv, series, settings),
        vector_entry_point=partial(ScaledPlants, series, settings),
    )
    if agent.algorithm == "ppo":
        config = PPOConfig().training(
            train_batch_size_per_learner=ppo.num_envs * ppo.rollout_steps,
            minibatch_size=ppo.minibatch_size,
            num_epochs=ppo.epochs,
            lambda_=ppo.gae_lambda,
            entropy_coeff=ppo.entropy,
            clip_param=ppo.clip,
            use_kl_loss=False,
            vf_clip_param=1e9,
            vf_loss_coeff=ppo.value_weight,
        )
    else:
        config = DQNConfig().training(
            train_batch_size_per_learner=dqn.batch_size,
            training_intensity=dqn.batch_size / dqn.train_every,
            num_steps_sampled_before_learning_starts=dqn.learning_starts,
            target_network_update_freq=dqn.target_update_every,
            replay_buffer_config={"type": "EpisodeReplayBuffer", "capacity": dqn.buffer_size},
            epsilon=[[0, 1.0], [int(dqn.exploration_fraction * agent.steps), dqn.epsilon_end]],
            double_q=False,
            dueling=False,
        )
        config.env_runners(rollout_fragment_length=max(dqn.train_every // num_envs, 1))
        config.reporting(min_sample_timesteps_per_iteration=1024, min_time_s_per_iteration=0)
    network = DefaultModelConfig(
        fcnet_hiddens=list(agent.hidden),
        fcnet_activation="tanh",
        head_fcnet_hiddens=[],
        vf_share_layers=False,
    )
    config.environment("ScaledP2G-v0").debugging(seed=seed, log_sys_usage=False).rl_module(
        model_config=network
    )
    config.env_runners(
        num_env_runners=0,
        num_envs_per_env_runner=num_envs,
        gym_env_vectorize_mode=gymnasium.VectorizeMode.VECTOR_ENTRY_POINT,
    )
    rate = [[0, agent.learning_rate], [agent.steps, 1e-9]]
    config.training(gamma=agent.gamma, lr=rate, grad_clip=agent.max_grad_norm)

    with tempfile.TemporaryDirectory() as trainable.DEFAULT_STORAGE_PATH:
        algorithm = config.build_algo()
        start, steps = time.process_time(), 0
        while steps < agent.steps:
            result = algorithm.train()
            steps = int(result["num_env_steps_sampled_lifetime"])
        seconds = time.process_time() - start
        module = algorithm.get_module()
        algorithm.stop()
    if agent.algorithm == "ppo":
        return Trained(steps, seconds, _as_policy(module.encoder.actor_encoder, module.pi))

    trained_on = result["learners"]["__all_modules__"]["num_module_steps_trained_lifetime"]
    if trained_on > 1.1 * (steps - dqn.learning_starts + num_envs) * dqn.batch_size / dqn.train_every:
        raise RuntimeError("RLlib's DQN made more updates than the others, so the comparison is unfair.")
    return Trained(steps, seconds, _as_policy(module.encoder, module.af))
