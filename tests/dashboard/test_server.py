import http.client
import json
import re
import socket
import threading
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest

from raydispatch.cli.commands import watching as commands
from raydispatch.core.errors import InputError
from raydispatch.dashboard import views, watching
from raydispatch.dashboard.search_figures import pareto_front
from raydispatch.dashboard.watching import WatchedStudy
from raydispatch.results.reader import Results
from raydispatch.results.writer import Writer
from tests.analysis import planted
from tests.results.studies import manifest, run, store
from tests.study import test_folds
from tests.study.conftest import bench, study  # noqa: F401


def ask(address, path, body=None, token=True, host=None):
    own = urlsplit(address)
    connection = http.client.HTTPConnection(own.hostname, own.port, timeout=120)
    path += ("&" if "?" in path else "?") + own.query * token
    method, content = ("GET", None) if body is None else ("POST", json.dumps(body))
    connection.request(method, path, content, {"Host": host} if host else {})
    response = connection.getresponse()
    return response.status, response.read().decode()


@pytest.mark.parametrize("path", ["/", "/api/runs", "/report", "/assets/runs.js"])
def test_nothing_is_served_without_the_token_or_under_a_foreign_name(served, path):
    assert served.startswith("http://127.0.0.1:")
    assert ask(served, path, token=False)[0] == 403
    assert ask(served, f"{path}?token=%C3%A9", token=False)[0] == 403
    assert ask(served, path, host="127.0.0.1.example.org:80")[0] == 403
    assert ask(served, path, host="localhost:9000")[0] == 200


def test_sql_reads_the_tables_and_no_other_file(served, tmp_path):
    (own := tmp_path / "private.csv").write_text("secret\n1\n")
    assert "touch no other file" in ask(served, "/api/sql", f"FROM read_csv('{own}')")[1]
    assert "only reads" in ask(served, "/api/sql", f"COPY runs TO '{tmp_path}/runs.csv'")[1]
    assert list(tmp_path.iterdir()) == [own]
    assert ask(served, "/api/sql", "FROM runs", token=False)[0] == 403
    assert "The first 500 rows" in ask(served, "/api/sql", "FROM range(1000000000000)")[1]
    assert len(ask(served, "/api/sql?csv", "FROM range(700)")[1].splitlines()) == 701


def test_a_query_that_never_ends_is_stopped(tmp_path):
    with pytest.raises(InputError, match="stopped after"):
        store(tmp_path, []).query_arrow("SELECT sum(hash(range)) FROM range(1e15::BIGINT)", most_seconds=0.2)


def test_intervals_infinite_times_and_a_last_comment_are_answered(served):
    sql = "SELECT INTERVAL 90 MINUTE, 'infinity'::TIMESTAMP, '-infinity'::DATE; -- odd ones"
    cells = re.findall(r"<td.*?>(.*?)<", json.loads(ask(served, "/api/sql", sql)[1])["html"])
    assert cells == ["01:30:00", "infinity", "-infinity"]


def test_a_study_that_is_just_starting_is_waited_for_and_a_missing_one_named(tmp_path, monkeypatch, capsys):
    served = []
    monkeypatch.setattr("raydispatch.dashboard.server.serve", lambda outs, *_: served.append(Results(*outs)))
    (starting := threading.Timer(0.2, store, [tmp_path / "out", []])).start()
    commands.dashboard([str(tmp_path / "out")])
    starting.join()
    assert served and "holds no study yet" in capsys.readouterr().err
    monkeypatch.setattr(commands, "START_SECONDS", 0)
    with pytest.raises(InputError, match="no study in"):
        commands.dashboard([str(tmp_path / "typo")])


def test_a_missing_run_or_port_is_named(served, cli, tmp_path):
    assert "There is no run" in ask(served, "/api/run?run=nothing")[1]
    assert "no study number 7" in ask(served, "/api/runs?study=7")[1]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        out = store(tmp_path, []).out
        assert "Can't listen" in cli("dashboard", out, "--port", taken.getsockname()[1], status=2).stderr


def test_a_study_on_s3_is_followed_and_only_its_new_runs_are_sent(s3):
    with Writer(s3.out, driver=True) as writer:
        writer.write_manifest(manifest())
        watched = WatchedStudy(s3.out)
        assert "No trial" in views.search(watched, {})["html"] and "No run" in views.findings(watched)["html"]
        writer.write_run(run("a"))
        first = watched.runs(None)
        writer.write_run(run("b"))
        second = watched.runs(first["version"])
        assert (second["whole"], [row[0] for row in second["rows"]]) == (False, ["b"])
        writer.retire(["a"])
        third = watched.runs(second["version"])
        assert (third["whole"], [row[0] for row in third["rows"]]) == (True, ["b"])
        writer.storage.write("leases/0-other", b"renewed")
        assert watched.progress()["state"] == "running"
        writer.storage.delete("leases/0-other")
    assert watched.progress()["state"] == "finished"


def test_only_a_driver_that_was_lately_seen_alive_is_shown_as_running(tmp_path, monkeypatch):
    def state_at(seconds, renewal=None):
        monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: seconds))
        if renewal:
            storage.write("leases/1-driver", renewal)
        return watched.progress()["state"]

    storage = store(tmp_path, []).storage
    storage.write("leases/1-driver", b"first")
    monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: 0))
    watched = WatchedStudy(tmp_path)
    assert [state_at(1), state_at(8), state_at(9, b"second")] == ["checking", "unresponsive", "running"]
    assert [state_at(600, b"long ago"), state_at(608)] == ["checking", "unresponsive"]


def test_a_study_whose_trials_all_failed_has_failed(tmp_path):
    failed = run("trial", stage="search", trial=0, status="failed", error="It fell.", episodes=[])
    store(tmp_path, [failed, run("floor", stage="baseline")])
    status = views.status(WatchedStudy(tmp_path))
    assert status["state"] == status["look"] == "failed" and "Every search run has failed" in status["html"]
    with Writer(tmp_path) as writer:
        writer.write_run(run("another", stage="search", trial=1))
    assert views.status(WatchedStudy(tmp_path))["look"] == "partly"


def test_a_study_that_stopped_before_it_reported_has_not_finished(tmp_path):
    store(tmp_path, [], planned_counts={"search": 5})
    assert WatchedStudy(tmp_path).progress()["state"] == "interrupted"


def test_every_search_has_a_tile_and_the_best_comes_first(tmp_path):
    facts = {"trial": 0, "metric": "profit", "split": "train", "failed_seeds": 0, "final": True}
    best = [facts | {"search": f"s{value}", "value": value} for value in range(10)]
    with Writer(store(tmp_path, []).out, driver=True) as writer:
        counts = {"stages": [], "failed": 0, "failures": []}
        writer.write_document("progress", counts | {"state": "finished", "best": best})
    assert re.findall(r"Winner of s(\d)", views.status(WatchedStudy(tmp_path))["html"]) == [*"9876543210"]


@pytest.mark.parametrize(("declared", "better"), [("maximised", "higher"), ("minimised", "lower")])
def test_the_pareto_front_follows_a_metrics_declared_direction(tmp_path, declared, better):
    display = planted.DISPLAY.model_copy(update={declared: ("gas",)})
    planted.store(tmp_path, planted.search(6), space=planted.SPACE, display=display)
    html = views.search(WatchedStudy(tmp_path), {"second": "gas"})["html"]
    assert re.search(r'second_better.*?"(\w+)" selected', html)[1] == better and "which way" not in html


def test_a_runs_page_shows_the_optimum_and_the_cautions_that_bear_on_it(outs):
    pane = views.run(WatchedStudy(outs[0]), "ablation-10")
    assert "Balance: optimum" in str(pane["charts"]) and ">bimodal-seeds<" in pane["html"]
    assert ">bimodal-seeds<" not in views.run(WatchedStudy(outs[0]), "ablation-0")["html"]


def test_the_rerun_command_suits_any_folder_and_a_second_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pages = [views.run(WatchedStudy(store(out, [run("a")]).out), "a")["html"] for out in ("one", "two")]
    first, second = (re.search(r'data-copy="(.*?)"', page)[1].split() for page in pages)
    assert first[2] == str(tmp_path / "one") and first[-1] != second[-1]


def test_a_study_with_folds_names_each_runs_fold(bench, study):  # noqa: F811
    for number, peak in enumerate((0.3, 0.7, 0.5), start=1):
        test_folds.write_year(number, peak)
    study(data={"folds": test_folds.FOLDS}, search=test_folds.SEARCH, ablation=test_folds.ABLATION)
    watched = WatchedStudy(bench.out)
    table = watched.runs(None)
    runs = [dict(zip(table["columns"], row, strict=True)) for row in table["rows"]]
    keen = [run for run in runs if run["variant"] == "keen"]
    assert sorted(run["fold"] for run in keen) == ["y2", "y2", "y3", "y3"]
    assert all(run["test_share_of_gain"] == pytest.approx(run["test_profit"] / 100) for run in keen)
    compared = views.compare([(watched, run["run_id"]) for run in keen])["html"]
    assert "keen, y2, seed" in compared and "keen, y3, seed" in compared
    assert "(test)" in views.run(watched, keen[0]["run_id"])["html"]
    assert "Fold by fold" in views.findings(watched)["html"]
    assert len(views.search(watched, {})["trials"]) == 8


def test_the_pareto_front_is_what_nothing_beats():
    points = np.random.default_rng(0).integers(8, size=(60, 2)).astype(float)
    points = points[points.sum(axis=1) < 10]
    points[:3, 0] = np.nan
    unbeaten = [
        i
        for i, own in enumerate(points[3:], 3)
        if not any((own <= p).all() and (own < p).any() for p in points)
    ]
    assert sorted(pareto_front(points)) == unbeaten and len(unbeaten) > 3
