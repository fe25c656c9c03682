"""The columns of the tables, and one type for each column however the files differ."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from raydispatch.core.secret import hidden
from raydispatch.results.records import Episode, Run

TIME = pa.timestamp("us", tz="UTC")
RUNS = pa.schema(
    {
        "run_id": pa.string(),
        "stage": pa.string(),
        "search": pa.string(),
        "trial": pa.int64(),
        "variant": pa.string(),
        "algorithm": pa.string(),
        "seed": pa.int64(),
        "status": pa.string(),
        "error": pa.string(),
        "env_steps": pa.int64(),
        "seconds": pa.float64(),
        "node": pa.string(),
        "problem": pa.string(),
        "policy": pa.string(),
        "settings": pa.string(),
        "notes": pa.string(),
        "fold": pa.string(),
    }
)
EPISODES = pa.schema(
    {
        "run_id": pa.string(),
        "split": pa.string(),
        "data": pa.string(),
        "env_steps": pa.int64(),
        "final": pa.bool_(),
        "checkpoint_steps": pa.int64(),
    }
)
STEPS = pa.schema({"run_id": pa.string(), "data": pa.string(), "time": TIME})
DIAGNOSTICS = pa.schema({"run_id": pa.string(), "env_steps": pa.int64()})
LOGS = pa.schema({"run_id": pa.string(), "stream": pa.string(), "text": pa.string()})
FIXED = {"runs": RUNS, "episodes": EPISODES, "steps": STEPS, "diagnostics": DIAGNOSTICS, "logs": LOGS}
FIGURES = (
    *("policy_loss", "value_loss", "entropy", "approx_kl", "clip_fraction", "explained_variance"),
    *("td_loss", "mean_q", "grad_norm", "train_return", "steps_per_second"),
)
"""`diagnostics` always has these columns, so that one query serves every learner."""

SETTING_PREFIX = "settings."
"""Goes before a setting whose name another column already has."""


def setting_column(key: str) -> str:
    return SETTING_PREFIX + key if key in RUNS.names else key


def empty(schema: pa.Schema) -> pa.Table:
    """`Schema.empty_table` imports pandas, which would be a third of a query's time."""
    return pa.Table.from_batches([], schema)


def wider(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    """The type that holds the values of both. Text holds anything, as JSON."""
    if one == other or other == pa.null():
        return one
    if one == pa.null():
        return other
    if {one, other} == {pa.int64(), pa.float64()}:
        return pa.float64()
    if pa.types.is_list(one) and pa.types.is_list(other):
        return pa.list_(wider(one.value_type, other.value_type))
    return pa.string()


def widest(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column of the schemas, in the order first seen."""
    types: dict[str, pa.DataType] = {}
    previous = None
    for schema in schemas:
        if previous is None or not schema.equals(previous):
            for name, kind in zip(schema.names, schema.types, strict=True):
                types[name] = wider(types.get(name, kind), kind)
        previous = schema
    return pa.schema(types)


def stack(tables: Sequence[pa.Table], *like: pa.Schema) -> pa.Table:
    """Rows of any table but `runs`, one table below the other, with at least the columns of `like`."""
    schema = widest([*like, *(table.schema for table in tables)])
    return pa.concat_tables(
        pa.table(
            [
                table[field.name].cast(field.type, safe=False)
                if field.name in present
                else pa.nulls(len(table), field.type)
                for field in schema
            ],
            schema=schema,
        )
        for table in tables
        for present in [set(table.column_names)]
    )


def stack_runs(tables: Sequence[pa.Table], keys: Iterable[str] = (), like: pa.Schema = RUNS) -> pa.Table:
    """Runs, one table below the other, with a typed column for each of `keys` and each that any has.

    A column that a table lacks, or has in too narrow a type, is drawn afresh from its `settings`.
    """
    wanted = pa.schema({setting_column(key): pa.null() for key in keys})
    schema = widest([RUNS, wanted, like, *(table.schema for table in tables)])
    while True:
        tables = [_with_settings(table, schema) for table in tables]
        widened = widest([schema, *(table.schema for table in tables)])
        if widened.equals(schema):
            return pa.concat_tables([empty(schema), *tables])
        schema = widened


def _with_settings(table: pa.Table, schema: pa.Schema) -> pa.Table:
    if table.schema.equals(schema):
        return table
    columns = dict(zip(table.column_names, table.columns, strict=True))
    redrawn = [
        field for field in schema if field.name not in columns or columns[field.name].type != field.type
    ]
    settings = [json.loads(text) for text in table["settings"].to_pylist()] if redrawn else []
    for field in redrawn:
        key = field.name.removeprefix(SETTING_PREFIX)
        values = [row.get(field.name, row.get(key)) for row in settings]
        kind = reduce(wider, map(_type_of, values), field.type)
        columns[field.name] = pa.array([_as(kind, value) for value in values], kind)
    return pa.table({name: columns[name] for name in schema.names})


def _type_of(value: Any) -> pa.DataType:
    if value is None:
        return pa.null()
    if isinstance(value, bool):
        return pa.bool_()
    if isinstance(value, int) and abs(value) < 2**63:
        return pa.int64()
    if isinstance(value, float):
        return pa.float64()
    if isinstance(value, list):
        return pa.list_(reduce(wider, map(_type_of, value), pa.null()))
    return pa.string()


def _as(kind: pa.DataType, value: Any) -> Any:
    if value is None:
        return None
    if kind == pa.string():
        return value if isinstance(value, str) else json.dumps(value)
    if pa.types.is_list(kind):
        return [_as(kind.value_type, item) for item in value]
    return float(value) if kind == pa.float64() else value


def run_rows(runs: Sequence[Run], policies: Sequence[str | None]) -> pa.Table:
    """The fixed columns of `runs`. `policies` holds the path of each run's policy."""
    rows = [
        {name: getattr(run, name) for name in RUNS.names}
        | {
            "policy": policy,
            "settings": json.dumps(dict(run.settings)),
            "notes": json.dumps(dict(run.notes)) if run.notes else None,
            # An error may quote a file name that is not valid Unicode.
            "error": run.error and hidden(run.error).encode(errors="replace").decode(),
        }
        for run, policy in zip(runs, policies, strict=True)
    ]
    return pa.Table.from_pylist(rows, RUNS)


def episode_rows(episodes: Sequence[tuple[str, Episode]]) -> pa.Table:
    """Rows of `episodes`, from pairs of a run's id and one of its episodes."""
    columns = {"run_id": pa.array([run_id for run_id, _ in episodes], pa.string())}
    for field in list(EPISODES)[1:]:
        columns[field.name] = pa.array([getattr(episode, field.name) for _, episode in episodes], field.type)
    return _with_figures(columns, [episode.metrics for _, episode in episodes])


def diagnostic_rows(runs: Sequence[Run]) -> pa.Table:
    rows = [row for run in runs for row in run.diagnostics]
    columns = {
        "run_id": pa.array([run.run_id for run in runs for _ in run.diagnostics], pa.string()),
        "env_steps": pa.array([row["env_steps"] for row in rows], pa.int64()),
    }
    return _with_figures(columns, rows)


def log_rows(runs: Sequence[Run]) -> pa.Table:
    return pa.Table.from_pylist(
        [{"run_id": run.run_id} | entry._asdict() for run in runs for entry in run.log], LOGS
    )


def _with_figures(columns: dict[str, pa.Array], rows: Sequence[Mapping[str, float]]) -> pa.Table:
    for name in dict.fromkeys(name for row in rows for name in row):
        values = np.array([row.get(name, math.nan) for row in rows], np.float64)
        columns.setdefault(name, pa.array(values, mask=~np.isfinite(values)))
    return pa.table(columns)


def step_rows(run_id: str, data: str, steps: Mapping[str, np.ndarray]) -> pa.Table:
    own = {
        name: _step_column(np.asarray(values)) for name, values in steps.items() if name not in STEPS.names
    }
    time = np.asarray(steps.get("time", []), "datetime64[us]")
    length = max([len(time), *map(len, own.values())])
    fixed = {
        "run_id": pa.repeat(run_id, length),
        "data": pa.repeat(data, length),
        "time": pa.array(time, TIME) if len(time) else pa.nulls(length, TIME),
    }
    return pa.table(fixed | own)


def _step_column(values: np.ndarray) -> pa.Array:
    if values.dtype.kind == "f":
        return pa.array(values.astype(np.float64, copy=False), mask=np.isnan(values))
    return pa.array(values.astype(np.int64) if values.dtype.kind in "iu" else values)
