"""How many runs and environment steps an experiment takes."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from raydispatch.experiment.model import Experiment
from raydispatch.experiment.plan import Plan, make_plan

SCORED_ROLES = ("train", "validate", "test")


@dataclass(frozen=True)
class StageCount:
    stage: str
    runs: int
    env_steps: int
    """Before pruning, and with any searched setting at the value that `settings` gives it."""


def count_runs(experiment: Experiment, plan: Plan | None = None) -> list[StageCount]:
    """A row for each stage that has work to do."""
    plan = plan or make_plan(experiment)
    system, search, ablation = experiment.find_system(), experiment.search, experiment.ablation

    def stage(name: str, settings: Iterable[Any], times: int) -> StageCount:
        steps = [system.planned_steps(each) for each in settings]
        return StageCount(name, times * len(steps), times * sum(steps))

    stages = []
    cells = [experiment.build(cell.changes) for cell in plan.cells] or [experiment.build()]
    if search:
        searched = [experiment.build(each.fixed) for each in plan.searches]
        stages.append(stage("search", searched, search.trials * search.seeds))
        stages.append(
            stage("confirm", searched, min(search.confirm.top, search.trials) * search.confirm.seeds)
        )
    if ablation:
        stages.append(stage("ablation", cells, ablation.seeds))
    elif not search:
        stages.append(stage("train", cells, 1))

    runs = steps = 0
    data_sets = sum(len(experiment.data.get(role, ())) for role in SCORED_ROLES)
    for name in experiment.baselines:
        if name in system.trained_baselines:
            problems = _distinct(system.problem(cell) for cell in cells)
            settings = [experiment.build(problem, system.trained_baselines[name]) for problem in problems]
            trained = stage(name, settings, ablation.seeds if ablation else 1)
            runs, steps = runs + trained.runs, steps + trained.env_steps
        else:
            runs += data_sets * len(_distinct(system.baseline_inputs(name, cell) for cell in cells))
    stages.append(StageCount("baseline", runs, steps))
    return [each for each in stages if each.runs]


def _distinct(groups: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return list({json.dumps(dict(group), sort_keys=True): group for group in groups}.values())
