"""Reading a study, exactly, at any moment: while it runs, and after any crash."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from raydispatch.core.errors import InputError, suggestion
from raydispatch.results import upgrade
from raydispatch.results.manifest import MANIFEST, DataFile, Manifest
from raydispatch.results.ranking import WINNERS, Winner, rank
from raydispatch.results.records import LogEntry, Run
from raydispatch.results.store import Location, inputs, open_storage, parquet
from raydispatch.results.store.columns import RUNS, stack_runs
from raydispatch.results.store.compaction import runs_of
from raydispatch.results.store.lease import has_lease
from raydispatch.results.store.parts import Catalog
from raydispatch.results.store.storage import document_path, read_json
from raydispatch.series.model import Series

if TYPE_CHECKING:
    import pandas as pd

Parameters = Sequence[Any] | Mapping[str, Any] | None


class Results:
    """A stored study, without its analysis. `raydispatch.Results` adds that, and describes the arguments."""

    def __init__(self, out: Location, *others: Location) -> None:
        self.out = os.fspath(out)
        self.storage = open_storage(out)
        """Reads and writes whole files beside the tables, such as the report."""
        self._catalog = Catalog(self.storage)
        self.manifest = self._read_manifest()
        """What the study is, and which runs it planned, as of this object's making or `revisions`."""
        self._others = [Results(other) for other in others]

    def query(self, sql: str, parameters: Parameters = None) -> "pd.DataFrame":
        """Runs one DuckDB SELECT on `runs`, `episodes`, `results` or the other tables, as they are now.

        Args:
            sql: The query. A mistake in it raises `InputError`.
            parameters: The values of its `?` or `$name` placeholders. Pass users' text this way.

        Returns:
            The query's rows.

        Example:
            >>> results.query("SELECT seed, profit FROM results WHERE variant = ?", ["base"])
        """
        return self._answer(sql, parameters, lambda relation: relation.df())

    def query_arrow(
        self,
        sql: str,
        parameters: Parameters = None,
        *,
        most_rows: int | None = None,
        most_seconds: float | None = None,
    ) -> pa.Table:
        """Does as `query`, but returns an Arrow table, in which whole numbers, lists and nulls stay exact.

        Rows past `most_rows` are left out, and a query that outlasts `most_seconds` raises `InputError`.
        """

        def fetch(relation: Any) -> pa.Table:
            return (relation if most_rows is None else relation.limit(most_rows)).to_arrow_table()

        return self._answer(sql, parameters, fetch, most_seconds)

    def columns(self) -> "pd.DataFrame":
        """Returns the `table`, `column` and `type` of everything that can be queried."""
        from raydispatch.results.sql.views import TABLES

        return self.query(
            'SELECT table_name AS "table", column_name AS "column", data_type AS type '
            "FROM information_schema.columns WHERE table_schema = 'main' "
            f"ORDER BY list_position({list(TABLES)}, table_name), ordinal_position"
        )

    def runs(self) -> list[Run]:
        """Returns every stored run, without its episodes and policy."""
        return self._as_runs(self._run_rows().to_pylist())

    def run(self, run_id: str) -> Run:
        """Looks up one run.

        Args:
            run_id: A `run_id` from `runs`, or one that was retired. An unknown one raises `InputError`.

        Returns:
            The run, without its episodes and policy.

        Example:
            >>> results.run(run_id).settings["agent.gamma"]
        """
        return self._as_runs([self._run_row(run_id)])[0]

    def policy(self, run_id: str) -> bytes:
        """Reads a run's policy.

        Args:
            run_id: A `run_id` from `runs`.

        Returns:
            The policy in its system's own format, or no bytes if the run has none.

        Example:
            >>> Path("policy.bin").write_bytes(results.policy(run_id))
        """
        path = self._run_row(run_id)["policy"] or ""
        return inputs.read_bytes(self.storage, path) if re.fullmatch(r"policies/\w+\.bin", path) else b""

    def log(self, run_id: str) -> list[LogEntry]:
        """Reads what a run printed.

        Args:
            run_id: A `run_id` from `runs`.

        Returns:
            The `stream` and `text` of its stdout, its stderr, each of its warnings and its traceback, as far
            as it has them. For a failed run without a traceback, its `error` stands in.

        Example:
            >>> print(results.log(run_id)[-1].text)
        """
        error = self._run_row(run_id)["error"]
        rows = self.query_arrow("SELECT stream, text FROM logs WHERE run_id = ?", [run_id]).to_pylist()
        log = [LogEntry(**row) for row in rows]
        has_traceback = any(entry.stream == "traceback" for entry in log)
        return [*log, LogEntry("traceback", error)] if error and not has_traceback else log

    def revisions(self) -> dict[str, int]:
        """Returns a number for each stored run that changes whenever its rows do, and rereads `manifest`."""
        self._catalog.refresh()
        self.manifest = self._read_manifest()
        return self._catalog.revisions()

    def retired(self) -> dict[str, int]:
        """Returns the last revision of each run that was retired, as of the last `revisions`."""
        live, homes = self._catalog.revisions(), self._catalog.homes
        return {run_id: home.revisions[run_id] for run_id, home in homes.items() if run_id not in live}

    def series(self, file: DataFile) -> Series:
        """Reads the study's copy of a data file.

        Args:
            file: An entry of `manifest.data` whose kind is "series".

        Returns:
            The series as the runs saw it.

        Example:
            >>> results.series(results.manifest.data[0])["price"].mean()
        """
        return inputs.read_series(self.storage, file)

    def file(self, file: DataFile) -> bytes:
        """Returns the stored copy of an entry of `manifest.data` whose kind is "file"."""
        return inputs.read_bytes(self.storage, inputs.path_of(file))

    def document(self, name: str) -> Any:
        """Returns the JSON document that the engine last stored under this name, or None."""
        content = (read_json(self.storage, document_path(name)) or {}).get("content")
        return upgrade.document(content, self.manifest.system) if self.manifest.revision == 1 else content

    def winners(self) -> list[Winner]:
        """Returns the winner of each search that has ended, the best first."""
        maximise = self.manifest.ranking_objective.maximise
        found = [Winner(**each) for each in self.document(WINNERS) or ()]
        found.sort(key=lambda winner: rank(winner.failed_seeds, winner.value, maximise))
        # A score under other settings than the study's own is no match for the rest.
        return sorted(found, key=lambda winner: winner.search in self.manifest.searched_with)

    def has_driver(self) -> bool:
        """Says whether a driver is at work on the study, or was until it was killed."""
        return has_lease(self.storage)

    def _read_manifest(self) -> Manifest:
        if manifest := self._catalog.read_manifest():
            return manifest
        raise InputError(
            f"There is no study in {self.storage.address}: it has no {MANIFEST}. "
            "Give the folder or address that was passed to --out."
        )

    def _answer(self, sql: str, parameters: Parameters, fetch: Any, most_seconds: float | None = None) -> Any:
        from raydispatch.results.sql import Study, answer  # DuckDB is slow to import.

        studies = [Study(each.out, each._catalog, each._read_manifest) for each in (self, *self._others)]
        return answer(studies, sql, parameters, fetch, most_seconds)

    def _run_rows(self) -> pa.Table:
        self._catalog.refresh()
        return runs_of(self._catalog, None).select(RUNS.names).sort_by("run_id")

    def _run_row(self, run_id: str) -> dict[str, Any]:
        self._catalog.refresh()
        home = self._catalog.homes.get(run_id)
        if rows := home and self._catalog.rows(home, "runs", [run_id]).select(RUNS.names).to_pylist():
            return rows[0]
        if rows := home and self._retired_rows(run_id):
            return max(rows, key=lambda row: row["status"] == "done")
        raise InputError(
            f"There is no run {run_id!r} in {self.out}."
            + suggestion(run_id, self._run_rows()["run_id"].to_pylist())
            + ' List them with: raydispatch query OUT "SELECT run_id, stage, variant FROM runs"'
        )

    def _retired_rows(self, run_id: str) -> list[dict[str, Any]]:
        paths = (f"retired/runs/{name}" for name in self.storage.names("retired/runs"))
        tables = [parquet.decode(self.storage.read(path), self.storage, path)[0] for path in paths]
        rows = stack_runs([upgrade.runs(table, self.manifest.system) for table in tables])
        return [row for row in rows.select(RUNS.names).to_pylist() if row["run_id"] == run_id]

    def _as_runs(self, rows: list[dict[str, Any]]) -> list[Run]:
        former = self.manifest.former_defaults
        for row in rows:
            row["settings"] = former | json.loads(row["settings"])
            row["notes"], row["policy"] = json.loads(row["notes"] or "{}"), b""
        return [Run(**row) for row in rows]
