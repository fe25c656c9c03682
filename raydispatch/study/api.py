"""Runs a whole study on Ray, or one run in this process."""

import time
from collections.abc import Iterable
from contextlib import suppress

from raydispatch.core.errors import InputError, WorkError
from raydispatch.experiment.data import DataByRole, Inputs, load_data
from raydispatch.experiment.load import Source, load_plan, load_stored_plan
from raydispatch.experiment.model import Experiment
from raydispatch.experiment.plan import Plan
from raydispatch.results.reader import Results
from raydispatch.results.records import Run
from raydispatch.results.store import Location
from raydispatch.results.writer import Writer
from raydispatch.study import resuming, single
from raydispatch.study.checkpoints import Checkpoints
from raydispatch.study.cluster.needs import check_needs
from raydispatch.study.own_code import kept_code
from raydispatch.study.process import (
    interrupts_deferred,
    interrupts_raised,
    left_as_found,
    refuse_windows,
)
from raydispatch.study.progress import ProgressDisplay
from raydispatch.study.run_queue import RunQueue
from raydispatch.study.write_queue import WriteQueue

_SHOW_SECONDS = 0.25
_SAVE_SECONDS = 2
_PATIENCE_SECONDS = 30
"""With no run under way for so long, the user is told what the study is waiting for."""


def run(
    experiment: Source,
    out: Location,
    *,
    overrides: Iterable[str] = (),
    data: DataByRole | None = None,
    address: str | None = None,
    retry_failed: bool = False,
    accept_code_change: bool = False,
    progress: bool = True,
) -> str | None:
    """Runs or resumes a study on Ray. `raydispatch.run` adds the report, and describes the arguments.

    Returns:
        What went wrong if runs failed or a search has no winner, and otherwise None.
    """
    refuse_windows()
    display = ProgressDisplay(progress)
    with left_as_found(), interrupts_raised():
        plan = load_plan(experiment, overrides, data=data, stored=resuming.stored_manifest(out))
        inputs = load_data(plan.experiment, plan)
        return _drive(plan, inputs, out, address, retry_failed, accept_code_change, display)


def resume(
    out: Location,
    *,
    overrides: Iterable[str] = (),
    address: str | None = None,
    retry_failed: bool = False,
    accept_code_change: bool = False,
    trust_code: bool = False,
    progress: bool = True,
) -> str | None:
    """Goes on with the study in OUT. `raydispatch.resume` adds the report, and describes the arguments.

    Returns:
        What `run` does.
    """
    refuse_windows()
    display, results = ProgressDisplay(progress), Results(out)
    if not resuming.holds_study(results) and results.runs():
        raise InputError(
            f"{results.out} holds single runs, and no study to resume. `raydispatch run` starts one."
        )
    with left_as_found(), interrupts_raised(), kept_code(results.storage, display.say, trust_code):
        manifest = results.manifest
        place = f"the study in {results.out}"
        plan = load_stored_plan(manifest.experiment, place, overrides, stored=manifest)
        inputs = load_data(plan.experiment, plan, resuming.stored_data(results, plan.experiment))
        return _drive(plan, inputs, out, address, retry_failed, accept_code_change, display)


def _drive(
    plan: Plan,
    inputs: Inputs,
    out: Location,
    address: str | None,
    retry_failed: bool,
    accept_code_change: bool,
    display: ProgressDisplay,
) -> str | None:
    check_needs(plan, inputs, here=address is None)
    try:
        with Writer(out, driver=True, on_wait=display.say) as writer:
            plan = resuming.with_stored_name(plan, writer.manifest)
            plan = resuming.with_stored_defaults(plan, writer.manifest, display.say)
            plan = resuming.with_sampler(plan, Results(out) if writer.manifest else None)
            manifest = resuming.describe(plan, inputs)
            manifest = resuming.open_study(writer, manifest, inputs, display.say, accept_code_change)
            with WriteQueue(writer, manifest) as writes:
                queue = RunQueue(plan, inputs, Results(out), writes, retry_failed)
                _Driver(plan.experiment, inputs, queue, writes, display).drive(address)
    except KeyboardInterrupt:
        display.say("Interrupted. The finished runs are stored: run the same command again to resume.")
        raise
    return _trouble(queue)


def train(
    experiment: Source,
    out: Location,
    *,
    seed: int | None = None,
    variant: str | None = None,
    fold: str | None = None,
    overrides: Iterable[str] = (),
    data: DataByRole | None = None,
    progress: bool = True,
) -> Run:
    """Does one run in this process, and stores it. `raydispatch.train` describes the arguments.

    Returns:
        The stored run. If it failed, its `status` and `error` say so.
    """
    with left_as_found(), single.one_thread():
        return single.train(
            experiment, out, overrides, variant, seed, data=data, progress=progress, fold=fold
        )[0]


class _Driver:
    """Keeps Ray working on the run queue, and meanwhile shows and saves the progress."""

    def __init__(
        self,
        experiment: Experiment,
        inputs: Inputs,
        queue: RunQueue,
        writes: WriteQueue,
        display: ProgressDisplay,
    ) -> None:
        self._experiment, self._inputs = experiment, inputs
        self._queue, self._writes, self._display = queue, writes, display
        self._shown = self._saved = self._last_busy = 0.0
        self._stages = queue.counts().stages
        self._checkpoints = Checkpoints(writes)

    def drive(self, address: str | None) -> None:
        state = "failed"
        try:
            if self._queue.ready():
                self._on_ray(address)
            self._checkpoints.discard_all()
            state = "finished"
        except KeyboardInterrupt:
            state = "interrupted"
            raise
        finally:
            self._queue.abandon()
            if self._saved or state == "finished":
                self._display.show(self._queue.counts(), last=True)
                with suppress(WorkError):  # The write queue raises it again as it closes.
                    self._queue.save_progress(state)
            self._display.close()

    def _on_ray(self, address: str | None) -> None:
        self._display.show(self._queue.counts())
        from raydispatch.study.cluster.connect import connected
        from raydispatch.study.tune.attempts import Attempts
        from raydispatch.study.tune.callbacks import OwnCallbacks
        from raydispatch.study.tune.dispatch import Dispatcher

        with connected(address, self._experiment) as most, interrupts_deferred() as interrupted:
            self._last_busy = time.monotonic()
            attempts = Attempts(self._queue, self._experiment.resources, self._checkpoints)
            own = OwnCallbacks(self._experiment, self._writes)
            dispatcher = Dispatcher(attempts, self._experiment, self._inputs, most, own)
            dispatcher.run(lambda: self._tick() and not interrupted.is_set())

    def _tick(self) -> bool:
        self._writes.check()
        now = time.monotonic()
        if now - self._shown > _SHOW_SECONDS:
            self._shown = now
            self._display.show(counts := self._queue.counts())
            if counts.under_way or counts.stages != self._stages:
                self._last_busy, self._stages = now, counts.stages
            elif now - self._last_busy > _PATIENCE_SECONDS:
                asked = self._experiment.resources
                self._display.say(
                    f"Waiting for a node with {asked.cpus:g} CPUs and {asked.gpus:g} GPUs free."
                )
                self._last_busy = now + 10 * _PATIENCE_SECONDS
        if now - self._saved > _SAVE_SECONDS:
            self._saved = now
            self._queue.save_progress("running")
        return True


def _trouble(queue: RunQueue) -> str | None:
    counts = queue.counts()
    problems = []
    if counts.failed:
        first = counts.failures[0]
        problems.append(
            f"{counts.failed} run{'s' * (counts.failed > 1)} failed. {first['run_id']}: {first['error']}\n"
            "`raydispatch logs OUT --run RUN_ID` shows what one printed, `rerun` repeats it for debugging, "
            "and `run --retry-failed` repeats them all."
        )
    return "\n".join(problems + queue.searches.without_winner()) or None
