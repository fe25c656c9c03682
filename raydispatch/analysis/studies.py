"""Several studies side by side: what differs in their set-ups, and how each stands against the first."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from raydispatch.analysis.cautions import Caution, cautions, weakened_by
from raydispatch.analysis.comparison import Comparison, DataSet, Row
from raydispatch.analysis.groups import Record, cell_key, cell_keys
from raydispatch.analysis.layout import TextColumn, TextTable
from raydispatch.analysis.records import variant_record
from raydispatch.analysis.summaries import change_columns, score_columns, table_of
from raydispatch.analysis.wording import listed, setting_text
from raydispatch.core.errors import InputError
from raydispatch.core.secret import without_literals
from raydispatch.core.settings import flatten
from raydispatch.results.manifest import Manifest
from raydispatch.results.reader import Results


class Studies:
    """Compares each variant with its namesake in the first study, wherever both were scored on the same data.

    Where two studies have no variant's name in common, their best variants are compared.
    """

    def __init__(self, results: Sequence[Results]) -> None:
        self.all = [Comparison(each) for each in results]
        self.first = first = self.all[0]
        for other in self.all[1:]:
            if other.manifest.objective != first.manifest.objective:
                raise InputError(
                    f"{_name(first)} is scored by {first.manifest.objective.metric} and {_name(other)} by "
                    f"{other.manifest.objective.metric}, so they can't be compared. Use `table` on each."
                )
        self.rows: dict[tuple[DataSet, Any], list[tuple[Comparison, Row]]] = {}
        """By data set and its contents, since one name may stand for other values in another study."""
        names: dict[Any, DataSet] = {}
        for study in self.all:
            for data, rows in study.rows.items():
                contents = _contents(study, data)
                theirs = self.rows.setdefault((names.setdefault(contents, data), contents), [])
                firsts = [row for owner, row in theirs if owner is first is not study]
                own = [row for row in rows if row.scores]
                theirs += [(study, replace(r, reference=self._counterpart(r, firsts))) for r in own]
        for members in self.rows.values():
            count = sum(row.reference is not None for _, row in members)
            for study, row in members:
                row.comparisons = (count or 1) * study.looks * first.looks

    def _counterpart(self, row: Row, firsts: Sequence[Row]) -> Row | None:
        def identity(group: Any) -> Any:
            return group.is_baseline, group.variant, cell_key(group.cell)

        if row.group.is_baseline:
            return None
        study = row.study
        ours, theirs = (
            {identity(g) for g in each.groups if not g.is_baseline} for each in (study, self.first)
        )
        if ours & theirs:
            return next((other for other in firsts if identity(other.group) == identity(row.group)), None)
        if study.best and self.first.best and row.group is study.best.group:
            return next((other for other in firsts if other.group is self.first.best.group), None)
        return None

    def differences(self) -> list[Record]:
        """Returns a row for each key of the set-up on which the studies differ, and each study."""
        set_ups = [dict(_set_up(study.manifest)) for study in self.all]
        keys = dict.fromkeys(key for set_up in set_ups for key in set_up)
        return [
            {"key": key, "study": _name(study), "value": set_up.get(key)}
            for key in keys
            if len({set_up.get(key) for set_up in set_ups}) > 1
            for study, set_up in zip(self.all, set_ups, strict=True)
        ]

    def records(self) -> list[Record]:
        keys = cell_keys(group for study in self.all for group in study.groups)
        return [
            {"study": _name(study)}
            | variant_record(row, keys)
            | {"reference_study": row.reference and _name(self.first)}
            for members in self.rows.values()
            for study, row in members
        ]

    def difference_tables(self) -> list[TextTable]:
        found, count = self.differences(), len(self.all)
        keys = TextColumn("Key", [row["key"] for row in found[::count]], numeric=False)
        values = [
            TextColumn(_name(study), [row["value"] or "not set" for row in found[number::count]], False)
            for number, study in enumerate(self.all)
        ]
        return [TextTable("What differs between the studies", [keys], values)] if found else []

    def tables(self) -> list[TextTable]:
        shown = (
            (data, members) for (data, _), members in self.rows.items() if data.is_whole or not data.fold
        )
        return [self._table(data, members) for data, members in shown if members]

    def _table(self, data: DataSet, members: Sequence[tuple[Comparison, Row]]) -> TextTable:
        order = [*dict.fromkeys((row.reference or row).group.label for _, row in members)]
        members = sorted(
            members, key=lambda m: (m[1].group.is_baseline, order.index((m[1].reference or m[1]).group.label))
        )
        (study, _), rows = members[0], [row for _, row in members]
        scale, measure = study.scale(data, (row.score.value for row in rows)), study.measure(data)
        keys = [
            TextColumn("Variant", [row.group.label for row in rows], numeric=False),
            TextColumn("Study", [_name(owner) for owner, _ in members], numeric=False),
        ]
        values = [
            *score_columns(rows, scale, measure),
            TextColumn("Seeds", [str(row.score.seeds) for row in rows]),
            *change_columns("Change", rows, scale),
        ]
        note = f"Changes are from {_name(self.first)}." * any(row.difference for row in rows)
        return table_of(rows, f"Results on {data}", values, note, keys)

    def findings(self) -> list[str]:
        keys = [*dict.fromkeys(row["key"] for row in self.differences())]
        sentences = [
            f"The studies differ in {listed(keys)}." if keys else "The studies have the same set-up."
        ]
        for study in self.all[1:]:
            told = []
            for (data, _), members in sorted(self.rows.items(), key=lambda item: item[0][0].split != "test"):
                own = [row for owner, row in members if owner is study and row.difference]
                if own and (data.is_whole or not data.fold):
                    parts = listed(list(map(self._change, own)))
                    told.append(f"On {data}, in {_name(study)} against {_name(self.first)}: {parts}.")
            unlike = "was scored on none of the same data, so no difference is given"
            sentences += told or [f"Beside {_name(self.first)}, {_name(study)} {unlike}."]
        return sentences

    def _change(self, row: Row) -> str:
        assert row.difference and row.reference
        verbs = {"": "differs", "same": "is the same", "had no effect": "has identical policies"}
        whom = "" if row.reference.group.label == row.group.label else f" against {row.reference.group.label}"
        kinds = f"; caution: {kinds}" if (kinds := weakened_by(row, row.reference)) else ""
        change = row.text(row.difference.value, sign="+")
        return f"{row.group.label} {verbs.get(row.verdict, f'is {row.verdict}')} ({change}{whom}{kinds})"

    def cautions(self) -> list[Caution]:
        return [
            replace(c, text=f"In {_name(study)}: {c.text}") for study in self.all for c in cautions(study)
        ]


def _name(study: Comparison) -> str:
    return study.results.out


def _contents(study: Comparison, data: DataSet) -> Any:
    files = [file for file in study.manifest.data if file.role == data.split]
    own = [f for f in files if data.is_whole or ((f.fold or ""), f.name) == (data.fold, data.name)]
    scored = frozenset((file.fold, file.digest) for file in own) or data
    # The same periods score differently in a study that starts each of them empty.
    return data.split, data.is_whole, study.measure(data).name, scored, bool(study.markets)


def experiment_of(manifest: Manifest) -> Record:
    """Returns the experiment with the former defaults that it keeps, and without any secret in it."""
    settings = manifest.former_defaults | manifest.experiment.get("settings", {})
    return dict(without_literals("", manifest.experiment | {"settings": settings}))


def _set_up(manifest: Manifest) -> Iterator[tuple[str, str]]:
    """Yields all that decides a study's numbers, as text. Where a file lay decides nothing."""
    experiment = {k: v for k, v in experiment_of(manifest).items() if k not in ("name", "data", "resources")}
    experiment |= experiment.pop("settings")
    variants = {
        f"ablation.variants.{name}": json.dumps(without_literals("", own))
        for name, own in manifest.variants.items()
    }
    for key, value in flatten(experiment).items():
        if value is not None and not key.startswith("ablation.variants."):
            yield key, setting_text(value)
    yield from variants.items()
    for fold, role in dict.fromkeys((file.fold, file.role) for file in manifest.data):
        files = [f"{f.name} ({f.digest[:8]})" for f in manifest.data if (f.fold, f.role) == (fold, role)]
        yield f"data.{role}" + (f" of {fold}" if fold else ""), ", ".join(files)
    yield from ((f"code of {file}", digest[:8]) for file, digest in manifest.code.items())
    yield from ((f"version of {package}", version) for package, version in manifest.versions.items())
