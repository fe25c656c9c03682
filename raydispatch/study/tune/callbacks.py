"""Shows a study's runs to the user's own Tune callbacks and loggers, as any other Tuner's trials are shown.

They see only trials that have a run. A trial's config is the run's settings, and each point of its
learning curve is a result.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Any

from ray import tune
from ray.tune.experiment import Trial

from raydispatch.core import secret
from raydispatch.core.errors import SettingError, WorkError
from raydispatch.core.own_code import load
from raydispatch.experiment.model import Experiment
from raydispatch.results.records import Episode, Run
from raydispatch.results.store import Storage
from raydispatch.study.tasks import TaskResult
from raydispatch.study.write_queue import WriteQueue

FOLDER = "tune"
_NAMES = ("run_id", "stage", "search", "variant", "trial", "seed", "fold")


def built_callbacks(experiment: Experiment) -> list[tune.Callback]:
    """Raises `InputError` for an entry of `callbacks` that can't be made, or is no Tune callback."""
    built = []
    for index, part in enumerate(experiment.callbacks):
        try:
            kind = load(part.kind, "callbacks")
            if not (isinstance(kind, type) and issubclass(kind, tune.Callback)):
                hint = " An RLlibCallback is not one." * hasattr(kind, "on_train_result")
                raise SettingError("callbacks", f"{part.kind} is not a subclass of ray.tune.Callback.{hint}")
            built.append(kind(**secret.resolved("options", part.options)))
        except Exception as error:
            said = error.problem if isinstance(error, SettingError) else f"{part.kind}() raised {error!r}."
            raise experiment.error("callbacks", secret.hidden(said), index) from None
    return built


class OwnCallbacks:
    """The files that they write in a trial's folder are kept in OUT, under `tune/RUN_ID/`."""

    def __init__(self, experiment: Experiment, writes: WriteQueue) -> None:
        self._built, self._writes = built_callbacks(experiment), writes
        self._begun: list[Trial] = []
        self._shown: dict[Trial, tuple[int, int]] = {}
        """For each trial under way, the episodes and the results that have been passed on."""
        self._steps = 0

    def call(self, hook: str, **arguments: Any) -> None:
        if hook == "on_experiment_end":
            arguments |= {"trials": self._begun}
        elif hook != "setup":
            arguments |= {"iteration": self._steps, "trials": self._begun}
        self._steps += hook == "on_step_end"
        for callback in self._built:
            try:
                getattr(callback, hook)(**arguments)
            except Exception as error:
                said = secret.hidden(f"{type(callback).__name__}.{hook} raised {error!r}")
                raise WorkError(f"{said}. The finished runs are stored: mend it, and resume.") from error

    def begin(self, trial: Trial, run: Run) -> None:
        if self._built:
            trial.set_config({name: getattr(run, name) for name in _NAMES} | dict(run.settings))
            trial.evaluated_params = {key: run.settings[key] for key in run.varied if key in run.settings}
            self._begun.append(trial)
            self._shown[trial] = 0, 0
            self.call("on_trial_start", trial=trial)

    def report(self, trial: Trial, result: dict[str, Any], so_far: TaskResult) -> None:
        """Passes on each new point. `result` is Tune's own, which becomes the trial's `last_result`."""
        if trial not in self._shown:
            return
        episodes, results = self._shown[trial]
        for (steps, final), point in groupby(so_far.episodes[episodes:], lambda e: (e.env_steps, e.final)):
            results += 1
            result |= {"config": trial.config, "training_iteration": results, "timesteps_total": steps}
            result |= {"done": final} | _by_split([*point])
            self.call("on_trial_result", trial=trial, result=dict(result))
        self._shown[trial] = len(so_far.episodes), results
        if episodes == len(so_far.episodes):  # Such as a checkpoint, which brings no point.
            result |= trial.last_result

    def close(self) -> None:
        """Ends the trials that an interrupt or an error has cut short, and then the experiment."""
        for trial in list(self._shown):
            self.end(trial, failed=True)
        self.call("on_experiment_end")

    def end(self, trial: Trial, failed: bool) -> None:
        if self._shown.pop(trial, None) is None:
            return
        self.call("on_trial_error" if failed else "on_trial_complete", trial=trial)
        folder, target = Path(trial.local_path), f"{FOLDER}/{trial.config['run_id']}"
        paths = (path for path in folder.rglob("*") if path.is_file() and path.stem != "error")
        files = {f"{target}/{path.relative_to(folder).as_posix()}": path.read_bytes() for path in paths}

        def write(storage: Storage) -> None:
            for name, content in files.items():
                storage.write(name, content)

        self._writes.change(write)


def _by_split(episodes: Sequence[Episode]) -> dict[str, dict[str, float]]:
    """Gives each metric's mean over the series of each split."""
    values: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for episode in episodes:
        for name, value in episode.metrics.items():
            values[episode.split][name].append(value)
    return {split: {name: fmean(each) for name, each in own.items()} for split, own in values.items()}
