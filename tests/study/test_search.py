import random

import pytest
from optuna.samplers import TPESampler
from optuna.trial import TrialState

from raydispatch.experiment.load import load_plan
from raydispatch.study.runs import derived_seed
from raydispatch.study.search.optuna_search import OptunaSearch
from raydispatch.study.search.pruning import PruningSchedule, rung_scores, should_prune
from raydispatch.study.search.sampler import Sampler
from raydispatch.study.search.trials import Ending

X = {"x": {"low": 0, "high": 1}}
EACH_SEARCH = pytest.mark.parametrize("sampler", ["curve", "tpe"])


def search(trials, space=X, **keys):
    return {"trials": trials, "confirm": {"top": 0}, "space": space} | keys


@EACH_SEARCH
def test_the_sampler_closes_in_on_the_peak(bench, study, sampler):
    study(search=search(50, prune=False, sampler=sampler))
    misses = (bench.runs().x - 0.7).abs()
    at_random = 0.25
    assert misses[30:].median() < at_random / 2
    assert set(bench.runs().status) == {"done"}


def test_validation_data_picks_in_place_of_training_data_and_test_data_never(bench, study):
    data = {"train": "a.csv", "validate": "v.csv", "test": ["t.csv"]}
    study(data=data, search=search(3, {"x": [0.2, 0.6, 0.7]}))
    assert bench.winners()["walk"]["settings"]["x"] == 0.2


def test_another_objective_can_be_minimised(bench, study):
    study(search=search(3, {"x": [0.7, 0.1, 0.9]}, objective={"metric": "effort", "maximise": False}))
    assert bench.winners()["walk"]["value"] == 0.1


def test_starting_points_run_first_as_written_and_to_the_end(bench, study):
    start = [{"x": x} for x in (0.7, 0.69, 0.68, 0.67, 0.66, 0.0123456789)]
    study(search=search(8, start=start))
    assert [each["x"] for each in bench.log()[:6]] == [each["x"] for each in start]
    assert set(bench.runs("trial < 6").status) == {"done"}


@EACH_SEARCH
def test_no_point_is_proposed_twice_however_many_run_at_once(bench, study, capsys, sampler):
    space = {
        "x": {"low": 0.1, "high": 0.7, "step": 0.2},
        "route": [[], [1], [1, 2]],
        "steps": {"low": 10, "high": 11},
    }
    study(search=search(30, space, sampler=sampler), workers=7)
    assert len(bench.runs()) == bench.runs().settings.nunique() == 24
    assert set(bench.runs().x) == {0.1, 0.3, 0.5, 0.7}
    assert "24 trials, since its space has no more points" in capsys.readouterr().err


def test_a_searched_algorithm_gets_only_its_own_settings(bench, study):
    study(
        search=search(
            20, X | {"algorithm": ["walk", "leap"], "leap_size": {"low": 2, "high": 9, "scale": "log"}}
        )
    )
    assert set(bench.runs("algorithm = 'walk'").leap_size) == {1.0}
    assert bench.runs("algorithm = 'leap'").leap_size.between(2, 9).all()


def test_a_trial_with_a_crashed_seed_is_shown_and_does_not_win(bench, study, monkeypatch):
    monkeypatch.setenv("HILL_BAD_SEED", str(derived_seed(0, "search", 1)))
    start = [{"x": 0.7, "fault": "one-seed"}, {"x": 0.1, "fault": "none"}]
    trouble = study(search=search(2, X | {"fault": ["none", "one-seed"]}, seeds=2, start=start))
    assert sorted(bench.runs("trial = 0").status) == ["done", "failed"]
    assert bench.winners()["walk"]["trial"] == 1
    assert "1 run failed" in trouble


def test_weak_trials_are_pruned_with_all_their_seeds_and_the_sampler_knows(bench, study, monkeypatch):
    shown, propose = [], Sampler.candidates
    monkeypatch.setattr(Sampler, "candidates", lambda *args: shown.append(args[2]) or propose(*args))
    study(search=search(20, seeds=2, sampler="tpe"))
    runs = bench.runs()
    pruned = runs[runs.status == "pruned"]
    assert len(pruned) >= 10 and pruned.env_steps.between(1, 99).all()
    assert set(pruned.trial.value_counts()) == {2}
    assert runs.status[(runs.x - 0.7).abs().idxmin()] == "done"
    known = {t.number - shown[-1][0].number for t in shown[-1] if t.state == TrialState.PRUNED}
    assert known == set(pruned.trial) - {19}


def test_tpe_learns_from_the_users_starting_point(bench, study, monkeypatch):
    modelled, split = [], TPESampler._get_internal_repr
    monkeypatch.setattr(
        TPESampler, "_get_internal_repr", lambda *args: modelled.extend(args[1]) or split(*args)
    )
    study(search=search(5, sampler="tpe", prune=False, start=[{"x": 0.123}]))
    assert 0.123 in [trial.params["x"] for trial in modelled]


@EACH_SEARCH
def test_a_slow_starter_is_given_time(bench, study, sampler):
    start = [{"x": x, "late_start": 0} for x in (0.1, 0.2, 0.3, 0.4)]
    study(
        search=search(
            14, {"x": [0.1, 0.2, 0.3, 0.4, 0.7], "late_start": [0, 0.2]}, start=start, sampler=sampler
        )
    )
    assert bench.runs("x = 0.7 AND late_start = 0.2").status[0] == "done"


def test_a_long_search_forgets_old_middling_trials_but_not_its_best_or_its_latest(bench):
    plan = load_plan(bench.experiment(search=search(999, sampler="tpe")))

    def proposals(moved=None):
        """After 300 trials, of which the first ten scored best, and of which some were tried elsewhere."""
        state, draw = OptunaSearch(plan.experiment, plan.searches[0]), random.Random(0).random
        for number in range(300):
            x = draw() / (2 if number in (moved or ()) else 1)
            state.end(state.add(number, {"x": x}), Ending(0, "done", -number if number < 50 else -1000))
        return [state.propose().trial.point for _ in range(5)]

    assert proposals(moved=range(50, 200)) == proposals()
    assert proposals(moved=range(10)) != proposals() != proposals(moved=range(260, 300))


def test_hours_end_the_search_and_it_stays_ended(bench, study):
    keys = {"search": search(50, hours=1e-9), "ablation": {"seeds": 1}}
    study(**keys)
    assert bench.runs().stage.value_counts().to_dict() == {"search": 1, "ablation": 1}
    study(**keys)
    assert not bench.log()
    study(**keys | {"search": search(50, hours=1)})
    assert len(bench.runs("stage = 'search'")) == 50


def test_a_rung_scores_the_best_so_far():
    assert rung_scores([(10, 1), (20, 5), (30, 2), (70, 3), (80, 9)], (25, 50, 60, 90)) == [5, 5, 5]


def test_pruning_needs_peers_and_spares_ties():
    schedule = PruningSchedule((0.5,), keep=(0.5,), min_peers=3)
    assert not should_prune(0, [1, 2], 0, schedule)
    assert should_prune(0, [1, 2, -1], 0, schedule)
    assert not should_prune(1.5, [1, 2, -1], 0, schedule)
    assert not should_prune(0, [0] * 9, 0, schedule)
