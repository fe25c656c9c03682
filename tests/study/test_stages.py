import json

import pandas as pd
import pytest

from raydispatch.analysis.report import write_report
from raydispatch.analysis.table import table_text
from raydispatch.study.runs import derived_seed

SEARCH = {"trials": 6, "seeds": 2, "confirm": {"top": 2, "seeds": 3}, "space": {"x": {"low": 0, "high": 1}}}
ABLATION = {"seeds": 2, "variants": {"base": {}, "more": {"bonus": 5}}}


def test_an_experiment_without_stages_is_one_run_on_its_own_seed(bench, study):
    assert study(seed=5) is None
    assert bench.runs()[["stage", "seed", "status"]].to_numpy().tolist() == [["train", 5, "done"]]
    curve = bench.query("SELECT env_steps, final FROM episodes ORDER BY env_steps, final")
    assert list(curve.env_steps) == [*range(10, 101, 10), 100]
    assert list(curve.final) == [False] * 10 + [True]


def test_the_stages_follow_each_other_on_fresh_seeds(bench, study):
    study(search=SEARCH, ablation=ABLATION, data={"train": "a.csv", "test": ["t.csv"]}, workers=3)
    runs = bench.runs()
    assert runs.stage.value_counts().to_dict() == {"search": 12, "confirm": 6, "ablation": 4}
    seeds = runs.groupby("stage").seed.apply(set)
    assert [len(seeds[stage]) for stage in ("search", "confirm", "ablation")] == [2, 3, 2]
    assert len(set().union(*seeds)) == 7

    means = "SELECT trial, avg(profit) p, any_value(x) x FROM results WHERE split = 'train' AND stage = "
    searched, confirmed = (
        bench.query(f"{means}'{s}' GROUP BY 1 ORDER BY p DESC") for s in ("search", "confirm")
    )
    assert set(confirmed.trial) == set(searched.trial[:2])
    assert set(runs[runs.stage == "ablation"].x) == {confirmed.x[0]}

    with_steps = bench.query("SELECT DISTINCT stage, data FROM steps JOIN runs USING (run_id) ORDER BY ALL")
    assert with_steps.to_numpy().tolist() == [["ablation", "a"], ["ablation", "t"]]
    assert len(pd.read_parquet(bench.out / "runs")) == 22


def test_seed_streams_never_meet_and_neighbouring_seeds_share_none():
    seeds = [
        derived_seed(seed, stream, index)
        for seed in (0, 1, 2)
        for stream in ("search", "confirm", "ablation")
        for index in range(200)
    ]
    assert len(set(seeds)) == len(seeds)
    assert min(seeds) >= 0 and max(seeds) < 2**31


def test_each_algorithm_has_its_own_search_and_winner(bench, study):
    search = SEARCH | {"space": SEARCH["space"] | {"leap_size": {"low": 2, "high": 3}}}
    study(search=search, ablation=ABLATION | {"grid": {"algorithm": ["walk", "leap"]}}, workers=2)
    runs = bench.runs()
    assert runs[runs.stage == "search"].groupby("algorithm").trial.nunique().to_dict() == {
        "walk": 6,
        "leap": 6,
    }
    assert set(runs[runs.algorithm == "walk"].leap_size) == {1.0}
    for algorithm, winner in bench.winners().items():
        ablated = runs[(runs.stage == "ablation") & (runs.algorithm == algorithm)]
        assert set(ablated.leap_size) == {winner["settings"].get("leap_size", 1.0)}
        assert sorted(ablated.variant) == ["base", "base", "more", "more"]


def test_a_retuned_cell_has_an_equal_search_without_the_keys_it_fixes(bench, study):
    search = SEARCH | {"space": SEARCH["space"] | {"bonus": {"low": 0, "high": 1}}}
    study(search=search, ablation=ABLATION | {"retune": True})
    searched = bench.runs("stage = 'search'").groupby("variant")
    assert searched.trial.nunique().to_dict() == {"base": 6, "more": 6}
    assert searched.bonus.nunique().to_dict() == {"base": 6, "more": 1}


def test_baselines_run_once_for_each_data_set_and_input(bench, study):
    study(
        data={"train": "a.csv", "test": ["t.csv"]},
        ablation=ABLATION | {"grid": {"height": [100, 200]}},
        baselines=["valley", "summit", "stroll"],
    )
    baselines = bench.runs("stage = 'baseline'")
    assert baselines.variant.value_counts().to_dict() == {"valley": 2, "summit": 4, "stroll": 4}
    assert set(baselines.seed.dropna()) == set(bench.runs("stage = 'ablation'").seed)
    ablated = bench.query("FROM results WHERE stage = 'ablation'")
    assert list(ablated.share_of_gain) == pytest.approx(list(ablated.profit / ablated.height))


def test_a_baseline_of_a_searched_setting_waits_for_the_winner(bench, study):
    study(search=SEARCH | {"space": {"height": {"low": 200, "high": 300}}}, baselines=["summit"], workers=20)
    assert list(bench.runs("stage = 'baseline'").height) == [bench.winners()["walk"]["settings"]["height"]]


def test_runs_that_raise_or_go_nan_are_stored_as_failed_and_the_others_go_on(bench, study):
    variants = {"raises": {"fault": "raise"}, "nan": {"fault": "nan"}, "fine": {}}
    trouble = study(ablation={"seeds": 1, "variants": variants})
    runs = bench.runs().set_index("variant")
    assert runs.status.to_dict() == {"raises": "failed", "nan": "failed", "fine": "done"}
    assert runs.error["raises"].startswith("ZeroDivisionError: fell off\n")
    assert runs.error["nan"] == "profit is NaN on a after 50 steps."
    assert "2 runs failed" in trouble


def test_a_variant_that_clashes_with_the_winner_fails_alone(bench, study):
    ablation = {"seeds": 1, "variants": {"base": {}, "unlucky": {"bonus": 13}}}
    study(search=SEARCH | {"trials": 12}, ablation=ablation, baselines=["summit"])
    errors = bench.runs("stage = 'ablation'").set_index("variant").error
    assert pd.isna(errors["base"]) and errors["unlucky"] == "bonus: is unlucky here."


def test_a_search_in_which_everything_fails_says_so_and_ablates_nothing(bench, study):
    trouble = study(settings={"fault": "raise"}, search=SEARCH, ablation=ABLATION)
    assert "no winner" in trouble
    assert set(bench.runs().stage) == {"search"}
    assert "failed" in table_text(bench.out) and write_report(bench.out)


def test_run_ids_hold_none_of_the_users_text_and_repeat(bench, study):
    ablation = {"seeds": 1, "variants": {"../'x y'": {}, "<b>": {"route": [1, 2]}}}
    study(ablation=ablation)
    study(ablation=ablation, out="again")
    assert bench.runs().run_id.str.fullmatch("ablation-[0-9a-f]{12}").all()
    assert bench.profits() == bench.profits("again")
    assert json.loads(bench.runs("variant = '<b>'").settings[0])["route"] == [1, 2]
