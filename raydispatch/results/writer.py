"""Storing a study.

with Writer(out, driver=True) as writer:
    earlier = writer.manifest             # None in a new OUT
    files = [writer.store_series("train", series)]
    writer.write_manifest(Manifest(..., data=files))
    writer.write_run(Run(run_id=..., stage=..., episodes=[Episode(...)], policy=...))
"""

import hashlib
import os
import secrets
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self
from uuid import uuid4

import pyarrow as pa

from raydispatch.core.errors import InputError, WorkError
from raydispatch.results.manifest import DataFile, Manifest, write_manifest
from raydispatch.results.ranking import WINNERS, Winner
from raydispatch.results.records import Episode, Run
from raydispatch.results.store import Location, Storage, compaction, inputs, open_storage, parquet
from raydispatch.results.store.columns import (
    RUNS,
    diagnostic_rows,
    episode_rows,
    log_rows,
    run_rows,
    stack,
    stack_runs,
    step_rows,
)
from raydispatch.results.store.lease import EXPIRY_SECONDS, Lease
from raydispatch.results.store.parts import Catalog
from raydispatch.results.store.storage import OUTAGE_SECONDS, document_path, read_json, write_json
from raydispatch.series.model import Series

MARKER = "raydispatch.json"
_PARALLEL_WRITES = 8


def probe(out: Location) -> Storage:
    """Claims OUT for a study, or raises `InputError`: it can't be reached or written, or isn't ours."""
    storage = open_storage(out)
    try:
        # Listed before the marker is read, because another process may be claiming it right now.
        others = [name for name in storage.names() if not _is_harmless(name)]
        if read_json(storage, MARKER) is None:
            if others:
                raise InputError(
                    f"{storage.address} is not a study, and already holds other files, such as {others[0]}. "
                    "Choose a new or empty folder."
                )
            write_json(storage, MARKER, {})
        trial = f".probe-{secrets.token_hex(8)}"
        storage.write(trial, b"probe")
        storage.delete(trial)
    except WorkError as error:
        raise InputError(str(error)) from None
    return storage


def _is_harmless(name: str) -> bool:
    return name.startswith(".") or name.endswith(".log") or name in ("lost+found", "nohup.out", "Thumbs.db")


class Writer:
    """Writes to one OUT, from one thread. Making one probes the storage; closing it tidies the tables.

    A `driver` holds the lease until it closes, and tells `on_wait` if it must wait for one. Any number of
    other writers may work beside it and each other. Trouble with the storage raises `WorkError`.
    """

    def __init__(
        self,
        out: Location,
        *,
        driver: bool = False,
        on_wait: Callable[[str], None] | None = None,
        lease_seconds: float = EXPIRY_SECONDS,
    ) -> None:
        self.storage = probe(out)
        self._lease = Lease(self.storage, lease_seconds) if driver else None
        self._catalog = Catalog(self.storage, by_driver=driver)
        if self._lease:
            self._lease.acquire(on_wait)
        try:
            self.manifest = self._catalog.read_manifest()
            """As last stored; None in a new OUT."""
            self._catalog.refresh()
            if driver:
                self.storage.discard_unfinished()
        except BaseException:
            self._release()
            raise
        self.storage.patience_seconds = OUTAGE_SECONDS

    def write_manifest(self, manifest: Manifest) -> None:
        """Stores or replaces the manifest. The caller has checked that it is the same experiment."""
        self.check()
        is_first = self.manifest is None
        manifest = manifest.model_copy(update={"id": self.manifest.id if self.manifest else uuid4().hex})
        write_manifest(self.storage, manifest)
        self.manifest = manifest
        if is_first:
            compaction.settle(self._catalog, manifest)

    def store_series(self, role: str, series: Series, source: str = "") -> DataFile:
        """Keeps a copy of a series, and gives its entry for `Manifest.data`."""
        return self._store(inputs.describe_series(role, series, source), inputs.encode_series(series))

    def store_file(self, role: str, name: str, content: bytes, source: str = "") -> DataFile:
        """Keeps a copy of a raw file, and gives its entry for `Manifest.data`."""
        return self._store(inputs.describe_file(role, name, content, source), content)

    def write_document(self, name: str, content: Any) -> None:
        """Stores any JSON value under a plain name, for `Results.document`."""
        self.check()
        write_json(self.storage, document_path(name), {"content": content})

    def write_winners(self, winners: Iterable[Winner]) -> None:
        """Stores the winner of each search, for `Results.winners`."""
        self.write_document(WINNERS, [winner.model_dump() for winner in winners])

    def write_run(self, run: Run) -> None:
        """Stores a run whole or not at all, in place of any earlier one with its id."""
        self.write_runs([run])

    def write_runs(self, runs: Iterable[Run]) -> None:
        """Stores several runs together, for little more than the cost of one."""
        runs = list({run.run_id: run for run in runs}.values())
        if not runs:
            return
        self._prepare()
        keys = [
            *(self.manifest.column_keys if self.manifest else ()),
            *(k for run in runs for k in run.varied),
        ]
        with ThreadPoolExecutor(_PARALLEL_WRITES) as pool:  # On S3, each write is mostly waiting.
            rows = run_rows(runs, list(pool.map(self._store_policy, [run.policy for run in runs])))
        details = _detail_rows([(run.run_id, episode) for run in runs for episode in run.episodes])
        details |= {"diagnostics": diagnostic_rows(runs), "logs": log_rows(runs)}
        rows = stack_runs([rows], keys)
        self._commit({"runs": rows} | details, [run.run_id for run in runs])

    def add_episodes(self, run_id: str, episodes: Sequence[Episode]) -> None:
        """Gives a stored run more episodes and their steps, in place of any on the same split and data."""
        self._prepare()
        tables = self._stored([run_id])
        if not len(tables["runs"]):
            raise KeyError(run_id)
        for table, added in _detail_rows([(run_id, episode) for episode in episodes]).items():
            if table in tables:
                keys = ["split", "data"] if table == "episodes" else ["data"]
                added = stack([_without(tables[table], added, keys), added])
            tables[table] = added
        self._commit(tables, [run_id])

    def retire(self, run_ids: Iterable[str]) -> None:
        """Takes runs out of the tables, all at once. Their rows are kept under `retired/`."""
        self._prepare()
        tables = self._stored([run_id for run_id in run_ids if run_id in self._catalog.homes])
        if not (retired := sorted(tables["runs"]["run_id"].to_pylist())):
            return
        # Named by what it holds, so that doing this again after a crash leaves one copy.
        revisions = [(run_id, self._catalog.homes[run_id].revisions[run_id]) for run_id in retired]
        name = hashlib.sha256(repr(revisions).encode()).hexdigest()[:16]
        for table, rows in tables.items():
            self.storage.write(f"retired/{table}/{name}.parquet", parquet.encode(rows))
        self._commit({"runs": RUNS.empty_table()}, retired)

    def check(self) -> None:
        """Raises `WorkError` if this is a driver that has lost its lease. It costs next to nothing."""
        if self._lease:
            self._lease.check()

    def close(self) -> None:
        """Makes the folders exact for any reader of Parquet, and gives up the lease."""
        from raydispatch.results.sql.export import refresh_results_file  # DuckDB is slow to import.

        try:
            self.check()
            if manifest := self._catalog.read_manifest():
                compaction.remove_orphans(self._catalog)
                if self._lease:
                    compaction.merge_small(self._catalog)
                compaction.settle(self._catalog, manifest)
                refresh_results_file(self.storage)
        finally:
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, _: TracebackType | None) -> None:
        if error is None:
            self.close()
            return
        # The first failure is the one to report, and without sitting out an outage again.
        self.storage.patience_seconds = 0
        with suppress(WorkError):
            self.close()

    def _release(self) -> None:
        if self._lease:
            self.storage.patience_seconds = 0
            self._lease.release()

    def _prepare(self) -> None:
        self.check()
        if not self._lease:  # Nobody else writes a driver's runs.
            self._catalog.refresh()

    def _commit(self, tables: dict[str, pa.Table], run_ids: Sequence[str]) -> None:
        self.check()
        # With the columns known so far, most parts needn't be written again when the study is closed.
        known = compaction.schemas_of(self._catalog, self.manifest)
        tables |= {name: stack([tables[name]], known[name]) for name in known.keys() & tables.keys()}
        self._catalog.commit(tables, {run_id: self._catalog.next_revision(run_id) for run_id in run_ids})
        compaction.merge_when_due(self._catalog)

    def _store(self, file: DataFile, content: bytes) -> DataFile:
        self.check()
        sources = [Path(file.source)] if os.access(file.source, os.R_OK) else []
        self.storage.write_copy(inputs.path_of(file), content, sources)
        return file

    def _store_policy(self, policy: bytes) -> str | None:
        if not policy:
            return None
        path = f"policies/{hashlib.sha256(policy).hexdigest()[:32]}.bin"
        self.storage.write(path, policy)
        return path

    def _stored(self, run_ids: Sequence[str]) -> dict[str, pa.Table]:
        while True:
            parts = list(dict.fromkeys(self._catalog.homes[run_id] for run_id in run_ids))
            try:
                return self._catalog.tables(parts, run_ids)
            except FileNotFoundError as error:
                self._catalog.catch_up(error)


def _detail_rows(episodes: Sequence[tuple[str, Episode]]) -> dict[str, pa.Table]:
    steps = [step_rows(run_id, episode.data, episode.steps) for run_id, episode in episodes if episode.steps]
    return {"episodes": episode_rows(episodes)} | ({"steps": stack(steps)} if steps else {})


def _without(rows: pa.Table, others: pa.Table, keys: list[str]) -> pa.Table:
    """The rows whose values of `keys` are not found in `others`."""
    found, own = (zip(*table.select(keys).to_pydict().values(), strict=True) for table in (others, rows))
    taken = set(found)
    return rows.filter(pa.array([values not in taken for values in own], pa.bool_()))
