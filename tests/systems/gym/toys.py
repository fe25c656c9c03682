"""Small environments with known values, which importing this module registers."""

import random
from importlib import import_module

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import SyncVectorEnv


class Wait(gymnasium.Env):
    """Pays 1 a step for three steps, and then terminates or is cut short."""

    observation_space = spaces.Box(0, 1, (1,))
    action_space = spaces.Discrete(2)

    def __init__(self, terminates=False, render_mode=None):
        self.terminates = terminates

    def reset(self, *, seed=None, options=None):
        self.steps = 0
        return np.ones(1, np.float32), {}

    def step(self, action):
        self.steps += 1
        return np.ones(1, np.float32), 1.0, self.terminates, self.steps == 3, {}


class Match(gymnasium.Env):
    """Shows one of three doors among other things, and pays for the action of that number, from 5 to 7."""

    observation_space = spaces.Dict(door=spaces.Discrete(3), noise=spaces.Box(-1, 1, (2, 2)))

    def __init__(self, prize=1.0, actions="doors", render_mode=None):
        self.prize = prize
        self.action_space = {
            "doors": spaces.Discrete(3, start=5),
            "dial": spaces.Box(4.0, 8.0, (1, 1)),
            "endless": spaces.Box(-np.inf, np.inf, (1,)),
            "switches": spaces.MultiBinary(2),
        }[actions]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return self.show(), {}

    def show(self):
        self.door = self.np_random.integers(3)
        return {"door": self.door, "noise": self.np_random.uniform(-1, 1, (2, 2)).astype(np.float32)}

    def step(self, action):
        assert self.action_space.contains(action)
        self.steps += 1
        miss = float(np.abs(action - 5 - self.door).sum())
        info = {
            "miss": miss,
            "seed": 7,
            "more": {"Is Over": self.steps == 4},
            "text": "no",
            "row": np.ones(2),
        }
        return self.show(), self.prize * (1 - miss), self.steps == 4, False, info


def waits(num_envs, **arguments):
    """Like most vectorised environments, these spend a step on each reset."""
    return SyncVectorEnv([lambda: Wait(**arguments)] * num_envs)


gymnasium.register("Wait-v0", Wait)
gymnasium.register("VectorWait-v0", Wait, vector_entry_point=waits)
gymnasium.register("Match-v0", Match)


class Rooms(gymnasium.Env):
    """Cut short after a step, which leads from room 0 to room 1. It fills one array again and again."""

    observation_space = spaces.Box(0, 1, (1,))
    action_space = spaces.Discrete(2)
    room = np.zeros(1, np.float32)

    def reset(self, *, seed=None, options=None):
        self.room[:] = 0
        return self.room, {}

    def step(self, action):
        self.room[:] = 1
        return self.room, 0.0, False, True, {}


class Coin(gymnasium.Env):
    """Shows a price, and pays for taking it if it is over a half. `source` is where prices come from."""

    observation_space = spaces.Box(0, 1, (1,))
    action_space = spaces.Discrete(2)

    def __init__(self, source):
        self.source, self.day = source, 0
        self.own = np.random.default_rng(42 if source == "own" else None)
        if source == "seeded-once":
            np.random.seed(42)
        self.level = self.own.random()

    def draw(self):
        self.day += 1
        self.price = {
            "numpy": np.random.rand,
            "seeded-once": np.random.rand,
            "random": random.random,
            "torch": lambda: import_module("torch").rand(1).item(),
            "space": lambda: self.observation_space.sample().item(),
            "forgotten": lambda: self.np_random.random(),
            "made-once": lambda: self.level,
            "next-day": lambda: self.day % 7 / 7,
        }.get(self.source, self.own.random)()
        return np.array([self.price], np.float32)

    def reset(self, *, seed=None, options=None):
        if self.source == "reseeded":
            self.own = np.random.default_rng(seed)
        self.steps = 0
        return self.draw(), {}

    def step(self, action):
        reward, self.steps = (self.price - 0.5) * int(action), self.steps + 1
        return self.draw(), reward, self.steps == 10, False, {}


def unseeded_coins(num_envs, **_):
    return SyncVectorEnv([lambda: Coin("unseeded")] * num_envs)


gymnasium.register("Rooms-v0", Rooms)
gymnasium.register("Coin-v0", Coin)
gymnasium.register("VectorCoin-v0", Coin, vector_entry_point=unseeded_coins)


class Ledge(Wait):
    """Pays 1 a step, until the action 1 ends it."""

    def step(self, action):
        return np.ones(1, np.float32), 1.0 - action, action == 1, False, {}


gymnasium.register("Ledge-v0", Ledge, max_episode_steps=5)
