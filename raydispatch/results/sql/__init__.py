"""Running a user's SQL in a DuckDB that can read the studies' files and touch nothing else."""

import re
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

import duckdb

from raydispatch.core.errors import InputError, WorkError, suggestion
from raydispatch.results.sql.files import StudyFiles
from raydispatch.results.sql.views import PROTOCOL, TABLES, Study, define, literal, quoted

__all__ = ["Study", "answer", "literal", "quoted"]

T = TypeVar("T")
_Columns = Mapping[str, list[str]]

_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
}
_ONLY_READS = "A query only reads: write a SELECT. To save its rows, use --format csv > FILE."
_DAMAGED = re.compile(rf".*({PROTOCOL}://\d|TProtocolException|ZSTD)")
_UNKNOWN_TABLE = re.compile(r'Table with name "?(.+?)"? does not exist')
_UNKNOWN_NAME = re.compile(r'(Referenced table|[Cc]olumn(?: named)?) "(.+?)" ?(?:not found|does not|$)', re.M)
_LOOKS_AT_CATALOG = re.compile(
    r"\b(show|information_schema|duckdb_\w+|sqlite_\w+|pragma\w*|query\w*)\b", re.I
)


def answer(
    studies: Sequence[Study],
    sql: str,
    parameters: Any,
    fetch: Callable[[Any], T],
    most_seconds: float | None = None,
) -> T:
    """What `fetch` makes of the query's relation. If a merge takes files away meanwhile, it starts again."""
    named = [table for table in TABLES if re.search(rf"\b{table}\b", sql, re.I)]
    tables = TABLES if _LOOKS_AT_CATALOG.search(sql) else named
    for study in studies:
        study.catalog.refresh()
    while True:
        files = StudyFiles(studies)
        with closing(_connect(files)) as connection, _time_limit(connection, most_seconds):
            try:
                _check_is_select(connection, sql)
                define(connection, studies, tables, files.serve)
                if (relation := connection.sql(_bare(sql), params=parameters)) is None:
                    raise InputError(_ONLY_READS)
                return fetch(relation)
            except (duckdb.Error, OSError) as error:
                if most_seconds and isinstance(error, duckdb.InterruptException):
                    raise InputError(
                        f"The query was stopped after {most_seconds:g} s. Ask for less."
                    ) from None
                if files.failure is None and not _DAMAGED.match(str(error)):
                    raise _explained(error, tables, lambda: _columns(studies)) from None
                _recover(studies, files, error)
            except RuntimeError as error:
                if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
                    raise KeyboardInterrupt from None
                raise


@contextmanager
def _time_limit(connection: duckdb.DuckDBPyConnection, seconds: float | None) -> Iterator[None]:
    over = threading.Event()

    def interrupt() -> None:
        # Again and again, since DuckDB forgets an interruption between two statements.
        while not over.wait(seconds):
            with suppress(duckdb.ConnectionException):
                connection.interrupt()

    if seconds:
        threading.Thread(target=interrupt, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _connect(files: StudyFiles) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config=_CONFIG)
    connection.register_filesystem(files)
    connection.execute(
        f"SET TimeZone = 'UTC'; SET enable_progress_bar = false; SET allowed_directories = ['{PROTOCOL}://'];"
        "SET enable_external_access = false; SET lock_configuration = true"
    )
    return connection


def _columns(studies: Sequence[Study]) -> dict[str, list[str]]:
    files = StudyFiles(studies)
    with closing(_connect(files)) as connection:
        define(connection, studies, TABLES, files.serve)
        return {table: connection.sql(f"FROM {table}").columns for table in TABLES}


def _check_is_select(connection: duckdb.DuckDBPyConnection, sql: str) -> None:
    kinds = [statement.type.name for statement in connection.extract_statements(sql)]
    if any(kind not in ("SELECT", "EXPLAIN", "MULTI") for kind in kinds):  # PIVOT is a MULTI.
        raise InputError(_ONLY_READS)
    if len(kinds) != 1:
        raise InputError('Give one query, such as "SELECT * FROM results".')


def _bare(sql: str) -> str:
    """Leaves off the last semicolons and comments, since DuckDB may wrap the query in another."""
    text = sql.encode()  # Tokens are placed by their bytes.
    for start, kind in reversed(duckdb.tokenize(sql)):
        if kind != duckdb.token_type.comment and not text.startswith(b";", start):
            break
        text = text[:start]
    return text.decode()


def _recover(studies: Sequence[Study], files: StudyFiles, error: Exception) -> None:
    """Returns if a file was merged away under the query, which can then be run again."""
    if files.failure is None:
        reason = str(error).splitlines()[0]
        for number, study in enumerate(studies):
            reason = reason.replace(f"{PROTOCOL}://{number}", study.catalog.storage.address)
        raise WorkError(f"A file of the study is damaged. Restore it from a copy. ({reason})") from None
    study, cause = files.failure
    if not isinstance(cause, FileNotFoundError):
        raise cause from None
    study.catalog.catch_up(cause)


def _explained(error: Exception, named: Collection[str], list_columns: Callable[[], _Columns]) -> Exception:
    """The error to show for a query that names these tables."""
    message, tables = str(error).strip(), ", ".join(TABLES)
    if isinstance(error, duckdb.OutOfMemoryException):
        return WorkError("The query needs more memory than there is. Ask for fewer rows or columns.")
    if isinstance(error, duckdb.PermissionException):
        return InputError(f"A query can read the tables {tables}, and touch no other file.")
    if found := _UNKNOWN_TABLE.search(message):
        hint = suggestion(found[1].lower(), TABLES)
        return InputError(f"There is no table {found[1]}.{hint} The tables are {tables}.")
    if found := _UNKNOWN_NAME.search(message):
        is_prefix = found[1] == "Referenced table"
        return InputError(_unknown_column(found[2], is_prefix, named, list_columns()) or message)
    return InputError(message)


def _unknown_column(name: str, is_prefix: bool, named: Collection[str], columns: _Columns) -> str | None:
    at_hand = list(dict.fromkeys(column for table in named for column in columns[table]))
    if dotted := [quoted(column) for column in at_hand if "." in column and f".{name}." in f".{column}."]:
        return f"A setting's column goes by its whole name, in double quotes: {', '.join(dotted)}."
    if is_prefix or name in at_hand:
        return None
    if elsewhere := [table for table in TABLES if name in columns[table]]:
        return f"The column {name} is not in this table, but in {', '.join(elsewhere)}."
    hint = suggestion(name, at_hand) or " Text goes in 'single quotes'."
    if "." in name:
        hint += f" A setting that was neither searched nor varied is settings ->> '{name}'."
    return f"There is no column {name}.{hint} Leave out the SQL to list the columns."
