"""The default search in a study: its budget, its seeds, what it repeats and what it learns from."""

import shutil

import pytest

from raydispatch import Results
from raydispatch.core.errors import InputError
from raydispatch.experiment.load import load_plan
from raydispatch.study import api
from raydispatch.study.runs import derived_seed

X = {"x": {"low": 0, "high": 1}}
NOISY = {"noise": 3}


def steps(bench, out=None):
    return bench.runs("stage IN ('search', 'confirm')", out).env_steps.sum()


@pytest.mark.parametrize(
    "keys", [{}, {"budget": 12}, {"budget": 12, "seeds": 2}, {"budget": 25, "sampler": "tpe"}]
)
def test_the_steps_stay_within_the_budget_and_use_it(bench, study, keys):
    study(settings=NOISY, search={"space": X} | keys, workers=3)
    budget = 100 * keys.get("budget", 20)
    assert budget - 300 < steps(bench) <= budget
    assert set(bench.runs().stage) == {"search", "confirm"}
    assert bench.winners()["walk"]["settings"]["x"] == pytest.approx(0.7, abs=0.2)


def test_a_searched_length_is_charged_by_its_steps(bench, study):
    study(search={"budget": 10, "prune": False, "space": X | {"steps": [100, 1900]}})
    assert 5_000 < steps(bench) < 13_000
    assert bench.runs().steps.value_counts()[100] > bench.runs().steps.value_counts()[1900]


def test_each_trial_has_a_seed_of_its_own_and_no_stage_shares_one(bench, study):
    study(search={"trials": 6, "space": X}, ablation={"seeds": 2})
    runs = bench.runs()
    assert runs.stage.value_counts().to_dict() == {"search": 6, "confirm": 1, "ablation": 2}
    assert runs.seed.nunique() == 9


def test_without_luck_one_repeat_shows_it_and_the_best_score_wins(bench, study):
    study(settings={"noise": 0}, search={"space": {"x": [0.1, 0.69, 0.7, 0.71, 0.9]}, "prune": False})
    assert list(bench.runs("stage = 'confirm'").x) == [0.7] == [bench.winners()["walk"]["settings"]["x"]]


def test_what_a_small_space_leaves_of_the_budget_goes_to_the_close_rivals(bench, study):
    study(settings=NOISY, search={"space": {"x": [0, 0.65, 0.75]}})
    repeated = bench.runs("stage = 'confirm'").x
    assert len(repeated) > 5 and set(repeated) == {0.65, 0.75}


def test_it_steers_away_from_where_runs_fail(bench, study):
    study(search={"trials": 24, "space": X | {"fault": ["none", "raise", "nan"]}})
    assert (bench.runs("stage = 'search' AND trial >= 12").status == "failed").mean() < 0.3
    assert bench.winners()["walk"]["settings"]["fault"] == "none"


def test_where_every_trial_has_a_failed_seed_the_best_of_them_wins(bench, study, monkeypatch):
    monkeypatch.setenv("HILL_BAD_SEED", str(derived_seed(0, "search", 1)))
    study(settings={"fault": "one-seed"}, search={"space": {"x": [0.1, 0.7, 0.3]}, "seeds": 2})
    assert bench.winners()["walk"]["settings"]["x"] == 0.7


def test_a_search_over_folds_pays_for_a_run_in_each_and_prunes(bench, study):
    study(search={"space": X, "budget": 16}, data={"folds": [{"train": "a.csv"}, {"train": "v.csv"}]})
    assert 2 * 1400 < steps(bench) <= 2 * 1600 and "pruned" in set(bench.runs().status)
    assert bench.winners()["walk"]["settings"]["x"] == pytest.approx(0.45, abs=0.1)


@pytest.mark.parametrize("stop_after", [9, 17])
def test_a_resumed_search_equals_an_unbroken_one(bench, study, stop_after):
    keys = {"settings": NOISY, "search": {"space": {"x": {"low": 0, "high": 1, "step": 0.1}}, "budget": 24}}
    with pytest.raises(KeyboardInterrupt):
        study(**keys, stop_after=stop_after)
    study(**keys)
    study(**keys, out="unbroken")
    assert bench.profits() == bench.profits("unbroken")
    won = bench.winners()
    study(**keys)
    assert not bench.log() and bench.winners() == won


def test_a_budget_may_rise_or_give_way_to_trials_but_not_fall(bench, study):
    study(search={"space": X, "trials": 4})
    api.resume(bench.out, overrides=["search.budget=10"])
    assert 800 < steps(bench) <= 1000
    with pytest.raises(InputError, match=r"search\.budget: was 10\.0, now 8\.0"):
        api.resume(bench.out, overrides=["search.budget=8"])
    api.resume(bench.out, overrides=["search.trials=15"])
    assert len(bench.runs("stage = 'search'")) == 15


def test_a_large_cluster_does_not_make_the_search_a_random_one(bench, study):
    study(search={"space": X, "trials": 30, "prune": False}, workers=100)
    assert (bench.runs("stage = 'search' AND trial >= 20").x - 0.7).abs().median() < 0.1


def test_another_studys_trials_inform_the_search_and_are_not_its_results(bench, study):
    space = X | {"bonus": {"low": -30, "high": 0}, "height": {"low": 60, "high": 100}}
    study(search={"space": space, "trials": 30}, out="earlier")
    profits = {}
    for name, keys in {"alone": {}, "informed": {"learn_from": ["earlier"]}}.items():
        study(search={"space": space, "trials": 5, "prune": False} | keys, out=name, seed=1)
        profits[name] = bench.query("FROM results WHERE stage = 'search'", name).profit
    assert len(profits["informed"]) == 5
    assert profits["informed"].max() > max(90, profits["alone"].max() + 5)
    shutil.rmtree("earlier")
    api.resume("informed", overrides=["search.trials=6"])
    assert len(bench.runs("stage = 'search'", "informed")) == 6


def test_a_study_that_saw_the_test_data_or_has_no_trials_teaches_nothing(bench, study):
    study(search={"space": X, "trials": 2}, data={"train": "t.csv"}, out="saw")
    study(out="single")
    for out, why in {"saw": "can't be a fair test", "single": "holds no trials", "gone": "gone"}.items():
        with pytest.raises(InputError, match=why):
            study(search={"space": X, "learn_from": out}, data={"train": "a.csv", "test": "t.csv"})


def test_the_table_says_what_twice_the_budget_would_add(bench, study):
    for budget in (4, 30):
        study(search={"space": X | {"bonus": {"low": -30, "high": 0}}, "budget": budget}, out=str(budget))
    short, long = (Results(out).table("search").expected_gain[0] for out in ("4", "30"))
    assert short > 1 > long >= 0


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"budget": 5, "trials": 5}, "Give one of the two"),
        ({"budget": 5, "confirm": {"top": 2, "seeds": 3}}, "take 7 runs"),
        ({"budget": 0}, "search.budget"),
        ({"budget": 1e9}, "search.budget"),
        ({"learn_from": ["a"], "sampler": "tpe"}, "only the default search"),
    ],
)
def test_a_mistake_is_refused_by_name(bench, keys, named):
    with pytest.raises(InputError, match=named):
        load_plan(bench.experiment(search={"space": X} | keys))
