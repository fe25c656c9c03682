"""A market that is scored in periods gives what it gives whole."""

from itertools import pairwise

import numpy as np
import pytest

from raydispatch.systems.contract import Period
from raydispatch.systems.p2g import baselines
from raydispatch.systems.p2g.episodes import build_params
from raydispatch.systems.p2g.observations import Observer
from raydispatch.systems.p2g.replay import replay
from tests.systems.p2g.baselines.markets import market, settings_with, spiky_market


def dear_evenings(hours, seed):
    series = spiky_market(hours, seed)
    return market(series["price"].clip(max=90) + 1500 * (np.arange(hours) % 24 > 19), series["wind_mw"] + 10)


TRAIN, WHOLE = [dear_evenings(300, seed=1)], dear_evenings(120, seed=2)
SETTINGS = settings_with({"observation": {"forecasts": "fitted", "price_delay_hours": 1}})


def planned(name, series, period=None):
    if name == "foresight":
        return baselines.Schedule(baselines.foresight(SETTINGS, series, period))
    return baselines.plan(name, SETTINGS, series, TRAIN, period)


@pytest.mark.parametrize("name", [*baselines.NAMES, "foresight"])
def test_each_period_goes_on_from_the_one_before(name):
    schedule = planned(name, WHOLE)
    whole = replay(SETTINGS, WHOLE, schedule.requests)
    burning = whole.steps["turbine_mw"] > 0
    within_a_run = np.flatnonzero(burning[1:] & burning[:-1])[:1] + 1
    assert len(within_a_run) == (name not in ("wind-only", "battery-only"))

    end, parts, bounds = None, [], []
    for first, stop in pairwise(sorted({0, 7, 50, 51, 90, *within_a_run, len(WHOLE)})):
        period = Period(WHOLE, slice(first, stop), end)
        series = WHOLE.part(period.rows)
        requests, bound = planned(name, series, period)
        played = replay(SETTINGS, series, requests, period=period)
        end, parts, bounds = played.end, [*parts, played.metrics], [*bounds, bound]
        assert bound is None or played.metrics["profit"] <= bound

    assert end == whole.end
    for metric in ("profit", "turbine_starts", "p2g_hours"):
        assert sum(part[metric] for part in parts) == pytest.approx(whole.metrics[metric])
    assert schedule.bound is None or sum(bounds) == pytest.approx(schedule.bound)


def test_an_agent_sees_the_past_in_a_later_period():
    settings = settings_with({"observation.price_history_hours": [24]})
    observer = Observer.fit(settings.observation, TRAIN)
    period = Period(WHOLE, slice(50, 90))
    params = build_params(settings, observer, (), [(WHOLE.part(period.rows), False)], period=period)
    np.testing.assert_array_equal(params.market.observations[:-1], observer.table(WHOLE)[period.rows])
