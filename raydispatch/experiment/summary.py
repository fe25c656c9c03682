"""What an experiment will do, in words."""

from collections.abc import Iterator

from raydispatch.experiment.data import Inputs
from raydispatch.experiment.model import Experiment
from raydispatch.experiment.plan import Plan, shown

_MOST_LISTED = 12


def summarise(experiment: Experiment, plan: Plan, inputs: Inputs) -> dict[str, str]:
    """A line of text under each label."""
    return dict(_lines(experiment, plan, inputs))


def _lines(experiment: Experiment, plan: Plan, inputs: Inputs) -> Iterator[tuple[str, str]]:
    objective = experiment.objective()
    yield "experiment", f"{experiment.name} ({experiment.system})"
    yield "objective", f"{'highest' if objective.maximise else 'lowest'} {objective.metric}"
    for role, files in {**inputs.data.series, "test": inputs.test}.items():
        for series in files:
            span = f", {series.time[0]} to {series.time[-1]} UTC" if len(series.time) else ""
            yield f"{role} {series.name}", f"{len(series):,} rows{span}"
    if search := experiment.search:
        for each in plan.searches[:_MOST_LISTED]:
            few = each.size and each.size < search.trials
            trials = f"all {each.size:,} points" if few else f"{search.trials:,} trials"
            label = "search" if each.name == "search" else f"search {each.name}"
            yield label, f"{trials} over {', '.join(each.space)}"
        if len(plan.searches) > _MOST_LISTED:
            yield "more searches", f"{len(plan.searches) - _MOST_LISTED:,}"
    if ablation := experiment.ablation:
        yield "variants", ", ".join(ablation.variants)
        for key, values in ablation.grid.items():
            yield f"grid {key}", ", ".join(map(shown, values))
    if experiment.baselines:
        yield "baselines", ", ".join(experiment.baselines)
