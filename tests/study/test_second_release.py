"""Studies that the second release stored with its defaults untouched. Never make them again.

That release ran each experiment in `released/second.zip`, and was interrupted in `search` and `walk`.
`second.json` holds the scores that it gave after `resume --set ablation.seeds=2`.
"""

import json
import shutil
from pathlib import Path

import pytest

import raydispatch
from raydispatch.core.errors import InputError
from raydispatch.results.reader import Results
from raydispatch.study import api, single, stored
from tests.study.conftest import without_workers

RELEASED = Path(__file__).parent / "released"
EXTENDED = json.loads((RELEASED / "second.json").read_text())
each_study = pytest.mark.parametrize("name", EXTENDED)


@pytest.fixture(autouse=True)
def unpacked(bench, study, monkeypatch):
    shutil.unpack_archive(RELEASED / "second.zip", bench.folder)
    without_workers(monkeypatch)


def scores(out):
    results = Results(out)
    sql = f"SELECT run_id || ' ' || data, {results.manifest.objective.metric} FROM episodes WHERE final"
    return dict(results.query(sql).to_numpy().tolist())


def files(out):
    return {path: path.read_bytes() for path in Path(out).rglob("*") if path.is_file()}


@each_study
def test_it_opens_whole_and_is_left_as_it_was(name):
    before, results = files(name), raydispatch.Results(name)
    assert scores(name) and scores(name).items() <= EXTENDED[name].items()
    assert len(results.runs()) == len(results.query("FROM runs")) and "kind" in results.cautions()
    assert files(name) == before


@each_study
def test_it_resumes_to_the_ids_and_scores_that_its_own_release_gave(name):
    assert api.resume(name, overrides=["ablation.seeds=2"], progress=False) is None
    assert scores(name) == pytest.approx(EXTENDED[name])


@pytest.mark.parametrize("name", ["search", "sizing"])
def test_the_command_that_began_it_goes_on_with_it(name):
    assert api.run(f"{name}.yaml", name, overrides=["ablation.seeds=2"], progress=False) is None
    assert scores(name) == pytest.approx(EXTENDED[name])


def test_its_file_may_state_a_default_that_it_has_had_all_along():
    overrides = ["economics.exchange_rate=1", "observation.forecasts=perfect", "ablation.seeds=2"]
    assert api.run("sizing.yaml", "sizing", overrides=overrides, progress=False) is None
    assert scores("sizing") == pytest.approx(EXTENDED["sizing"])
    with pytest.raises(InputError, match=r'forecasts: was not set, now "fitted"'):
        api.run("sizing.yaml", "sizing", overrides=[*overrides, "observation.forecasts=fitted"])


@pytest.mark.parametrize("name", ["agents", "search", "sizing", "trucks", "microgrid"])
def test_its_policies_and_baselines_keep_their_scores(name):
    metric = Results(name).manifest.objective.metric
    for key, score in scores(name).items():
        run_id, data = key.split()
        assert stored.evaluate(name, run_id, Path(f"{data}.csv"))[metric] == pytest.approx(score), key


@each_study
def test_a_run_of_it_is_repeated(name):
    single.rerun(name, Results(name).runs()[0].run_id, "again", [])
    assert scores("again") == pytest.approx({key: scores(name)[key] for key in scores("again")})


def test_a_renamed_setting_has_todays_name_alone():
    runs = Results("search").query("FROM runs")
    assert runs["training.augmentation_share"].between(0.1, 0.9).all()
    assert "variation" not in runs.to_csv() + repr(Results("search").manifest)
