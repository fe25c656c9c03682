import hashlib
import shutil
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from wsgiref.simple_server import make_server

import pytest

from raydispatch import sync as syncing
from raydispatch.core.errors import InputError, WorkError
from raydispatch.results.manifest import write_manifest
from raydispatch.results.reader import Results
from raydispatch.results.writer import Writer
from raydispatch.sync import sync
from tests.faulty_proxy import ANSWER_LOST, FaultyProxy, Refusal
from tests.results.studies import final, manifest, run, store

SETTINGS = {"agent.gamma": 0.9, "agent.hidden": [64, 64], "odd <key>": "text"}


@pytest.fixture
def out(tmp_path):
    rows = [{"env_steps": steps, "entropy": 8 / steps} for steps in (4, 8)]
    runs = [
        run("a", 1.5, variant="../x", settings=SETTINGS, diagnostics=rows),
        run("b", 2.5),
        run("c", status="failed", error="It fell.", episodes=[]),
    ]
    return store(tmp_path / "out", runs).out


def change(out):
    with Writer(out) as writer:
        writer.add_episodes("a", [final(7.0, "test", "next (2)")])
        writer.retire(["b"])


def board(folder):
    """Each run's scalars and hyperparameters, by TensorBoard's own reader."""
    from tensorboard.backend.event_processing.event_multiplexer import EventMultiplexer
    from tensorboard.plugins.hparams import metadata

    reader, found = EventMultiplexer().AddRunsFromDirectory(str(folder)).Reload(), {}
    for name, tags in reader.Runs().items():
        [content] = reader.GetAccumulator(name).PluginTagToContent("hparams").values()
        values = metadata.parse_session_start_info_plugin_data(content).hparams
        scalars = {tag: [(e.step, e.value) for e in reader.Scalars(name, tag)] for tag in tags["scalars"]}
        found[name.rpartition("/")[2]] = scalars, values
    assert len(found) == len(reader.Runs())
    return found


def test_tensorboard_gives_back_what_was_synced_once(out, tmp_path, cli):
    assert "Copied 3 runs" in cli("sync", out, "--tensorboard", tmp_path / "tb").stderr
    assert "Copied 0 runs" in cli("sync", f"{out}/../out", "--tensorboard", tmp_path / "tb").stderr
    scalars, values = board(tmp_path / "tb")["a"]
    assert scalars == {
        "train/year/profit": [(10, 1.5)],
        "final/train/year/profit": [(20, 1.5)],
        "diagnostics/entropy": [(4, 2), (8, 1)],
    }
    assert (values["agent.gamma"].number_value, values["variant"].string_value) == (0.9, "../x")

    change(out)
    sync(out, tensorboard=tmp_path / "tb")
    found = board(tmp_path / "tb")
    assert set(found) == {"a", "c"}
    assert found["a"][0] == scalars | {"final/test/next (2)/profit": [(20, 7)]}


def test_follow_keeps_on_until_the_study_has_finished(tmp_path, monkeypatch):
    monkeypatch.setattr(syncing, "POLL_SECONDS", 0.05)
    said = []
    with ThreadPoolExecutor(1) as pool:
        with Writer(tmp_path / "out", driver=True) as writer:
            writer.write_manifest(manifest())
            writer.write_document("progress", {"state": "finished"})  # As when a finished study is extended.
            following = pool.submit(
                sync, tmp_path / "out", tensorboard=tmp_path / "tb", follow=True, say=said.append
            )
            for count in (1, 2):
                while len(said) < count and not following.done():
                    time.sleep(0.02)
                writer.write_run(run(f"run-{count}"))
        following.result()
    assert set(board(tmp_path / "tb")) == {"run-1", "run-2"}


@pytest.fixture(scope="module")
def mlflow_port(tmp_path_factory):
    """MLflow's own server, on a thread: `mlflow server` would load the library twice more."""
    folder = tmp_path_factory.mktemp("mlflow")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        patch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        patch.setenv("MLFLOW_TRACKING_URI", "")  # The server sets it, and this undoes that in the end.
        from mlflow.server import app, constants

        patch.setenv(constants.BACKEND_STORE_URI_ENV_VAR, f"sqlite:///{folder}/mlflow.db")
        patch.setenv(constants.ARTIFACT_ROOT_ENV_VAR, str(folder / "artifacts"))
        with make_server("127.0.0.1", 0, app) as server, ThreadPoolExecutor(1) as pool:
            pool.submit(server.serve_forever, 0.05)
            yield server.server_port
            server.shutdown()


@pytest.fixture
def mlflow_uri(mlflow_port):
    return f"http://127.0.0.1:{mlflow_port}"


@pytest.fixture
def proxy(mlflow_port, monkeypatch):
    monkeypatch.setattr(syncing, "POLL_SECONDS", 0.02)
    yield (proxy := FaultyProxy(mlflow_port))
    proxy.stop()


def in_mlflow(uri, experiment):
    """The study's key and the name of each run, by MLflow's own client."""
    from mlflow.tracking import MlflowClient

    client = MlflowClient(uri)
    found = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    return sorted((copy.data.tags["raydispatch.study"], copy.info.run_name) for copy in found)


@pytest.fixture(params=["tensorboard", "mlflow"])
def synced(request, tmp_path):
    """Syncs a study to one tracker, and gives the names of the runs that it then holds, under each key."""

    def to_tensorboard(out):
        sync(out, tensorboard=tmp_path / "tb")
        files = (tmp_path / "tb").glob("*/*/*/events*")
        return sorted((file.parents[2].name.rpartition("-")[2], file.parent.name) for file in files)

    def to_mlflow(out):
        uri = request.getfixturevalue("mlflow_uri")
        sync(out, mlflow=uri, mlflow_experiment=tmp_path.name)
        return in_mlflow(uri, tmp_path.name)

    def by_key(out):
        copies = (to_mlflow if request.param == "mlflow" else to_tensorboard)(out)
        return {key: "".join(name for its, name in copies if its == key) for key, _ in copies}

    return by_key


def test_a_study_that_takes_anothers_place_deletes_none_of_its_runs(tmp_path, synced):
    out = tmp_path / "out"
    [first] = synced(store(out, [run("a"), run("b")]).out)
    out.rename(tmp_path / "moved")
    second = store(out, [run("a"), run("c")]).manifest.id[:12]
    assert synced(out) == synced(tmp_path / "moved") == {first: "ab", second: "ac"}


def test_a_copied_folder_deletes_no_run_that_only_the_original_has(tmp_path, synced):
    out = store(tmp_path / "out", [run("a")]).out
    shutil.copytree(out, tmp_path / "copy")
    with Writer(out) as writer:
        writer.write_run(run("b"))
    assert synced(out) == synced(tmp_path / "copy") == {Results(out).manifest.id[:12]: "ab"}


def without_id(out, runs):
    results = store(out, runs)
    write_manifest(results.storage, results.manifest.model_copy(update={"id": ""}))
    return out


def test_studies_without_an_id_keep_what_was_synced_under_their_place(tmp_path, synced):
    out, moved = tmp_path / "out", tmp_path / "moved"
    released_key = hashlib.sha256(bytes(out)).hexdigest()[:8]
    assert synced(without_id(out, [run("a")])) == {released_key: "a"}
    with Writer(out) as writer:
        writer.write_runs([run("a", 2), run("b")])
    assert synced(out) == {released_key: "ab"}
    out.rename(moved)
    both = synced(without_id(out, [run("a"), run("c")]))
    assert both[released_key] == "ab" and sorted(both.values()) == ["ab", "ac"]
    assert synced(moved) == synced(out) == both


def test_no_secret_reaches_a_tracker(tmp_path, mlflow_uri, monkeypatch):
    from mlflow.tracking import MlflowClient

    monkeypatch.setenv("FEED_TOKEN", "invented-in-the-environment")
    settings = {"api_key": "invented-key", "feed": "https://me:invented-login@feed.invalid", "gamma": 0.9}
    runs = [
        run("a", settings=settings, status="failed", error="invented-key was refused"),
        run("b", status="failed", error="invented-in-the-environment was refused"),
    ]
    out = store(tmp_path / "out", runs).out
    sync(out, tensorboard=tmp_path / "tb", mlflow=mlflow_uri, mlflow_experiment="secrets")
    client = MlflowClient(mlflow_uri)
    copies = client.search_runs([client.get_experiment_by_name("secrets").experiment_id])
    files = b"".join(file.read_bytes() for file in (tmp_path / "tb").glob("*/*/*/events*"))
    for held in (str([copy.to_dictionary() for copy in copies]), files.decode(errors="replace")):
        assert "feed.invalid" in held and "invented-" not in held


def test_an_outage_of_mlflow_is_sat_out_and_leaves_no_duplicate(out, proxy, mlflow_uri):
    faults = [Refusal(503, "Away")] * 2 + [None, None, ANSWER_LOST, Refusal(503, "Away")]
    left, said = proxy.inject(*faults, method="POST"), []
    with Writer(out, driver=True) as writer:
        writer.write_document("progress", {"state": "finished"})
    sync(out, mlflow=f"127.0.0.1:{proxy.port}", mlflow_experiment="away", follow=True, say=said.append)
    assert not left and said[0].startswith("Waiting for the MLflow experiment away at http://127.0.0.1")
    assert [name for _, name in in_mlflow(mlflow_uri, "away")] == ["a", "b", "c"]


def test_an_outage_that_lasts_and_a_refusal_are_named(out, proxy, monkeypatch):
    proxy.fault_for = lambda request: Refusal(403, "Forbidden")
    with pytest.raises(WorkError, match="403"):
        sync(out, mlflow=f"localhost:{proxy.port}")
    assert len(proxy.requests) <= 2
    monkeypatch.setattr(syncing, "OUTAGE_SECONDS", 0.1)
    proxy.fault_for = lambda request: Refusal(503, "Away")
    with pytest.raises(WorkError, match="503"):
        sync(out, mlflow=f"localhost:{proxy.port}")


@pytest.mark.parametrize(
    "uri", ["mlflow.invalid", "me:hunter2@tracker.invalid:5000", "localhost", "mlflow.db"]
)
def test_a_server_without_a_scheme_is_not_taken_for_a_folder(out, uri, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="needs a scheme") as refusal:
        sync(out, mlflow=uri)
    assert "hunter2" not in str(refusal.value) and not (tmp_path / uri).exists()


def test_databricks_is_given_the_experiments_path(out, mlflow_uri, monkeypatch):
    monkeypatch.setenv("DATABRICKS_HOST", mlflow_uri)
    monkeypatch.setenv("DATABRICKS_TOKEN", "invented")
    with pytest.raises(InputError, match="--mlflow-experiment /Shared/small"):
        sync(out, mlflow="databricks")
    sync(out, mlflow="databricks", mlflow_experiment="/Shared/small")
    assert len(in_mlflow(mlflow_uri, "/Shared/small")) == 3


def test_an_mlflow_server_gives_back_what_was_synced_once(out, mlflow_uri):
    from mlflow.tracking import MlflowClient

    def copies():
        found = client.search_runs([client.get_experiment_by_name("small").experiment_id])
        assert len(found) == len({copy.info.run_name for copy in found})
        return {copy.info.run_name: copy for copy in found}

    client = MlflowClient(mlflow_uri)
    sync(out, mlflow=mlflow_uri)
    first = copies()
    client.delete_tag(first["b"].info.run_id, "raydispatch.revision")  # As if that copy had been cut short.
    sync(out, mlflow=mlflow_uri)
    a, b, c = (copies()[name] for name in "abc")
    assert a.info.run_id == first["a"].info.run_id and b.info.run_id != first["b"].info.run_id
    assert a.data.params == {"agent.gamma": "0.9", "agent.hidden": "[64, 64]", "odd _key_": "text"}
    history = client.get_metric_history(a.info.run_id, "diagnostics/entropy")
    assert sorted((point.step, point.value) for point in history) == [(4, 2), (8, 1)]
    assert b.data.metrics == {"train/year/profit": 2.5, "final/train/year/profit": 2.5}
    assert (c.info.status, c.data.tags["error"]) == ("FAILED", "It fell.")

    change(out)
    sync(out, mlflow=mlflow_uri)
    assert set(copies()) == {"a", "c"} and copies()["a"].data.metrics["final/test/next _2_/profit"] == 7


def test_a_missing_target_package_or_server_is_named(out, monkeypatch):
    with pytest.raises(InputError, match="--tensorboard DIR"):
        sync(out)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as deaf, pytest.raises(WorkError, match="Check the URI"):
        deaf.bind(("127.0.0.1", 0))
        sync(out, mlflow=f"http://127.0.0.1:{deaf.getsockname()[1]}")
    monkeypatch.setitem(sys.modules, "raydispatch.sync.to_mlflow", None)
    with pytest.raises(InputError, match=r"raydispatch\[mlflow\]"):
        sync(out, mlflow="sqlite:///unused.db")
