from itertools import product

import gymnasium
import numpy as np
import pytest

from raydispatch.core.errors import SettingError
from raydispatch.core.settings import build
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.microgrid.planning import objectives, plan
from raydispatch.systems.microgrid.settings import Settings
from raydispatch.systems.microgrid.system import Microgrid

OFF, WARM, FULL = [-1, 0, 0], [0, 0, 0], [100, 0, 0]


def test_a_turbine_that_is_off_takes_nothing_and_pays_to_start(hourly, site_of):
    series, schedule = hourly(gas_price=[50] * 5), np.array([OFF, OFF, WARM, OFF, FULL], float)
    result = site_of(series, {"turbine.start_cost": 7}).evaluate(schedule)
    generating = 100 / 0.3 * 0.05 + 1.5 - 50 * 0.06
    assert result.steps["net_cost"] == pytest.approx([5, 5, 5.2 + 2 + 7, 5, generating + 7])
    counted = ("turbine_starts", "start_cost", "shut_down_hours", "keep_warm_hours")
    assert [result.metrics[name] for name in counted] == [2, 14, 3, 1]
    assert result.metrics["net_cost"] == pytest.approx(result.metrics["gross_cost"] - 3)
    assert site_of(series).evaluate(schedule).steps["net_cost"] == pytest.approx([7.2] * 4 + [generating])


@pytest.mark.parametrize(("start_cost", "starts"), [(0, 2), (3, 1), (20, 0)])
def test_planners_shut_down_for_the_spells_that_repay_a_start(hourly, site_of, start_cost, starts):
    # Keeping warm costs 2.2 an hour, and generating pays only in the dear hours.
    price = np.array([900, 100, 900, 100, 100, 100, 900, 100])
    plant = {"turbine.start_cost": start_cost, "electrolyser.present": False}
    site = site_of(hourly(buy_price=price, sell_price=price), plant)
    every = np.array(list(product([OFF, WARM, FULL], repeat=8)), float)
    least = objectives(site.plant, site.hours, 0.0, 0.0, every).min()
    for controller in ("optimum", "evolution"):
        metrics = site.evaluate(
            plan(
                controller,
                build(Settings, {"observation.forecasts": "perfect", "evolution.generations": 150}),
                site,
            )
        ).metrics
        assert (metrics["net_cost"], metrics["turbine_starts"]) == pytest.approx((least, starts))


@pytest.mark.parametrize("controller", ["daily-optimum", "evolution"])
def test_a_window_inherits_a_turbine_that_is_off(hourly, site_of, controller):
    # Generating saves 4.03 in the last hour against keeping warm, and 1.83 against staying off.
    site = site_of(hourly(buy_price=[100, 200], sell_price=[100, 200]), {"turbine.start_cost": 3})
    settings = build(
        Settings, {"observation.forecasts": "perfect", "window_hours": 1, "evolution.generations": 30}
    )
    assert site.evaluate(plan(controller, settings, site)).metrics["shut_down_hours"] == 2


@pytest.mark.parametrize(
    ("continuous", "off", "warm"),
    [(False, 0, 6), (True, np.array([-0.7, -1, -1]), np.array([-0.59, -1, -1]))],
)
def test_an_agent_may_shut_down_and_sees_that_it_has(hourly, continuous, off, warm):
    settings = {"plant.turbine.start_cost": 7, "actions.continuous": continuous}
    env = gymnasium.make("raydispatch/Microgrid-v0", data=hourly(gas_price=[50] * 3), settings=settings)
    assert env.reset()[0][-1] == 0
    seen, *_, infos = zip(*map(env.step, [off, warm, off]), strict=True)
    assert [each[-1] for each in seen] == [1, 0, 1]
    assert [info["net_cost"] for info in infos] == pytest.approx([5, 14.2, 5])
    assert env.reset()[0][-1] == 0


def test_an_agent_learns_to_stay_off_and_its_policy_needs_that_choice(hourly):
    data = Data({"train": (series := hourly(gas_price=[200] * 24),)})
    values = {"controller": "ppo", "agent.steps": 20_000, "agent.gamma": 0.5}
    outcome = Microgrid().run(Job(build(Settings, values | {"plant.turbine.start_cost": 7}), data, seed=0))
    assert outcome.scores[series.name].metrics["shut_down_hours"] == 24
    with pytest.raises(SettingError, match=r"start_cost: this policy was trained with one"):
        Microgrid().evaluate(build(Settings, values), outcome.policy, series, data)
