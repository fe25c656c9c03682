"""Keeps the view `results` as a file, for readers other than our SQL."""

from raydispatch.results.reader import Results
from raydispatch.results.store import Storage, parquet
from raydispatch.results.store.storage import document_path, read_json

RESULTS_FILE = "results.parquet"


def refresh_results_file(storage: Storage) -> None:
    """Writes it for a finished study. An unfinished one has none, rather than one that is out of date."""
    progress = (read_json(storage, document_path("progress")) or {}).get("content") or {}
    if progress.get("state") == "finished":
        rows = Results(storage.address).query_arrow("FROM results ORDER BY run_id, data")
        storage.write(RESULTS_FILE, parquet.encode(rows))
    elif progress:
        storage.delete(RESULTS_FILE)
