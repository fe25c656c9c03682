"""Runs a study as a `tune.Tuner`, with a trial for each attempt at a task.

A trial begins empty, and is given its task only once its worker is warm. So a search proposes each point
as late as it can. And where nothing can start yet, as at the end of a stage, a trial waits for its task,
and holds on to a worker that Tune would otherwise drop.
"""

import logging
import pickle
import shutil
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.actor import ActorHandle
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from raydispatch.core.errors import WorkError
from raydispatch.experiment.data import Inputs
from raydispatch.experiment.model import Experiment
from raydispatch.study.cluster.private import out_of_memory_tolerated
from raydispatch.study.process import environment
from raydispatch.study.tune.attempts import Attempt, Attempts
from raydispatch.study.tune.callbacks import OwnCallbacks
from raydispatch.study.tune.worker import Place, Supplies, Worker

_FAILED_STARTS = 3
_LOST_STARTS = 25
"""Beyond all that start together, so many in a row may die before they are warm: nodes get lost."""
_IDLE_SECONDS = 60
"""After so long a worker with nothing to do gives its core back to the cluster."""
_POLLS_PER_SECOND = 25
"""The idle workers together ask for a task this often."""
_STANDING_REQUESTS = 200
_TUNE_SETTINGS = {
    "TUNE_MAX_PENDING_TRIALS_PG": "1000000",  # Our searcher limits them.
    "TUNE_GLOBAL_CHECKPOINT_S": "inf",  # A study resumes from OUT, and not from Tune's snapshots.
    "TUNE_RESULT_BUFFER_LENGTH": "1",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",
    "RAY_AIR_NEW_OUTPUT": "0",
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
}
_AWS_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SECURITY_TOKEN", "AWS_SESSION_TOKEN")


@dataclass
class _Seat:
    """A trial that has a worker."""

    actor: ActorHandle
    since: float = field(default_factory=time.monotonic)
    attempt: Attempt | None = None


class _Over(Exception):
    """Leaves `fit` at once. Tune would first write out, and then read back, every trial that it has had."""


class _Unsaved:
    """Tune pickles its parts before it begins, and these hold the whole study."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return object, ()


class Dispatcher(_Unsaved, tune.Callback):
    """Keeps every core busy with the study's tasks.

    Args:
        attempts: Gives the tasks, and takes what comes of them.
        experiment: Says what a worker needs.
        inputs: The data, which each worker gets once.
        most: The most tasks to have under way at once.
        own: The user's callbacks.
    """

    def __init__(
        self, attempts: Attempts, experiment: Experiment, inputs: Inputs, most: int | None, own: OwnCallbacks
    ) -> None:
        self._attempts, self._limits, self._most = attempts, experiment.resources, most or float("inf")
        self._own = own
        self._supplies = ray.put(Supplies.of(experiment, inputs))
        self._seats: dict[Trial, _Seat] = {}
        self._warm: dict[ActorHandle, Place] = {}
        self._suggested = 0
        """The trials that have not ended."""
        self._queueing: dict[Trial, None] = {}
        """The trials that wait for room on the cluster, the oldest first."""
        self._has_spare_worker = self._has_heard = False
        self._failed_starts = 0
        self._error: Exception | None = None
        self._deadline: float | None = None

    def run(self, should_continue: Callable[[], bool]) -> None:
        """Works until the queue is empty, or `should_continue` says no."""
        self._should_continue, cpus = should_continue, self._limits.cpus
        # RLlib puts each of its actors in a bundle of its own. A run's bundles all lie on one node.
        spare = max(int(cpus) - 1, 0)
        bundles = [{"CPU": cpus - spare, "GPU": self._limits.gpus}, *[{"CPU": 1.0}] * spare]
        config = tune.TuneConfig(
            search_alg=_Searcher(self), scheduler=_Scheduler(self), num_samples=-1, reuse_actors=True
        )
        with _tune_set_up() as folder, ExitStack() as self._first_step, ExitStack() as end, suppress(_Over):
            end.callback(self._own.close)
            end.callback(self._end_workers)
            # Tune would copy them into its actors' runtime environment, which Ray logs and shows.
            self._first_step.enter_context(environment(dict.fromkeys(_AWS_KEYS)))
            tune.Tuner(
                tune.with_resources(Worker, tune.PlacementGroupFactory(bundles, "STRICT_PACK")),
                tune_config=config,
                run_config=tune.RunConfig(
                    name=folder.name,
                    storage_path=str(folder.parent),
                    callbacks=[self],
                    checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
                    verbose=0,
                ),
            ).fit()
            raise KeyboardInterrupt  # Tune ends by itself only on SIGUSR1.

    def wants_trial(self) -> bool:
        """Each task that could start has a trial that asks for room. An autoscaler sees those requests."""
        wanted = self._attempts.under_way + min(self._attempts.ready(), _STANDING_REQUESTS)
        # Tune drops a worker that no trial asks for, and sleeps if it has no trial at all.
        if self._suggested < max(1, min(wanted, self._most)) or (
            self._has_spare_worker and not self._queueing
        ):
            self._suggested += 1
            return True
        return False

    def add(self, trial: Trial) -> None:
        self._queueing[trial] = None

    def heir(self) -> Trial | None:
        """Picks the newest trial for a worker that has come free. An older one's own may be starting."""
        if not (self._has_spare_worker and self._queueing):
            return None
        self._has_spare_worker = False
        return self._queueing.popitem()[0]

    def hear(self, trial: Trial, result: dict[str, Any]) -> bool:
        """Returns whether the trial goes on."""
        seat = self._seats[trial]
        self._warm[seat.actor], self._failed_starts = result["place"], 0
        with self._errors_kept():
            if seat.attempt is None:
                self._occupy(trial, seat)
                return True
            self._has_heard = True
            return self._attempts.hear(seat.attempt, result["news"])
        return False

    def setup(self, *args: Any, **info: Any) -> None:
        with self._errors_kept():
            self._own.call("setup", **info)

    def on_step_begin(self, **_: Any) -> None:
        with self._errors_kept():
            self._own.call("on_step_begin")

    def on_trial_start(self, *, trial: Trial, **_: Any) -> None:
        self._queueing.pop(trial, None)
        self._seats[trial] = seat = _Seat(trial.temporary_state.ray_actor)
        if seat.actor not in self._warm:
            seat.actor.supply.remote(self._supplies)
        else:
            with self._errors_kept():
                self._occupy(trial, seat)

    def on_trial_result(self, *, trial: Trial, result: dict[str, Any], **_: Any) -> None:
        del result["news"], result["place"]  # Tune keeps each trial's last result for good.
        if attempt := self._seats[trial].attempt:
            with self._errors_kept():
                self._own.report(trial, result, attempt.result)

    def on_trial_complete(self, *, trial: Trial, **_: Any) -> None:
        self._has_spare_worker, attempt = True, self._seats[trial].attempt
        with self._errors_kept():
            self._forget(trial, failed=not attempt or attempt.result.status == "failed")

    def on_trial_error(self, *, trial: Trial, **_: Any) -> None:
        with self._errors_kept():
            seat, error = self._seats.get(trial), _error_of(trial)
            place = self._warm.pop(seat.actor, None) if seat else None
            self._forget(trial, failed=True)
            if seat and seat.attempt and place:
                self._attempts.lose(seat.attempt, place.node_id, error)
            elif not place:
                self._count_failed_start(error)

    def on_step_end(self, **_: Any) -> None:
        self._first_step.close()
        try:
            if self._error:
                raise self._error
            self._own.call("on_step_end")
            self._attempts.conclude()
            if self._is_over():
                raise _Over
        except BaseException:
            self._end_workers()  # Tune would wait for their runs.
            raise

    def _end_workers(self) -> None:
        for actor in {*self._warm, *(seat.actor for seat in self._seats.values())}:
            ray.kill(actor)

    def _is_over(self) -> bool:
        if self._deadline is None and not self._should_continue():
            self._deadline, self._has_heard = time.monotonic() + 1, True
        has_heard, self._has_heard = self._has_heard, False
        if self._deadline is not None:  # When interrupted, collect what has finished meanwhile.
            return not has_heard or time.monotonic() > self._deadline
        return not (self._attempts.under_way or self._attempts.ready())

    def _occupy(self, trial: Trial, seat: _Seat) -> None:
        """Tells a warm worker what its next step is."""
        place, has_room = self._warm[seat.actor], self._attempts.under_way < self._most
        if has_room and self._deadline is None and (begun := self._attempts.begin(place.node, place.pid)):
            seat.attempt, order = begun
            trial.custom_trial_name = order.task.run_id
            seat.actor.take.options(name=order.label).remote(order)
            if order.task.policy is None and order.task.earlier is None:  # Others score a run that has ended.
                self._own.begin(trial, seat.attempt.run)
        elif time.monotonic() - seat.since > _IDLE_SECONDS and len(self._seats) > 1:
            ray.kill(seat.actor)
        else:
            idle = sum(each.attempt is None for each in self._seats.values())
            seat.actor.rest.remote(idle / _POLLS_PER_SECOND)

    def _forget(self, trial: Trial, failed: bool) -> None:
        self._suggested -= 1
        self._seats.pop(trial, None)
        self._queueing.pop(trial, None)
        self._own.end(trial, failed)
        shutil.rmtree(trial.local_path, ignore_errors=True)

    def _count_failed_start(self, error: Exception | None) -> None:
        said = str(error).strip()
        is_ours = isinstance(error, ray.exceptions.RayTaskError) or getattr(error, "actor_init_failed", False)
        is_ours = is_ours or "runtime env" in said.lower().replace("_", " ")
        self._failed_starts += 1
        if self._failed_starts >= (_FAILED_STARTS if is_ours else _LOST_STARTS + self._suggested):
            raise WorkError(
                f"The workers can't start: {said.splitlines()[-1]}\n"
                "Every node needs this version of raydispatch, and whatever the system imports."
            )

    @contextmanager
    def _errors_kept(self) -> Iterator[None]:
        """Tune would garble or swallow an error in a trial's hook, so it waits for the end of the step."""
        try:
            yield
        except Exception as error:
            self._error = self._error or error


class _Searcher(_Unsaved, Searcher):
    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher = dispatcher

    def suggest(self, trial_id: str) -> dict[str, Any] | None:
        return {} if self._dispatcher.wants_trial() else None

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        pass


class _Scheduler(_Unsaved, FIFOScheduler):
    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher = dispatcher

    def on_trial_add(self, tune_controller: Any, trial: Trial) -> None:
        self._dispatcher.add(trial)

    def choose_trial_to_run(self, tune_controller: Any) -> Trial | None:
        return self._dispatcher.heir()

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: dict[str, Any]) -> str:
        return str(self.CONTINUE if self._dispatcher.hear(trial, result) else self.STOP)


@contextmanager
def _tune_set_up() -> Iterator[Path]:
    """Keeps Tune quiet for a while, and gives a folder for the files that it insists on."""
    log = logging.getLogger("ray.tune")
    level = log.level
    log.setLevel(logging.CRITICAL)
    on_usr1 = signal.getsignal(signal.SIGUSR1)
    try:
        with (
            environment(_TUNE_SETTINGS),
            out_of_memory_tolerated(),
            tempfile.TemporaryDirectory(prefix="rd-tune-", ignore_cleanup_errors=True) as folder,
        ):
            yield Path(folder)
    finally:
        log.setLevel(level)
        if signal.getsignal(signal.SIGUSR1) is not on_usr1:  # Tune takes it, and never gives it back.
            signal.signal(signal.SIGUSR1, on_usr1 or signal.SIG_DFL)


def _error_of(trial: Trial) -> Exception | None:
    """Reads what Tune has just written. Its own `get_pickled_error` waits for the next snapshot."""
    if not trial.pickled_error_file:
        return None
    error: Exception = pickle.loads(Path(trial.pickled_error_file).read_bytes())
    return error
