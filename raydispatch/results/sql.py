"""Running a user's SQL in a DuckDB that can read the studies' files and touch nothing else."""

import io
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import UTC, datetime
from typing import Any, BinaryIO, TypeVar

import duckdb
import pyarrow as pa
from fsspec import AbstractFileSystem

from raydispatch.errors import InputError, WorkError
from raydispatch.results import parquet
from raydispatch.results.mistakes import explained
from raydispatch.results.views import PROTOCOL, TABLES, Study, define

T = TypeVar("T")

_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
}
_ONLY_READS = "A query only reads: write a SELECT. To save its rows, use --format csv > FILE."
_LOOKS_AT_CATALOG = re.compile(
    r"\b(show|information_schema|duckdb_\w+|sqlite_\w+|pragma\w*|query\w*)\b", re.I
)


class _StudyFiles(AbstractFileSystem):
    """The parts' files as `study://NUMBER/TABLE/NAME`, only to read. Each is open just while it is needed."""

    protocol = PROTOCOL
    cachable = False

    def __init__(self, studies: Sequence[Study]) -> None:
        super().__init__()
        self._files = {
            f"{number}/{part.path(table)}": (study, part.path(table))
            for number, study in enumerate(studies)
            for part in study.catalog.parts.values()
            for table in part.schemas
        }
        self._served: dict[str, bytes] = {}
        self._sizes: dict[str, int] = {}
        self.failure: tuple[Study, Exception] | None = None
        """DuckDB turns our exceptions into text, so the real one is kept here."""

    def serve(self, rows: pa.Table) -> str:
        """Handing DuckDB the Arrow table itself would import pandas."""
        path = f"memory/{len(self._served)}.parquet"
        self._served[path] = parquet.encode(rows, compression="none")
        self._sizes[path] = len(self._served[path])
        return f"{PROTOCOL}://{path}"

    def _open(self, path: str, mode: str = "rb", **_: Any) -> BinaryIO:
        if mode == "rb" and path in self._served:
            return io.BytesIO(self._served[path])
        if mode != "rb" or path not in self._files:
            raise PermissionError(path)
        study, name = self._files[path]
        try:
            file = study.catalog.storage.open(name)
        except (FileNotFoundError, WorkError) as error:
            self.failure = study, error
            raise
        self._sizes[path] = file.seek(0, 2)
        file.seek(0)
        return file

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        path = self._strip_protocol(path)
        if path not in self._sizes:
            self._open(path).close()
        return {"name": path, "size": self._sizes[path], "type": "file"}

    def glob(self, path: str, **_: Any) -> list[str]:
        path = self._strip_protocol(path)
        return [path] if path in self._files or path in self._served else []

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(0, UTC)  # Parts never change.


def answer(studies: Sequence[Study], sql: str, parameters: Any, fetch: Callable[[Any], T]) -> T:
    """What `fetch` makes of the query's relation. If a merge takes files away meanwhile, it starts again."""
    named = [table for table in TABLES if re.search(rf"\b{table}\b", sql, re.I)]
    tables = TABLES if _LOOKS_AT_CATALOG.search(sql) else named
    for study in studies:
        study.catalog.refresh()
    while True:
        files = _StudyFiles(studies)
        with closing(_connect(files)) as connection:
            try:
                _check_is_select(connection, sql)
                define(connection, studies, tables, files.serve)
                if (relation := connection.sql(sql, params=parameters)) is None:
                    raise InputError(_ONLY_READS)
                return fetch(relation)
            except (duckdb.Error, OSError) as error:
                if files.failure is None and not _is_unreadable(error):
                    raise explained(error, tables, lambda: _columns(studies)) from None
                _recover(studies, files.failure, error)
            except RuntimeError as error:
                if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
                    raise KeyboardInterrupt from None
                raise


def _connect(files: _StudyFiles) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config=_CONFIG)
    connection.register_filesystem(files)
    connection.execute(
        f"SET TimeZone = 'UTC'; SET enable_progress_bar = false; SET allowed_directories = ['{PROTOCOL}://'];"
        "SET enable_external_access = false; SET lock_configuration = true"
    )
    return connection


def _columns(studies: Sequence[Study]) -> dict[str, list[str]]:
    files = _StudyFiles(studies)
    with closing(_connect(files)) as connection:
        define(connection, studies, TABLES, files.serve)
        return {table: connection.sql(f"FROM {table}").columns for table in TABLES}


def _check_is_select(connection: duckdb.DuckDBPyConnection, sql: str) -> None:
    kinds = [statement.type.name for statement in connection.extract_statements(sql)]
    if any(kind not in ("SELECT", "EXPLAIN", "MULTI") for kind in kinds):  # PIVOT is a MULTI.
        raise InputError(_ONLY_READS)
    if len(kinds) != 1:
        raise InputError('Give one query, such as "SELECT * FROM results".')


def _is_unreadable(error: Exception) -> bool:
    return isinstance(error, duckdb.IOException | OSError) or bool(
        re.search(r"^[^\n]*(study://|OSError|FileNotFoundError|TProtocolException)", str(error))
        and not isinstance(error, duckdb.PermissionException)
    )


def _recover(studies: Sequence[Study], failure: tuple[Study, Exception] | None, error: Exception) -> None:
    """Returns if a file was merged away under the query, which can then be run again."""
    if failure:
        study, cause = failure
        if not isinstance(cause, FileNotFoundError):
            raise cause from None
        study.catalog.catch_up(cause)
        return
    # A bucket's file can also vanish between two reads of it.
    known = [set(study.catalog.parts) for study in studies]
    for study in studies:
        study.catalog.refresh()
    if known == [set(study.catalog.parts) for study in studies]:
        reason = str(error).splitlines()[0]
        for number, study in enumerate(studies):
            reason = reason.replace(f"{PROTOCOL}://{number}", study.catalog.storage.address)
        raise WorkError(f"A file of the study can't be read: {reason}") from None
