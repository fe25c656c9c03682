"""Studies that version 0.1.0 stored under defaults that have since been corrected.

That version ran each experiment in `released/companions`, and trained one PPO policy into the microgrid's
study. `extended.json` holds the scores that it gave after `ablation.seeds=2`.
"""

import json
import shutil
from pathlib import Path

import pytest
import yaml

import raydispatch
from raydispatch.analysis.studies import Studies
from raydispatch.core.errors import InputError
from raydispatch.results.reader import Results
from raydispatch.study import api, single, stored

RELEASED = Path(__file__).parent / "released" / "companions"
METRICS = {"curtailment": "annual_cost", "trucks": "payback_years", "microgrid": "net_cost"}


@pytest.fixture
def released(bench):
    shutil.copytree(RELEASED, bench.folder, dirs_exist_ok=True)
    return lambda name: {"name": name} | yaml.safe_load((RELEASED / f"{name}.yaml").read_text())


def scores(out, metric):
    return dict(Results(out).query(f"SELECT run_id, {metric} FROM results").to_numpy().tolist())


def former_defaults(out):
    return " ".join(raydispatch.Results(out).cautions().query("kind == 'former-default'").text)


@pytest.mark.parametrize(("name", "metric"), METRICS.items())
def test_it_goes_on_as_it_began_and_is_never_taken_for_a_corrected_one(released, study, name, metric, capsys):
    extended = json.loads((RELEASED / "extended.json").read_text())[name]
    keys = [key for key, former in Results(name).manifest.kept_defaults.items() if former.fault]
    assert keys and all(key in former_defaults(name) for key in keys)

    assert study(out=name, **released(name) | {"ablation": {"seeds": 2}}) is None
    assert "keeps defaults that have since been corrected" in capsys.readouterr().err
    assert scores(name, metric) == pytest.approx(extended)
    for run_id, score in extended.items():
        assert stored.evaluate(name, run_id, Path(f"{name}.csv"))[metric] == pytest.approx(score)

    faultless = {
        key: value for key, value in Results(name).manifest.former_defaults.items() if key not in keys
    }
    study(out="new", **released(name) | {"settings": released(name)["settings"] | faultless})
    [score] = [score for run_id, score in scores("new", metric).items() if run_id.startswith("ablation")]
    assert all(score != pytest.approx(each) for each in extended.values())
    assert former_defaults(name) and not former_defaults("new")
    assert set(keys) <= {row["key"] for row in Studies([Results(name), Results("new")]).differences()}


def test_single_runs_keep_to_their_side_of_a_correction(released):
    [(run_id, payback)] = scores("trucks", "payback_years").items()
    stated = ["economics.stands_for_a_year=true", "economics.exchange_rate=1", "compressor.enabled=false"]
    joined, fresh = (api.train("trucks.yaml", out, overrides=stated) for out in ("trucks", "new"))
    single.rerun("trucks", run_id, "again", [])
    assert scores("trucks", "payback_years")[joined.run_id] == pytest.approx(payback)
    assert scores("again", "payback_years") == pytest.approx({run_id: payback})
    assert scores("new", "payback_years")[fresh.run_id] < payback
    with pytest.raises(InputError, match=r"either side of a correction .* accounting\.payback"):
        single.rerun("trucks", run_id, "new", [])
    raydispatch.Results("trucks").report()
    assert "payback counts the capital twice" in Path("trucks/report.html").read_text()


def test_a_variant_that_takes_a_setting_back_has_its_own_baseline(released, study):
    variants = {"may-stop": {}, "keeps-warm": {"plant.turbine.start_cost": None}}
    changes = {"settings": {"controller": "optimum", "plant.turbine.start_cost": 0}}
    study(out="new", **released("microgrid") | changes | {"ablation": {"seeds": 1, "variants": variants}})
    by_problem = Results("new").query(
        "SELECT count(*), count(DISTINCT net_cost) FROM results GROUP BY problem"
    )
    assert by_problem.to_numpy().tolist() == [[2, 1], [2, 1]]
