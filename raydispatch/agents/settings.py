"""The `agent.*` settings. Steps are always environment steps."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from raydispatch.core.errors import SettingError, suggestion
from raydispatch.core.own_code import is_reference
from raydispatch.core.settings import Options, Section, flatten

MAX_WIDTH = 4096
Share = Annotated[float, Field(ge=0, le=1)]
MAX_STORED_STEPS = 20_000_000
COMPILED = ("ppo", "dqn", "cem", "imitation", "adp")
RLLIB_CONFIGS = {
    f"rllib-{name}": f"ray.rllib.algorithms.{name}:{name.upper()}Config"
    for name in ("ppo", "dqn", "sac", "appo", "impala")
}


def checked_algorithm(value: object, own: tuple[str, ...]) -> object:
    """Lets through these names, RLlib's, and a user's config class."""
    names = (*own, *RLLIB_CONFIGS)
    if value not in names and not is_reference(value):
        close = suggestion(str(value), names)
        raise ValueError(f"should be one of {', '.join(names)}, or an RLlib config as module:Config.{close}")
    return value


class Algorithm(Section):
    """An algorithm's own settings, and what other code may know of it. Nothing else tests for its name."""

    label: ClassVar[str] = "RLlib"
    continuous_actions: ClassVar[bool] = True
    needs_model: ClassVar[bool] = False
    """It learns from the plant's own model, and not from rewards."""
    has_expert: ClassVar[bool] = False
    """Its environments must give each action's regret."""
    learns_values: ClassVar[bool] = False
    """Its network values states, and gives no actions."""

    def check(self, agent: "Agent") -> None:
        """Raises `SettingError` if the agent's other settings don't go with these."""


class PPO(Algorithm):
    label = "PPO"

    rollout_steps: int = Field(32, ge=1, le=100_000)
    """The steps of each environment between updates. The batch is this times `num_envs`."""
    num_envs: int = Field(256, ge=1, le=65_536)
    """The number of environments that are stepped together."""
    minibatch_size: int = Field(1024, ge=2)
    """The number of steps in one gradient update."""
    epochs: int = Field(4, ge=1, le=1000)
    """The number of passes over each batch."""
    gae_lambda: Share = 0.7
    """The lambda of generalised advantage estimation. At 0 it trusts the critic, and at 1 the rewards."""
    clip: float = Field(0.2, gt=0)
    """How far the ratio of an action's new probability to its old one may move from 1 in one batch."""
    entropy: float = Field(0.03, ge=0)
    """The weight of the bonus for staying random."""
    log_barrier: float = Field(0.02, ge=0)
    """The weight of a bonus for the mean log-probability of the discrete actions. Unlike entropy it keeps
    trying an action that is ruinous in most states, such as starting a turbine, until its hour is found."""
    final_entropy_share: Share = 0.1
    """The share of `entropy` and `log_barrier` that is left at the end, reached linearly."""
    value_weight: float = Field(0.5, gt=0)
    """The weight of the critic's loss."""

    @model_validator(mode="after")
    def _batch_fits(self) -> Self:
        if self.rollout_steps * self.num_envs > MAX_STORED_STEPS:
            raise SettingError("rollout_steps", f"times num_envs may be at most {MAX_STORED_STEPS:,}.")
        return self


class DQN(Algorithm):
    label = "DQN"
    continuous_actions = False

    num_envs: int = Field(64, ge=1, le=65_536)
    """The number of environments that are stepped together."""
    buffer_size: int = Field(200_000, ge=1, le=MAX_STORED_STEPS)
    """The number of steps kept for replay."""
    batch_size: int = Field(256, ge=1, le=1_000_000)
    """The number of steps in one gradient update."""
    train_every: int = Field(64, ge=1)
    """The number of steps played for each gradient update."""
    learning_starts: int = Field(4096, ge=0)
    """The number of steps played before the first update."""
    target_update_every: int = Field(4096, ge=1)
    """The number of steps between copies to the target network."""
    n_step: int = Field(1, ge=1, le=1000)
    """The number of rewards summed before the target network takes over."""
    double: bool = True
    """The online network picks the next action, and the target network values it."""
    dueling: bool = False
    """The network learns the state's value once, and each action's advantage beside it."""
    action_gap: float = Field(0.0, ge=0, lt=1)
    """Advantage learning (Bellemare and others, 2016): a target loses this share of its action's shortfall
    from the best. The best action stays the best, by a gap that the network's errors no longer swamp."""
    epsilon_start: Share = 1.0
    """The chance of a random action at first."""
    epsilon_end: Share = 0.02
    """The chance of a random action in the end."""
    exploration_fraction: float = Field(0.3, gt=0, le=1)
    """The share of training over which that chance falls."""


class CEM(Algorithm):
    label = "CEM"

    population: int = Field(48, ge=2, le=10_000)
    """The number of networks tried in a generation."""
    elite_fraction: float = Field(0.2, gt=0, le=1)
    """The share of the population that the next generation is drawn around."""
    initial_std: float = Field(0.3, gt=0)
    """The spread of the first generation's weights."""
    extra_std: float = Field(0.05, ge=0)
    """The spread added to each generation, falling to 0, so that the search doesn't freeze early."""
    num_envs: int = Field(4, ge=1, le=65_536)
    """The number of episodes that each network is scored on. A whole generation plays the same ones."""
    horizon: int = Field(168, ge=1)
    """The most steps of each of those episodes."""


class Imitation(Algorithm):
    label = "Imitation"
    continuous_actions = False
    needs_model = has_expert = True

    num_envs: int = Field(512, ge=1, le=65_536)
    """The number of environments that are stepped together."""
    buffer_size: int = Field(500_000, ge=1, le=MAX_STORED_STEPS)
    """The number of steps kept to learn from. Times the number of actions, it may be 250 million."""
    batch_size: int = Field(1024, ge=1, le=1_000_000)
    """The number of steps in one gradient update."""
    train_every: int = Field(512, ge=1)
    """The number of steps played for each gradient update."""
    entropy: float = Field(0.1, ge=0)
    """The weight of the bonus for staying random, in units of the scaled regret."""
    log_barrier: float = Field(0.003, ge=0)
    """The weight of a bonus for the mean log-probability, which lets a discarded action come back."""
    final_entropy_share: Share = 0.1
    """The share of `entropy` and `log_barrier` that is left at the end, reached linearly."""


class ADP(Algorithm):
    label = "ADP"
    continuous_actions = False
    needs_model = learns_values = True

    td_lambda: Share = 0.999
    """How far each hour's target trusts what was earned later over the network's own values."""
    buffer_size: int = Field(400_000, ge=1, le=2_000_000)
    """The number of hours kept to learn from."""
    batch_size: int = Field(256, ge=1, le=100_000)
    """The number of hours in one gradient update."""
    train_every: int = Field(1024, ge=1)
    """The number of hours played for each gradient update."""
    weight_decay: float = Field(0.0, ge=0, le=10)
    """Each update shrinks the weights by this share of the learning rate, as in AdamW."""
    ensemble: int = Field(1, ge=1, le=64)
    """This many networks are trained in turn, each on its share of the steps. The policy is their mean."""

    added_names: ClassVar = ("weight_decay", "ensemble")

    def check(self, agent: "Agent") -> None:
        if agent.cpu_seconds:
            raise SettingError("cpu_seconds", "adp trains for agent.steps only.")
        if (width := self.ensemble * max(agent.hidden, default=0)) > MAX_WIDTH:
            raise SettingError(
                "adp.ensemble",
                f"makes a layer of {width:,} units with agent.hidden; the limit is {MAX_WIDTH:,}.",
            )


class StartFrom(Section):
    out: str | None = None
    """The study that holds the policy to go on from: a folder, from the current one, or an s3:// address."""
    run: str | None = None
    """The `run_id` of that policy. Without one, training starts from random weights."""

    @model_validator(mode="after")
    def _has_a_study(self) -> Self:
        if self.run and not self.out:
            raise SettingError("run", "needs agent.start_from.out too, the study that holds it.")
        return self


class Agent(Section):
    """The learner and its settings. A group such as `ppo` applies to that algorithm alone.

    Example:
        >>> Agent(algorithm="dqn", steps=50_000, dqn=DQN(n_step=3)).dqn.n_step
        3
    """

    algorithm: str = "ppo"
    """The learner. Ours are `ppo`, `dqn`, `cem` (the cross-entropy method), `imitation` of an expert, and
    `adp` (approximate dynamic programming). RLlib's are `rllib-ppo`, `rllib-dqn`, `rllib-sac`, `rllib-appo`,
    `rllib-impala`, or a config class of your own as `package.module:Config`."""
    steps: int = Field(1_000_000, ge=1)
    """The length of training, in environment steps."""
    cpu_seconds: float | None = Field(None, gt=0)
    """In place of `steps`, trains for this much CPU time of the run's own process, evaluations left out.
    Such a run doesn't repeat to the digit, and isn't pruned."""
    gamma: Share = 0.995
    """The discount factor."""
    learning_rate: float = Field(0.002, gt=0)
    """Adam's step size at first."""
    final_learning_rate_share: Share = 0.0
    """The share of `learning_rate` left at the end, reached linearly."""
    max_grad_norm: float = Field(0.5, gt=0)
    """A gradient with a larger norm is scaled down to this."""
    hidden: tuple[Annotated[int, Field(ge=1, le=MAX_WIDTH)], ...] = Field((64, 64), max_length=16)
    """The widths of the hidden layers."""
    activation: Literal["tanh", "relu"] = "relu"
    """The hidden layers' activation."""
    reward_scale: float | None = Field(None, gt=0)
    """Rewards are divided by this. Left out, it is the deviation of returns under random actions."""
    evaluations: int = Field(10, ge=1, le=10_000)
    """The number of points on the learning curve."""
    keep: Literal["best", "last"] = "best"
    """Which point of the learning curve is saved. Validation data picks the best, or else training data."""
    ppo: PPO = PPO()
    dqn: DQN = DQN()
    cem: CEM = CEM()
    imitation: Imitation = Imitation()
    adp: ADP = ADP()
    rllib: Options = Field(default_factory=dict)
    """Each `agent.rllib.NAME` is a setting of RLlib's own algorithm by RLlib's name, such as `n_step` or
    `model_config.use_lstm`."""
    start_from: StartFrom = StartFrom()

    @field_validator("algorithm", mode="before")
    @classmethod
    def _is_known(cls, value: object) -> object:
        return checked_algorithm(value, COMPILED)

    @model_validator(mode="after")
    def _can_be_done(self) -> Self:
        self.method.check(self)
        return self

    @property
    def method(self) -> Algorithm:
        """The settings and traits of the algorithm in use."""
        return Algorithm() if self.is_rllib else getattr(self, self.algorithm)

    @property
    def is_rllib(self) -> bool:
        """Whether the algorithm is RLlib's own or a user's, and not one of the compiled learners."""
        return self.algorithm not in COMPILED

    def uses(self, key: str) -> bool:
        """Whether the setting with this full dotted name has any effect under this algorithm."""
        if key.startswith(("agent.ppo.", "agent.dqn.", "agent.cem.", "agent.imitation.", "agent.adp.")):
            return key.startswith(f"agent.{self.algorithm}.")
        if key.startswith("agent.rllib."):
            return self.is_rllib
        if key == "agent.steps":
            return self.cpu_seconds is None
        if self.is_rllib and key in _RLLIB_NAMES:
            given = {name.removeprefix("model_config.") for name in flatten(self.rllib)}
            names = _RLLIB_NAMES[key]
            return (
                self.algorithm in RLLIB_CONFIGS and bool(names) and not any(each <= given for each in names)
            )
        if self.algorithm == "adp":
            return key not in ("agent.max_grad_norm", "agent.reward_scale")
        return self.algorithm != "cem" or key not in _GRADIENT_KEYS


_RLLIB_NAMES: dict[str, list[set[str]]] = {
    "agent.gamma": [{"gamma"}],
    "agent.learning_rate": [{"lr"}, {"actor_lr", "critic_lr", "alpha_lr"}],
    "agent.hidden": [{"fcnet_hiddens"}],
    "agent.activation": [{"fcnet_activation"}],
    "agent.final_learning_rate_share": [],
    "agent.max_grad_norm": [],
}
"""What each setting fills in RLlib's config, unless `agent.rllib` does."""
_GRADIENT_KEYS = {
    f"agent.{name}"
    for name in ("gamma", "learning_rate", "final_learning_rate_share", "max_grad_norm", "reward_scale")
}
