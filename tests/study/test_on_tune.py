"""A study as Tune's trials, on one real Ray."""

import json
import os
from pathlib import Path

import pytest
import ray
from ray import tune
from ray.air.execution._internal import RayActorManager
from ray.exceptions import OutOfMemoryError

from raydispatch.core.errors import InputError, WorkError
from raydispatch.study import api
from raydispatch.study.cluster.connect import private_ray, usable_cpus
from raydispatch.study.run_queue import RunQueue
from tests.study.conftest import HERE

STAGES = {
    "search": {"trials": 2, "prune": False, "confirm": {"top": 1, "seeds": 1}, "space": {"x": [0.1, 0.6]}},
    "ablation": {"seeds": 4},
}


WATCH = f"{__name__}:Watch"


class Watch(tune.Callback):
    seen = None

    def __init__(self, api_key="", fails=False):
        self.fails, Watch.seen = fails, [api_key]

    def on_trial_start(self, iteration, trials, trial, **info):
        assert str(trial) == trial.config["run_id"] and trial in trials

    def on_trial_complete(self, iteration, trials, trial, **info):
        if self.fails:
            raise KeyError("channel")
        self.seen.append((str(trial), trial.last_result["train"]["profit"]))

    def on_trial_error(self, iteration, trials, trial, **info):
        self.seen.append((str(trial), None))

    def on_experiment_end(self, trials, **info):
        self.seen.append(len(trials))


@pytest.fixture(scope="module")
def on_ray():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(HERE)
        with private_ray():
            yield


def worker_logs():
    context = ray.get_runtime_context()
    files = Path(context.get_temp_dir(), context.get_session_name(), "logs").rglob("*")
    return "".join(path.read_text(errors="replace") for path in files if path.is_file())


def test_a_tuner_keeps_its_workers_across_stages_and_names_their_runs(bench, on_ray, monkeypatch):
    """Only one run confirms, so the other worker has nothing to do meanwhile."""
    fits, places, fit, place = [], [], tune.Tuner.fit, RunQueue.place

    def noting(queue, task, node, pid):
        run = place(queue, task, node, pid)
        assert {"run_id": run.run_id, "variant": run.variant, "node": node, "pid": pid} in (
            queue.counts().as_json()["workers"]
        )
        places.append(pid)
        return run

    monkeypatch.setattr(tune.Tuner, "fit", lambda tuner: fits.append(tuner) or fit(tuner))
    monkeypatch.setattr(RunQueue, "place", noting)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "invented-secret")
    assert api.run(bench.experiment(settings={"pause_seconds": 0.5}, **STAGES), bench.out) is None
    assert len(fits) == 1 and len(places) == 7 and len(set(places)) <= min(usable_cpus(), 4)
    logs = worker_logs()
    assert all(f"{run_id} (" in logs for run_id in bench.runs().run_id)
    assert "invented-secret" not in logs and os.environ["AWS_SECRET_ACCESS_KEY"] == "invented-secret"


def test_a_worker_that_ray_ends_for_its_memory_costs_only_its_own_run(bench, on_ray, monkeypatch):
    """Ray's error is put in the place of a real crash's, since the test can't use up the memory."""
    usual = RayActorManager.schedule_actor_task

    def schedule(manager, *args, **options):
        tolerant = vars(RayActorManager)["_actor_task_failed"]
        manager._actor_task_failed = lambda tracked_actor_task, exception: tolerant(
            manager, tracked_actor_task, OutOfMemoryError("the node ran low on memory")
        )
        return usual(manager, *args, **options)

    monkeypatch.setattr(RayActorManager, "schedule_actor_task", schedule)
    monkeypatch.setattr("raydispatch.study.tune.attempts._CRASHES_PER_RUN", 1)
    monkeypatch.setattr("raydispatch.study.tune.dispatch._IDLE_SECONDS", 0)  # So idle workers end too.
    file = bench.experiment(ablation={"seeds": 1, "variants": {"fatal": {"fault": "exit"}, "fine": {}}})
    assert "1 run failed" in api.run(file, bench.out)
    runs = bench.runs().set_index("variant")
    assert runs.status.to_dict() == {"fatal": "failed", "fine": "done"}
    assert "ran low on memory" in runs.error["fatal"]


def test_tunes_loggers_and_a_users_callback_are_shown_each_run(bench, on_ray, monkeypatch):
    monkeypatch.setenv("WATCH_KEY", "invented-key")
    loggers = [f"ray.tune.logger:{kind}LoggerCallback" for kind in ("Json", "CSV")]
    own = {"class": WATCH, "options": {"api_key": {"env": "WATCH_KEY"}}}
    ablation = {"seeds": 1, "variants": {"more": {"bonus": 5}, "broken": {"fault": "raise"}}}
    assert "1 run failed" in api.run(
        bench.experiment(ablation=ablation, callbacks=[*loggers, own]), bench.out
    )
    ids = bench.runs().set_index("variant").run_id
    curve = bench.query(f"FROM episodes WHERE run_id = '{ids['more']}' ORDER BY env_steps, final")
    key, *ended, count = Watch.seen
    assert (key, count) == ("invented-key", 2)
    assert dict(ended) == {ids["more"]: curve.profit.iloc[-1], ids["broken"]: None}
    folder = bench.out / "tune" / ids["more"]
    logged = [json.loads(line) for line in (folder / "result.json").read_text().splitlines()]
    assert [each["train"]["profit"] for each in logged] == list(curve.profit)
    assert [each["timesteps_total"] for each in logged] == list(curve.env_steps)
    assert json.loads((folder / "params.json").read_text())["bonus"] == 5
    assert len((folder / "progress.csv").read_text().splitlines()) == 1 + len(curve)
    assert not any(b"invented-key" in path.read_bytes() for path in bench.out.rglob("*") if path.is_file())


def test_a_callback_that_fails_ends_the_study_by_name_and_may_be_left_out_on_resuming(bench, on_ray):
    file = bench.experiment(callbacks=[{"class": WATCH, "options": {"fails": True}}])
    with pytest.raises(WorkError, match=r"Watch.on_trial_complete raised KeyError\('channel'\)"):
        api.run(file, bench.out)
    assert bench.stored() == 1 and api.resume(bench.out, overrides=["callbacks=[]"]) is None


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("nowhere:Watch", "can't load nowhere:Watch"),
        ("hill:Hill", "not a subclass of ray.tune.Callback"),
        ("Watch", "should be module:name"),
        ({"class": WATCH, "options": {"colour": 1}}, "unexpected keyword argument 'colour'"),
        ({"class": WATCH, "options": {"api_key": "written-out"}}, "Write it as {env: NAME}"),
    ],
)
def test_a_wrong_callback_is_refused_before_any_run(bench, entry, message):
    with pytest.raises(InputError, match=f"hill.yaml, line .*callbacks.*{message}") as refusal:
        api.run(bench.experiment(callbacks=[entry]), bench.out)
    assert "written-out" not in str(refusal.value) and not bench.out.exists()
