"""Turns a name, a file or a mapping into a checked and planned experiment, and summarises it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from raydispatch.core.errors import InputError
from raydispatch.experiment.bundled import find_experiment, placeholders, settle_bundled
from raydispatch.experiment.checking import checked_plan
from raydispatch.experiment.data import DataByRole, Inputs, take_frames
from raydispatch.experiment.model import SCORED_ROLES, Experiment
from raydispatch.experiment.overrides import apply_overrides, make_way_for
from raydispatch.experiment.plan import Plan, shown
from raydispatch.experiment.reading import anchor_paths, read_experiment
from raydispatch.experiment.tree import DATA_ARGUMENT, Node, merge, nest
from raydispatch.experiment.yaml_text import read_tree
from raydispatch.results.manifest import Manifest

_MOST_LISTED = 12
Source = str | Path | Mapping[str, Any]
"""An experiment is given as a YAML file, a bundled name, or a mapping shaped like the file."""


def load_plan(
    source: Source,
    overrides: Iterable[str] | None = (),
    *,
    data: DataByRole | None = None,
    searching: bool = True,
    stored: Manifest | None = None,
) -> Plan:
    """Reads, checks and plans an experiment. `data.load_data` then reads its data.

    Args:
        source: The experiment.
        overrides: `KEY=VALUE` texts, as `--set` takes them.
        data: Files or DataFrames by role. They replace the experiment's own for those roles.
        searching: False for a command that does no search, which may then override a searched setting.
        stored: The manifest of the study in OUT, if there is one. It goes on as it began.

    Returns:
        The plan, which holds the checked experiment.

    Raises:
        InputError: Something is wrong, at the file and line that the message names.

    Example:
        >>> load_plan("quickstart", ["ablation.seeds=2"]).experiment.ablation.seeds
        2
    """
    overrides = list(overrides or ())
    path = None
    if isinstance(source, Mapping):
        root, name, folder = nest(Node.of(source, "the experiment")), "experiment", Path.cwd()
    else:
        path = find_experiment(source)
        root, name, folder = read_tree(path), path.stem, path.resolve().parent
    standing_in = placeholders(root, folder)
    if "data" in root.value:
        anchor_paths(root.value["data"], folder)
    if data is not None:
        given = Node.of({"data": data}, DATA_ARGUMENT)
        anchor_paths(given.value["data"], Path.cwd())
        for key in data:
            make_way_for(root, key)
        merge(root, given, replace=True)
    overridden = apply_overrides(root, overrides)
    settle_bundled(root, standing_in, stored)
    return _planned(root, name, overridden, searching, stored, path)


def load_stored_plan(
    experiment: Mapping[str, Any],
    place: str,
    overrides: Iterable[str] = (),
    *,
    stored: Manifest | None = None,
) -> Plan:
    """Plans the experiment in a study's manifest. Its paths stay as they are, to name the study's copies."""
    root = nest(Node.of(experiment, place))
    return _planned(root, experiment["name"], apply_overrides(root, list(overrides)), True, stored)


def _planned(
    root: Node,
    name: str,
    overridden: Mapping[str, str],
    searching: bool,
    stored: Manifest | None,
    file: Path | None = None,
) -> Plan:
    tables = take_frames(root)

    experiment = _with_grid_narrowed(read_experiment(root, name), overridden)
    experiment._places, experiment._frames = dict(root.places()), tables
    # `--set api_key={env: NAME}` comes as api_key.env.
    given = (key if key in experiment.settings else key.removesuffix(".env") for key in overridden)
    experiment._file, experiment._overridden = file, tuple(key for key in given if key in experiment.settings)
    plan = checked_plan(experiment.continuing(stored))
    if searching:
        _refuse_searched(plan, overridden)
    return replace(plan, searching=searching)


def load_experiment(
    source: Source, overrides: Iterable[str] | None = (), *, searching: bool = True
) -> Experiment:
    """Returns the checked experiment alone. The arguments are those of `load_plan`."""
    return load_plan(source, overrides, searching=searching).experiment


def _with_grid_narrowed(experiment: Experiment, overridden: Mapping[str, str]) -> Experiment:
    """The grid would win over `--set`, which would then do nothing. So it keeps that one value."""
    if experiment.ablation is None:
        return experiment
    grid = {
        key: (experiment.settings[key],) if key in overridden and key in experiment.settings else values
        for key, values in experiment.ablation.grid.items()
    }
    return experiment.model_copy(update={"ablation": experiment.ablation.model_copy(update={"grid": grid})})


def _refuse_searched(plan: Plan, overridden: Mapping[str, str]) -> None:
    experiment, searched = plan.experiment, {key for search in plan.searches for key in search.space}
    for key, place in overridden.items():
        if key in searched:
            raise InputError(
                f"{place}: {key} is searched ({experiment.place(f'search.space.{key}')}), which would "
                f"replace this value. To hold it, add --set search.space.{key}=null or --set search=null."
            )


def summarise(experiment: Experiment, plan: Plan, inputs: Inputs) -> dict[str, str]:
    """Says what an experiment will do, in a line of text under each label."""
    lines = {"experiment": f"{experiment.name} ({experiment.system})"}
    several = experiment.search.objectives if experiment.search else ()
    aims = [
        f"{'highest' if o.maximise else 'lowest'} {o.metric}" for o in several or [experiment.objective()]
    ]
    lines["objective"] = ", ".join(aims) + "; the first picks the winner" * (len(aims) > 1)
    for role, files in {**inputs.data.series, "test": inputs.test}.items():
        for series in files:
            span = f", {series.time[0]} to {series.time[-1]} UTC" if len(series.time) else ""
            lines[f"{role} {series.name}"] = f"{len(series):,} rows{span}"
    for name, fold in inputs.folds.items():
        roles = {role: fold.data.series.get(role, fold.test * (role == "test")) for role in SCORED_ROLES}
        lines[f"fold {name}"] = "; ".join(
            f"{role} {', '.join(series.name for series in own)} ({sum(map(len, own)):,} rows)"
            for role, own in roles.items()
            if own
        )
    if search := experiment.search:
        lines |= {f"constraint {metric}": str(limits) for metric, limits in search.constraints.items()}
        if inputs.folds:
            lines["searched folds"] = ", ".join(map(str, inputs.searched_folds))
        for each in plan.searches[:_MOST_LISTED]:
            few = each.size and each.size < search.planned_trials
            asked = search.exact_trials and f"{search.exact_trials:,} trials"
            trials = f"all {each.size:,} points" if few else asked or f"{search.whole_runs:,g} runs' steps"
            label = "search" if each.name == "search" else f"search {each.name}"
            lines[label] = f"{trials} over {', '.join(each.space)}"
        if len(plan.searches) > _MOST_LISTED:
            lines["more searches"] = f"{len(plan.searches) - _MOST_LISTED:,}"
    if ablation := experiment.ablation:
        lines["variants"] = ", ".join(ablation.variants)
        if ablation.max_seeds:
            lines["seeds"] = f"{ablation.seeds}, and up to {ablation.max_seeds} where a verdict is open"
        lines |= {f"grid {key}": ", ".join(map(shown, values)) for key, values in ablation.grid.items()}
    if experiment.baselines:
        lines["baselines"] = ", ".join(experiment.baselines)
    return lines
