import csv
import io
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from raydispatch.analysis.comparison import Comparison
from raydispatch.analysis.table import table_rows, table_text
from raydispatch.core.display import Appraisal, Notice, Objective
from raydispatch.core.errors import InputError
from raydispatch.results.reader import Results
from raydispatch.results.records import Episode, Run
from raydispatch.results.writer import Writer
from raydispatch.series.model import Series
from tests.analysis import planted
from tests.analysis.planted import HOSTILE, ablation, episodes, store

PROFITS = {
    "base": [100, 110, 90, 105, 95],
    "good": [131, 139, 122, 134, 126],
    "unsure": [110, 105, 100, 120, 90],
}


def known(variant, settings, seed):
    return PROFITS[variant][seed] + (1000 if settings.get("algorithm") == "ppo" else 0)


def on_train(out, *keys, show="variants"):
    rows = [row for row in table_rows(out, show) if row["split"] == "train"]
    return {tuple(row[key] for key in keys) if len(keys) > 1 else row[keys[0]]: row for row in rows}


def words(out, show="variants"):
    return " ".join(table_text(out, show).split())


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    runs, fields = ablation(known, [*PROFITS], {"algorithm": ["dqn", "ppo"]})
    runs += planted.baselines(idle=50, optimum=200)
    return store(tmp_path_factory.mktemp("known"), runs, fields)


def test_a_variant_is_paired_with_the_first_in_its_own_cell_and_corrected_for_all(study):
    row = on_train(study, "variant", "settings.algorithm")["good", "ppo"]
    test = stats.ttest_rel(PROFITS["good"], PROFITS["base"])
    assert (row["mean"], row["iqm"], row["difference"]) == pytest.approx((1130.4, 1130.333333, 30.4))
    assert row["std"] == pytest.approx(np.std(PROFITS["good"], ddof=1))
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(
        test.confidence_interval(1 - 0.05 / 4)
    )
    assert (row["verdict"], row["probability_of_improvement"], row["paired"]) == ("better", 1, True)


def test_an_open_question_says_how_many_seeds_would_settle_it(study):
    row = on_train(study, "variant", "settings.algorithm")["unsure", "dqn"]
    assert row["verdict"] == "not distinguishable"
    assert f"about {row['seeds_needed']} seeds would settle" in words(study, "findings")


def test_both_shares_are_given(study):
    row = on_train(study, "variant", "settings.algorithm")["base", "dqn"]
    assert (row["share_of_optimum"], row["share_of_gain"]) == pytest.approx((0.5, 1 / 3))
    assert "base dqn 33.3% 100 ± 8 5 50.0%" in words(study)


def test_a_narrow_terminal_loses_no_number(study):
    wide, narrow = (table_text(study, width=width) for width in (200, 60))
    assert max(map(len, narrow.splitlines())) <= 60
    assert {word for word in wide.split() if any(map(str.isdigit, word))} <= set(narrow.split())


def test_a_lower_cost_is_better(tmp_path):
    out = store(tmp_path, *ablation(known, [*PROFITS]), objective=Objective(metric="profit", maximise=False))
    row = on_train(out, "variant")["good"]
    assert (row["verdict"], row["probability_of_improvement"]) == ("worse", 0)
    assert "base has the lowest mean profit" in words(out, "findings")


def test_failed_and_missing_runs_are_counted_and_a_variant_without_runs_is_still_listed(tmp_path):
    def outcome(variant, settings, seed):
        if variant == "unsure":
            return "missing"
        return {3: "failed", 4: "missing"}.get(seed, 130 + seed) if variant == "good" else 100

    out = store(tmp_path, *ablation(outcome, [*PROFITS]))
    counts = {name: (r["seeds"], r["failed"], r["missing"]) for name, r in on_train(out, "variant").items()}
    assert counts == {"base": (5, 0, 0), "good": (3, 1, 1), "unsure": (0, 0, 5)}
    for expected in (
        "Seeds Failed Missing",
        "9 of 15 ablation runs",
        "1 run failed (1 in good)",
        "It diverged.",
    ):
        assert expected in words(out)


def test_bimodal_seeds_get_a_warning(tmp_path):
    out = store(tmp_path, *ablation(lambda _, __, seed: (100 + seed, [0, 2, 400, 380, 0][seed]), ["base"]))
    assert "2 of 5 seeds use gas" in words(out)


def test_a_systems_notice_names_the_variants_that_earned_it(tmp_path):
    runs, fields = ablation(lambda variant, *_: (1, variant == "b"), ["a", "b"], seeds=1)
    display = planted.DISPLAY.model_copy(update={"notices": (Notice(metric="gas", text="no size pays."),)})
    assert "Warning: b: no size pays." in words(store(tmp_path, runs, fields, display=display))


def test_solves_get_differences_and_no_statistics(tmp_path):
    out = store(tmp_path, *ablation(known, [*PROFITS], seeds=1))
    row = on_train(out, "variant")["good"]
    assert (row["difference"], row["ci_low"], row["verdict"]) == (31, None, None)
    assert not any(fuss in words(out) for fuss in ("±", "interval", "Warning"))


def test_single_runs_are_pooled_only_if_their_settings_agree(tmp_path):
    runs = [
        Run(
            run_id=f"{gamma}-{seed}",
            stage="train",
            seed=seed,
            settings={"gamma": gamma},
            episodes=episodes(gamma),
        )
        for gamma in (0.9, 0.5)
        for seed in range(2)
    ]
    rows = on_train(store(tmp_path, runs), "gamma")
    assert {gamma: (row["seeds"], row["mean"]) for gamma, row in rows.items()} == {
        0.5: (2, 0.5),
        0.9: (2, 0.9),
    }


@pytest.mark.parametrize("sign", [1, -1], ids=["maximised", "minimised"])
def test_a_search_gives_importance_the_edge_and_the_fall(tmp_path, sign):
    objective = Objective(metric="profit", maximise=sign > 0)
    out = store(tmp_path, planted.search(40, sign=sign), space=planted.SPACE, objective=objective)
    gamma, weight, levels = table_rows(out, "search")
    assert [row["setting"] for row in (gamma, weight, levels)] == ["gamma", "weight", "levels"]
    assert (float(gamma["best_near"]), levels["importance"]) == pytest.approx((0.99, 0), abs=0.005)
    assert (gamma["edge"], weight["edge"], gamma["fall"]) == (None, "high", pytest.approx(30))
    assert "weight = 10000 (high end)" in words(out, "search")
    assert list(on_train(out, "variant")) == ["trial 2", "trial 3"]


def test_an_unconfirmed_search_shows_its_best_trials_and_says_that_they_flatter(tmp_path):
    out = store(tmp_path, planted.search(12, fall=None), space=planted.SPACE)
    rows = on_train(out, "variant")
    assert (len(rows), rows["trial 3"]["mean"]) == (5, pytest.approx(1220))
    assert "picked for their scores" in words(out)


def test_a_pruned_trial_is_not_blamed_for_the_training_that_it_never_had(tmp_path):
    finished, stopped = planted.search(2, fall=None, points=4)
    behind = replace(finished.episodes[1], metrics={"profit": finished.episodes[1].metrics["profit"] - 7})
    runs = [replace(finished, status="done"), replace(stopped, status="pruned", episodes=[behind])]
    first, second = Comparison(Results(store(tmp_path, runs, space=planted.SPACE))).searches[0].trials
    assert second.searched.mean == pytest.approx(first.searched.mean - 7)


def test_a_difference_too_small_to_matter_is_bounded_rather_than_chased(tmp_path):
    out = store(
        tmp_path, *ablation(lambda v, _, seed: 1e5 + (v == "b") * [3, -2, 1, 0, -1][seed], ["a", "b"])
    )
    assert "b is within 2.588 of a" in words(out, "findings")


def test_settings_that_help_each_other_are_found(tmp_path):
    def outcome(variant, settings, seed):
        a, b = settings["a"], settings["b"] / 10
        return 100 + 7 * seed + 4 * a + 2 * b + 30 * a * b + (seed % 2) * a

    out = store(tmp_path, *ablation(outcome, ["base"], {"a": [False, True], "b": [0, 10]}))
    rows = on_train(out, "setting", "other_setting", show="effects")
    assert {key: row["effect"] for key, row in rows.items()} == pytest.approx(
        {("a", None): 19.4, ("b", None): 17, ("a", "b"): 30}
    )
    assert "a × b +30" in words(out)
    assert "help each other" in words(out, "findings")
    assert "all on has the highest mean profit" in words(out, "findings")


@pytest.mark.parametrize(
    ("profit", "expected"),
    [
        (lambda price: 10 * price - 25, "about 2.5 for tank"),
        (lambda price: 10 * price - 30, "about 3 for tank"),
        (lambda price: max(0, 10 * price - 25), "between 2 and 3 for tank"),
        (lambda price: price, "Profit is always above 0"),
    ],
)
def test_break_even_points_are_stated(tmp_path, profit, expected):
    runs, fields = ablation(lambda _, s, __: profit(s["price"]), ["tank"], {"price": [4, 1, 2, 3]}, seeds=1)
    assert expected in words(store(tmp_path, runs, fields), "findings")


def test_a_study_with_no_runs_yet_says_so_and_a_missing_part_is_refused(tmp_path):
    out = store(tmp_path, [])
    assert "No run has finished yet" in words(out)
    with pytest.raises(InputError, match=r"no ablation\.grid"):
        table_text(out, "effects")


def test_hostile_names_stay_text_in_every_format(tmp_path, cli):
    out = store(tmp_path, *ablation(lambda variant, _, seed: len(variant) + seed, HOSTILE))
    assert [row["variant"] for row in json.loads(cli("table", out, "--format", "json").stdout)][:5] == HOSTILE
    rows = list(csv.DictReader(io.StringIO(cli("table", out, "--format", "csv").stdout)))
    assert (rows[2]["variant"], float(rows[2]["difference"])) == ("'=1+1", -21)
    markdown, latex = (table_text(out, format=format) for format in ("markdown", "latex"))
    assert "<" not in markdown + latex
    assert r"&gt;50%\_{&amp;}\|&lt;" in markdown
    assert r"50\%\_\{\&\}\textbar{}" in latex


def test_table_loads_nothing_heavy(study):
    code = f"import sys, raydispatch.analysis.table as t; t.table_text({str(study)!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"ray", "torch", "numba", "scipy.stats", "optuna", "plotly"} & set(loaded.split())


def test_a_setting_had_no_effect_if_the_weights_agree_though_the_files_differ(tmp_path):
    def policy(variant):
        np.savez(file := io.BytesIO(), settings=variant, layer=np.full(3, 1.0 + (variant == "twin")))
        return file.getvalue()

    runs, fields = ablation(lambda _, __, seed: 100 + seed, ["base", "ignored", "twin"])
    out = store(tmp_path, [replace(run, policy=policy(run.variant)) for run in runs], fields)
    assert [row["verdict"] for row in on_train(out, "variant").values()] == [None, "had no effect", "same"]


def test_an_unfinished_search_has_no_winner_and_a_planned_ablation_is_not_advised(tmp_path):
    _, fields = ablation(lambda *_: "missing", ["base"])
    out = store(tmp_path, planted.search(12, fall=None), fields, space=planted.SPACE)
    with Writer(out, driver=True) as writer:
        writer.write_document("progress", {"state": "running"})
    said = words(out, "findings")
    assert said.startswith("So far: ") and "The search has not ended. So far trial 3 leads" in said
    assert not any(words in said for words in ("Its winner", "winner of", "winner sits", "Add an ablation"))
    assert {row["winner_trial"] for row in table_rows(out, "search")} == {None}


@pytest.mark.parametrize("lifetime", [{}, {"net_present_value": 70.0}])
def test_there_is_a_verdict_on_what_to_build_only_with_a_lifetime_figure(tmp_path, lifetime):
    money = {"profit": 9.0, "hours": 168, "investment": 50, "capital_cost": 2, "cash_flow": 9, "net_gain": 7}
    week = Episode(split="train", data="year", metrics=money | lifetime)
    appraisal = Appraisal(equipment=(), without_figures="Give a year of data.")
    display = planted.DISPLAY.model_copy(update={"appraisal": appraisal})
    out = store(tmp_path, [Run(run_id="one", stage="train", episodes=[week])], display=display, data=())
    for show in ("variants", "sizing", "findings"):
        said = words(out, show)
        assert ("There is no verdict on what to build. Give a year of data." in said) == (not lifetime)
        assert ("average year" in said or "net present value" in said) == bool(lifetime)


def test_a_stored_study_whose_test_data_repeats_its_training_data_says_so(tmp_path):
    series = Series(
        "next", np.datetime64("2022-01-01T00", "s") + 3600 * np.arange(4), {"price": np.arange(4.0)}
    )
    with Writer(tmp_path, driver=True) as writer:
        files = [writer.store_series("train", replace(series.part(slice(3)), name="year"))]
        files.append(writer.store_series("test", series))
    out = store(tmp_path, *ablation(known, ["base"]), data=files)
    assert "next repeats year for 3 of its 4 steps" in words(out)
    assert [row["cautions"] for row in table_rows(out)] == [None, "overlap"]


@pytest.mark.parametrize(
    ("system", "knowing", "blind"),
    [
        ("p2g", {"controller": "foresight"}, {"controller": "sdp", "observation.forecast_hours": [1]}),
        ("p2g", {"controller": "mpc"}, {"controller": "mpc", "observation.forecasts": "fitted"}),
        ("microgrid", {"controller": "daily-optimum"}, {"controller": "rule"}),
    ],
)
def test_a_released_study_says_which_runs_knew_the_future_whatever_they_are_called(
    tmp_path, system, knowing, blind
):
    runs, fields = ablation(lambda *_: 1, {"mpc": blind, "mine": knowing}, seeds=1)
    runs = [replace(run, settings=fields["variants"][run.variant]) for run in runs]
    found = table_rows(store(tmp_path, runs, fields, system=system, revision=1), "cautions")
    [text] = [row["text"] for row in found if row["kind"] == "perfect-forecasts"]
    assert text.startswith("mine knows ")


def test_runs_from_before_and_after_a_setting_was_added_stay_one_row(tmp_path):
    versions = [{"controller": "rule"}, {"controller": "rule", "economics.stands_for_a_year": True}]
    runs = [
        Run(run_id=str(seed), stage="train", seed=seed, settings=settings, episodes=episodes(1))
        for seed, settings in enumerate(versions)
    ]
    [row] = on_train(store(tmp_path, runs, system="p2g", revision=1), "seeds").values()
    assert row["seeds"] == 2
