"""Submits a study as a Ray job, finds it again, reads its log and stops it."""

import asyncio
import os
import re
import secrets
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import aiohttp

from raydispatch.core.errors import InputError, WorkError
from raydispatch.core.secret import hidden
from raydispatch.experiment.data import load_data
from raydispatch.experiment.load import load_plan
from raydispatch.results.manifest import read_manifest
from raydispatch.results.reader import Results
from raydispatch.results.store import Storage, open_storage
from raydispatch.results.writer import probe
from raydispatch.study.cluster.needs import check_needs
from raydispatch.study.jobs.client import HOW_TO_GIVE_A_TOKEN, JobsClient, seal
from raydispatch.study.jobs.entry import STARTED
from raydispatch.study.jobs.package import ENTRYPOINT, STOP_WAIT_SECONDS, aws_variables, pack
from raydispatch.study.jobs.record import ADDRESS_VARIABLE, JobRecord, read_record, write_record
from raydispatch.study.resuming import check_continues, describe, stored_manifest

_NAME_KEY, _OUT_KEY, _REMOTE_KEY = "raydispatch_experiment", "raydispatch_out", "raydispatch_remote_out"
_START_SECONDS = 120
_POLL_SECONDS = 0.5


@dataclass(frozen=True)
class ClusterJob:
    client: JobsClient
    job_id: str
    experiment: str
    out: str
    remote_out: bool

    def state(self) -> str:
        """Returns pending, running, stopped, succeeded or failed."""
        return str(self.client.get_job_status(self.job_id).value).lower()

    def is_active(self) -> bool:
        return self.state() in ("pending", "running")

    def log(self) -> str:
        return hidden(self.client.get_job_logs(self.job_id))

    def follow(self, show: Callable[[str], None]) -> None:
        """Shows the log from its start, until the job ends."""

        async def tail() -> None:
            async for lines in self.client.tail_job_logs(self.job_id):
                show(hidden(lines))

        try:
            asyncio.run(tail())
        except BrokenPipeError:
            raise
        except (aiohttp.ClientError, OSError, RuntimeError):
            pass  # Whether that matters depends on whether the job has ended.
        if not self._wait(lambda: not self.is_active(), 5):
            raise WorkError(f"The connection to {self.client.url} broke. The job goes on: follow it again.")

    def stop(self) -> None:
        """Returns once the driver has stored what had finished, and is gone."""
        self.client.stop_job(self.job_id)
        if not self._wait(lambda: not self.is_active(), STOP_WAIT_SECONDS + 30):
            raise WorkError(f"Job {self.job_id} was told to stop, but hasn't yet. See `raydispatch status`.")

    def failure(self) -> Exception:
        """Says why a failed job failed, with the exit status that `run` would have had."""
        details = self.client.get_job_info(self.job_id)
        lines = hidden(details.message or "").strip().splitlines() or ["no reason given"]
        errors = [line.removeprefix("Error: ") for line in lines if line.startswith("Error: ")]
        kind = InputError if details.driver_exit_code == 2 else WorkError
        return kind(f"Job {self.job_id} failed: {(errors or lines)[-1].strip()}")

    def wait_for_start(self) -> None:
        """Waits, so that a cluster that can't reach OUT says so while the user is still there."""
        self._wait(lambda: not self.is_active() or STARTED in self.log(), _START_SECONDS)
        if self.state() == "failed" and STARTED not in self.log():
            raise self.failure()

    def _wait(self, is_done: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not (done := is_done()) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        return done


def submit(
    source: str | Path,
    out: str,
    address: str,
    overrides: Iterable[str] | None = (),
    *,
    retry_failed: bool = False,
    accept_code_change: bool = False,
    remote_out: bool = False,
    send_credentials: bool = True,
) -> ClusterJob:
    """Checks all that can be checked here, then starts `run` on the cluster's head.

    Args:
        source: A YAML file, or the name of a bundled experiment.
        out: An s3:// address, or a folder that this machine and the head mount at one path.
        address: The URL of the cluster's dashboard.
        overrides: `KEY=VALUE` texts, as `--set` takes them.
        retry_failed: Whether to repeat the stored runs that failed.
        accept_code_change: Whether to resume although the user's own code has changed.
        remote_out: Whether only the cluster can reach `out`.
        send_credentials: Whether to send along the settings' secrets, and for an s3:// address our AWS keys.

    Returns:
        The job, once the head has reached the storage.

    Example:
        >>> submit("quickstart", "s3://my-bucket/first", "http://127.0.0.1:8265").follow(print)
    """
    plan = load_plan(source, overrides, stored=None if remote_out else stored_manifest(out))
    if "__main__" in plan.experiment.own_modules():
        raise InputError(
            "A job can't carry code that is defined in a notebook or a script. Move it to a module, or use "
            "raydispatch.run(address=...)."
        )
    experiment, inputs = plan.experiment, load_data(plan.experiment, plan)
    check_needs(plan, inputs, here=False)
    manifest = describe(plan, inputs)
    storage = open_storage(out)
    in_bucket = storage.address.startswith("s3://")
    if remote_out and not in_bucket and not out.startswith("/"):
        raise InputError(f"--out {out}: with --remote-out, give the folder's whole path on the cluster.")
    # Taken before the storage is used, which may add to them.
    variables = aws_variables(credentials=send_credentials) if in_bucket else {}
    if send_credentials:
        variables |= {name: os.environ[name] for name in experiment.secret_variables() if name in os.environ}

    client = JobsClient(address)
    client.check_version()
    record = None if remote_out else read_record(probe(out))
    if (
        earlier := _latest(client, storage.address, record.job_id if record else None)
    ) and earlier.is_active():
        raise InputError(
            f"Job {earlier.job_id} is still at work on {storage.address}. Wait for it, end it with "
            "`raydispatch stop`, or choose another --out."
        )
    if not remote_out and read_manifest(storage):
        check_continues(Results(out), manifest, accept_code_change)

    job_id = (
        f"{re.sub(r'[^A-Za-z0-9]+', '-', experiment.name)[:40].strip('-') or 'study'}-{secrets.token_hex(4)}"
    )
    order = {
        # Without "..", which leads through folders that the head may lack.
        "out": storage.address if in_bucket else os.path.normpath(storage.address),
        "recorded_job_id": None if remote_out else job_id,
        "flags": ["--retry-failed"] * retry_failed + ["--accept-code-change"] * accept_code_change,
    }
    with tempfile.TemporaryDirectory() as folder:
        runtime_env = pack(experiment, order, variables, Path(folder))
        if not remote_out:
            write_record(storage, JobRecord(job_id, client.url, seal(client.url)))
        metadata = {_NAME_KEY: experiment.name, _OUT_KEY: storage.address, _REMOTE_KEY: str(remote_out)}
        client.submit_job(
            entrypoint=ENTRYPOINT, submission_id=job_id, runtime_env=runtime_env, metadata=metadata
        )
    job = ClusterJob(client, job_id, experiment.name, storage.address, remote_out)
    job.wait_for_start()
    return job


def find_job(target: str, address: str | None) -> ClusterJob:
    """Finds the latest job on an OUT, or with an `address` also the job of that id."""
    storage = open_storage(target)
    client = JobsClient(address or _recorded_address(storage))
    if job := _latest(client, storage.address, target):
        return job
    # The same OUT under another path.
    if (record := read_record(storage)) and (job := _latest(client, storage.address, record.job_id)):
        return replace(job, out=storage.address)
    raise InputError(
        f"The cluster at {client.url} knows no job for {target}. Check that name. If the head has restarted, "
        "it has forgotten its jobs: the results stay, and `submit` resumes the study."
    )


def _recorded_address(storage: Storage) -> str:
    record = read_record(storage)
    if record is None:
        if address := os.environ.get(ADDRESS_VARIABLE):
            return address
        raise InputError(
            f"No job is recorded in {storage.address}. Give the OUT that was passed to `submit`, or add "
            "--address URL. (A local `run` prints its log, and stops on Ctrl-C. `logs --run RUN_ID` "
            "prints one run's.)"
        )
    if seal(record.address) not in ("", record.seal):
        raise InputError(
            f"The job went to {record.address} with another token than ours. {HOW_TO_GIVE_A_TOKEN} "
            "To try this token there all the same, add --address."
        )
    return record.address


def _latest(client: JobsClient, out: str, job_id: str | None = None) -> ClusterJob | None:
    """A job that is still at work comes before any later one, which can only have been turned away."""
    found = [
        job
        for job in client.list_jobs()
        if _OUT_KEY in (job.metadata or {}) and (job.metadata[_OUT_KEY] == out or job.submission_id == job_id)
    ]
    if not found:
        return None
    job = max(found, key=lambda job: (job.status == "RUNNING", job.start_time or 0))
    name, its_out, remote = (job.metadata.get(key, "") for key in (_NAME_KEY, _OUT_KEY, _REMOTE_KEY))
    return ClusterJob(client, job.submission_id, name, its_out, remote == "True")
