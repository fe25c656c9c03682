"""Fetches the trials of the stored studies that a search learns from."""

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from raydispatch.core.errors import SettingError
from raydispatch.experiment.model import Experiment
from raydispatch.experiment.starting import open_study, seen_in
from raydispatch.search.curves import LEVELS, part_means
from raydispatch.series.model import Series
from raydispatch.systems.contract import STARTING_POLICY

_KEY = "search.learn_from"


class EarlierTrial(NamedTuple):
    algorithm: str | None
    settings: Mapping[str, Any]
    scores: list[float]
    """The mean over its runs at each level of the curve. Higher is better."""


def role_of(out: str) -> str:
    """Names the entry of `Data.files` that holds a study's trials."""
    return f"{STARTING_POLICY}trials-{hashlib.sha256(out.encode()).hexdigest()[:12]}"


def fetch_trials(out: str, experiment: Experiment, tests: Iterable[Series]) -> bytes:
    """Returns the study's entry of `Data.files`. The series that this one tests on must be new to it."""
    from raydispatch.results.scores import SplitObjective, stored_runs

    assert experiment.search is not None
    results, objective = open_study(_KEY, out, experiment.system), experiment.objective()
    if objective.metric not in results.manifest.metrics:
        raise SettingError(_KEY, f"{out} has no {objective.metric}, which this search ranks by.")
    scorer, trials = SplitObjective(objective, "validate"), defaultdict(list)
    for run in stored_runs(results, objective.metric).values():
        if run.stage in ("search", "confirm"):
            trials[run.search, run.stage, run.trial].append(run)
    if not trials:
        raise SettingError(_KEY, f"{out} holds no trials. Name a study that has a search.")
    if seen := seen_in(results, {run.fold for runs in trials.values() for run in runs}, tests):
        raise SettingError(
            _KEY,
            f"the trials in {out} were trained or validated on {seen[0].name}, so {seen[1].name} can't be a "
            "fair test of what they teach. Test on other data.",
        )
    found = []
    for _, runs in sorted(trials.items()):
        settings = runs[0].settings
        length = experiment.find_system().planned_steps(experiment.from_defaults(settings))
        levels = np.full((len(runs), LEVELS), -math.inf)
        for row, run in zip(levels, runs, strict=True):
            if run.status != "failed":
                parts = part_means([(at, (score,)) for at, score in scorer.curve(run.episodes)], length)
                final = scorer.score(run.episodes) if run.status == "done" else None
                row[:] = math.nan
                row[: len(parts)], row[-1] = [each[0] for each in parts], math.nan if final is None else final
        found.append(EarlierTrial(runs[0].algorithm, dict(settings), levels.mean(axis=0).tolist()))
    return json.dumps(found).encode()


def earlier_trials(experiment: Experiment, files: Mapping[str, bytes]) -> list[list[EarlierTrial]]:
    """Reads, for each study of `search.learn_from`, what `fetch_trials` gave."""
    outs = experiment.search.learn_from if experiment.search else ()
    return [[EarlierTrial(*trial) for trial in json.loads(files[role_of(out)])] for out in outs]
