"""Finds how far a study has come, from its OUT and, where it was submitted, from its cluster."""

import os
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from raydispatch.core.errors import InputError, WorkError
from raydispatch.results.manifest import read_manifest
from raydispatch.results.reader import Results
from raydispatch.results.store import Storage, lease, open_storage
from raydispatch.study.jobs.record import ADDRESS_VARIABLE, read_record
from raydispatch.study.progress import StudyCounts
from raydispatch.study.resuming import PROGRESS

if TYPE_CHECKING:
    from raydispatch.study.jobs.submission import ClusterJob

_STATE_BY_JOB = {"stopped": "interrupted", "succeeded": "finished", "failed": "failed"}


def study_status(target: str, address: str | None, warn: Callable[[str], None]) -> dict[str, Any]:
    """Reports `state` as starting, running, finished, interrupted, failed or unresponsive."""
    job, job_state = _job(target, address, warn)
    storage = open_storage(job.out if job else target)
    if job and job.remote_out:
        warn(f"Only the cluster can reach {job.out}. `raydispatch logs` shows the study's progress.")
    if job and (job.remote_out or read_manifest(storage) is None):
        name, progress = job.experiment, StudyCounts().as_json()
        state = _STATE_BY_JOB.get(job_state, "running" if job.remote_out else "starting")
    else:
        results = Results(storage.address)
        name, progress = results.manifest.name, results.document(PROGRESS) or _counted(results)
        state = _state(progress.get("state"), job_state, storage)
    under_way = state == "running"
    return {
        "experiment": name,
        "out": storage.address,
        "state": state,
        "job_id": job.job_id if job else None,
        "job_state": job_state or None,
        "job_error": str(job.failure()) if job and job_state == "failed" else None,
        "address": job.client.url if job else None,
        "running": progress["running"] if under_way else 0,
        "workers": progress.get("workers", []) if under_way else [],
        "seconds_left": progress["seconds_left"] if under_way else None,
    } | {key: progress[key] for key in ("stages", "failed", "failures", "best")}


def _job(target: str, address: str | None, warn: Callable[[str], None]) -> tuple["ClusterJob | None", str]:
    """A study outlives its cluster, so one that was not asked for by name may be gone."""
    storage = open_storage(target)
    if not address and not read_record(storage):
        address = None if read_manifest(storage) else os.environ.get(ADDRESS_VARIABLE)
        if not address:
            return None, ""
    from raydispatch.study.jobs.submission import find_job

    try:
        job = find_job(target, address)
        return job, job.state()
    except (InputError, WorkError) as error:
        if address or read_manifest(storage) is None:
            raise
        warn(f"The job's own state is unknown. {error}")
        return None, ""


def _counted(results: Results) -> dict[str, Any]:
    """Counts the runs in an OUT of single runs, which no driver reports on."""
    counts = StudyCounts()
    for run in results.runs():
        counts.add(run)
        counts.stages[run.stage].planned += 1
    return counts.as_json()


def _state(saved: str | None, job_state: str, storage: Storage) -> str:
    if job_state in ("pending", "running"):
        return "running" if saved == "running" else "starting"
    if not lease.has_lease(storage):
        return "interrupted" if saved == "running" else saved or _STATE_BY_JOB.get(job_state, "finished")
    return "running" if _driver_is_alive(storage) else "unresponsive"


def _driver_is_alive(storage: Storage) -> bool:
    """A killed driver leaves its lease behind, but only a live one renews it."""
    before, deadline = lease.renewals(storage), time.monotonic() + lease.EXPIRY_SECONDS / 3
    while time.monotonic() < deadline:
        time.sleep(0.2)
        if lease.renewals(storage) != before:
            return True
    return False
