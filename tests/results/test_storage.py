import errno
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pyarrow.parquet as pq
import pytest

from raydispatch.core.errors import InputError, WorkError
from raydispatch.core.secret import hidden
from raydispatch.results.reader import Results
from raydispatch.results.store import Storage
from raydispatch.results.store.s3 import needs_instance_role
from raydispatch.results.writer import Writer, probe
from tests.results.studies import manifest, run, store, whole_runs


def test_a_folder_with_other_files_is_refused_and_left_as_it_was(tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "a web app"}')
    with pytest.raises(InputError, match="already holds other files"):
        Writer(tmp_path)
    with pytest.raises(InputError, match="not written by raydispatch"):
        Results(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["manifest.json"]


def test_a_log_or_a_hidden_file_does_not_make_a_folder_foreign(tmp_path):
    (tmp_path / "run.log").touch()
    (tmp_path / ".DS_Store").touch()
    assert whole_runs(store(tmp_path, [run("a")])) == {"a": 1.0}


def test_a_file_in_the_way_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for attempt in (Writer, Results):
        with pytest.raises(InputError, match="a file stands where a folder must be"):
            attempt(tmp_path / "file" / "out")


@pytest.mark.parametrize("out", ["", "gs://bucket/x", "s3://", "s3://key:hid/den@bucket/x", "s3://b/x?k=hid"])
def test_an_address_that_is_not_one_is_refused_without_being_repeated(out):
    with pytest.raises(InputError, match="s3://BUCKET/PATH") as error:
        probe(out)
    assert "hid" not in str(error.value)


def test_a_folder_may_have_any_name(tmp_path):
    assert whole_runs(store(tmp_path / "a'b [1]* é" / "seed=3", [run("a")])) == {"a": 1.0}


def test_a_full_disk_is_said_plainly_and_loses_nothing(tmp_path, monkeypatch):
    results = store(tmp_path, [run("a", 1.0)])

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(WorkError, match=r"is full.*again"), Writer(tmp_path, driver=True) as writer:
        monkeypatch.setattr(os, "fsync", full)
        writer.write_run(run("a", 2.0))
    monkeypatch.undo()
    assert whole_runs(results) == {"a": 1.0}
    assert not list((tmp_path / ".drafts").iterdir())
    assert whole_runs(store(tmp_path, [run("a", 2.0)])) == {"a": 2.0}


def test_a_study_in_a_bucket_reads_as_one_in_a_folder(s3):
    results = store(s3.out, [run("a", 1.0), run("b", 2.0), run("a", 3.0)])
    assert whole_runs(results) == {"a": 3.0, "b": 2.0}
    assert results.policy("a") == b"policy 3.0"
    assert len(pq.read_table(f"{s3.out.removeprefix('s3://')}/steps", filesystem=results.storage._s3)) == 6
    with pytest.raises(InputError, match="There is no study"):
        Results(f"{s3.out}-other")
    with pytest.raises(InputError, match="already holds other files"):
        probe(s3.out.removesuffix("study"))


def test_a_missing_bucket_is_refused(s3):
    with pytest.raises(InputError, match="no bucket named absent"):
        probe("s3://absent/study")


def test_an_outage_is_sat_out(s3):
    with Writer(s3.out, driver=True) as writer, ThreadPoolExecutor(1) as pool:
        writer.write_manifest(manifest())
        with s3.outage():
            writing = pool.submit(writer.write_run, run("a"))
            time.sleep(0.5)
            assert not writing.done()
        writing.result()
    assert whole_runs(Results(s3.out)) == {"a": 1.0}


def test_a_lasting_outage_is_said_plainly_and_hidden(s3, monkeypatch):
    results = store(s3.out, [run("a")])
    monkeypatch.setattr(Storage, "patience_seconds", 0)
    with s3.outage():
        with pytest.raises(WorkError, match="not answering"):
            results.query("FROM runs")
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://me:hidden@127.0.0.1:{s3.port}")
        with pytest.raises(InputError, match="not answering") as error:
            probe(s3.out)
    assert "hidden" not in str(error.value)
    quoted = hidden(f"The key {s3.env['AWS_ACCESS_KEY_ID']} is unknown")
    assert quoted == "The key <AWS_ACCESS_KEY_ID> is unknown"


def test_the_metadata_address_is_needed_only_when_nothing_else_is_given(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert needs_instance_role()
    for name in ("AWS_ACCESS_KEY_ID", "AWS_ENDPOINT_URL", "AWS_SHARED_CREDENTIALS_FILE"):
        with monkeypatch.context() as patch:
            patch.setenv(name, __file__)
            assert not needs_instance_role()
