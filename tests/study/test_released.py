"""Studies that version 0.1.0 stored, and the keys that have been renamed since.

That version wrote `released/begun` from `keys(trials=6, seeds=1)`, when the hill's `bonus` and `height`
were called `zeal` and `altitude`. `released/extended.json` holds its runs after `trials=9, seeds=2`.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from raydispatch.core.errors import InputError
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_plan
from raydispatch.results.reader import Results
from raydispatch.study import api, single
from raydispatch.study.runs import RunMaker
from raydispatch.systems.registry import BUILT_IN

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def begun(bench, monkeypatch):
    """The hill stands in for a bundled system, since only those are asked what they have renamed."""
    monkeypatch.setitem(BUILT_IN, "hill:Hill", "hill:Hill")
    shutil.copytree(RELEASED / "begun", bench.out)


def keys(trials=9, seeds=2):
    space = {"x": {"low": 0, "high": 1}, "noise": {"low": 0, "high": 1}, "bonus": {"low": 0, "high": 5}}
    return {
        "settings": {"height": 90},
        "search": {
            "trials": trials,
            "confirm": {"top": 1, "seeds": 1},
            "space": space,
            "start": [{"bonus": 1}],
        },
        "ablation": {
            "seeds": seeds,
            "variants": {"base": {}, "less": {"bonus": 0}},
            "grid": {"height": [50, 60]},
        },
        "baselines": ["summit"],
        "resources": {"max_concurrent": 1},
    }


def rows(bench):
    sql = "SELECT run_id, status, problem, x, bonus, height FROM runs ORDER BY run_id"
    return bench.query(sql).to_numpy().tolist()


def as_released():
    return [pytest.approx(row) for row in json.loads((RELEASED / "extended.json").read_text())]


def test_a_released_study_is_read_under_todays_names_alone(bench, begun):
    results = Results(bench.out)
    seen = [results.manifest, results.winners(), results.runs(), results.query("FROM results").to_dict()]
    assert all("bonus" in repr(each) and "zeal" not in repr(each) for each in seen)
    assert set(bench.runs("stage = 'ablation'").height) == {50, 60}


def test_it_is_extended_as_its_own_version_extended_it(bench, study, begun):
    sql = "SELECT run_id, seconds, policy FROM runs WHERE stage = 'search' AND trial < 6 ORDER BY ALL"
    before = bench.query(sql)
    assert study(**keys(trials=6, seeds=1)) is None and not bench.log()
    study(**keys())
    assert rows(bench) == as_released()
    assert len(before) == 6 and bench.query(sql).equals(before)
    plain = pd.read_parquet(bench.out / "runs")
    assert "zeal" not in plain and sorted(plain.bonus) == sorted(bench.runs().bonus)
    with pytest.raises(InputError, match=r"settings\.height: was 90\.0, now 91\.0"):
        study(**keys() | {"settings": {"height": 91}})


def test_single_runs_join_and_repeat_it_though_no_driver_has_opened_it_since(bench, begun):
    first = bench.runs("stage = 'ablation'").run_id[0]
    again, _ = single.rerun(bench.out, first, "again", ["bonus=8"])
    assert again.varied == ["bonus"] and bench.runs(out="again").bonus[0] == 8
    api.train(bench.experiment(), bench.out, overrides=["bonus=7"])
    assert bench.runs("stage = 'train'").bonus[0] == 7


def test_the_plants_runs_keep_their_released_ids():
    plan = load_plan(
        {
            "data": {"train": Path(__file__).parents[2] / "data" / "week.csv"},
            "settings": {"baseline": {"idle_turbine": True}},
            "search": {"space": {"agent.gamma": [0.9, 0.99]}},
            "ablation": {"seeds": 1, "retune": True, "grid": {"training.expert_steps": [64]}},
            "baselines": ["optimum"],
        },
        stored=Results(RELEASED.parents[1] / "results" / "format-1").manifest,
    )
    maker, [search] = RunMaker(plan, load_data(plan.experiment)), plan.searches
    runs = (
        maker.of_trial("search", search, "base", 0, {}, range(1)) + maker.comparison({search.name: {}}).runs
    )
    assert [run.run_id for run in runs] == [
        "search-674b751669fc",
        "baseline-fad6a8097e49",
        "ablation-38851e4bcf87",
    ]
