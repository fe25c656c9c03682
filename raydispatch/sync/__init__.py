"""Copies a study's settings, curves and diagnostics to TensorBoard or MLflow. It only reads the study."""

import time
from collections.abc import Callable, Sequence

from raydispatch.analysis.wording import counted
from raydispatch.core.errors import InputError, WorkError
from raydispatch.results.reader import Results
from raydispatch.results.store import Location
from raydispatch.results.store.storage import OUTAGE_SECONDS
from raydispatch.sync.runs import Outage, Tracker, tracked_runs

POLL_SECONDS = 3.0


def sync(
    out: Location,
    *,
    tensorboard: Location | None = None,
    mlflow: str | None = None,
    mlflow_experiment: str | None = None,
    follow: bool = False,
    say: Callable[[str], None] = lambda message: None,
) -> None:
    """Brings the trackers up to date: adds new runs, replaces changed ones and removes retired ones.

    Args:
        out: The study's folder or s3:// address.
        tensorboard: A folder for TensorBoard's event files.
        mlflow: An MLflow tracking URI.
        mlflow_experiment: The experiment there, if not the one of the study's name. Databricks needs a path.
        follow: Whether to keep on until the study has finished.
        say: Is told what was copied.

    Example:
        >>> sync("out", tensorboard="boards")
    """
    if tensorboard is None and mlflow is None:
        raise InputError("Say where to: give --tensorboard DIR, --mlflow URI or both.")
    if mlflow_experiment and mlflow is None:
        raise InputError("--mlflow-experiment needs --mlflow URI.")
    results = Results(out)
    study_id = results.manifest.id
    mirrors = [
        _Mirror(tracker, say) for tracker in _trackers(results, tensorboard, mlflow, mlflow_experiment)
    ]
    while True:
        # Asked before the runs are read, so that the last of them is never missed.
        state = (results.document("progress") or {}).get("state")
        last = not follow or (state == "finished" and not results.has_driver())
        wanted = results.revisions()
        if study_id and results.manifest.id != study_id:
            raise WorkError(f"Another study has taken the place of the one in {results.out}. Sync again.")
        reached = [mirror.update(results, wanted, may_give_up=last) for mirror in mirrors]
        if last and all(reached):
            return
        time.sleep(POLL_SECONDS)


class _Mirror:
    """Keeps one tracker up to date, through its outages."""

    def __init__(self, tracker: Tracker, say: Callable[[str], None]) -> None:
        self._tracker, self._say = tracker, say
        self._held: dict[str, int] | None = None
        self._away_since: float | None = None

    def update(self, results: Results, wanted: dict[str, int], may_give_up: bool) -> bool:
        """Returns whether the tracker could be reached."""
        try:
            self._copy(results, wanted)
        except Outage:
            self._held = None  # A request may have been carried out, and its answer lost.
            if self._away_since is None:
                self._away_since = time.monotonic()
                self._say(f"Waiting for {self._tracker.place}, which doesn't answer.")
            if may_give_up and time.monotonic() - self._away_since >= OUTAGE_SECONDS:
                raise
            return False
        self._away_since = None
        return True

    def _copy(self, results: Results, wanted: dict[str, int]) -> None:
        tracker, afresh = self._tracker, self._held is None
        held = self._held = tracker.revisions() if self._held is None else self._held
        # Only what the study itself has replaced or retired goes: a copy of its folder may have other runs.
        latest = wanted | results.retired()
        outdated = [run_id for run_id, revision in held.items() if latest.get(run_id, 0) > revision]
        for run_id in outdated:
            tracker.remove(run_id)
            del held[run_id]
        before, removed = len(held), len(outdated - wanted.keys())
        for run in tracked_runs(results, sorted(wanted.keys() - held.keys())):
            tracker.add(run, wanted[run.run_id])
            held[run.run_id], self._away_since = wanted[run.run_id], None
        if (added := len(held) - before) or removed or afresh:
            gone = f", and removed {removed:,} that the study has retired" * bool(removed)
            self._say(
                f"Copied {counted(added, 'run')} to {tracker.place}{gone}. It has {len(held):,} in all."
            )


def _trackers(
    results: Results, tensorboard: Location | None, mlflow: str | None, experiment: str | None
) -> Sequence[Tracker]:
    trackers: list[Tracker] = []
    try:
        if tensorboard is not None:
            extra = "tensorboard"
            from raydispatch.sync.to_tensorboard import TensorBoard

            trackers.append(TensorBoard(tensorboard, results))
        if mlflow is not None:
            extra = "mlflow"
            from raydispatch.sync.to_mlflow import MLflow

            trackers.append(MLflow(mlflow, results, experiment))
    except ImportError as error:
        raise InputError(
            f"--{extra} needs a package that is not installed ({error}). "
            f"Install the extra raydispatch[{extra}]: in the project's folder, pip install '.[{extra}]'"
        ) from None
    return trackers
