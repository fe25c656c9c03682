import json
from pathlib import Path

import pytest

from raydispatch.core.errors import InputError
from raydispatch.core.settings import dotted
from raydispatch.experiment.bundled import bundled_experiments, copy_bundled
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_experiment


def test_a_copied_search_of_real_markets_asks_for_their_files_and_has_operates_recipe(tmp_path):
    (copy,) = copy_bundled("operate-search", tmp_path)
    search, recipe = load_experiment(copy), load_experiment("operate")
    with pytest.raises(InputError, match=r"no such file as .*markets/alberta-2009\.csv"):
        load_data(search)
    chosen = {key: dotted(recipe.build())[key] for key in [*search.search.space, "agent.evaluations"]}
    assert search.build(chosen) == recipe.build()


@pytest.mark.parametrize("name", [name for name in bundled_experiments() if name != "operate-search"])
def test_a_copied_experiment_is_the_bundled_one_on_its_own_data(name, tmp_path):
    copy, bundled = load_experiment(copy_bundled(name, tmp_path)[0]), load_experiment(name)
    assert copy.model_copy(update={"data": bundled.data}) == bundled
    assert all(Path(path).parent == tmp_path / "data" for paths in copy.data.values() for path in paths)
    assert len(load_data(copy).data.train) == len(bundled.data.get("train", ["Gymnasium's own"]))


def test_init_overwrites_nothing(cli, tmp_path):
    experiment, data = (tmp_path / name for name in cli("init", cwd=tmp_path).stdout.split()[:2])
    experiment.write_text("mine")
    assert "already exists" in cli("init", "quickstart", cwd=tmp_path, status=2).stderr
    experiment.rename(tmp_path / "kept.yaml")
    data.write_text("mine too")
    assert data.name in cli("init", cwd=tmp_path, status=2).stderr
    assert ((tmp_path / "kept.yaml").read_text(), data.read_text()) == ("mine", "mine too")
    assert not experiment.exists()


def test_an_unknown_name_lists_the_bundled_experiments(cli, tmp_path):
    message = cli("init", "quikstart", cwd=tmp_path, status=2).stderr
    assert "Did you mean quickstart?" in message and "curtailment" in message


def test_a_folder_of_results_does_not_hide_the_bundled_experiment(folder):
    (folder / "quickstart").mkdir()
    assert load_experiment("quickstart").name == "quickstart"


def test_check_prints_the_runs_and_steps(cli, load):
    load("ablation: {seeds: 2, grid: {agent.steps: [10, 20]}}")
    rows = json.loads(cli("check", "study/x.yaml", "--format", "json", "--no-estimate").stdout)
    assert rows == [{"stage": "ablation", "runs": 4, "env_steps": 60}]
    assert "should be odd" in cli("check", "study/x.yaml", "--set", "levels=2", status=2).stderr


def test_check_loads_nothing_heavy(cli):
    done = cli("check", "quickstart", "--no-estimate", env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "ruamel.yaml" in imported and "total" in done.stdout
    assert not imported & {"ray", "torch", "numba", "duckdb"}
