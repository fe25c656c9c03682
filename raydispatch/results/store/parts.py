"""The files of the tables, and which of their rows count.

A part is `runs/NAME.parquet` with the files of the same name in the other tables' folders. It never
changes. Its runs file is written last and deleted last, so a part exists exactly when that file does. The
footer of that file gives each run a revision, and only a run's highest revision counts. A revision with no
row says that the run was retired.
"""

import base64
import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import pyarrow as pa

from raydispatch.core.errors import WorkError
from raydispatch.results import upgrade
from raydispatch.results.manifest import MANIFEST, Manifest, read_manifest
from raydispatch.results.store import parquet
from raydispatch.results.store.columns import FIXED, stack, stack_runs
from raydispatch.results.store.storage import Storage

DETAILS = ("steps", "episodes", "diagnostics", "logs")
COMMIT_SECONDS = 10.0
"""A part's files are written within this time of each other, or written again."""
_DELETIONS = ".deletions"


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    generation: int
    """Above that of each part that it was merged from, so that its copy of their rows wins."""
    revisions: Mapping[str, int]
    schemas: Mapping[str, pa.Schema]
    """The columns of each table that it has a file in."""
    size_bytes: int
    runs_file: bytes
    """Brought up to date, if an earlier release stored it."""

    @cached_property
    def run_ids(self) -> list[str]:
        """The runs that it has a row for."""
        return parquet.read_column(self.runs_file, "run_id")

    def path(self, table: str) -> str:
        return f"{table}/{self.name}"

    def rank(self, run_id: str) -> tuple[int, int, str]:
        return self.revisions[run_id], self.generation, self.name


def is_part(name: str) -> bool:
    return name.startswith("part-") and name.endswith(".parquet")


class Catalog:
    """The parts of a study, as of the last `refresh` and this object's own writes."""

    def __init__(self, storage: Storage, by_driver: bool = False) -> None:
        self.storage = storage
        self.prefix = "part-driver" if by_driver else f"part-{secrets.token_hex(3)}"
        """Starts the name of each part that it writes. No other living process uses it."""
        self.parts: dict[str, Part] = {}
        self.homes: dict[str, Part] = {}
        """The part with each run's highest revision."""
        self._manifest: tuple[bytes | None, Manifest | None] = None, None

    def read_manifest(self) -> Manifest | None:
        # With thousands of planned runs it is slow to parse, and every query asks for it.
        if (content := self.storage.find(MANIFEST)) != self._manifest[0]:
            self._manifest = content, read_manifest(self.storage)
        return self._manifest[1]

    def refresh(self) -> None:
        while True:
            # A listing that overlaps a merge could miss both the new part and the old ones.
            deletions = self.storage.find(_DELETIONS)
            names = [name for name in self.storage.names("runs") if is_part(name)]
            if deletions != self.storage.find(_DELETIONS):
                continue
            try:
                for name in names:
                    if name not in self.parts:
                        self.parts[name] = self._load(name)
            except FileNotFoundError:
                if name in self.storage.names("runs") and self.storage.find(f"runs/{name}") is None:
                    raise
                continue
            listed = [self.parts[name] for name in names]
            self.parts, self.homes = {}, {}
            for part in listed:
                self._add(part)
            return

    def catch_up(self, missing: FileNotFoundError) -> None:
        """After a part's file has vanished: that is in order only if another process merged it away."""
        known = set(self.parts)
        self.refresh()
        if set(self.parts) == known:
            raise WorkError(
                f"{missing.filename or missing} is missing from the study. Restore it from a copy."
            ) from None

    def next_revision(self, run_id: str) -> int:
        """Above any seen so far. The random half settles a tie between two processes for good."""
        count = self.homes[run_id].revisions[run_id] >> 20 if run_id in self.homes else 0
        return (count + 1) << 20 | secrets.randbits(20)

    def revisions(self) -> dict[str, int]:
        """The revision of each run that has not been retired."""
        return {
            run_id: part.revisions[run_id]
            for part in self.parts.values()
            for run_id in part.run_ids
            if self.homes[run_id] is part
        }

    def outdated(self, part: Part) -> list[str]:
        """The runs whose rows in this part no longer count."""
        return [run_id for run_id in part.revisions if self.homes[run_id] is not part]

    def rows(self, part: Part, table: str, only: Iterable[str] | None = None) -> pa.Table:
        """The rows that count in one of a part's files, of all its runs or only some."""
        path = part.path(table)
        content = part.runs_file if table == "runs" else self.storage.read(path)
        rows = parquet.decode(content, self.storage, path)[0]
        wanted = [run_id for run_id in only or part.revisions if self.homes[run_id] is part]
        if len(wanted) == len(part.revisions):
            return rows
        from pyarrow import compute  # Slow to import, and seldom needed.

        return rows.filter(compute.is_in(rows["run_id"], pa.array(wanted, pa.string())))

    def tables(
        self, parts: Sequence[Part], only: Sequence[str] | None = None, like: Mapping[str, pa.Schema] = FIXED
    ) -> dict[str, pa.Table]:
        """The rows that count in several parts, table by table. Each gets at least the columns of `like`."""
        tables = {"runs": stack_runs([self.rows(part, "runs", only) for part in parts], like=like["runs"])}
        for table in DETAILS:
            if rows := [self.rows(part, table, only) for part in parts if table in part.schemas]:
                tables[table] = stack(rows, like[table])
        return tables

    def commit(
        self, tables: Mapping[str, pa.Table], revisions: Mapping[str, int], generation: int = 0
    ) -> None:
        """Adds a part, whole or not at all."""
        details = {table: parquet.encode(tables[table]) for table in DETAILS if len(tables.get(table, ()))}
        details_bytes = sum(map(len, details.values()))
        schemas = {table: tables[table].schema for table in ("runs", *details)}
        footer = {
            "revisions": revisions,
            "details_bytes": details_bytes,
            "schemas": {table: base64.b64encode(schemas[table].serialize()).decode() for table in details},
        }
        while True:
            name = f"{self.prefix}-{secrets.token_hex(8)}.parquet"
            runs_file = parquet.encode(tables["runs"], footer | {"generation": generation})
            first_seen = None
            for table, content in details.items():
                self.storage.write(f"{table}/{name}", content)
                first_seen = first_seen or time.time()
            self.storage.write(f"runs/{name}", runs_file)
            size_bytes = details_bytes + len(runs_file)
            self._add(Part(name, generation, revisions, schemas, size_bytes, runs_file))
            # After a long stall, another process may have taken the first files for a crash's orphans.
            prompt = first_seen is None or time.time() - first_seen < COMMIT_SECONDS
            if prompt or all(name in self.storage.names(table) for table in details):
                return
            generation += 1

    def delete(self, parts: Iterable[Part]) -> None:
        """Removes parts whose rows are all outdated."""
        self.storage.write(_DELETIONS, secrets.token_hex(8).encode())
        for part in parts:
            for table in (*DETAILS, "runs"):
                if table in part.schemas:
                    self.storage.delete(part.path(table))
            self.parts.pop(part.name, None)  # Another process may have merged it away meanwhile.

    def _add(self, part: Part) -> None:
        self.parts[part.name] = part
        for run_id in part.revisions:
            if run_id not in self.homes or part.rank(run_id) > self.homes[run_id].rank(run_id):
                self.homes[run_id] = part

    def _load(self, name: str) -> Part:
        content = self.storage.read(f"runs/{name}")
        columns, footer = parquet.describe(content, self.storage, f"runs/{name}")
        schemas = {"runs": columns} | {table: _schema(text) for table, text in footer["schemas"].items()}
        size_bytes, manifest = footer["details_bytes"] + len(content), self._manifest[1]
        if manifest and manifest.revision == 1:
            rows = parquet.decode(content, self.storage, f"runs/{name}")[0]
            content = parquet.encode(stack_runs([upgrade.runs(rows, manifest.system)]))
        return Part(name, footer["generation"], footer["revisions"], schemas, size_bytes, content)


@lru_cache(maxsize=64)
def _schema(text: str) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(text)))
