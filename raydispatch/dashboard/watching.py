"""Follows one study as it changes, and works out nothing twice."""

import json
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from raydispatch.analysis.comparison import GAIN, Comparison
from raydispatch.analysis.groups import cell_keys, train_groups
from raydispatch.core.errors import InputError, WorkError
from raydispatch.core.rows import plain, plain_rows
from raydispatch.core.secret import without_literals
from raydispatch.results.manifest import Manifest
from raydispatch.results.ranking import rank
from raydispatch.results.reader import Results
from raydispatch.results.sql import quoted
from raydispatch.results.store import Location, Storage, lease
from raydispatch.results.store.columns import RUNS, SETTING_PREFIX, setting_column
from raydispatch.study.progress import StudyCounts

_FIRST_COLUMNS = ("run_id", "stage", "status", "variant", "search", "trial", "fold", "algorithm")
_STATES_KEPT = 8
_SILENT_SECONDS = lease.EXPIRY_SECONDS / 3
"""A live driver renews its lease three times in this long."""


class _Heartbeat:
    """A killed driver leaves its lease behind, but only a live one renews it. No clocks are compared."""

    def __init__(self, storage: Storage) -> None:
        self._storage, self._renewals = storage, lease.renewals(storage)
        self._looked_at = self._changed_at = time.monotonic()
        self._alive_at = -math.inf

    def state(self) -> str | None:
        """Is None where no driver holds a lease."""
        renewals, now = lease.renewals(self._storage), time.monotonic()
        if renewals != self._renewals:  # At some time since the last look, which may be long ago.
            self._renewals, self._changed_at, self._alive_at = renewals, now, self._looked_at
        self._looked_at = now
        if not renewals:
            return None
        if now - self._alive_at < lease.EXPIRY_SECONDS:
            return "running"
        return "checking" if now - self._changed_at < _SILENT_SECONDS else "unresponsive"


class WatchedStudy:
    """Any thread may use it. The analysis has a reader of its own, so that it never delays the progress."""

    def __init__(self, out: Location) -> None:
        self.out = os.fspath(out)
        self._results, self._lock = Results(out), threading.Lock()
        self._analysed, self._analysis_lock = Results(out), threading.Lock()
        self._comparison: tuple[str, Comparison] | None = None
        self._sent: dict[str, dict[str, int]] = {}
        self._heartbeat = _Heartbeat(self._results.storage)

    @property
    def manifest(self) -> Manifest:
        return self._results.manifest

    @contextmanager
    def reading(self) -> Iterator[Results]:
        with self._lock:
            yield self._results

    @contextmanager
    def comparing(self) -> Iterator[Comparison]:
        with self._analysis_lock:
            version = _version(self._analysed, self._analysed.revisions())
            if not self._comparison or self._comparison[0] != version:
                self._comparison = None  # Frees the old one first.
                self._comparison = version, Comparison(self._analysed)
            yield self._comparison[1]

    def warm_up(self) -> None:
        """Does the slowest part of the analysis, while the reader is still opening the page."""
        with suppress(InputError, WorkError), self.comparing() as study:
            for search in study.searches:
                search.curves()

    def progress(self) -> dict[str, Any]:
        """The driver's counts, with the study's `state`, and a `version` that changes with its results."""
        with self.reading() as results:
            driver = self._heartbeat.state()
            version = _version(results, results.revisions())
            progress = results.document("progress") or _counted(results)
        state = driver or ("interrupted" if progress["state"] == "running" else progress["state"])
        lost = [
            stage["stage"]
            for stage in progress["stages"]
            if stage["failed"] and not stage["done"] + stage["pruned"] and stage["stage"] != "baseline"
        ]
        lost_stage = lost[0] if lost and state == "finished" else None
        maximise = self.manifest.ranking_objective.maximise
        best = sorted(progress["best"], key=lambda each: rank(each["failed_seeds"], each["value"], maximise))
        idle = {} if state == "running" else {"under_way": [], "running": 0, "seconds_left": None}
        facts = {"state": "failed" if lost_stage else state, "lost_stage": lost_stage, "version": version}
        return {"under_way": []} | progress | idle | facts | {"best": best}

    def runs(self, since: str | None) -> dict[str, Any]:
        """The table of runs, or just the new ones if nothing else has changed `since` a version."""
        with self.reading() as results:
            revisions = results.revisions()
            version, known = _version(results, revisions), self._sent.get(since or "", {})
            added = [run_id for run_id in revisions if run_id not in known]
            whole = not known or not known.items() <= revisions.items()
            table = _runs_table(results, None if whole else added)
            # A baseline changes the shares of other runs, and a single run may add a setting's column.
            if not whole and any(row[1] in ("baseline", "train") for row in table["rows"]):
                whole, table = True, _runs_table(results, None)
            self._sent = dict([*self._sent.items(), (version, revisions)][-_STATES_KEPT:])
        objective = results.manifest.objective
        order = [f"{_splits(results)[0]}_{objective.metric}", -1 if objective.maximise else 1]
        return table | {"version": version, "whole": whole, "order": order}


def varied_keys(results: Results) -> list[str]:
    """The settings that the study searches or varies, and those in which single runs were set or differ."""
    singles = results.query_arrow("FROM runs WHERE stage = 'train'")
    differing = cell_keys(train_groups(results.manifest, singles.to_pylist()))
    typed = [name.removeprefix(SETTING_PREFIX) for name in singles.column_names if name not in RUNS.names]
    return list(dict.fromkeys([*results.manifest.column_keys, *typed, *differing]))


def _version(results: Results, revisions: dict[str, int]) -> str:
    manifest = results.manifest
    plan = len(manifest.planned), *manifest.planned_counts.values(), len(manifest.data)
    facts = frozenset(revisions.items()), plan, results.has_driver(), str(results.winners())
    return f"{hash(facts):x}"


def _counted(results: Results) -> dict[str, Any]:
    """Single runs have no driver to count them, and a driver may not have begun to."""
    counts = StudyCounts()
    for run in results.runs():
        counts.add(run)
    for name, stage in counts.stages.items():
        stage.planned = max(stage.ended, results.manifest.planned_count(name))
    is_whole = all(stage.ended == stage.planned for stage in counts.stages.values())
    return counts.as_json() | {"state": "finished" if is_whole else "interrupted"}


def _splits(results: Results) -> list[str]:
    """The first is the one that a search chooses by."""
    roles = {file.role for file in results.manifest.data} | {"train"}
    return [split for split in ("validate", "train", "test") if split in roles]


def _runs_table(results: Results, only: list[str] | None) -> dict[str, Any]:
    """A score is named after the split that it is from, and is the mean over that split's files."""
    manifest, splits = results.manifest, _splits(results)
    stored = results.query_arrow("FROM episodes LIMIT 0").column_names
    leading = [manifest.objective.metric, manifest.ranking_objective.metric]
    leading = [*dict.fromkeys([*(name for name in leading if name in stored), GAIN.name])]
    others = [c.name for c in manifest.display.columns if c.name in stored and c.name not in leading]
    means = [
        ", ".join(
            f"avg({quoted(name)}) FILTER (split = '{split}') AS {quoted(f'{split}_{name}')}"
            for name in names
            for split in own
        )
        for names, own in ((leading, splits), (others, splits[:1]))
    ]
    scores = [f"scores.{quoted(f'{split}_{name}')}" for name in leading for split in splits]
    more = [f"scores.{quoted(f'{splits[0]}_{name}')}" for name in others]
    sql = f"""
        WITH scores AS (SELECT run_id, {", ".join(filter(None, means))} FROM results GROUP BY run_id)
        SELECT {", ".join([*_FIRST_COLUMNS, *scores, "settings", *more])},
            seed, env_steps, seconds, split_part(error, chr(10), 1) AS error
        FROM runs LEFT JOIN scores USING (run_id) WHERE $only::TEXT[] IS NULL OR list_contains($only, run_id)
    """
    names, found = plain_rows(results.query_arrow(sql, {"only": only}))
    keys, place, rows = varied_keys(results), names.index("settings"), []
    names[place : place + 1] = map(setting_column, keys)
    for row in found:
        settings = json.loads(row[place])
        row[place : place + 1] = (plain(without_literals(key, settings.get(key))) for key in keys)
        # JavaScript would round a large seed.
        rows.append([str(cell) if isinstance(cell, int) and abs(cell) > 2**53 else cell for cell in row])
    return {"columns": names, "rows": rows}
