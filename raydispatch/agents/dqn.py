"""Deep Q-learning with uniform replay. Optionally double, dueling, n-step, and with advantage learning."""

import numpy as np
from ray.rllib.core.columns import Columns

from raydispatch.agents import dqn_math
from raydispatch.agents.dqn_math import Replay
from raydispatch.agents.network import blank_network
from raydispatch.agents.rllib import ArrayAlgorithm, ArrayLearner


class DQNLearner(ArrayLearner):
    def build(self) -> None:
        super().build()
        self.online = self.networks[Columns.ACTION_DIST_INPUTS]
        self.target = blank_network(list(self.online.sizes), self.online.relu)
        self.update_target()

    def update_target(self) -> None:
        self.target.weights[:] = self.online.weights

    def update(self, replay: Replay, minibatch: np.ndarray, newest: int, progress: float) -> None:
        dqn = self.agent.dqn
        ahead = dqn_math.look_ahead(replay, minibatch, dqn.num_envs, newest, dqn.n_step, self.agent.gamma)
        method = dqn_math.Method(dqn.double, dqn.dueling, dqn.action_gap)
        dqn_math.gradient(self.online, self.target, method, replay, minibatch, ahead)
        self.descend(progress)


class DQN(ArrayAlgorithm):
    def prepare(self) -> None:
        if self.continuous:
            raise ValueError("DQN needs discrete actions.")
        outputs = {Columns.ACTION_DIST_INPUTS: (self.action_size + self.agent.dqn.dueling, 0.1)}
        self.build_learner(DQNLearner, self.module_spec(outputs))
        size = self.buffer_rows(self.agent.dqn.buffer_size)
        self.replay = Replay(
            observations=np.zeros((size, self.observations.shape[1]), np.float32),
            next_observations=np.zeros((size, self.observations.shape[1]), np.float32),
            actions=np.zeros(size, np.int32),
            rewards=np.zeros(size, np.float32),
            terminated=np.zeros(size, bool),
            ended=np.zeros(size, bool),
        )

    def training_step(self) -> None:
        """A step of every environment, then the updates that have fallen due."""
        dqn, before, size = self.agent.dqn, self.env_steps, len(self.replay.actions)
        progress, newest = before / self.agent.steps, before % size
        explored = min(progress / dqn.exploration_fraction, 1.0)
        epsilon = dqn.epsilon_start + explored * (dqn.epsilon_end - dqn.epsilon_start)

        seen = np.asarray(self.observations, np.float32)
        draws = self.random.random(len(seen))
        actions = dqn_math.choose(self.learner.online, self.action_size, seen, draws, epsilon)
        self.observations, rewards, terminated, truncated, info = self.envs.step(actions)
        ended, next_seen = terminated | truncated, np.array(self.observations, np.float32)
        if "final_obs" in info:
            next_seen[ended] = list(info["final_obs"][ended])
        round_ = Replay(seen, next_seen, actions, rewards, terminated, ended)
        dqn_math.remember(self.replay, newest, round_, self.reward_scale)
        self.env_steps = after = before + len(seen)

        if after > dqn.learning_starts:
            for _ in range(after // dqn.train_every - before // dqn.train_every):
                minibatch = self.random.integers(min(after, size), size=dqn.batch_size)
                self.learner.update(self.replay, minibatch, newest, progress)
        if after // dqn.target_update_every > before // dqn.target_update_every:
            self.learner.update_target()
