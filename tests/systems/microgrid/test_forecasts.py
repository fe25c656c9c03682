from dataclasses import replace

import numpy as np
import pytest

from raydispatch.core.settings import build
from raydispatch.systems.contract import Data, Job
from raydispatch.systems.microgrid.env import observation_table
from raydispatch.systems.microgrid.forecasts import Fitted, Perfect
from raydispatch.systems.microgrid.generate import bundled
from raydispatch.systems.microgrid.planning import plan
from raydispatch.systems.microgrid.settings import ForecastError, Observation, Settings
from raydispatch.systems.microgrid.site import QUANTITIES, REQUESTS, quantities
from raydispatch.systems.microgrid.system import Microgrid

ERROR = ForecastError(wind=0.2, demand=0.1, price=0.3)


def test_errors_have_the_stated_size_and_memory(hourly, site_of):
    told = Perfect(site_of(hourly()).curves, [], ERROR).blurred(hourly(wind_speed_m_s=np.full(4000, 8)))
    deviations = [told[name].std() for name in ("wind_speed_m_s", "power_demand_kw", "sell_price")]
    assert deviations == pytest.approx([1.6, 5, 18], rel=0.1)
    assert told["buy_price"] - told["sell_price"] == pytest.approx(40)
    assert np.corrcoef(told["sell_price"][6:], told["sell_price"][:-6])[0, 1] == pytest.approx(0.37, abs=0.08)


def test_a_plan_made_on_a_wrong_forecast_costs_more_in_the_real_hours(week, site_of):
    site = site_of(week.part(slice(24)))

    def cost(controller, error, seed=0):
        settings = build(Settings, {"forecast_error": error.model_dump(), "incentive.weight": 0})
        return site.evaluate(plan(controller, settings, site, seed=seed)).metrics["net_cost"]

    best = cost("daily-optimum", ForecastError())
    assert cost("optimum", ERROR) == best < cost("daily-optimum", ERROR) - 1
    assert (
        cost("daily-optimum", ERROR) == cost("daily-optimum", ERROR) != cost("daily-optimum", ERROR, seed=1)
    )


def test_an_agent_sees_the_present_as_it_is_and_the_future_with_errors(week, site_of):
    shown, site = Observation(forecast_hours=(3,)), site_of(week)
    exact, blurred = (
        observation_table(shown, site, Perfect(site.curves, [3], e)) for e in (ForecastError(), ERROR)
    )
    assert (exact != blurred).any(axis=0).tolist() == [False] * 8 + [True] * 2


@pytest.mark.parametrize("controller", ["evolution", "daily-optimum", "ppo"])
def test_by_default_no_request_depends_on_a_later_hour(week, controller):
    brief = {"evolution.generations": 10, "agent.steps": 20_000, "actions.continuous": True}
    settings = build(Settings, brief | {"controller": controller, "observation.forecast_hours": [1, 6]})
    data, days = Data({"train": (week.part(slice(120)),)}), week.part(slice(120, None))
    policy = Microgrid().run(Job(settings, data, seed=0)).policy
    later = np.arange(48) >= 30
    changed = replace(
        days,
        columns={
            name: values * (1 - 0.4 * later * (name != "pressure_hpa"))
            for name, values in days.columns.items()
        },
    )
    before, after = (Microgrid().evaluate(settings, policy, series, data).steps for series in (days, changed))
    for name in REQUESTS:
        np.testing.assert_array_equal(before[name][:30], after[name][:30])


def test_fitted_forecasts_beat_persistence_on_unseen_hours(week, site_of):
    curves, rows = site_of(week).curves, np.arange(24, 162)
    told, truth = Fitted(curves, [bundled()[1]], [0, 6])(week, rows), quantities(curves, week)
    np.testing.assert_array_equal(told[0], truth[rows])
    fitted, persistence = (np.abs(guess - truth[rows + 6]).mean(axis=0) for guess in (told[6], truth[rows]))
    assert (fitted < persistence)[1:5].all()  # Demand and power's prices, which follow the clock.


def test_a_price_that_never_moved_in_training_is_forecast_to_stay_where_it_is(hourly, site_of):
    train, dearer = (hourly(gas_price=np.full(72, price)) for price in (50, 125))
    told = Fitted(site_of(train).curves, [train], [12])(dearer, np.arange(72))
    assert told[12][:, QUANTITIES.index("gas_price")] == pytest.approx(125)
