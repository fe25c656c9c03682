"""A policy as it runs the plant. Evaluating, deciding and exporting all go through `PlantPolicy`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from raydispatch.agents.network import Network, forward_one, input_row
from raydispatch.agents.policy import BasePolicy, Policy, Scaling, make_greedy
from raydispatch.agents.trainers import open_policy
from raydispatch.core.compiled import exact
from raydispatch.core.errors import SettingError
from raydispatch.systems.finance import MOST_ORDINARY_PRICE
from raydispatch.systems.p2g.actions import requests_of
from raydispatch.systems.p2g.adp import values
from raydispatch.systems.p2g.episodes import EnvParams, observe, request_mw
from raydispatch.systems.p2g.observations import BATTERY, PRICE, TURBINE
from raydispatch.systems.p2g.plant import State, build_plant, step, turbine_state
from raydispatch.systems.p2g.settings import Plant, Settings

if TYPE_CHECKING:
    from raydispatch.agents.export import Tensor


@dataclass(frozen=True)
class PlantPolicy:
    """One whose network sees the plant's state, and chooses the action."""

    settings: Settings
    stored: BasePolicy

    def act(
        self, observations: np.ndarray, state: State, price: np.ndarray, wind_mw: np.ndarray
    ) -> np.ndarray:
        """Returns the requests for consecutive hours from `state` on, given their scaled observations."""
        plant, player, requests = build_plant(self.settings.plant), self.stored.player(), []
        scale = Scaling(*(part[BATTERY : TURBINE + 1] for part in self.stored.scaling))
        for hour, observation in enumerate(observations[:, None].copy()):
            running = turbine_state(plant.turbine, state.turbine_hours)
            own = [state.battery_soc, state.gas_lb / plant.p2g.store_lb, running]
            observation[:, BATTERY : TURBINE + 1] = scale(np.array([own], np.float32))
            requests.append(requests_of(self.settings, player(observation))[0])
            state = step(plant, state, price[hour], wind_mw[hour], *requests[-1]).state
        return np.array(requests)

    def play(self, params: EnvParams, state: State) -> np.ndarray:
        """Returns the requests for all the hours of a market."""
        market = params.market
        return self.act(market.observations[:-1], state, market.price[:-1], market.wind_mw[:-1])

    def export(self, observations: "Tensor", raw: "Tensor") -> "Tensor":
        """Goes from unscaled observations to the actions' scores. `raw` is the exported model's input."""
        from raydispatch.agents.export import scaled

        return self.stored.export(scaled(self.stored.scaling, observations))


class _CompiledPolicy(PlantPolicy):
    stored: Policy

    def play(self, params: EnvParams, state: State) -> np.ndarray:
        return _greedy_requests(params, state, self.stored.network)


class _ValuePolicy(PlantPolicy):
    """Its network values every state of the plant at once, and it looks an hour ahead to the best."""

    stored: Policy

    def act(
        self, observations: np.ndarray, state: State, price: np.ndarray, wind_mw: np.ndarray
    ) -> np.ndarray:
        return values.act(self.settings, self.stored, observations, state, price, wind_mw)

    def export(self, observations: "Tensor", raw: "Tensor") -> "Tensor":
        from raydispatch.systems.p2g.adp.export import action_values

        market = np.ones(self.stored.inputs, np.float32)
        market[BATTERY : TURBINE + 1] = 0
        return action_values(self.settings, self.stored, super().export(observations * market, raw), raw)


def for_plant(settings: Settings, policy: BasePolicy) -> PlantPolicy:
    if settings.agent.method.learns_values:
        return _ValuePolicy(settings, policy)
    return (_CompiledPolicy if isinstance(policy, Policy) else PlantPolicy)(settings, policy)


def site_extras(plant: Plant, peak_mw: float) -> dict[str, np.ndarray]:
    """Returns what a policy must remember of the plant and the data that it was trained on."""
    rate = {"exchange_rate": np.array(plant.exchange_rate)} if plant.exchange_rate else {}
    return rate | ({"peak_mw": np.array(peak_mw)} if plant.grid_limit_mw == "peak" else {})


def opened(settings: Settings, stored: bytes) -> PlantPolicy:
    policy = in_currency(settings, open_policy(stored))
    if "peak_mw" in policy.extras:
        settings = settings.with_peak(float(policy.extras["peak_mw"]))
    return for_plant(settings, policy)


def knows_dear_prices(policy: BasePolicy) -> bool:
    """Whether it was trained on prices that can't be dollars."""
    return 2 * policy.scaling.knee[PRICE] > MOST_ORDINARY_PRICE


def in_currency(settings: Settings, policy: BasePolicy) -> BasePolicy:
    """Rescales a policy that was trained at another `plant.exchange_rate`, so that it acts as it did."""
    extras, rate = policy.extras, settings.plant.exchange_rate or 1.0
    factor = rate / float(extras.get("exchange_rate", rate if knows_dear_prices(policy) else 1.0))
    if factor == 1:
        return policy
    if settings.observation.custom:
        raise SettingError(
            "plant.exchange_rate",
            f"this policy was trained at another rate, and the features of {settings.observation.custom} "
            "can't be converted. Train one on prices in this currency.",
        )
    knee, centre = policy.scaling[:2]
    is_price = (knee == knee[PRICE]) & (centre == centre[PRICE])
    money = {name: extras[name] * factor for name in ("forecaster.knee", "units") if name in extras}
    return policy.with_extras(money | {"knee": np.where(is_price, knee * factor, knee)})


@exact
def _greedy_requests(params: EnvParams, state: State, network: Network) -> np.ndarray:
    market = params.market
    requests = np.empty((len(market.price) - 1, 3))
    observations = input_row(network)
    for t in range(len(requests)):
        observe(params, t, state, observations, 0)
        action = forward_one(network)
        make_greedy(action, network.sizes[-1], params.continuous)
        for device in range(3):
            requests[t, device] = request_mw(params, action, 0, device)
        turbine, p2g, battery = requests[t, 0], requests[t, 1], requests[t, 2]
        state = step(params.plant, state, market.price[t], market.wind_mw[t], turbine, p2g, battery).state
    return requests
