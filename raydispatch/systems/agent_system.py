"""What the engine needs to know of any system whose runs train an agent."""

import json
from abc import abstractmethod
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, cast

from gymnasium.spaces import Space

from raydispatch.agents.settings import Agent
from raydispatch.core.declarations import applies, restore
from raydispatch.core.errors import InputError, SettingError
from raydispatch.core.settings import S, dotted
from raydispatch.systems.contract import Data, StoredRun, System

if TYPE_CHECKING:
    from raydispatch.agents.policy import BasePolicy

_NETWORK_KEYS = (
    "agent.hidden",
    "agent.activation",
    "agent.rllib.model_config.",
    "agent.rllib.dueling",
    "agent.adp.ensemble",
)
_USUAL_INPUTS = 16
_WEIGHTS_WORTH_A_STEP = 1_000
"""A step of an environment takes about as long as learning from it does, in a network of this size."""


class AgentSystem(System[S]):
    """A system with `agent.*` settings, and so with RLlib's own algorithms and `agent.start_from`."""

    policy_keys: ClassVar[tuple[str, ...]] = ()
    """The settings, or groups of them, that decide what a policy's inputs and outputs mean."""
    env_scales: ClassVar[bool] = True
    """Whether the system's environment scales observations itself."""

    @abstractmethod
    def agent(self, settings: S) -> Agent | None:
        """Returns the learner's settings, or None if this run trains nothing."""

    @abstractmethod
    def spaces(self, settings: S, data: Data) -> tuple[int, Space]:
        """Returns how many numbers the agent observes, and its actions."""

    def without_effect(self, settings: S, data: Data) -> Mapping[str, str]:
        agent = self.agent(settings)
        if not agent or not agent.is_rllib:
            return {}
        from raydispatch.agents.stock.config import switched_off

        return switched_off(agent)

    def planned_steps(self, settings: S) -> int:
        agent = self.agent(settings)
        return agent.steps if agent and agent.cpu_seconds is None else 0

    def cost(self, settings: S) -> float:
        agent = self.agent(settings)
        if not agent or agent.cpu_seconds:
            return agent.cpu_seconds if agent and agent.cpu_seconds else 1
        weights = sum(a * b for a, b in pairwise((_USUAL_INPUTS, *agent.hidden)))
        return agent.steps * (1 + weights / _WEIGHTS_WORTH_A_STEP)

    def ray_cpus(self, settings: S) -> int:
        agent = self.agent(settings)
        if not agent or not agent.is_rllib:
            return 0
        names = ("num_env_runners", "num_learners", "num_aggregator_actors_per_learner")
        runners, learners, aggregators = (cast(int, agent.rllib.get(name) or 0) for name in names)
        return 1 + runners + learners + aggregators * max(learners, 1)

    def starts_from(self, settings: S) -> StoredRun | None:
        agent = self.agent(settings)
        if agent and agent.start_from.out and agent.start_from.run:
            return StoredRun(agent.start_from.out, agent.start_from.run)
        return None

    def applies(self, key: str, settings: S) -> bool:
        """A search also leaves out the keys of RLlib's other algorithms."""
        if not applies(settings, key):
            return False
        agent = self.agent(settings)
        if agent and agent.is_rllib and key.startswith("agent.rllib."):
            from raydispatch.agents.stock.config import is_for_others

            return not is_for_others(agent.algorithm, key.split(".")[2])
        return True

    def check_agent(self, settings: S, data: Data) -> None:
        """Raises `SettingError` if the run can't learn, or RLlib's config or the starting policy won't do."""
        agent = self.agent(settings)
        if agent:
            agent.method.check_learns(agent)
        if agent and agent.callbacks:
            from raydispatch.agents.rllib import check_callbacks

            check_callbacks(agent)
        if agent and agent.is_rllib:
            from raydispatch.agents.stock.config import check

            check(agent, *self.spaces(settings, data))
        if source := self.starts_from(settings):
            self._check_same_network(settings, restore(self.settings, source.read(data)[0]), source)

    def starting_policy(self, settings: S, data: Data) -> "BasePolicy | None":
        from raydispatch.agents.trainers import open_policy

        source = self.starts_from(settings)
        return open_policy(source.read(data)[1]) if source else None

    def module(self, settings: S, policy: bytes) -> Any:
        """Returns a run's policy as an RLModule, which takes what the system's environment gives."""
        from raydispatch.agents.stock.policy import as_module
        from raydispatch.agents.trainers import open_policy

        if not (agent := self.agent(settings)):
            raise InputError("This run trained no agent, so it has no RLModule.")
        if agent.method.learns_values:
            raise InputError(
                f"{agent.method.label} chooses its actions through the plant's physics, so its network alone "
                "is no policy. Use `Results.controller` or `export`."
            )
        return as_module(open_policy(policy), scale=not self.env_scales)

    def _check_same_network(self, settings: S, earlier: S, source: StoredRun) -> None:
        now, then = self.agent(settings), self.agent(earlier)
        assert now is not None
        if then is None:
            raise SettingError("agent.start_from.run", f"{source.run} trained no policy.")
        # The other compiled learners all leave a network from observations to actions, so they can swap.
        if now.algorithm != then.algorithm and any(a.is_rllib or a.method.learns_values for a in (now, then)):
            raise SettingError(
                "agent.start_from.run", f"{now.algorithm} can't go on from a policy of {then.algorithm}."
            )
        own, stored = dotted(settings), dotted(earlier)
        differing = [
            f"{key}={json.dumps(stored.get(key))}"
            for key in own | stored
            if key.startswith((*self.policy_keys, *_NETWORK_KEYS))
            and self.applies(key, settings)
            and own.get(key) != stored.get(key)
        ]
        if differing:
            raise SettingError(
                "agent.start_from.run",
                f"{source.run} has another network, observations or actions. Set {', '.join(differing)}.",
            )
