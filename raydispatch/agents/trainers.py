"""Trainers and stored policies of either kind: compiled, or RLlib's own, which loads only if named."""

from collections.abc import Callable

from gymnasium.vector import AutoresetMode

from raydispatch.agents.algorithms import ALGORITHMS
from raydispatch.agents.learner import EnvFactory, Trainer
from raydispatch.agents.policy import MODULE_FORMAT, BasePolicy, Policy, unpack
from raydispatch.agents.settings import Agent


def make_trainer(
    agent: Agent, make_envs: EnvFactory, seed: int, gpus: float = 0, start: BasePolicy | None = None
) -> Trainer:
    """Builds the trainer that `agent.algorithm` names, which begins from `start` if there is one."""
    if agent.is_rllib:
        from raydispatch.agents.stock.trainer import StockTrainer

        return StockTrainer(agent, make_envs, seed, gpus, start)
    learner = ALGORITHMS[agent.algorithm](
        agent, lambda count: make_envs(num_envs=count, autoreset_mode=AutoresetMode.SAME_STEP), seed
    )
    if start:
        assert isinstance(start, Policy)
        learner.start_from(start)
    return learner


def stepping_of(learner: Trainer) -> Callable[[], bool]:
    """Returns what trains to the curve's next point. RLlib is loaded only for a callback that needs it."""
    if learner.agent.is_rllib or not learner.agent.callbacks:
        return learner.train
    from raydispatch.agents.rllib import stepped_by_rllib

    return stepped_by_rllib(learner)


def open_policy(stored: bytes) -> BasePolicy:
    """Opens any stored policy. A damaged one, or one in a newer format, raises `InputError`."""
    arrays = unpack(stored)
    if arrays["format"] == MODULE_FORMAT:
        from raydispatch.agents.stock.policy import ModulePolicy

        return ModulePolicy.from_arrays(arrays)
    return Policy.from_arrays(arrays)
