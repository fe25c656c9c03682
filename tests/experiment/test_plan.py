import pytest

from raydispatch.core.errors import InputError
from raydispatch.experiment.load import load_experiment
from raydispatch.experiment.plan import count_runs, make_plan

STUDY = """
settings: {threshold: 1, levels: 3}
search:
  trials: 10
  seeds: 2
  confirm: {top: 3, seeds: 4}
  start: [{threshold: 2, agent.fast.boost: 2}, {agent.algorithm: slow, threshold: 3}]
  space: {threshold: {low: 1, high: 9}, agent.fast.boost: [1, 2]}
ablation:
  seeds: 5
  variants: {fixed: {threshold: 0, agent.algorithm: fast}, free: {}}
  grid: {agent.algorithm: [slow, fast]}
baselines: [idle]
"""


def test_later_wins(load):
    experiment = load(STUDY)
    cell = make_plan(experiment).cells[0]
    settings = experiment.build({"threshold": 5, "levels": 7}, cell.changes)
    assert (settings.threshold, settings.levels, settings.agent.algorithm) == (0, 7, "slow")


def test_each_algorithm_searches_the_keys_that_apply_to_it(load):
    plan = make_plan(load(STUDY))
    slow, fast = plan.searches
    assert (list(slow.space), list(fast.space)) == (["threshold"], ["threshold", "agent.fast.boost"])
    assert slow.start == ({"threshold": 2}, {"threshold": 3})
    assert fast.start == ({"threshold": 2, "agent.fast.boost": 2},)
    assert [cell.search for cell in plan.cells] == ["slow", "slow", "fast", "fast"]


def test_a_retuned_cell_does_not_search_what_it_fixes(load):
    plan = make_plan(load(STUDY, "ablation.retune=true"))
    spaces = [list(search.space) if (search := plan.search_of(cell)) else None for cell in plan.cells]
    assert spaces == [None, ["threshold"], ["agent.fast.boost"], ["threshold", "agent.fast.boost"]]


def test_a_searched_algorithm_brings_its_own_keys(load):
    (search,) = make_plan(
        load("search.space: {agent.fast.boost: [1, 2], agent.algorithm: [slow, fast]}")
    ).searches
    assert search.propose(lambda _, choice: choice.values[0]) == {"agent.algorithm": "slow"}
    assert search.propose(lambda _, choice: choice.values[1]) == {
        "agent.algorithm": "fast",
        "agent.fast.boost": 2,
    }
    assert search.size == 3


def test_an_algorithm_that_the_settings_rule_out_is_searched_on_its_variant(load):
    experiment = load("""
        settings: {agent.smooth: true}
        search.space: {levels: [3, 5]}
        ablation.variants: {smooth: {}, slow: {agent: {algorithm: slow, smooth: false}}}
    """)
    assert [experiment.build(s.fixed).agent.smooth for s in make_plan(experiment).searches] == [True, False]


def test_a_search_with_nothing_to_choose_is_refused(refusal):
    assert "nothing in it is left" in refusal("search.space: {agent.fast.boost: [1]}", "agent.algorithm=slow")


def test_runs_and_steps_are_counted_by_stage(load):
    def counts(*args, **options):
        return {row.stage: (row.runs, row.env_steps) for row in count_runs(load(*args, **options))}

    assert counts("") == {"train": (1, 100)}
    assert counts(STUDY, data="{train: a.csv, test: b.csv}") == {
        "search": (40, 4000),
        "confirm": (24, 2400),
        "ablation": (20, 2000),
        "baseline": (2, 0),
    }
    assert counts(STUDY, "search.space={levels: [3, 5]}", "search.start=[]")["search"] == (8, 800)
    assert counts(STUDY, "search.trials=1")["confirm"] == (8, 800)


def test_the_horizon_scale_is_log_in_the_horizon(load):
    gamma = load("search.space.agent.gamma: {low: 0.9, high: 0.999, scale: horizon}").search.space[
        "agent.gamma"
    ]
    assert gamma.from_axis((gamma.to_axis(gamma.low) * gamma.to_axis(gamma.high)) ** 0.5) == pytest.approx(
        0.99
    )


def test_costs_are_minimised_unless_the_file_says_otherwise(load):
    def maximised(objective):
        return load(f"search: {{objective: {objective}, space: {{levels: [3]}}}}").objective().maximise

    assert [maximised(o) for o in ("profit", "power_cost", "{metric: power_cost, maximise: true}")] == [
        True,
        False,
        True,
    ]


def test_too_many_runs_are_blamed_on_max_seeds_where_that_is_the_largest_count():
    ablation = {"seeds": 2, "max_seeds": 10**7, "variants": {"a": {}, "b": {"agent.gamma": 0.9}}}
    with pytest.raises(InputError, match=r"ablation\.max_seeds: the experiment plans"):
        load_experiment({"data": {"train": "any.csv"}, "ablation": ablation})


@pytest.mark.parametrize(
    "ablation", [{"grid": {"agent.gamma": [0.9, 0.99]}}, {"variants": {"only": {"agent.gamma": 0.9}}}]
)
def test_a_search_whose_every_key_the_ablation_sets_is_refused(ablation):
    space = {"agent.gamma": {"low": 0.9, "high": 0.99}}
    experiment = {"data": {"train": "any.csv"}, "search": {"space": space}, "ablation": ablation}
    with pytest.raises(InputError, match=r"search\.space: .* nothing would use the search's winner"):
        load_experiment(experiment)
    space["agent.learning_rate"] = [0.001, 0.01]
    assert load_experiment(experiment).search
