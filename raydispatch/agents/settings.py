"""The `agent.*` settings. Steps are always environment steps."""

from itertools import pairwise
from math import inf
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from raydispatch.core.declarations import Added, AppliesIf, Needs
from raydispatch.core.errors import SettingError, suggestion
from raydispatch.core.own_code import Reference, is_reference
from raydispatch.core.settings import Options, Section, flatten

MAX_WIDTH = 4096
Share = Annotated[float, Field(ge=0, le=1)]
Width = Annotated[int, Field(ge=1, le=MAX_WIDTH)]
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
    follows_gradients: ClassVar[bool] = True
    has_expert: ClassVar[bool] = False
    """Its environments must give each action's regret."""
    learns_values: ClassVar[bool] = False
    """Its network values states, and gives no actions."""

    def check(self, agent: "Agent") -> None:
        """Raises `SettingError` if the agent's other settings don't go with these."""

    def check_learns(self, agent: "Agent") -> None:
        """Raises `SettingError` if the run would end before its first update."""

    def stored_numbers(self, agent: "Agent", inputs: int, actions: int) -> dict[str, float]:
        """Counts the numbers that training keeps beside its networks, under the key that decides it."""
        return {}


def _check_updates(agent: "Agent", own: "DQN | Imitation", learning_starts: int = 0) -> None:
    played = own.num_envs * -(-agent.steps // own.num_envs)
    waited = learning_starts // own.num_envs * own.num_envs
    if agent.cpu_seconds or played // own.train_every > waited // own.train_every:
        return
    name = "learning_starts" if played <= waited or played >= own.train_every else "train_every"
    raise SettingError(
        f"agent.{agent.algorithm}.{name}",
        f"is {getattr(own, name):,} and agent.steps is {agent.steps:,}, so the run would end before its "
        "first update, and learn nothing. Lower the one or raise the other.",
    )


class PPO(Algorithm):
    label = "PPO"

    rollout_steps: Annotated[
        int,
        Needs(
            lambda s: s.agent.ppo.num_envs * (s.agent.ppo.rollout_steps - 1) < s.agent.most_steps,
            lambda s: f"agent.steps ends the first rollout early, at {s.agent.steps:,}. Lower it.",
            whole=True,
        ),
    ] = Field(32, ge=1, le=100_000)
    """The steps of each environment between updates. The batch is this times `num_envs`."""
    num_envs: int = Field(256, ge=1, le=65_536)
    """The number of environments that are stepped together."""
    minibatch_size: Annotated[
        int,
        Needs(
            lambda ppo: ppo.minibatch_size <= ppo.batch_size,
            lambda ppo: (
                f"it is cut to the batch, which is {ppo.batch_size:,} (agent.ppo.num_envs × "
                "agent.ppo.rollout_steps). Lower it, or enlarge the batch."
            ),
        ),
    ] = Field(1024, ge=2)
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

    @property
    def batch_size(self) -> int:
        return self.rollout_steps * self.num_envs

    def stored_numbers(self, agent: "Agent", inputs: int, actions: int) -> dict[str, float]:
        return {"agent.ppo.rollout_steps": min(self.batch_size, agent.most_steps) * (2 * inputs + 8)}

    @model_validator(mode="after")
    def _batch_fits(self) -> Self:
        if self.batch_size > MAX_STORED_STEPS:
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
    target_update_every: Annotated[
        int,
        Needs(
            lambda s: s.agent.dqn.target_update_every <= s.agent.most_steps,
            lambda s: f"agent.steps is {s.agent.steps:,}, so the target network is never updated. Lower it.",
            whole=True,
        ),
    ] = Field(4096, ge=1)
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
    exploration_fraction: Annotated[
        float,
        Needs(
            lambda dqn: dqn.epsilon_start != dqn.epsilon_end,
            "epsilon_start equals epsilon_end. Make them differ.",
        ),
    ] = Field(0.3, gt=0, le=1)
    """The share of training over which that chance falls."""

    def check_learns(self, agent: "Agent") -> None:
        _check_updates(agent, self, self.learning_starts)

    def stored_numbers(self, agent: "Agent", inputs: int, actions: int) -> dict[str, float]:
        return {"agent.dqn.buffer_size": min(self.buffer_size, agent.most_steps) * (2 * inputs + 3)}


class CEM(Algorithm):
    label = "CEM"
    follows_gradients = False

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

    def stored_numbers(self, agent: "Agent", inputs: int, actions: int) -> dict[str, float]:
        return {"agent.cem.population": 3 * self.population * agent.weight_count(inputs, actions)}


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

    def check_learns(self, agent: "Agent") -> None:
        _check_updates(agent, self)

    def stored_numbers(self, agent: "Agent", inputs: int, actions: int) -> dict[str, float]:
        return {"agent.imitation.buffer_size": min(self.buffer_size, agent.most_steps) * (inputs + actions)}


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
    weight_decay: Annotated[float, Added()] = Field(0.0, ge=0, le=10)
    """Each update shrinks the weights by this share of the learning rate, as in AdamW."""
    ensemble: Annotated[int, Added()] = Field(1, ge=1, le=64)
    """This many networks are trained in turn, each on its share of the steps. The policy is their mean."""

    def stored_numbers(self, agent: "Agent", inputs: int, actions: int) -> dict[str, float]:
        return {"agent.adp.buffer_size": min(self.buffer_size, agent.most_steps) * inputs}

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


def _of(algorithm: str) -> AppliesIf:
    return AppliesIf(lambda agent: agent.algorithm == algorithm)


def _fills(*names: str, others: tuple[str, ...] = ()) -> AppliesIf:
    """The setting fills in these names of RLlib's config, or else `others`, unless `agent.rllib` does."""

    def test(agent: "Agent") -> bool:
        given = {name.removeprefix("model_config.") for name in flatten(agent.rllib)}
        is_given = given >= {*names} or (others and given >= {*others})
        return not agent.is_rllib or (agent.algorithm in RLLIB_CONFIGS and not is_given)

    return AppliesIf(test)


_OURS = AppliesIf(lambda agent: not agent.is_rllib)
_GRADIENTS = AppliesIf(lambda agent: agent.method.follows_gradients)
_REWARDS = AppliesIf(lambda agent: not agent.method.learns_values)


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
    steps: Annotated[int, AppliesIf(lambda agent: agent.cpu_seconds is None)] = Field(1_000_000, ge=1)
    """The length of training, in environment steps."""
    cpu_seconds: float | None = Field(None, gt=0)
    """In place of `steps`, trains for this much CPU time of the run's own process, evaluations left out.
    Such a run doesn't repeat to the digit, and isn't pruned."""
    gamma: Annotated[Share, _GRADIENTS, _fills("gamma")] = 0.995
    """The discount factor."""
    learning_rate: Annotated[
        float, _GRADIENTS, _fills("lr", others=("actor_lr", "critic_lr", "alpha_lr"))
    ] = Field(0.002, gt=0)
    """Adam's step size at first."""
    final_learning_rate_share: Annotated[Share, _GRADIENTS, _OURS] = 0.0
    """The share of `learning_rate` left at the end, reached linearly."""
    max_grad_norm: Annotated[float, _GRADIENTS, _REWARDS, _OURS] = Field(0.5, gt=0)
    """A gradient with a larger norm is scaled down to this."""
    hidden: Annotated[tuple[Width, ...], _fills("fcnet_hiddens")] = Field((64, 64), max_length=16)
    """The widths of the hidden layers."""
    activation: Annotated[Literal["tanh", "relu"], _fills("fcnet_activation")] = "relu"
    """The hidden layers' activation."""
    reward_scale: Annotated[float | None, _GRADIENTS, _REWARDS] = Field(None, gt=0)
    """Rewards are divided by this. Left out, it is the deviation of returns under random actions."""
    evaluations: int = Field(10, ge=1, le=10_000)
    """The number of points on the learning curve."""
    keep: Literal["best", "last"] = "best"
    """Which point of the learning curve is saved. Validation data picks the best, or else training data."""
    ppo: Annotated[PPO, _of("ppo")] = PPO()
    dqn: Annotated[DQN, _of("dqn")] = DQN()
    cem: Annotated[CEM, _of("cem")] = CEM()
    imitation: Annotated[Imitation, _of("imitation")] = Imitation()
    adp: Annotated[ADP, _of("adp")] = ADP()
    rllib: Annotated[Options, AppliesIf(lambda agent: agent.is_rllib)] = Field(default_factory=dict)
    """Each `agent.rllib.NAME` is a setting of RLlib's own algorithm by RLlib's name, such as `n_step` or
    `model_config.use_lstm`."""
    callbacks: Annotated[Reference | None, Added()] = None
    """An `RLlibCallback` of your own, as `module:Class`. The numbers that it logs go to `diagnostics`."""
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

    @property
    def most_steps(self) -> float:
        return inf if self.cpu_seconds else self.steps

    def weight_count(self, inputs: int, outputs: int) -> int:
        return sum((before + 1) * after for before, after in pairwise((inputs, *self.hidden, outputs)))
