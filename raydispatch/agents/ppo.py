"""Proximal policy optimisation, for discrete and continuous actions."""

import numpy as np
from ray.rllib.core.columns import Columns

from raydispatch.agents import ppo_math
from raydispatch.agents.network import predict
from raydispatch.agents.rllib import ArrayAlgorithm, ArrayLearner, fade


class PPOLearner(ArrayLearner):
    def update(
        self, batch: ppo_math.Batch, continuous: bool, progress: float, random: np.random.Generator
    ) -> None:
        ppo = self.agent.ppo
        actor, critic = self.networks[Columns.ACTION_DIST_INPUTS], self.networks[Columns.VF_PREDS]
        bonuses = [
            fade(weight, ppo.final_entropy_share, progress) for weight in (ppo.entropy, ppo.log_barrier)
        ]
        size = len(batch.returns)
        for _ in range(ppo.epochs):
            for minibatch in np.array_split(random.permutation(size), -(-size // ppo.minibatch_size)):
                ppo_math.actor_gradient(actor, continuous, batch, minibatch, ppo.clip, *bonuses)
                ppo_math.critic_gradient(critic, batch, minibatch, ppo.value_weight)
                self.descend(progress)


class PPO(ArrayAlgorithm):
    def prepare(self) -> None:
        # A continuous actor gives a mean and the log of a deviation for each action.
        actor_outputs = self.action_size * (2 if self.continuous else 1)
        outputs = {Columns.ACTION_DIST_INPUTS: (actor_outputs, 0.01), Columns.VF_PREDS: (1, 1.0)}
        self.build_learner(PPOLearner, self.module_spec(outputs))
        self.actor, self.critic = (self.module.networks[name] for name in outputs)

    def training_step(self) -> None:
        progress = self.env_steps / self.agent.steps
        batch = self.collect(min(self.agent.ppo.rollout_steps, self.rounds_left()))
        self.learner.update(batch, self.continuous, progress, self.random)

    def collect(self, rounds: int) -> ppo_math.Batch:
        count, gamma = self.envs.num_envs, self.agent.gamma
        shape = (rounds, count, self.action_size if self.continuous else 1)
        noise = (self.random.standard_normal if self.continuous else self.random.random)(shape, np.float32)
        actions = np.empty(shape, np.float32)
        seen = np.empty((rounds + 1, *self.observations.shape), np.float32)
        log_probabilities, rewards = np.empty((2, rounds, count), np.float32)
        ended = np.empty((rounds, count), bool)
        cut_short, last_seen = np.zeros((rounds, count), bool), []

        seen[0] = self.observations
        for t in range(rounds):
            ppo_math.sample(self.actor, self.continuous, seen[t], noise[t], actions[t], log_probabilities[t])
            chosen = actions[t].clip(-1, 1) if self.continuous else actions[t, :, 0].astype(np.int64)
            seen[t + 1], rewards[t], terminated, truncated, info = self.envs.step(chosen)
            ended[t] = terminated | truncated
            if "final_obs" in info:
                cut_short[t] = truncated & ~terminated
                last_seen.extend(info["final_obs"][cut_short[t]])
        self.observations = seen[-1]
        self.env_steps += rounds * count

        rewards /= self.reward_scale
        if last_seen:
            # A truncated episode would have gone on, so the critic stands in for the rest of it.
            rewards[cut_short] += gamma * predict(self.critic, np.array(last_seen, np.float32))[:, 0]
        seen = seen.reshape((rounds + 1) * count, -1)
        values = predict(self.critic, seen).reshape(rounds + 1, count)
        advantages = ppo_math.advantages(rewards, values, ended, gamma, self.agent.ppo.gae_lambda)
        return ppo_math.Batch(
            seen[: rounds * count],
            actions.reshape(rounds * count, -1),
            log_probabilities.ravel(),
            advantages.ravel(),
            (advantages + values[:-1]).ravel(),
        )
