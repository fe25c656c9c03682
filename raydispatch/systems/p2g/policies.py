"""A stored policy, made ready for the plant that it is to run."""

import numpy as np

from raydispatch.agents.policy import BasePolicy
from raydispatch.agents.trainers import open_policy
from raydispatch.core.errors import SettingError
from raydispatch.systems.finance import MOST_ORDINARY_PRICE
from raydispatch.systems.p2g.observations import PRICE
from raydispatch.systems.p2g.settings import Plant, Settings


def site_extras(plant: Plant, peak_mw: float) -> dict[str, np.ndarray]:
    """Returns what a policy must remember of the plant and the data that it was trained on."""
    known = {
        "exchange_rate": plant.exchange_rate,
        "peak_mw": peak_mw if plant.grid_limit_mw == "peak" else None,
    }
    return {name: np.array(value) for name, value in known.items() if value is not None}


def opened(settings: Settings, stored: bytes) -> tuple[Settings, BasePolicy]:
    policy = in_currency(settings, open_policy(stored))
    if "peak_mw" in policy.extras:
        settings = settings.with_peak(float(policy.extras["peak_mw"]))
    return settings, policy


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
