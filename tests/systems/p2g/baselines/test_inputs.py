"""Variants that agree on a baseline's inputs share its run, so its result must rest on nothing else."""

import pytest

from raydispatch.core.errors import InputError
from raydispatch.core.settings import dotted
from raydispatch.systems.contract import Data
from raydispatch.systems.p2g import baselines
from raydispatch.systems.p2g.system import P2G
from tests.systems.p2g.baselines.markets import settings_with, spiky_market

SERIES = spiky_market(60, seed=2)
SERIES["price"][47] = 20_000  # It pays to idle the turbine before such a spike.
BASE = {"observation.forecasts": "perfect", "economics.exchange_rate": 1, "economics.stands_for_a_year": True}


def results(change, names=baselines.NAMES):
    settings, data = settings_with(BASE | change), Data({"train": (SERIES,)})
    return {name: P2G().baseline(name, settings, SERIES, data).metrics for name in names}


@pytest.fixture(scope="module")
def usual():
    return results({})


@pytest.mark.parametrize(
    "change",
    [
        {"plant.curtail": True},
        {"plant.battery.max_mw": 5},
        {"plant.turbine.max_mw": 5},
        {"baseline.time_limit_seconds": 1e-9},
        {"baseline.idle_turbine": True},
        {"baseline.sdp_gamma": 0.5},
        {"observation.price_delay_hours": 1},
        {"observation.forecasts": "fitted"},
        {"observation.forecast_hours": [1]},
        {"observation.forecast_noise": 3},
        {"observation.forecast_hours": [24, 18, 12, 6, 3, 2, 1]},
        {"actions.battery": 5, "shaping.cost_attribution": True, "observation.recall_forecasts": True},
    ],
    ids=str,
)
def test_a_setting_is_an_input_of_just_the_baselines_whose_result_it_changes(change, usual):
    before, after = settings_with(BASE), settings_with(BASE | change)
    declared = {name for name in usual if baselines.inputs(name, before) != baselines.inputs(name, after)}
    assert declared == {name for name, metrics in results(change).items() if metrics != usual[name]}


@pytest.mark.parametrize("name", baselines.NAMES)
def test_no_other_number_changes_a_baselines_result(name, usual):
    settings = settings_with(BASE)
    others = [item for item in dotted(settings).items() if item[0] not in baselines.inputs(name, settings)]
    change = {
        key: 0.9 * value or 0.5 for key, value in others if isinstance(value, float) and "factor" not in key
    }
    assert results(change, [name])[name] == usual[name]


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean optimum"):
        baselines.inputs("optimal", settings_with())
