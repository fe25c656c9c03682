"""The settings of the microgrid. Money is in the currency of the prices."""

from typing import Annotated, Any, Literal, Self

from gymnasium.spaces import Box, Discrete, Space
from pydantic import Field, field_validator, model_validator

from raydispatch.agents.settings import Agent, Share, checked_algorithm
from raydispatch.core.declarations import Added, AppliesIf, Formerly, Needs
from raydispatch.core.errors import SettingError
from raydispatch.core.settings import Section
from raydispatch.systems.microgrid.equipment import Equipment

PLANNERS = ("rule", "evolution", "daily-optimum", "optimum")
BY_WINDOW = ("evolution", "daily-optimum")
LEARNERS = ("ppo", "dqn", "cem")
Source = Literal["perfect", "fitted"]
Levels = Annotated[int, Field(ge=1, le=21)]


def _read_by(*controllers: str) -> AppliesIf:
    return AppliesIf(lambda own: own.controller in controllers)


_AGENTS = AppliesIf(lambda own: own.learns)
_FORECASTERS = AppliesIf(lambda own: own.learns or own.controller in BY_WINDOW, whole=True)
_FORECAST = Needs(
    lambda own: own.plans_on_forecasts(own.controller),
    "the agent is shown no forecasts. Set observation.forecast_hours.",
    whole=True,
)


NOW = (
    *("tank_kg", "spare_wind_kw", "heat_demand_kw"),
    *("buy_price", "sell_price", "gas_price", "hour_sine", "hour_cosine"),
)
"""What an agent observes of the present hour."""


class Incentive(Section):
    weight: float = Field(1.0, ge=0)
    """Multiplies the paper's value for the hydrogen left at the end of a window (its equation 14)."""


class Evolution(Section):
    population: int = Field(40, ge=5, le=10_000)
    """The number of schedules in a generation."""
    generations: int = Field(8000, ge=1)
    """The most generations. Evolution stops sooner once the population's costs agree to six digits."""
    strategy: Literal["best1bin", "rand1bin", "randtobest1bin", "currenttobest1bin"] = "best1bin"
    """How SciPy's differential evolution makes a trial schedule."""
    mutation: float = Field(0.7, gt=0, lt=2)
    """The weight of the difference between two schedules that is added to a third."""
    recombination: Share = 0.1
    """The share of requests that a trial changes. It is low because only the tank ties hours together."""


class Optimum(Section):
    tank_levels: int = Field(1001, ge=2, le=10_001)
    """The number of levels at which stored hydrogen is valued. The tank itself isn't rounded."""


class ForecastError(Section):
    """Errors that blur perfect forecasts. Giving one makes `observation.forecasts` perfect."""

    wind: Share = 0.0
    """The standard deviation of the error in the wind's speed, as a share of that speed."""
    demand: Share = 0.0
    """The standard deviation of the errors in the demand for power and for heat, as a share of each."""
    price: Share = 0.0
    """The standard deviation of the error in power's price, as a share of the mean absolute selling price."""
    memory_hours: float = Field(6.0, gt=0, le=1000)
    """An error lingers for about this long."""

    @property
    def blurs(self) -> bool:
        return bool(self.wind or self.demand or self.price)


class Learning(Agent):
    """`controller` names the algorithm here, so that one setting tells every kind of run apart."""

    algorithm: Literal["ppo", "dqn", "cem"] = Field("ppo", exclude=True)
    """The microgrid refuses this setting. Set `controller` instead."""

    @field_validator("algorithm", mode="before")
    @classmethod
    def _is_the_controller(cls, value: object) -> object:
        raise ValueError("the microgrid takes its algorithm from `controller`; set that instead")


class Actions(Section):
    turbine: Levels = 6
    """The number of turbine levels, from keep-warm to full power. One level keeps a device idle.
    With a `plant.turbine.start_cost`, shutting down is one more."""
    hydrogen_share: Levels = 2
    """The number of levels of hydrogen's share of the fuel, from none to all."""
    electrolyser: Levels = 3
    """The number of electrolyser levels, from off to full load."""
    continuous: bool = False
    """Whether an action is three values in [-1, 1], in place of the levels. PPO and CEM allow it."""

    def space(self, may_shut_down: bool) -> Space:
        count = (self.turbine + may_shut_down) * self.hydrogen_share * self.electrolyser
        return Box(-1.0, 1.0, (3,)) if self.continuous else Discrete(count)


class Observation(Section):
    forecasts: Annotated[Source, Added(), Formerly("perfect"), _FORECASTERS, _FORECAST] = "fitted"
    """What `evolution`, `daily-optimum` and agents are told of the hours ahead: forecasts that are fitted on
    the training data, or the truth, which no real plant has."""
    forecast_hours: tuple[Annotated[int, Field(ge=1, le=168)], ...] = Field((), max_length=48)
    """Adds the selling price and spare wind that are forecast for this many hours ahead."""


class Shaping(Section):
    subtract_idle_cost: bool = True
    """Rewards what an action saves against keeping warm and buying the rest. No ranking changes."""
    hydrogen_value: float = Field(0.0, ge=0)
    """The reward for each kg put in the tank, less each taken out, as a share of its worth as gas."""


class Training(Section):
    episode_hours: int = Field(168, ge=1)
    """A longer file is trained on in windows of this length, from random hours."""
    random_store: Share = 0.5
    """The share of those windows that start with the tank at a random level."""


class Settings(Section):
    controller: str = "evolution"
    """What operates the microgrid: `rule`; the planner `evolution`, `daily-optimum` or `optimum`; the agent
    `ppo`, `dqn` or `cem`; or one of RLlib's algorithms, named as in p2g's `agent.algorithm`."""
    window_hours: Annotated[int, _read_by(*BY_WINDOW)] = Field(24, ge=1, le=744)
    """The hours that `evolution` and `daily-optimum` see and plan at a time."""
    peak_demand_kw: Annotated[tuple[float, float], Added(), Formerly([0.0, 1e9])] = (1.0, 20_000.0)
    """Data whose demand for power peaks outside this range is taken to be in MW or in W, and refused."""
    plant: Equipment = Equipment()
    incentive: Annotated[Incentive, _read_by(*BY_WINDOW)] = Incentive()
    evolution: Annotated[Evolution, _read_by("evolution")] = Evolution()
    optimum: Annotated[Optimum, _read_by("daily-optimum", "optimum")] = Optimum()
    forecast_error: Annotated[
        ForecastError, Added(lambda own: not own.forecast_error.blurs), _FORECASTERS, _FORECAST
    ] = ForecastError()
    agent: Annotated[Learning, _AGENTS] = Learning()
    actions: Annotated[Actions, _AGENTS] = Actions()
    observation: Annotated[Observation, AppliesIf(_AGENTS.test, but=("forecasts",))] = Observation()
    shaping: Annotated[Shaping, _AGENTS] = Shaping()
    training: Annotated[Training, _AGENTS] = Training()

    @field_validator("controller", mode="before")
    @classmethod
    def _is_known(cls, value: object) -> object:
        return checked_algorithm(value, (*PLANNERS, *LEARNERS))

    @model_validator(mode="after")
    def _agent_follows_the_controller(self) -> Self:
        if self.learns:  # Its settings say by this which of them apply.
            vars(self)["agent"] = self.agent.model_copy(update={"algorithm": self.controller})
        return self

    @model_validator(mode="after")
    def _takes_such_actions(self) -> Self:
        if self.learns and self.actions.continuous and not self.agent.method.continuous_actions:
            raise SettingError(
                "actions.continuous", f"{self.controller} takes levels only. Set this to false, or use ppo."
            )
        return self

    @model_validator(mode="before")
    @classmethod
    def _errors_blur_the_truth(cls, values: Any) -> Any:
        observation = dict(values.get("observation", {}))
        if "forecast_error" not in values or "forecasts" in observation:
            return values
        return values | {"observation": observation | {"forecasts": "perfect"}}

    @model_validator(mode="after")
    def _fitted_forecasts_have_their_own_errors(self) -> Self:
        if self.forecast_error.blurs and self.observation.forecasts == "fitted":
            raise SettingError(
                "observation.forecasts", "forecast_error blurs perfect forecasts only. Set this to perfect."
            )
        return self

    @property
    def may_shut_down(self) -> bool:
        return self.plant.turbine.start_cost is not None

    def observed(self) -> list[str]:
        """The names of an observation's columns."""
        leads = self.observation.forecast_hours
        ahead = (f"{name}_in_{lead}h" for lead in leads for name in ("sell_price", "spare_wind_kw"))
        return [*NOW, *ahead, *["turbine_off"] * self.may_shut_down]

    def plans_on_forecasts(self, controller: str) -> bool:
        return controller in BY_WINDOW if controller in PLANNERS else bool(self.observation.forecast_hours)

    @property
    def learns(self) -> bool:
        return self.controller not in PLANNERS

    def learner(self) -> Agent:
        return Agent.model_validate(self.agent.model_dump() | {"algorithm": self.controller})
