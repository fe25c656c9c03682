import pytest

from raydispatch.core.errors import InputError
from raydispatch.experiment.overrides import override_settings

STUDY = """
settings: {agent: {steps: 7, gamma: 0.5}}
search:
  space: {threshold: {low: 1, high: 9}, agent.fast.boost: [1, 2]}
ablation:
  variants: {base: {levels: 5}, gamma-0.9: {agent.gamma: 0.9}}
  grid: {agent.algorithm: [slow, fast]}
baselines: [idle]
"""


def test_a_setting_changes_and_its_neighbours_stay(load):
    for override in ("agent.steps=5e4", "settings.agent.steps=50_000", "agent={steps: 50000}"):
        assert load(STUDY, override).settings == {"agent.steps": 50_000, "agent.gamma": 0.5}


def test_keys_of_the_file_change_at_any_depth(load):
    experiment = load(
        STUDY,
        "search.trials=80",
        "search.confirm.top=1",
        "search.space.threshold.high=20",
        "ablation.variants.gamma-0.9.levels=7",
        "resources.max_concurrent=1",
        "name=007",
    )
    assert (experiment.search.trials, experiment.search.confirm.top) == (80, 1)
    assert (experiment.search.space["threshold"].low, experiment.search.space["threshold"].high) == (1, 20)
    assert experiment.ablation.variants["gamma-0.9"] == {"agent.gamma": 0.9, "levels": 7}
    assert (experiment.resources.max_concurrent, experiment.name) == (1, "007")


def test_null_and_empty_lists_take_parts_out(load):
    data = "{train: a.csv, test: b.csv}"
    bare = load(STUDY, "search=null", "ablation=null", "baselines=[]", "data.test=[]", data=data)
    assert (bare.search, bare.ablation, bare.baselines, list(bare.data)) == (None, None, (), ["train"])
    less = load(STUDY, "ablation.variants.base=null", "ablation.grid=null", "search.confirm=null")
    assert (list(less.ablation.variants), less.ablation.grid) == (["gamma-0.9"], {})
    assert less.search.confirm.top == 0
    assert load("", "search=null", "ablation.grid=null", "data.test=null") == load("")


def test_a_mapping_replaces_the_variants(load):
    variants = load(STUDY, "ablation.variants={off: {}, on: {agent.smooth: no}}").ablation.variants
    assert variants == {"off": {}, "on": {"agent.smooth": False}}


def test_paths_start_from_the_working_directory_and_other_data_stays(load, folder):
    experiment = load("", "data.train=my #1: year.csv", data="{train: a.csv, test: [b.csv]}")
    assert experiment.data == {"train": (f"{folder}/my #1: year.csv",), "test": (f"{folder}/study/b.csv",)}
    assert load("", "data.train=[x.csv, ../y]").data["train"] == (f"{folder}/x.csv", f"{folder.parent}/y")


def test_a_searched_key_is_refused_unless_nothing_would_search_it(load, refusal):
    assert "threshold is searched (study/x.yaml, line 5)" in refusal(STUDY, "threshold=3")
    assert load(STUDY, "threshold=3", searching=False).build().threshold == 3
    assert load(STUDY, "threshold=3", "search.space.threshold=null").build().threshold == 3
    assert load(STUDY, "threshold=3", "search=null").build().threshold == 3


def test_setting_a_key_of_the_grid_narrows_the_grid(load):
    assert load(STUDY, "agent.algorithm=slow").ablation.grid == {"agent.algorithm": ("slow",)}


def test_in_a_single_run_an_override_beats_the_variant(load):
    assert load(STUDY, searching=False).single_run("base") == {"levels": 5}
    assert load(STUDY, "levels=9", searching=False).single_run("base") == {"levels": 9}
    with pytest.raises(InputError, match="Did you mean base"):
        load(STUDY).single_run("bsae")


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("agent.steps", "KEY=VALUE"),
        ("agent.steps=", "KEY=VALUE"),
        ("agent.stesp=1", "Did you mean agent.steps?"),
        ("serach.trials=1", "Did you mean search.trials?"),
        ("search.trails=1", "Did you mean trials?"),
        ("agent.steps=1.5", "integer"),
        ("agent.steps=1,000", "integer"),
        ("hours=1,2", "Write it as [1, 2]"),
        ("hours=[1", "not valid YAML"),
        ("ablation.variants.bsae=null", "no such key to remove"),
        ("data.train=nowhere.csv", "no such file"),
        ("data.tset=study/b.csv", "Did you mean test?"),
    ],
)
def test_a_bad_override_is_quoted(refusal, override, words):
    message = refusal(STUDY, override)
    assert message.startswith(f"--set {override}: ")
    assert words in message


def test_commands_without_a_file_take_settings(load):
    section = load().find_system().settings
    changed = override_settings(section, ["agent.steps=1e3"], {"levels": 5})
    assert (changed.agent.steps, changed.levels) == (1000, 5)
    with pytest.raises(InputError, match=r"^--set levels=2: levels: should be odd"):
        override_settings(section, ["levels=2"])


def test_null_turns_checkpoints_off(load):
    for experiment in (
        load("resources: {checkpoint_minutes: null}"),
        load("", "resources.checkpoint_minutes=null"),
    ):
        assert experiment.resources.checkpoint_minutes is None
