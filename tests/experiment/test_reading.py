import contextlib
import json
from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from raydispatch.core.errors import InputError
from raydispatch.core.yaml_output import dump_yaml
from raydispatch.experiment.load import load_experiment
from raydispatch.experiment.model import Experiment
from raydispatch.experiment.yaml_text import parse_yaml

WHOLE = """
seed: 3
settings:
  agent: {algorithm: fast, steps: 2_000}
  label: '1e4'
search:
  trials: 4
  confirm: {top: 2, seeds: 2}
  objective: power_cost
  start: [{threshold: 20, hours: [1, 2]}]
  space:
    agent.gamma: {low: 0.9, high: 0.9999, scale: horizon}
    threshold: {low: 10, high: 1e4, scale: log}
    levels: {low: 3, high: 9, step: 2}
    hours: [[], [1, 2]]
ablation:
  variants:
    off: {threshold: 0}
    gamma-0.5: {agent: {gamma: 0.5}}
    no:
  grid: {agent.algorithm: [slow, fast]}
baselines: [idle]
resources: {cpus: 0.5, max_concurrent: 2}
"""


def test_an_experiment_round_trips_through_json_and_through_yaml(load):
    experiment = load(WHOLE)
    again = Experiment.from_json(json.loads(json.dumps(experiment.to_json())))
    assert again == experiment != load(WHOLE, "seed=4")
    assert again.search.space["levels"].integer and not again.search.space["threshold"].integer
    assert again.search.space["hours"].values == ([], [1, 2])
    Path("copy.yaml").write_text(dump_yaml(experiment.to_json()))
    assert load_experiment("copy.yaml") == load_experiment(experiment.to_json()) == experiment


def test_variants_keep_their_names_and_order(load):
    assert list(load(WHOLE).ablation.variants) == ["off", "gamma-0.5", "no"]
    names = ["010", "1e4", "1:30", "2022-01-01", "true", "null", "a.b", "1.10"]
    text = "ablation:\n  variants:\n" + "".join(f"    {name}: {{}}\n" for name in names)
    assert list(load(text).ablation.variants) == names


@pytest.mark.parametrize(
    ("key", "written", "value"),
    [
        ("agent.steps", "1e4", 10_000),
        ("agent.steps", "2_000_000", 2_000_000),
        ("agent.steps", "010", 10),
        ("threshold", "1E-3", 0.001),
        ("threshold", "5", 5.0),
        ("agent.smooth", "off", False),
        ("agent.smooth", "yes", True),
        ("label", "no", "no"),
        ("label", "1:30", "1:30"),
        ("label", "2022-01-01", "2022-01-01"),
    ],
)
def test_values_mean_what_they_look_like(load, key, written, value):
    for experiment in (load(f"settings:\n  {key}: {written}"), load("", f"{key}={written}")):
        assert repr(experiment.settings[key]) == repr(value)


def test_a_key_beside_a_merged_alias_wins_however_it_is_spelt(load):
    variants = load("""
        ablation:
          variants:
            one: &one {agent: {steps: 5, gamma: 0.5}}
            two: {<<: *one, agent.steps: 6}
    """).ablation.variants
    assert variants["one"]["agent.steps"] == 5
    assert variants["two"] == {"agent.steps": 6, "agent.gamma": 0.5}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors_load(load, encoding):
    clean = load("name: café\nseed: 2")
    text = Path("study/x.yaml").read_text().replace("a.csv", r".\a.csv").replace("\n", "\r\n")
    Path("study/x.yaml").write_bytes(text.encode(encoding))
    assert load_experiment("study/x.yaml") == clean


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("serach: {}", 3, "Did you mean search?"),
        ("trials: 3", 3, "Did you mean search.trials?"),
        ("settings:\n  agent:\n    gama: 0.5", 5, "Did you mean agent.gamma?"),
        ("settings:\n  agnet.gamma: 0.5", 4, "Did you mean agent.gamma?"),
        ("settings:\n  agent: fast", 4, "group of settings"),
        ("settings:\n  levels: 3\n  levels: 5", 5, "given twice, first at line 4"),
        ("settings:\n  agent: {steps: 3}\n  agent.steps: 5", 5, "given twice, first at line 4"),
        ("ablation:\n  variants:\n    a: {}\n    a: {}", 6, "given twice"),
        ("settings:\n  levels: 4", 4, "should be odd"),
        ("settings:\n  agent.steps: 1:30", 4, "integer"),
        ("settings:\n  agent.steps: true", 4, "number"),
        ("settings:\n  threshold: .nan", 4, "finite"),
        ("settings:\n  threshold: {low: 1, high: 2}", 4, "belongs under search.space"),
        ("settings:\n\tlevels: 3", 4, "not tabs"),
        ("settings: {levels: 3\nseed: 1\n", 3, "not valid YAML"),
        ("settings:\n\xa0\xa0levels: 3", 4, "no-break space"),
        ("seed:\xa03", 3, "no-break space"),
        ("seed: 3\n```", 4, "Markdown code fence"),
        ("name: *star", 3, "If it is text, quote it"),
        ("seed: -1", 3, "greater than or equal to 0"),
        ("seed: !!python/object/apply:os.getpid []", 3, "tag"),
        ("seed: 1\n---\nseed: 2", 5, "second document"),
        ("seed: \x7f", 3, "isn't text"),
        ("baselines:\n  - idle\n  - idel", 5, "Did you mean idle?"),
        ("search:\n  trials: 0\n  space: {levels: [3]}", 4, "search.trials"),
        ("search:\n  trials: 2", 3, "names no setting"),
        ("search:\n  objective: proft\n  space: {levels: [3]}", 4, "Did you mean profit?"),
        ("search.space:\n  levels:\n    - 3\n    - 4", 6, "should be odd"),
        ("search.space:\n  levels: {low: 3, high: 9}", 4, "give the range a step"),
        ("search.space:\n  levels: {low: 2.5, high: 9}", 4, "whole number"),
        ("search.space:\n  levels: 3", 4, "list of values"),
        ("search.space:\n  threshold: [1000, 1e3]", 4, "listed twice"),
        ("search.space:\n  threshold:\n    low: 1\n    high: 1e6", 6, "less than or equal"),
        ("search.space:\n  threshold: {low: 0, high: 1, scale: log}", 4, "above 0"),
        ("search.space:\n  threshold: {low: 2, high: 1}", 4, "below high"),
        ("search.space:\n  threshold: {low: 2, hihg: 1}", 4, "Did you mean high?"),
        ("search.space:\n  threshold: {low: 2}", 4, "high: missing"),
        ("search.space:\n  agent.gamma: {low: 0.9, high: 1, scale: horizon}", 4, "below 1"),
        ("search.space:\n  agent.algorithm: {low: 0, high: 1}", 4, "List its values"),
        ("search.space:\n  hours: [1, 2]", 4, "list of lists"),
        ("search.space:\n  hours: [[1], [48]]", 4, "past the end of the data"),
        ("search:\n  space: {levels: [3, 5]}\n  start:\n    - {levels: 7}", 6, "outside search.space"),
        ("search:\n  space: {levels: [3, 5]}\n  start:\n    - {threshold: 7}", 6, "isn't searched"),
        ("ablation:\n  variants:\n    a: {}\n    b: {levels: 2}", 6, "should be odd"),
        ("ablation:\n  grid:\n    levels: []", 5, "list of values"),
    ],
)
def test_a_mistake_is_named_with_its_line(refusal, text, line, words):
    message = refusal(text)
    assert message.startswith(f"study/x.yaml, line {line}: ")
    assert words in message


@pytest.mark.parametrize(
    "ablation", ["grid: {agent.algorithm: [fast, slow]}", "variants: {a: {}, b: {agent.algorithm: slow}}"]
)
def test_a_clash_between_the_space_and_a_cell_names_both_lines(refusal, ablation):
    message = refusal(f"search.space:\n  agent.smooth: [false, true]\nablation:\n  {ablation}")
    assert message.startswith("study/x.yaml, line 4: agent.smooth: the slow")
    assert "agent.algorithm=slow (line 6)" in message


def test_a_clash_with_a_variant_is_found_in_a_space_too_large_to_list(refusal):
    many = list(range(1, 200))
    space = f"agent.steps: {many}, threshold: {many}, agent.smooth: [no, yes]"
    variants = "ablation.variants: {base: {}, slow: {agent.algorithm: slow}}"
    assert "can't be smooth" in refusal(f"search.space: {{{space}}}\n{variants}")


def _laughs(levels):
    lines = [f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 9)}]" for n in range(1, levels)]
    return "\n".join(["k0: &k0 [x]", *lines])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 2**20, "limit of 1 MB"),
        ("seed: " + "[" * 500_000, "32 levels"),
        ("a." * 400 + "a: 1", "32 levels"),
        ("k0: &k0 [x]\n" + "".join(f"k{n + 1}: &k{n + 1} [*k{n}]\n" for n in range(40)), "32 levels"),
        (_laughs(12), "50,000 keys and values"),
        ("seed: [" + "1," * 400_000 + "]", "50,000 keys and values"),
        ("a: &a 1\nb: [" + "*a," * 2000 + "]", "1,000 aliases"),
        ("a: &a [*a]", "32 levels"),
        ("search: {trials: 1e12, space: {levels: [3]}}", "limit of 1,000,000"),
        ("ablation: {seeds: 2_000_000}", "limit of 1,000,000"),
        ("ablation.grid: {threshold: &n " + str([*range(999)]) + ", agent.steps: *n}", "limit of 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_input_past_a_limit_is_refused(refusal, text, words):
    assert words in refusal(text)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.integers(0, len(WHOLE)), st.integers(0, 12), st.text("{}[]:,-&*!'#. \n0a~", max_size=3))
def test_a_mangled_file_loads_or_is_refused_cleanly(load, at, cut, inserted):
    with contextlib.suppress(InputError):
        assert load(WHOLE[:at] + inserted + WHOLE[at + cut :]).system == "pump:Pump"


@given(st.text(st.sampled_from("0123456789e_.:-+ nofNULtru~"), min_size=1))
def test_dumped_text_stays_text(text):
    values = {"z": text, "a": [1e-05, 2.5e20, None, {text: True}, []], "é": {}}
    assert parse_yaml(dump_yaml(values), "x").plain() == yaml.safe_load(dump_yaml(values)) == values
    assert list(yaml.safe_load(dump_yaml(values))) == list(values)


@pytest.mark.parametrize("written", ["off", "No", "None", "[1, yes]", "{deep: on}"])
def test_a_word_that_may_not_be_text_is_refused_where_no_type_is_declared(written):
    cartpole = {"system": "gymnasium", "settings": {"env.id": "CartPole-v1"}}
    for key in ("env.kwargs.flag", "ablation.variants.other.env.kwargs.flag"):
        with pytest.raises(InputError, match=r"could be text or \w+\. Write (true|false|null), or '"):
            load_experiment(cartpole, [f"{key}={written}"])


def test_such_a_word_is_text_in_quotes_and_stays_so_when_it_is_written_out(tmp_path):
    experiment = load_experiment("cartpole", ["env.kwargs.mode='None'"])
    (tmp_path / "copy.yaml").write_text(dump_yaml(experiment.to_json()))
    assert load_experiment(tmp_path / "copy.yaml").settings["env.kwargs.mode"] == "None"


@pytest.mark.parametrize("value", ["x" * 900_000, "x " * 450_000, str([*range(20_000)])], ids=len)
def test_a_huge_value_is_not_echoed(refusal, value):
    message = refusal(f"settings:\n  levels: {value}")
    assert message.startswith("study/x.yaml, line 4: levels: should be") and len(message) < 1000


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("plant.solar_mw", None),
        ("agent.ppo.epsilon", None),
        ("plant.battery.capacity", "plant.battery.capacity_mwh"),
        ("plant.batery.max_mw", "plant.battery.max_mw"),
        ("agent.learningrate", "agent.learning_rate"),
    ],
)
def test_only_a_near_key_is_suggested(key, hint):
    with pytest.raises(InputError, match=rf"no such setting\.{f' Did you mean {hint}.' if hint else ''}$"):
        load_experiment("quickstart", [f"{key}=1"])


def test_a_search_goes_in_the_direction_that_the_system_declares(load, monkeypatch):
    system = load().find_system()
    declared = system.display(load().build()).model_copy(update={"minimised": ("profit",)})
    monkeypatch.setattr("pump.Pump.display", lambda *_: declared)
    search = "search: {space: {levels: [3, 5]}, objective: profit}"
    assert not load(search).objective().maximise
    assert load(search, "search.objective={metric: profit, maximise: true}").objective().maximise
