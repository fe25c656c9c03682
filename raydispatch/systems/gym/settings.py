"""The settings of the gymnasium system."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from raydispatch.agents.settings import Agent
from raydispatch.core.declarations import Added, Formerly
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import Options, Section

MAX_EPISODES = 1000


class Env(Section):
    id: str = "CartPole-v1"
    """A registered environment, or `module:Id` for one that importing the module registers."""
    kwargs: Options = Field(default_factory=dict)
    """Each `env.kwargs.NAME` is an argument of `gymnasium.make`, such as `max_episode_steps`."""
    episodes: int = Field(10, ge=1, le=MAX_EPISODES)
    """The episodes that each point of the learning curve is the mean of."""
    test_episodes: int = Field(100, ge=1, le=MAX_EPISODES)
    """The episodes, from other seeds, on which the saved policy is tested."""
    follows_seed: Annotated[bool, Added(), Formerly(False)] = True
    """False accepts an environment whose seed doesn't decide its episodes, such as a real device."""


class Settings(Section):
    env: Env = Env()
    agent: Agent = Agent()

    @model_validator(mode="after")
    def _needs_no_plant(self) -> Self:
        if self.agent.method.needs_model:
            raise SettingError(
                "agent.algorithm", f"{self.agent.algorithm} needs the model of the system p2g."
            )
        return self
