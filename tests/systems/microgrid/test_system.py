from dataclasses import replace

import numpy as np
import onnxruntime
import pytest

from raydispatch.core.declarations import hashed_values
from raydispatch.core.errors import InputError, SettingError
from raydispatch.core.settings import build, dotted
from raydispatch.experiment.load import load_experiment
from raydispatch.systems.contract import Data, Job, Period
from raydispatch.systems.microgrid.settings import Settings
from raydispatch.systems.microgrid.system import Microgrid

BRIEF = {"evolution.generations": 10, "agent.steps": 20_000, "agent.evaluations": 2}


@pytest.mark.parametrize("controller", ["rule", "evolution", "daily-optimum", "optimum", "ppo", "dqn", "cem"])
def test_a_stored_policy_repeats_its_run_with_all_that_the_report_draws(week, controller):
    system, data = Microgrid(), Data({"train": (week,)})
    settings = build(Settings, BRIEF | {"controller": controller})
    outcome = system.run(Job(settings, data, seed=3))
    result = outcome.scores[week.name]
    assert system.evaluate(settings, outcome.policy, week, data).metrics == result.metrics
    assert set(result.metrics) == set(system.metrics(settings))
    panels = [panel for figure in system.display(settings).figures for panel in getattr(figure, "panels", ())]
    assert {column.name for panel in panels for column in panel.columns} <= set(result.steps)
    assert build(Settings, dotted(settings)) == settings


@pytest.mark.parametrize("controller", ["ppo", "dqn"])
def test_an_agent_learns_to_beat_the_rule(week, controller):
    settings = build(Settings, {"controller": controller, "agent.steps": 150_000, "agent.gamma": 0.5})
    outcome = Microgrid().run(Job(settings, Data({"train": (week,)}), seed=0))
    assert outcome.scores[week.name].metrics["saving_percent"] > 15


@pytest.mark.parametrize("continuous", [False, True])
def test_an_exported_agent_asks_for_what_the_run_did(week, continuous):
    settings = build(Settings, BRIEF | {"controller": "ppo", "actions.continuous": continuous})
    outcome = Microgrid().run(Job(settings, Data({"train": (week,)}), seed=0))
    s, angle = outcome.scores[week.name].steps, 2 * np.pi * np.arange(168) / 24
    seen = [np.append(0, s["tank_kg"][:-1]), s["wind_kw"] - s["power_demand_kw"], s["heat_demand_kw"]]
    seen += [s["buy_price"], s["sell_price"], s["gas_price"], np.sin(angle), np.cos(angle)]
    session = onnxruntime.InferenceSession(Microgrid().export(settings, outcome.policy))
    (requests,) = session.run(["requests"], {"observation": np.column_stack(seen).astype("f4")})
    asked = [s["turbine_request_kw"], s["hydrogen_share_request"], s["electrolyser_request_kw"]]
    np.testing.assert_allclose(requests.T, asked, atol=1e-3)


def test_a_planner_has_nothing_to_export():
    with pytest.raises(InputError, match="steps"):
        Microgrid().export(Settings(), b"")


def test_only_a_controllers_own_settings_are_searched():
    keys = ["plant.tank.capacity_kg", "incentive.weight", "agent.ppo.clip", "agent.dqn.n_step"]

    experiment = load_experiment("microgrid", [])

    def applying(controller):
        return [key for key in keys if experiment.applies(key, Settings(controller=controller))]

    assert applying("optimum") == keys[:1]
    assert applying("evolution") == keys[:2]
    assert applying("dqn") == [keys[0], keys[3]]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"agent.algorithm": "dqn"}, "agent.algorithm: .*`controller`"),
        ({"controller": "dqn", "actions.continuous": True}, "actions.continuous"),
        ({"forecast_error.wind": 0.1, "observation.forecasts": "fitted"}, "blurs perfect forecasts only"),
        ({"plant.tank.initial_kg": 60}, "plant.tank.initial_kg"),
        ({"plant.turbine.rated_kw": 4}, "plant.turbine.minimum_kw"),
        ({"plant.wind.cut_in_m_s": 15}, "plant.wind.rated_m_s"),
    ],
)
def test_settings_that_do_not_go_together_are_named(values, message):
    with pytest.raises(SettingError, match=message):
        build(Settings, values)


def test_check_warns_of_weather_that_the_wind_surrogate_never_met(hourly, surrogates, caplog):
    Microgrid().check(Settings(), Data({"train": (hourly(wind_speed_m_s=np.array([8, 35])),)}, surrogates))
    assert "in 1 of 2 hours" in caplog.text


def test_check_warns_of_a_turbine_that_burns_more_idling_than_generating(hourly, caplog):
    small, data = {"plant.turbine.rated_kw": 30}, Data({"train": (hourly(),)})
    Microgrid().check(build(Settings, small), data)
    assert not caplog.text
    Microgrid().check(build(Settings, small | {"plant.turbine.keep_warm_fuel_kw": 40}), data)
    assert "40 kW of fuel, and generating takes only 29.2" in caplog.text


def test_plants_share_baselines_only_if_they_behave_alike():
    def inputs(**turbine):
        settings = build(Settings, {"plant.turbine": turbine})
        return str(hashed_values(Settings, Microgrid().baseline_inputs("optimum", settings)))

    assert inputs() == inputs(max_total_efficiency=1)
    limited = (inputs(efficiency=0.4, max_total_efficiency=limit) for limit in (0.8, 0.85, 1))
    assert len({inputs(), inputs(start_cost=0), *limited}) == 5


@pytest.mark.parametrize(("rate", "message"), [(160, "units to a euro"), (0.001, "those of a kWh")])
def test_prices_in_yen_or_for_a_kwh_are_refused_until_the_rate_is_given(week, rate, message):
    prices = {name: rate * week[name] for name in ("buy_price", "sell_price", "gas_price")}
    other = replace(week, columns=week.columns | prices)
    with pytest.raises(SettingError, match=message):
        Microgrid().check_test(Settings(), other, Data({"train": (week,)}))

    def cost(series, values):
        settings, data = build(Settings, values), Data({"train": (series,)})
        Microgrid().check(settings, data)
        return Microgrid().baseline("rule", settings, series, data).metrics["net_cost"]

    assert cost(other, {"plant.exchange_rate": rate}) == pytest.approx(rate * cost(week, {}))


@pytest.mark.parametrize("controller", ["rule", "daily-optimum", "optimum", "ppo"])
def test_periods_that_go_on_from_each_other_cost_what_the_whole_does(week, controller):
    values = {"controller": controller, "observation.forecast_hours": [3], "plant.turbine.start_cost": 5}
    settings = build(Settings, BRIEF | values | {"optimum.tank_levels": 51, "incentive.weight": 5})
    whole, data = week.part(slice(24, 120)), Data({"train": (week.part(slice(120, None)),)})
    policy = Microgrid().run(Job(settings, data, seed=0)).policy
    parts, start = [], None
    for rows in (slice(0, 24), slice(24, 48), slice(48, 96)):
        period = replace(data, period=Period(whole, rows, start))
        parts.append(Microgrid().evaluate(settings, policy, whole.part(rows), period))
        start = parts[-1].end
    at_once = Microgrid().evaluate(settings, policy, whole, data).metrics
    for name in ("net_cost", "saving", "turbine_starts"):
        assert sum(part.metrics[name] for part in parts) == pytest.approx(at_once[name])


@pytest.mark.parametrize(
    ("values", "baseline", "knows"),
    [
        ({}, None, False),
        ({"controller": "ppo", "observation.forecast_hours": [1]}, None, False),
        ({"controller": "optimum"}, None, True),
        ({"controller": "optimum"}, "optimum", False),
        ({"observation.forecasts": "perfect"}, None, True),
        ({"observation.forecasts": "perfect"}, "rule", False),
        ({"observation.forecasts": "perfect", "controller": "ppo"}, None, False),
        ({"observation.forecasts": "perfect", "controller": "ppo"}, "daily-optimum", True),
        ({"observation": {"forecasts": "perfect", "forecast_hours": [1]}, "controller": "ppo"}, None, True),
        ({"forecast_error.demand": 0.1}, None, True),
    ],
)
def test_a_run_says_whether_it_knew_the_future(values, baseline, knows):
    assert bool(Microgrid().foresight(build(Settings, values), baseline)) == knows


@pytest.mark.parametrize("peak", [0.08, 80_000])
def test_a_demand_in_megawatts_or_watts_is_refused_until_the_range_allows_it(hourly, peak):
    data = Data({"train": (hourly(power_demand_kw=peak),)})
    with pytest.raises(SettingError, match=r"peak_demand_kw: .* doesn't look like kW"):
        Microgrid().check(Settings(), data)
    Microgrid().check(Settings(peak_demand_kw=(0, 1e5)), data)
