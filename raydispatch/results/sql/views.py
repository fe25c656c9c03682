"""The tables and the `results` view, defined in a DuckDB connection."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import pyarrow as pa
from duckdb import DuckDBPyConnection

from raydispatch.core.display import SHARE_OF_GAIN, SHARE_OF_OPTIMUM
from raydispatch.results.manifest import Manifest
from raydispatch.results.records import UNUSED, WALKER
from raydispatch.results.store.columns import RUNS, SETTING_PREFIX, empty
from raydispatch.results.store.compaction import runs_of, schemas_of
from raydispatch.results.store.parts import DETAILS, Catalog

TABLES = ("runs", "episodes", "steps", "diagnostics", "logs", "results")
PROTOCOL = "study"


Serve = Callable[[pa.Table], str]
"""Gives the path at which DuckDB can read a table as Parquet."""


@dataclass(frozen=True)
class Study:
    label: str
    catalog: Catalog
    read_manifest: Callable[[], Manifest]


def quoted(name: str) -> str:
    """A column's name as SQL."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Text as SQL."""
    return "'" + text.replace("'", "''") + "'"


def define(
    connection: DuckDBPyConnection, studies: Sequence[Study], tables: Collection[str], serve: Serve
) -> None:
    """Each study gets a schema of its own, and the tables that users name are views of them."""
    for number, study in enumerate(studies):
        _define_study(connection, number, study, tables, serve)
    labels = [f"{literal(study.label)} AS study, " for study in studies] if len(studies) > 1 else [""]
    for table in tables:
        selects = [f"SELECT {label}* FROM study{number}.{table}" for number, label in enumerate(labels)]
        connection.execute(f"CREATE VIEW main.{table} AS {' UNION ALL BY NAME '.join(selects)}")


def _define_study(
    connection: DuckDBPyConnection, number: int, study: Study, tables: Collection[str], serve: Serve
) -> None:
    manifest, schema = study.read_manifest(), f"study{number}"
    needed = {*tables, *(("runs", "episodes") if "results" in tables else ())}
    schemas = schemas_of(study.catalog, manifest)

    connection.execute(f"CREATE SCHEMA {schema}")
    if "runs" in needed:
        runs = runs_of(study.catalog, manifest)
        connection.execute(f"CREATE VIEW {schema}.runs AS FROM read_parquet({literal(serve(runs))})")
    for table in needed.intersection(DETAILS):
        no_rows = f"FROM read_parquet({literal(serve(empty(schemas[table])))})"
        selects = [no_rows, *_file_selects(number, study.catalog, table)]
        connection.execute(f"CREATE VIEW {schema}.{table} AS {' UNION ALL BY NAME '.join(selects)}")
    if "results" in needed:
        select = _results_select(schema, manifest, runs.column_names, schemas["episodes"].names)
        connection.execute(f"CREATE VIEW {schema}.results AS {select}")


def _file_selects(number: int, catalog: Catalog, table: str) -> list[str]:
    """One select for all the files that have the same columns and the same rows to leave out."""
    alike: dict[tuple[bytes, tuple[str, ...]], list[str]] = {}
    for part in catalog.parts.values():
        outdated = tuple(catalog.outdated(part))
        if table in part.schemas and len(outdated) < len(part.revisions):
            key = (part.schemas[table].serialize().to_pybytes(), outdated)
            alike.setdefault(key, []).append(f"{PROTOCOL}://{number}/{part.path(table)}")
    return [
        f"FROM read_parquet([{', '.join(map(literal, paths))}], hive_partitioning = false)"
        + (f" WHERE run_id NOT IN ({', '.join(map(literal, outdated))})" if outdated else "")
        for (_, outdated), paths in alike.items()
    ]


def _results_select(schema: str, manifest: Manifest, of_runs: list[str], of_episodes: list[str]) -> str:
    taken = set(of_episodes) - set(RUNS.names)
    run_columns = [
        f"{_if_used(name)} AS {quoted(SETTING_PREFIX + name if name in taken else name)}" for name in of_runs
    ]
    episode_columns = [
        f"e.{quoted(name)} AS {quoted('final_' + name if name in RUNS.names else name)}"
        for name in of_episodes[1:]
        if name != SHARE_OF_GAIN
    ]
    metric = manifest.objective.metric
    value = f"e.{quoted(metric)}" if metric in of_episodes else "NULL::DOUBLE"
    floor, ceiling = (
        literal(name) if name else "NULL" for name in (manifest.display.floor, manifest.display.ceiling)
    )
    served = [
        f"({literal(run.run_id)}, {literal(key)})"
        for run in manifest.planned
        if run.run_id
        for key in run.problems
    ]
    also = " UNION VALUES " + ", ".join(served) if served else ""
    return f"""
        WITH finals AS (FROM {schema}.episodes WHERE final),
        baselines AS (
            SELECT p.problem, r.fold, e.data,
                avg({value}) FILTER (r.variant = {floor}) AS floor,
                avg({value}) FILTER (r.variant = {ceiling}) AS ceiling
            FROM (SELECT run_id, problem FROM {schema}.runs{also}) p
                JOIN {schema}.runs r USING (run_id) JOIN finals e USING (run_id)
            WHERE r.stage = 'baseline' AND r.status = 'done'
            GROUP BY ALL
        )
        SELECT {", ".join([*run_columns, *episode_columns, *_shares(manifest, value, of_episodes)])}
        FROM {schema}.runs r JOIN finals e USING (run_id)
            LEFT JOIN baselines b ON b.problem IS NOT DISTINCT FROM r.problem AND b.data = e.data
                AND b.fold IS NOT DISTINCT FROM r.fold
            {_markets(manifest)}
        WHERE r.status = 'done'
    """


def _if_used(column: str) -> str:
    """A setting is null in a run that doesn't depend on it, so that grouping by it leaves that run apart."""
    if column in RUNS.names:
        return f"r.{quoted(column)}"
    key = literal(column.removeprefix(SETTING_PREFIX))
    return f"if(list_contains(string_split(r.notes ->> '{UNUSED}', ' '), {key}), NULL, r.{quoted(column)})"


def _markets(manifest: Manifest) -> str:
    rows = [
        f"({literal(fold)}, {literal(market)}, {len(folds)})"
        for market, folds in manifest.walks.items()
        for fold in folds
    ]
    return f"LEFT JOIN (VALUES {', '.join(rows)}) m(fold, market, periods) ON m.fold = r.fold" if rows else ""


def _shares(manifest: Manifest, value: str, of_episodes: list[str]) -> list[str]:
    """A period of a walk has its market's shares, since what it stores may be sold in the next."""
    gain, possible = f"({value} - b.floor)", "(b.ceiling - b.floor)"
    # Either way, 1 is the optimum and less is worse. A share of a loss would mean nothing.
    above, below = (value, "b.ceiling") if manifest.objective.maximise else ("b.ceiling", value)
    of_gain, of_optimum = f"{gain} / nullif({possible}, 0)", f"if({below} > 0, {above} / {below}, NULL)"
    of_period = []
    if manifest.walks:
        walk = f"OVER (PARTITION BY coalesce(r.notes ->> '{WALKER}', r.run_id), m.market, e.split)"

        def summed(term: str, known: str) -> str:
            return f"fsum({term}) FILTER ({known} IS NOT NULL) {walk}"

        def in_walk(share: str, alone: str) -> str:
            """The optimum may lose money in any few periods, so a run that has only those has no share."""
            has_most = f"e.split <> 'test' OR 2 * count(b.ceiling) {walk} > m.periods"
            return f"CASE WHEN m.market IS NULL THEN {alone} WHEN {has_most} THEN {share} END"

        could_gain = f"{possible} {'>' if manifest.objective.maximise else '<'} 0"
        of_period = [
            "m.market",
            f"{gain} AS period_gain",
            f"{possible} AS period_possible_gain",
            f"if({could_gain}, {of_gain}, NULL) AS period_{SHARE_OF_GAIN}",
            f"{of_optimum} AS period_{SHARE_OF_OPTIMUM}",
        ]
        top, bottom = summed(above, "b.ceiling"), summed(below, "b.ceiling")
        of_optimum = in_walk(f"if({bottom} > 0, {top} / {bottom}, NULL)", of_optimum)
        of_gain = in_walk(f"{summed(gain, possible)} / nullif({summed(possible, possible)}, 0)", of_gain)
    if SHARE_OF_GAIN in of_episodes:  # A search stores it with its trials, before the study has any baseline.
        of_gain = f"coalesce(e.{SHARE_OF_GAIN}, {of_gain})"
    return [f"{of_optimum} AS {SHARE_OF_OPTIMUM}", f"{of_gain} AS {SHARE_OF_GAIN}", *of_period]
