"""Studies that could end in a false finding, and what is said of them."""

import html
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import raydispatch
from raydispatch.core.errors import InputError
from raydispatch.experiment.folds import Inputs
from raydispatch.experiment.load import load_plan
from raydispatch.study import api, single, stored
from raydispatch.study.runs import RunMaker
from raydispatch.systems.contract import Data
from tests.study.conftest import HERE

SEARCH = {"trials": 3, "confirm": None, "space": {"x": {"low": 0, "high": 1}}}
TWO = {"base": {}, "keen": {"bonus": 5}}


@pytest.fixture
def data(bench):
    later = Path("t.csv").read_text().replace("2022", "2023")
    Path("t.csv").write_text(later)
    return {"train": "a.csv", "test": "t.csv"}


def kinds(out):
    return set(raydispatch.Results(out).cautions().kind) - {"search-edge"}


def verdicts(out, split="test"):
    table = raydispatch.Results(out).table().query(f"stage == 'ablation' and split == '{split}'")
    return table.set_index("variant")


def test_a_sound_study_has_no_caution(bench, study, data, cli):
    ablation = {"variants": TWO, "retune": True, "seeds": 3}
    study(data=data, search=SEARCH | {"start": [{"x": 0.65}]}, ablation=ablation, baselines=["valley"])
    assert kinds(bench.out) == set()
    assert "On t (test), keen, the best on a (train)," in raydispatch.Results(bench.out).findings()[0]


def test_a_variant_on_another_s_settings_is_named_beside_its_verdict(bench, study):
    study(search=SEARCH, ablation={"variants": TWO | {"usual": {"bonus": 0}}, "seeds": 2})
    results = raydispatch.Results(bench.out)
    assert kinds(bench.out) == {"untuned", "no-test"}
    assert results.cautions().set_index("kind").text["untuned"].startswith("keen runs on settings")
    assert verdicts(bench.out, "train").cautions.to_dict() == {
        "base": "no-test",
        "keen": "untuned, no-test",
        "usual": "no-test",
    }
    assert "(Caution: untuned, no-test.)" in results.findings()[1]
    page = Path(results.report()).read_text()
    assert page.index("searched for another variant") < page.index("<h2>Findings")


def test_two_policies_that_do_nothing_get_no_verdict_and_identical_ones_had_no_effect(bench, study, data):
    variants = {"base": {}, "other": {"noise": 0.2}, "twin": {"route": [1]}, "keen": {"late_start": 0}}
    ablation = {"variants": variants, "seeds": 3}
    study(data=data, settings={"late_start": 1}, ablation=ablation, baselines=["valley", "summit"])
    assert verdicts(bench.out).verdict.fillna("").tolist() == ["", "", "had no effect", "better"]
    results = raydispatch.Results(bench.out)
    assert results.cautions().query("kind == 'idle'").text.item().startswith("base, other and twin do no")
    assert "twin had no effect; there is no verdict on other" in results.findings()[1]


def test_a_variant_that_wins_only_in_training_is_behind_on_test(bench, study, data):
    study(data=data, ablation={"variants": {"base": {"x": 0.6}, "fitted": {"x": 0.7}}, "seeds": 2})
    [(kind, text)] = raydispatch.Results(bench.out).cautions().itertuples(index=False)
    assert kind == "behind-on-test" and "fitted is behind base" in text


def test_changed_code_is_refused_unless_accepted_and_then_is_a_caution(bench, study, data, monkeypatch, cli):
    module = Path(shutil.copy(HERE / "hill.py", "slope.py"))
    monkeypatch.syspath_prepend(bench.folder)
    keys = {"system": "slope:Hill", "data": data}
    study(**keys, ablation={"seeds": 2})
    module.write_text(module.read_text() + "\n# A remark changes nothing.\n")
    study(**keys, ablation={"seeds": 3})
    earlier = list(bench.runs().run_id)
    module.write_text(module.read_text().replace("1 - miss**2", "1 - miss**4"))
    with pytest.raises(InputError, match=r"slope\.py changed since .* --accept-code-change"):
        study(**keys, ablation={"seeds": 4})
    with pytest.raises(InputError, match=r"slope\.py changed"):
        single.train("hill.yaml", bench.out, [], None, 1)
    assert bench.stored() == 3
    api.run("hill.yaml", bench.out, accept_code_change=True)
    api.run("hill.yaml", bench.out)
    assert bench.stored() == 4 and kinds(bench.out) == {"code-changed"}

    cli("retire", bench.out, *earlier)
    assert bench.stored() == 1 and kinds(bench.out) == {"retired", "unfinished"}
    api.run("hill.yaml", bench.out)
    assert bench.stored() == 4 and kinds(bench.out) == set()


def test_an_unknown_run_retires_none(bench, study):
    study()
    with pytest.raises(InputError, match="no run 'nobody'"):
        stored.retire(bench.out, [*bench.runs().run_id, "nobody"])
    assert bench.stored() == 1


@pytest.mark.parametrize("folded", [False, True])
def test_only_an_open_verdict_gets_more_seeds_and_a_resumed_study_agrees(bench, study, data, folded):
    Path("u.csv").write_text(Path("v.csv").read_text().replace("2022", "2024"))
    variants = {"base": {}, "clear": {"bonus": 50}, "open": {"noise": 3}}
    folds = {"folds": [data, {"train": "a.csv", "test": "u.csv"}]}
    keys = {
        "data": folds if folded else data,
        "ablation": {"variants": variants, "seeds": 3, "max_seeds": 10},
    }
    with pytest.raises(KeyboardInterrupt):
        study(workers=3, stop_after=13, **keys)
    study(**keys)
    table = verdicts(bench.out).query("fold == 'all'" if folded else "seeds > 0")
    assert table.seeds.to_dict() == {"base": 10, "clear": 3, "open": 10} and not table.missing.any()
    assert list(table.verdict[1:]) == ["better", "not distinguishable"]
    study(**keys)
    assert not bench.log() and not (bench.out / "retired").exists()


def test_studies_are_compared_on_the_data_that_they_share(bench, study, data, cli):
    study(out="old", data=data, ablation={"variants": TWO, "seeds": 3})
    bench.write_series("a", 0.1)
    study(out="new", data=data, settings={"height": 110}, ablation={"variants": TWO, "seeds": 3})
    rows = json.loads(cli("table", "old", "new", "--format", "json").stdout)
    compared = {(row["variant"], row["split"]): row["difference"] for row in rows if row["verdict"]}
    assert compared == pytest.approx({("base", "test"): 9.9, ("keen", "test"): 9.9})
    both = raydispatch.Results("old", "new")
    assert set(both.table("differences").key) == {"height", "data.train"}
    page = Path(both.report()).read_text()
    assert "in new against old: base is better (+9.9" in page and not Path("old/report.html").exists()


def test_a_controller_that_learns_nothing_has_no_algorithm():
    plan = load_plan("quickstart", ["controller=sdp", "search=null", "ablation=null"], searching=False)
    assert RunMaker(plan, Inputs(Data({"train": ()}))).single(seed=0).algorithm is None


def test_what_a_system_says_that_a_run_knew_is_shown_alike_everywhere(bench, study, data, monkeypatch, cli):
    def foresight(self, settings, baseline=None):
        return "where the peak is." * (baseline == "valley" or (not baseline and settings.bonus > 0))

    monkeypatch.setattr("hill.Hill.foresight", foresight)
    search = SEARCH | {"start": [{"x": 0.69}], "space": {"x": {"low": 0.1, "high": 0.7}}}
    study(data=data, search=search, ablation={"variants": TWO, "seeds": 2}, baselines=["valley", "summit"])
    results = raydispatch.Results(bench.out)
    found = results.cautions().set_index("kind").text
    assert found["perfect-forecasts"] == "keen and valley know where the peak is." and "search-edge" in found
    assert "perfect-forecasts" in verdicts(bench.out).cautions["keen"]
    shown = (
        " ".join(cli("table", bench.out).stdout.split()),
        html.unescape(Path(results.report()).read_text()),
    )
    assert all(text in each for text in found for each in shown)


def test_a_finished_study_keeps_results_as_a_file_where_unused_settings_are_null(bench, study):
    grid = {"algorithm": ["walk", "leap"], "leap_size": [2], "height": [50]}
    keys = {"ablation": {"seeds": 1, "grid": grid}, "baselines": ["valley", "summit"]}
    study(**keys)
    file = bench.out / "results.parquet"
    rows = pd.read_parquet(file)
    cells = {(row.algorithm if row.stage == "ablation" else row.variant): row for row in rows.itertuples()}
    used = {name: [pd.notna(row.leap_size), pd.notna(row.height)] for name, row in cells.items()}
    assert used == {
        "walk": [False, True],
        "leap": [True, True],
        "valley": [False, False],
        "summit": [False, True],
    }
    assert cells["leap"].share_of_gain == pytest.approx(cells["leap"].profit / 50)
    single.train("hill.yaml", bench.out, [], None, 1)
    assert len(pd.read_parquet(file)) == len(rows) + 1
    with pytest.raises(KeyboardInterrupt):
        study(stop_after=1, **keys | {"ablation": {"seeds": 2, "grid": grid}})
    assert not file.exists()
