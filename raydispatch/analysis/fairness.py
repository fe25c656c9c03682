"""Finds where a study's comparisons are unfair, or its figures promise more than a plant would earn.

Each check reads only what is stored, so it also serves a study that was run before the check existed.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

from raydispatch.analysis.comparison import Comparison, Row
from raydispatch.analysis.groups import Group, setting_of
from raydispatch.analysis.sizing import Sizing
from raydispatch.analysis.wording import amount, counted, listed, setting_text
from raydispatch.core.errors import WorkError
from raydispatch.core.statistics import two_modes
from raydispatch.results.manifest import EARLIER_CODE, RETIRED
from raydispatch.series.overlap import describe_overlap

MOST_OVERLAPS = 4
NEGLIGIBLE = 0.05
"""A seed with under this share of the largest seed's `Bimodality` metric counts as zero."""


class Doubt(NamedTuple):
    text: str
    groups: Collection[Group] = ()
    """It weakens the verdicts on these groups, and those against them."""
    splits: Collection[str] = ("train", "validate", "test")


def doubts(study: Comparison) -> list[tuple[str, Doubt]]:
    """Returns each doubt with its kind of caution."""
    if study not in _FOUND:
        _FOUND[study] = [(kind, doubt) for kind, check in _CHECKS.items() for doubt in check(study)]
    return _FOUND[study]


def weakened_by(study: Comparison, *rows: Row | None) -> list[str]:
    """Names the kinds of caution that bear on a verdict between these rows."""
    present = [row for row in rows if row]
    split = any(seed_split(study, row) for row in present)
    kinds = [
        kind
        for kind, doubt in doubts(study)
        if any(row.group in doubt.groups and row.data.split in doubt.splits for row in present)
    ]
    kinds += ["bimodal-seeds"] * split + ["failed-runs"] * any(row.failed for row in present)
    return list(dict.fromkeys(kinds))


def seed_split(study: Comparison, row: Row) -> str:
    """How the seeds divide, if they do."""
    if len(row.scores) < 2 or row.data.is_whole:
        return ""
    if declared := study.manifest.display.camp:
        values = row.sample(declared.metric).values()
        least = NEGLIGIBLE * max(values, default=0)
        if 0 < (inside := sum(value > least for value in values)) < len(values):
            return f"{inside} of {len(values)} seeds {declared.meaning}"
    if modes := two_modes(list(row.scores.values())):
        lower, upper = (f"{len(mode)} near {amount(sum(mode) / len(mode))}" for mode in modes)
        return f"seeds end {lower} and {upper}"
    return ""


def _named(groups: Collection[Group], one: str, several: str) -> str:
    return f"{listed([group.label for group in groups])} {one if len(groups) == 1 else several}"


def _untuned(study: Comparison) -> Iterator[Doubt]:
    manifest = study.manifest
    if (manifest.experiment.get("ablation") or {}).get("retune") or Sizing(study).was_searched:
        return
    trials = {run["algorithm"]: run for run in study.runs["search"]}
    winners = [winner.settings for winner in study.results.winners()] if trials else []

    def was_searched(group: Group) -> bool:
        trial = trials.get(group.algorithm)
        for key, value in (manifest.variants.get(group.variant, {}) | group.cell).items():
            # A trial shows the settings that the search held, and a winner those that it moved.
            tried = [each[key] for each in winners if key in each] or [trial and setting_of(trial, key)]
            if not any(each == value or setting_text(each) == setting_text(value) for each in tried):
                return False
        return True

    ablated = [group for group in study.groups if group.stage == "ablation" and group.runs]
    if groups := dict.fromkeys(g for g in ablated if g.algorithm in trials and not was_searched(g)):
        yield Doubt(
            f"{_named(groups, 'runs', 'run')} on settings that were searched for another variant, and may "
            "lose for that reason alone. Set ablation.retune=true to give each a search of its own.",
            groups,
        )


def _idle(study: Comparison) -> Iterator[Doubt]:
    rows = [row for data in study.overview if data.split == "train" for row in study.contenders(data)]
    busy = {row.group for row in rows if not _is_idle(study, row)}
    if groups := dict.fromkeys(row.group for row in rows if row.group not in busy):
        floor = study.manifest.display.floor or "doing nothing"
        yield Doubt(
            f"{_named(groups, 'does', 'do')} no better than {floor} even on the training data, so a verdict "
            "says little about the idea behind it. Train for longer, or tune its settings.",
            groups,
        )


def _is_idle(study: Comparison, row: Row) -> bool:
    if study.manifest.display.appraisal:  # To build nothing, or to fall short of the capital, is no fault.
        cost = row.mean("capital_cost").value
        return cost > 0 and row.mean("net_gain").value + cost <= 0
    return row.does_nothing or _gains_nothing(study, row)


def _gains_nothing(study: Comparison, row: Row) -> bool:
    floors = [
        other for other in study.baselines_of(row) if other.group.variant == study.manifest.display.floor
    ]
    return any(row.signed_score <= floor.signed_score for floor in floors)


def _no_test(study: Comparison) -> Iterator[Doubt]:
    files = [file for file in study.manifest.data if file.role in ("train", "test")]
    if study.learns and files and all(file.role == "train" for file in files):
        cure = "Give a fold test data" if study.manifest.folds else "Add data.test"
        yield Doubt(
            "Every figure comes from data that the policies were trained or chosen on, so expect less on new "
            f"data, and perhaps another order. {cure} and run the study again.",
            {group for group in study.groups if not group.is_baseline},
        )


def _behind_on_test(study: Comparison) -> Iterator[Doubt]:
    """The chosen variant trails a baseline there, or a variant that won in training trails its reference."""
    trained = {row.group: row for d in study.overview if d.split == "train" for row in study.contenders(d)}
    best, ceiling = study.best, study.manifest.display.ceiling
    for data in (data for data in study.overview if data.split == "test" and study.learns):
        trailing = {}
        for row in study.contenders(data):
            chosen, before = best and row.group is best.group, trained.get(row.group)
            rivals = [other for other in study.baselines_of(row) if chosen and other.group.variant != ceiling]
            if row.reference and before and (before.verdict == "better" or (chosen and not data.is_whole)):
                rivals.append(row.reference)
            if ahead := [other.group.label for other in rivals if other.signed_score > row.signed_score]:
                trailing[row.group] = f"{row.group.label} is behind {listed(ahead)}"
        if trailing:
            yield Doubt(
                f"On {data}, {listed(list(trailing.values()))} on average. Go by that, not by the training "
                "data. More varied training data, or data.validate to choose by, may help.",
                trailing,
            )


def _perfect_forecasts(study: Comparison) -> Iterator[Doubt]:
    # Other baselines carry the experiment's observation settings, and make no use of them.
    users = (
        g
        for g in study.groups
        for run in g.runs
        if run["foresight"] and (run["env_steps"] or g.variant == "mpc")
    )
    if groups := dict.fromkeys(users):
        cure = (
            "use observation.forecasts=fitted or given"
            if study.manifest.system == "p2g"
            else "leave them out"
        )
        yield Doubt(
            f"{_named(groups, 'is', 'are')} given the true future as forecasts, which no real plant has. For "
            f"what a plant could earn, {cure}.",
            groups,
        )


def _overlap(study: Comparison) -> Iterator[Doubt]:
    files = [file for file in study.manifest.data if file.kind == "series"]
    pairs = {
        (seen.digest, test.digest): (seen, test)
        for seen, test in product(files, [file for file in files if file.role == "test"])
        if seen.role in ("train", "validate") and seen.fold == test.fold
    }
    texts = []
    with suppress(WorkError):  # A copy of the study may have been made without its data.
        needed = {file.digest: file for pair in pairs.values() for file in pair}
        series = {digest: study.results.series(file) for digest, file in needed.items()}
        texts = [text for seen, test in pairs if (text := describe_overlap(series[seen], series[test]))]
    yield from (Doubt(text, set(study.groups), ["test"]) for text in texts[:MOST_OVERLAPS])


def _code_changed(study: Comparison) -> Iterator[Doubt]:
    earlier = study.results.document(EARLIER_CODE) or {"runs": []}
    run_ids = set(earlier["runs"])
    if stored := [run for runs in study.runs.values() for run in runs if run["run_id"] in run_ids]:
        yield Doubt(
            f"{listed(earlier['files'])} changed after {counted(len(stored), 'run')} had been done, so the "
            "study mixes two versions of your code. If the change affects results, run it into a new --out.",
            {group for group in study.groups if any(run["run_id"] in run_ids for run in group.runs)},
        )


def _former_defaults(study: Comparison) -> Iterator[Doubt]:
    manifest, cure = study.manifest, "Run it into a new --out to have that corrected."
    faulty = {key: former for key, former in manifest.kept_defaults.items() if former.fault}
    runs = study.results.runs() if faulty else []
    for key, former in faulty.items():
        affected = {
            run.run_id
            for run in runs
            if run.settings[key] == former.value and (former.matters is None or former.matters(run.settings))
        }
        if affected:
            yield Doubt(
                f"The study began before a default was corrected, and keeps {key}="
                f"{setting_text(former.value)} in {counted(len(affected), 'run')}: {former.fault}. {cure}",
                {group for group in study.groups if any(run["run_id"] in affected for run in group.runs)},
            )
    if manifest.experiment.get("data", {}).get("walk_forward") and not manifest.walks:
        yield Doubt(
            "The study began before a default was corrected: each period of walk_forward starts with empty "
            f"stores, and the periods' shares are averaged, which understates what storage gains. {cure}",
            set(study.groups),
        )


def _no_effect(study: Comparison) -> Iterator[Doubt]:
    yield from map(Doubt, study.manifest.without_effect)


def _retired(study: Comparison) -> Iterator[Doubt]:
    gone = set(study.results.document(RETIRED) or ())
    gone -= {run["run_id"] for runs in study.runs.values() for run in runs}
    if variants := [planned.variant for planned in study.manifest.planned if planned.run_id in gone]:
        yield Doubt(
            f"The figures leave out {counted(len(variants), 'retired run')}, which biases them if runs were "
            "retired for their scores. Run the study again to repeat those.",
            {group for group in study.groups if group.variant in variants},
        )


_CHECKS: dict[str, Callable[[Comparison], Iterator[Doubt]]] = {
    "code-changed": _code_changed,
    "former-default": _former_defaults,
    "untuned": _untuned,
    "idle": _idle,
    "no-effect": _no_effect,
    "no-test": _no_test,
    "overlap": _overlap,
    "behind-on-test": _behind_on_test,
    "perfect-forecasts": _perfect_forecasts,
    "retired": _retired,
}
_FOUND: WeakKeyDictionary[Comparison, list[tuple[str, Doubt]]] = WeakKeyDictionary()
