"""What `check` says that a study will cost."""

import json

import pytest

from raydispatch.estimate.probe import time_run
from raydispatch.estimate.study import planned_runs
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_plan
from raydispatch.experiment.plan import count_runs

SEARCH = {"trials": 20, "confirm": {"top": 2, "seeds": 3}, "space": {"x": {"low": 0, "high": 1}}}
ABLATION = {"seeds": 4, "variants": {"base": {}, "more": {"bonus": 5}}}


def loaded(source, *overrides):
    plan = load_plan(source, overrides)
    return plan, load_data(plan.experiment, plan)


def test_the_sample_stands_for_every_run_and_allows_for_pruning(bench):
    search = SEARCH | {"sampler": "tpe"}
    plan, inputs = loaded(bench.experiment(search=search, ablation=ABLATION, baselines=["summit"]))
    sample = planned_runs(plan, inputs)
    for stage in count_runs(plan.experiment, plan, inputs):
        assert sum(each.count for each in sample if each.run.stage == stage.stage) == pytest.approx(
            stage.runs
        )
    assert {each.run.stage for each in sample if each.share < 1} == {"search"}


def test_a_long_run_is_worked_out_from_its_first_reports(bench, monkeypatch):
    plan, inputs = loaded(bench.experiment(settings={"pause_seconds": 30}))
    system, slept = plan.experiment.find_system(), []
    monkeypatch.setattr("hill.sleep", slept.append)
    cost = time_run(system, plan.experiment.settings, inputs, 0, clock=lambda: sum(slept))
    assert sum(slept) == 6 and cost.total_seconds(system, plan.experiment.build()) == pytest.approx(30)


def test_check_gives_a_cost_for_each_stage_and_goes_on_without_one_if_the_probe_fails(bench, cli):
    file = bench.experiment(settings={"pause_seconds": 0.1}, ablation=ABLATION)
    [row] = json.loads(cli("check", file, "--format", "json", env={}).stdout)
    assert row["core_hours"] >= 0.9 * 8 * 0.1 / 3600 and row["megabytes"] > 0
    done = cli("check", file, "--set", "fault=raise", env={})
    assert "not estimated, since a probe failed with ZeroDivisionError" in done.stderr
    assert "total" in done.stdout and "core_hours" not in done.stdout
