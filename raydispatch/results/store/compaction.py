"""Merging small parts, and leaving the folders so that any reader of Parquet reads them exactly.

Nothing here takes a lock. A part is deleted only once a higher-ranking copy of each of its runs is stored,
so any number of processes may do this at once, and any of them may die at any point.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa

from raydispatch.results.manifest import Manifest
from raydispatch.results.store import parquet
from raydispatch.results.store.columns import FIGURES, FIXED, stack_runs, widest
from raydispatch.results.store.parts import COMMIT_SECONDS, DETAILS, Catalog, Part, is_part

FAN_IN = 16
# A part this large is left alone, which bounds the time and memory of one merge.
FULL_RUNS = 1024
FULL_BYTES = 8 * 2**20
# With this, a table that has no rows still opens.
COLUMNS_FILE = "columns.parquet"


def merge_when_due(catalog: Catalog) -> None:
    """Merges parts once there are many of like size, so that each run is copied three times at most."""
    tiers = defaultdict(list)
    for part in catalog.parts.values():
        if not _is_full([part]):
            tiers[int(math.log(len(part.revisions), FAN_IN))].append(part)
    for parts in tiers.values():
        if len(parts) >= FAN_IN:
            _merge_in_groups(catalog, parts)


def schemas_of(catalog: Catalog, manifest: Manifest | None) -> dict[str, pa.Schema]:
    """The columns of each table but `runs`."""
    figures = {"episodes": manifest.metrics if manifest else (), "diagnostics": FIGURES}
    declared = {table: [pa.schema(dict.fromkeys(names, pa.float64()))] for table, names in figures.items()}
    parts = catalog.parts.values()
    return {
        table: widest(
            [FIXED[table], *declared.get(table, []), *(p.schemas[table] for p in parts if table in p.schemas)]
        )
        for table in DETAILS
    }


def runs_of(catalog: Catalog, manifest: Manifest | None) -> pa.Table:
    """The `runs` table."""
    tables = [catalog.rows(part, "runs") for part in catalog.parts.values()]
    return stack_runs(tables, manifest.column_keys if manifest else ())


def settle(catalog: Catalog, manifest: Manifest | None) -> None:
    """Drops outdated rows and gives all the files of a table the same columns, as DuckDB and Polars need."""
    announced = None
    while True:
        catalog.refresh()
        schemas = {"runs": runs_of(catalog, manifest).schema} | schemas_of(catalog, manifest)
        types = {table: _types(schema) for table, schema in schemas.items()}
        untidy = [
            part
            for part in catalog.parts.values()
            if catalog.outdated(part)
            or any(_types(own) != types[table] for table, own in part.schemas.items())
        ]
        if untidy:
            _merge_in_groups(catalog, untidy, schemas)
        elif announced == types:
            return
        else:
            # Then look again: this may overwrite another process's announcement of more columns.
            for table, schema in schemas.items():
                catalog.storage.write(f"{table}/{COLUMNS_FILE}", parquet.encode(schema.empty_table()))
            announced = types


def merge_small(catalog: Catalog) -> None:
    if len(small := [part for part in catalog.parts.values() if not _is_full([part])]) > 1:
        _merge_in_groups(catalog, small)


def remove_orphans(catalog: Catalog) -> None:
    """Deletes the other tables' files whose run a crash kept from being stored."""
    suspects = _unclaimed(catalog)
    # Another process's write may still be on its way.
    certain = {path for path in suspects if f"/{catalog.prefix}-" in path}
    deadline = time.monotonic() + 1.5 * COMMIT_SECONDS
    while suspects - certain and time.monotonic() < deadline:
        time.sleep(0.1)
        suspects &= _unclaimed(catalog)
    for path in suspects:
        catalog.storage.delete(path)


def _types(schema: pa.Schema) -> dict[str, pa.DataType]:
    return dict(zip(schema.names, schema.types, strict=True))


def _unclaimed(catalog: Catalog) -> set[str]:
    files = [(table, name) for table in DETAILS for name in catalog.storage.names(table) if is_part(name)]
    catalog.refresh()
    return {f"{table}/{name}" for table, name in files if name not in catalog.parts}


def _is_full(parts: Sequence[Part], times: int = 1) -> bool:
    runs, size_bytes = sum(len(part.revisions) for part in parts), sum(part.size_bytes for part in parts)
    return runs >= times * FULL_RUNS or size_bytes >= times * FULL_BYTES


def _groups(parts: Sequence[Part]) -> Iterator[list[Part]]:
    group: list[Part] = []
    for part in parts:
        group.append(part)
        if _is_full(group, times=2):
            yield group
            group = []
    if group:
        yield group


def _merge_in_groups(catalog: Catalog, parts: Sequence[Part], like: Mapping[str, pa.Schema] = FIXED) -> None:
    try:
        for group in _groups(parts):
            _merge(catalog, group, like)
    except FileNotFoundError as error:
        catalog.catch_up(error)


def _merge(catalog: Catalog, group: Sequence[Part], like: Mapping[str, pa.Schema]) -> None:
    revisions = {
        run_id: revision
        for part in group
        for run_id, revision in part.revisions.items()
        if catalog.homes[run_id] is part
    }
    if revisions:
        live = [part for part in group if len(catalog.outdated(part)) < len(part.revisions)]
        catalog.commit(catalog.tables(live, like=like), revisions, 1 + max(part.generation for part in group))
    catalog.delete(group)
