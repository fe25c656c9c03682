import numpy as np
import pytest

from raydispatch.core.errors import SettingError
from raydispatch.core.settings import build
from raydispatch.series.read import read_series
from raydispatch.systems.contract import Data
from raydispatch.systems.curtailment.forecast import CurtailmentForecaster
from raydispatch.systems.curtailment.generated import generate
from raydispatch.systems.curtailment.hours import SCHEMA
from raydispatch.systems.curtailment.settings import Forecast, Settings
from raydispatch.systems.curtailment.system import Curtailment

TINY = {"task": "forecast", "forecast": {"epochs": 1, "hidden": 4, "window_hours": 6, "batch_size": 64}}


@pytest.fixture
def history(hourly, spring_week):
    return [hourly(np.tile(spring_week, 2), "2019-01-01", "past")]


def forecasts(outcome):
    return outcome.scores["year"].steps["solar_forecast_mw"]


@pytest.mark.parametrize("horizon", [1, 24, 30])
@pytest.mark.parametrize("model", ["lstm", "bilstm", "gru", "persistence"])
def test_a_forecast_knows_the_past_up_to_its_horizon_and_no_more(
    model, horizon, run, hourly, history, spring_week
):
    values = TINY | {"forecast.model": model, "forecast.horizon_hours": horizon}
    changed = spring_week + 5000 * (np.arange(168) >= 60)
    before, after = (forecasts(run(values, hourly(mw), history=history)[0]) for mw in (spring_week, changed))
    assert np.flatnonzero(before != after)[0] == 60 + horizon


def test_the_forecaster_answers_by_lead_as_every_systems_does(hourly):
    forecaster = CurtailmentForecaster.fit(Forecast(model="persistence", horizon_hours=2), [], seed=0)
    told = forecaster(hourly([5, 8, 4, 1]), np.array([0, 1]))
    assert told[2].tolist() == [[[0, 5]], [[0, 8]]]


def test_persistence_is_scored_by_hand(run, hourly):
    metrics = run({"task": "forecast", "forecast.model": "persistence"}, hourly([5, 8, 4]))[1]
    assert metrics["rmse_mw"] == metrics["persistence_solar_rmse_mw"] == pytest.approx(12.5**0.5)
    assert metrics["wind_rmse_mw"] == 0


def test_the_errors_distribution_by_hand(run, hourly):
    metrics = run({"task": "forecast", "forecast.model": "persistence"}, hourly([0, 0, 0, 0, 8]))[1]
    fitted = [metrics[f"solar_{name}"] for name in ("error_mean_mw", "error_sd_mw", "within_one_sd")]
    assert fitted == pytest.approx([-2, 12**0.5, 0.75])


def test_seed_and_optimiser_alone_decide_the_weights(run, hourly, history, spring_week):
    def forecast(optimiser, seed):
        values = TINY | {"forecast.optimiser": optimiser}
        return forecasts(run(values, hourly(spring_week), seed, history=history)[0]).tobytes()

    assert forecast("adam", 0) == forecast("adam", 0)
    assert len({forecast("adam", 0), forecast("adam", 1), forecast("sgdm", 0), forecast("rmsprop", 0)}) == 4


def test_zones_and_files_of_history_are_kept_apart(run, hourly, history, spring_week):
    history = [*history, hourly({"a": spring_week.repeat(2), "b": np.zeros(336)}, "2018-01-01", "older")]
    both = run(TINY, hourly({"north": spring_week + 900, "south": spring_week}), history=history)[0]
    alone = run(TINY, hourly(spring_week), history=history)[0]
    assert forecasts(both)[168:] == pytest.approx(forecasts(alone), abs=0.01)


def test_a_stored_forecaster_repeats_itself_but_is_not_scored_on_its_history(
    run, hourly, history, spring_week
):
    year = hourly(spring_week)
    outcome, metrics = run(TINY, year, history=history)
    stored = build(Settings, TINY), outcome.policy
    data = Data({"train": (year,), "history": tuple(history)})
    assert Curtailment().evaluate(*stored, year, data).metrics["rmse_mw"] == metrics["rmse_mw"]
    with pytest.raises(SettingError, match=r"data\.history"):
        Curtailment().evaluate(*stored, history[0], data)


def test_a_network_beats_persistence_on_the_generated_year(run):
    history, year, _ = generate()
    metrics = run({"task": "forecast", "forecast.epochs": 1}, year, history=[history])[1]
    assert metrics["solar_rmse_mw"] < 0.9 * metrics["persistence_solar_rmse_mw"]


@pytest.mark.slow
def test_a_network_beats_persistence_on_california(run, shared):
    history, year = (read_series(shared(f"data/caiso-{y}.csv"), SCHEMA) for y in ("2016-2019", "2020"))
    metrics = run({"task": "forecast"}, year, history=[history])[1]
    assert metrics["solar_rmse_mw"] < metrics["persistence_solar_rmse_mw"] == pytest.approx(211, abs=0.5)
    assert metrics["wind_rmse_mw"] < metrics["persistence_wind_rmse_mw"] == pytest.approx(30, abs=0.5)
