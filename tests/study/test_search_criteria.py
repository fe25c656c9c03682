"""Several objectives, constraints, conditional keys and clashes. On the hill, `effort` is x."""

import pytest

from raydispatch import Results
from raydispatch.analysis.table import table_text
from raydispatch.core.errors import InputError
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_plan
from raydispatch.study import api

X = {"x": {"low": 0, "high": 1}}
BOTH = ["profit", {"metric": "effort", "maximise": False}]
FIVE = {"x": [0.1, 0.3, 0.5, 0.7, 0.9]}


def search(trials, space=X, **keys):
    return {"trials": trials, "confirm": {"top": 0}, "space": space} | keys


def test_the_first_objective_picks_the_winner_and_pruning_spares_the_front(bench, study):
    study(search=search(24, objective=BOTH, seeds=1))
    runs = bench.runs()
    assert bench.winners()["walk"]["settings"]["x"] == runs.x[(runs.x - 0.7).abs().idxmin()]
    assert set(runs.status[runs.x <= 0.7]) == {"done"}
    assert (runs.x[12:] < 0.7).mean() > 0.7
    results, best = Results(bench.out), bench.winners()["walk"]["settings"]["x"]
    done = bench.query("SELECT trial, x, profit FROM results").set_index("trial")
    unbeaten = [t for t, row in done.iterrows() if not any((done.x < row.x) & (done.profit > row.profit))]
    front = results.table("pareto")
    assert sorted(front.trial) == sorted(unbeaten) and list(front.x[front.winner]) == [best]
    assert f"Pareto front: {len(front)} of 24 trials" in table_text(bench.out)
    assert any("profit-against-effort" in name for name in results.figures())


def test_the_sampler_learns_a_constraint_and_the_winner_meets_it(bench, study):
    study(search=search(36, constraints={"effort": {"max": 0.3}}), ablation={"seeds": 1})
    assert 0.25 < bench.runs("stage = 'ablation'").x[0] <= 0.3
    assert (bench.runs("trial >= 16").x - 0.3).abs().median() < 0.12


def test_with_no_trial_inside_the_constraints_none_wins_until_they_are_loosened(bench, study):
    keys = {"search": search(5, FIVE, constraints={"effort": {"max": 0.3}}), "ablation": {"seeds": 1}}
    study(**keys)
    assert list(bench.runs("stage = 'ablation'").x) == [0.3]
    trouble = api.resume(bench.out, overrides=["search.constraints.effort.max=0.05"])
    assert "No trial of the search (walk) meets the constraints (effort at most 0.05)" in trouble
    assert not bench.winners() and bench.runs("stage = 'ablation'").empty
    cautions = Results(bench.out).cautions().set_index("kind").text
    assert "The nearest, trial" in cautions["infeasible"] and "unfinished" not in cautions
    assert api.resume(bench.out, overrides=["search.constraints.effort.max=0.5"]) is None
    assert list(bench.runs("stage = 'ablation'").x) == [0.5]


def test_a_finalist_that_breaks_a_constraint_on_fresh_seeds_gives_way_to_the_next(bench, study):
    keys = {"settings": {"noise": 3}, "search": search(5, FIVE, prune=False, confirm={"top": 1, "seeds": 1})}
    keys["search"]["seeds"] = 1
    study(**keys, out="free")
    searched, fresh = bench.query("FROM results WHERE x = 0.7 ORDER BY stage DESC", "free").profit
    # The seeds' luck is the same for every trial, so a limit between these two holds for one stage alone.
    side = "max" if fresh > searched else "min"
    keys["search"]["constraints"] = {"profit": {side: (searched + fresh) / 2}}
    trouble = study(**keys)
    assert 0.7 in set(bench.runs("stage = 'confirm'").x)
    if side == "max":
        assert bench.winners()["walk"]["settings"]["x"] != 0.7
    else:
        assert "meets the constraints" in trouble and not bench.winners()


def test_a_conditional_key_is_drawn_only_where_its_condition_holds(bench, study, capsys):
    space = {
        "bonus": {"values": [1, 2], "when": {"x": [0.5, 0.7]}},
        "height": {"low": 90, "high": 110, "step": 20, "when": {"bonus": 2}},
        "x": [0.1, 0.5, 0.7],
    }
    study(search=search(20, space, prune=False))
    runs = bench.runs()
    chosen = [(1, 100), (2, 90), (2, 110)]
    expected = [(0.1, 0, 100), *((x, *rest) for x in (0.5, 0.7) for rest in chosen)]
    assert sorted(zip(runs.x, runs.bonus, runs.height, strict=True)) == expected
    assert set(Results(bench.out).table("search").setting) == set(space)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"space": {"x": {"values": [0, 1], "when": {"bonsu": 1}}}}, "Did you mean bonus"),
        ({"space": {"x": {"values": [0, 1], "when": {"bonus": 1}}}}, "a `when` that never holds"),
        ({"space": {"x": {"values": [0, 1], "when": {"x": 1}}}}, "go round in a circle"),
        ({"space": X | {"bonus": {"values": [0, 1], "when": {"x": 1}}}}, "x has too many values"),
        ({"space": {"x": {"when": {"bonus": 0}}}}, "give `low` and `high` beside `when`"),
        ({"objective": ["profit", "efort"]}, "no metric efort"),
        ({"objective": ["profit", "profit"]}, "profit is listed twice"),
        ({"constraints": {"efort": {"max": 1}}}, "search.constraints.efort: no metric"),
        ({"constraints": {"effort": {"min": 2, "max": 1}}}, "should not be above max"),
        ({"constraints": {"effort": 3}}, "search.constraints.effort"),
        ({"constraints": {"effort": {"max": float("nan")}}}, "search.constraints.effort.max"),
        ({"sampler": "grid"}, "search.sampler"),
    ],
)
def test_a_mistake_is_refused_by_name(bench, keys, named):
    with pytest.raises(InputError) as refusal:
        load_plan(bench.experiment(search=search(3) | keys))
    assert named in str(refusal.value)


def test_invalid_combinations_get_a_note_and_use_up_no_trials(bench, study):
    keys = {"search": search(16, {"x": {"low": 0.5, "high": 0.75}, "bonus": [0, 13]}, prune=False)}
    plan = load_plan(bench.experiment(**keys))
    [note] = load_data(plan.experiment, plan).clashes
    assert "Some combinations of x and bonus are invalid" in note
    assert study(**keys) is None
    runs = bench.runs()
    assert len(runs) == 16 and set(runs.status) == {"done"}
    assert set(runs.bonus) == {0, 13} and (runs.x[runs.bonus == 13] <= 0.6).all()


def test_a_value_that_is_invalid_whatever_the_others_are_is_still_refused(bench):
    with pytest.raises(InputError, match="bonus: is unlucky here"):
        load_plan(
            bench.experiment(settings={"x": 0.7}, search=search(3, {"bonus": [0, 13], "steps": [1, 2]}))
        )


@pytest.mark.parametrize("sampler", ["curve", "gp", "cmaes"])
def test_each_sampler_closes_in_within_a_constraint_and_resumes_to_the_same_trials(bench, study, sampler):
    space = X | {"bonus": {"low": -20, "high": 0}}
    trials = {"curve": 20, "gp": 12, "cmaes": 72}[sampler]
    keys = {"search": search(trials, space, sampler=sampler, constraints={"effort": {"max": 0.5}})}
    with pytest.raises(KeyboardInterrupt):
        study(**keys, stop_after=trials - 2)
    study(**keys)
    study(**keys, out="unbroken")
    assert bench.profits() == bench.profits("unbroken")
    won = bench.winners()["walk"]["settings"]
    assert 0.4 < won["x"] <= 0.5 and won["bonus"] > -3


def test_cmaes_serves_every_objective(bench, study):
    space = X | {"bonus": {"low": -20, "high": 0}}
    study(search=search(60, space, sampler="cmaes", prune=False, objective=BOTH[::-1]))
    assert bench.runs("trial >= 48").bonus.mean() > -5  # Only the second objective cares.
