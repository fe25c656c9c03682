"""The algorithms by name."""

from raydispatch.agents.cem import CEM
from raydispatch.agents.dqn import DQN
from raydispatch.agents.imitation import Imitation
from raydispatch.agents.ppo import PPO
from raydispatch.agents.rllib import ArrayAlgorithm, EnvMaker
from raydispatch.agents.settings import Agent

ALGORITHMS: dict[str, type[ArrayAlgorithm]] = {"ppo": PPO, "dqn": DQN, "cem": CEM, "imitation": Imitation}


def build_algorithm(agent: Agent, make_env: EnvMaker, seed: int) -> ArrayAlgorithm:
    """An RLlib algorithm in this process. It doesn't start Ray."""
    config = ALGORITHMS[agent.algorithm].get_default_config()
    config.agent, config.make_env, config.run_seed = agent, make_env, seed
    return config.build_algo()
