"""What a reader must know before trusting the numbers.

Each check reads only what is stored, so it also serves a study that was run before the check existed.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice, product
from weakref import WeakKeyDictionary

from raydispatch.analysis.comparison import NO_EFFECT, Comparison, Row
from raydispatch.analysis.groups import Group, Record, setting_of
from raydispatch.analysis.search import MOST_SEARCHES_TOLD, SearchResult
from raydispatch.analysis.sizing import Sizing
from raydispatch.analysis.wording import amount, counted, listed, setting_text
from raydispatch.core.bundled import bundled_system
from raydispatch.core.declarations import restore
from raydispatch.core.errors import WorkError
from raydispatch.results.diagnosis import Fault, faults_by_run
from raydispatch.results.manifest import EARLIER_CODE, RETIRED
from raydispatch.results.ranking import SeedScores
from raydispatch.series.overlap import describe_overlap

MOST_BIMODAL = 6
MOST_OVERLAPS = 4
MOST_WARNINGS = 3


@dataclass(frozen=True)
class Caution:
    """Why a result may mislead, and what to do about it."""

    kind: str
    """Users filter by it."""
    text: str
    weakens: Callable[[Row], object] = lambda row: False
    """Whether it weakens the verdicts on a row, and those against it."""

    def __str__(self) -> str:
        return f"Warning: {self.text} [{self.kind}]"


def cautions(study: Comparison) -> list[Caution]:
    if study not in _FOUND:
        _FOUND[study] = [caution for check in _CHECKS for caution in check(study)]
    return _FOUND[study]


def weakened_by(*rows: Row | None) -> str:
    """Names the kinds of caution that bear on a verdict between these rows, of one study or of two."""
    present = [row for row in rows if row]
    kinds = (
        each.kind
        for study in dict.fromkeys(row.study for row in present)
        for each in cautions(study)
        if any(each.weakens(row) for row in present if row.study is study)
    )
    return ", ".join(dict.fromkeys(kinds))


def cautions_on(study: Comparison, run_id: str) -> list[Caution]:
    """Returns those that weaken one run's figures."""
    rows = [*filter(_with_runs({run_id}), chain.from_iterable(study.rows.values()))]
    return [each for each in cautions(study) if any(map(each.weakens, rows))]


def _of(groups: Collection[Group]) -> Callable[[Row], bool]:
    return lambda row: row.group in groups


def _with_runs(run_ids: Collection[str]) -> Callable[[Row], bool]:
    return lambda row: any(run["run_id"] in run_ids for run in row.group.runs)


def _named(groups: Collection[Group], one: str, several: str) -> str:
    return f"{listed([group.label for group in groups])} {one if len(groups) == 1 else several}"


def _whose(study: Comparison, search: SearchResult) -> str:
    return f" for {search.name}" if len(study.searches) > 1 else ""


def _unfinished(study: Comparison) -> Iterator[Caution]:
    runs, planned = study.runs, study.manifest.planned_count
    stages = ["ablation", "baseline"]
    if not runs["ablation"]:
        # A search may rightly end short of its trials, so it is behind only until the next stage has begun.
        stages = ["confirm", *stages] if runs["confirm"] else ["search", "confirm", *stages]
    counts = [f"{len(runs[s]):,} of {planned(s):,} {s} runs" for s in stages if len(runs[s]) < planned(s)]
    unwalked = bool(study.markets) and not study.has_ended
    behind = listed(counts) or "not all of the periods' test scores" * unwalked
    if not any(runs.values()):
        yield Caution("unfinished", "No run has finished yet.")
    elif not behind or len(runs["train"]) == sum(map(len, runs.values())):
        return
    elif study.results.has_driver():
        text = f"The study is still running, or was killed: {behind} are in. These figures may change."
        yield Caution("unfinished", text)
    elif not (study.has_ended and any(_infeasible(study))):
        yield Caution("unfinished", f"The study is unfinished: {behind} are in. Run it again to resume.")


def _failures(study: Comparison) -> Iterator[Caution]:
    if failed := study.failed_runs:
        owners = Counter(run["variant"] or f"the {run['stage']} stage" for run in failed)
        where = listed([f"{count:,} in {owner}" for owner, count in owners.most_common()])
        error = Counter((run["error"] or "none given").split("\n")[0] for run in failed).most_common(1)[0][0]
        yield Caution(
            "failed-runs",
            f"{counted(len(failed), 'run')} failed ({where}). Means leave failed runs out, which may flatter "
            f"what fails often. The commonest error: {error[:200].rstrip('.')}. Mend that, and run again "
            "with --retry-failed.",
            lambda row: row.failed,
        )


def _code_changed(study: Comparison) -> Iterator[Caution]:
    earlier = study.results.document(EARLIER_CODE) or {"runs": []}
    run_ids = set(earlier["runs"])
    if stored := [run for runs in study.runs.values() for run in runs if run["run_id"] in run_ids]:
        yield Caution(
            "code-changed",
            f"{listed(earlier['files'])} changed after {counted(len(stored), 'run')} had been done, so the "
            "study mixes two versions of your code. If the change affects results, run it into a new --out.",
            _with_runs(run_ids),
        )


def _former_defaults(study: Comparison) -> Iterator[Caution]:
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
            yield Caution(
                "former-default",
                f"The study began before a default was corrected, and keeps {key}="
                f"{setting_text(former.value)} in {counted(len(affected), 'run')}: {former.fault}. {cure}",
                _with_runs(affected),
            )
    if manifest.experiment.get("data", {}).get("walk_forward") and not manifest.walks:
        yield Caution(
            "former-default",
            "The study began before a default was corrected: each period of walk_forward starts with empty "
            f"stores, and the periods' shares are averaged, which understates what storage gains. {cure}",
            lambda row: True,
        )


def _untuned(study: Comparison) -> Iterator[Caution]:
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
        yield Caution(
            "untuned",
            f"{_named(groups, 'runs', 'run')} on settings that were searched for another variant, and may "
            "lose for that reason alone. Set ablation.retune=true to give each a search of its own.",
            _of(groups),
        )


def _idle(study: Comparison) -> Iterator[Caution]:
    rows = [row for data in study.overview if data.split == "train" for row in study.contenders(data)]
    busy = {row.group for row in rows if not _is_idle(study, row)}
    if groups := dict.fromkeys(row.group for row in rows if row.group not in busy):
        floor = study.manifest.display.floor or "doing nothing"
        yield Caution(
            "idle",
            f"{_named(groups, 'does', 'do')} no better than {floor} even on the training data, so a verdict "
            "says little about the idea behind it. Train for longer, or tune its settings.",
            _of(groups),
        )


def _is_idle(study: Comparison, row: Row) -> bool:
    display = study.manifest.display
    if display.appraisal:  # To build nothing, or to fall short of the capital, is no fault.
        cost = row.mean("capital_cost").value
        return cost > 0 and row.mean("net_gain").value + cost <= 0
    floors = (other for other in study.baselines_of(row) if other.group.variant == display.floor)
    return row.does_nothing or any(row.signed_score <= floor.signed_score for floor in floors)


def _no_effect(study: Comparison) -> Iterator[Caution]:
    return (Caution("no-effect", text) for text in study.manifest.without_effect)


def _no_test(study: Comparison) -> Iterator[Caution]:
    files = [file for file in study.manifest.data if file.role in ("train", "test")]
    if study.learns and files and all(file.role == "train" for file in files):
        cure = "Give a fold test data" if study.manifest.folds else "Add data.test"
        yield Caution(
            "no-test",
            "Every figure comes from data that the policies were trained or chosen on, so expect less on new "
            f"data, and perhaps another order. {cure} and run the study again.",
            lambda row: not row.group.is_baseline,
        )


def _overlap(study: Comparison) -> Iterator[Caution]:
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
    yield from (
        Caution("overlap", text, lambda row: row.data.split == "test") for text in texts[:MOST_OVERLAPS]
    )


def _behind_on_test(study: Comparison) -> Iterator[Caution]:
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
            yield Caution(
                "behind-on-test",
                f"On {data}, {listed(list(trailing.values()))} on average. Go by that, not by the training "
                "data. More varied training data, or data.validate to choose by, may help.",
                _of(trailing),
            )


def _foresight(study: Comparison) -> Iterator[Caution]:
    knowing: dict[str, list[Group]] = defaultdict(list)
    for group in study.groups:
        if run := next((run for run in group.runs if run["status"] == "done"), None):
            known = run["what it knew"]
            knowing[_released_foresight(study, run) if known is None else known].append(group)
    for known, groups in knowing.items():
        if known:
            yield Caution("perfect-forecasts", f"{_named(groups, 'knows', 'know')} {known}", _of(groups))


def _released_foresight(study: Comparison, run: Record) -> str:
    """The first releases didn't store what a run knew, so its system is asked now."""
    if not (system := bundled_system(study.manifest.system)):
        return ""
    baseline = run["variant"] if run["stage"] == "baseline" and run["variant"] in system.baselines else None
    return str(
        system.foresight(restore(system.settings, study.results.run(run["run_id"]).settings), baseline)
    )


def _retired(study: Comparison) -> Iterator[Caution]:
    gone = set(study.results.document(RETIRED) or ())
    gone -= {run["run_id"] for runs in study.runs.values() for run in runs}
    if variants := [planned.variant for planned in study.manifest.planned if planned.run_id in gone]:
        yield Caution(
            "retired",
            f"The figures leave out {counted(len(variants), 'retired run')}, which biases them if runs were "
            "retired for their scores. Run the study again to repeat those.",
            lambda row: row.group.variant in variants,
        )


def _infeasible(study: Comparison) -> Iterator[Caution]:
    criteria = study.manifest.criteria
    ended = (search for search in (study.searches if criteria.constraints else ()) if search.has_ended)
    for search in islice((each for each in ended if each.infeasible and not each.winner), MOST_SEARCHES_TOLD):
        nearest = search.infeasible[0]
        fresh = not criteria.violation(replace(nearest, confirmed=SeedScores()))
        means = search.means(nearest, confirmed=fresh)
        had = listed([f"{metric} {amount(means[metric])}" for metric in criteria.constraints])
        yield Caution(
            "infeasible",
            f"No trial{_whose(study, search)} meets the constraints ({criteria.constraints_text}), so none "
            f"is the winner. The nearest, trial {nearest.number}, has {had}{' on fresh seeds' * fresh}.",
        )


def _training_faults(study: Comparison) -> Iterator[Caution]:
    """Trials are left out: finding settings that fail is part of a search."""
    runs = {
        run["run_id"]: g for g in study.groups if g.stage != "search" for run in g.runs if run["env_steps"]
    }
    struck: dict[str, dict[str, Fault]] = defaultdict(dict)
    for run_id, found in sorted(faults_by_run(study.results, runs).items()):
        for fault in found:
            struck[fault.name][run_id] = fault
    for own in struck.values():
        groups = Counter(runs[run_id] for run_id in own)
        where = listed([f"{n} of {counted(len(g.runs), 'run')} of {g.label}" for g, n in groups.items()])
        run_id, fault = next(iter(own.items()))
        yield Caution("training", f"In {where}, {fault.name}. In {run_id}, {fault.evidence}. {fault.cure}")


def _run_warnings(study: Comparison) -> Iterator[Caution]:
    warnings = study.results.query_arrow(
        "SELECT split_part(text, chr(10), 1) AS warning, count(DISTINCT run_id) AS runs, min(run_id) AS one "
        "FROM logs WHERE stream = 'warning' GROUP BY ALL ORDER BY runs DESC, warning"
    ).to_pylist()
    for each in warnings[:MOST_WARNINGS]:
        yield Caution(
            "run-warning",
            f"{counted(each['runs'], 'run')} warned: {each['warning'][:200].rstrip('.')}. "
            f"`raydispatch logs OUT --run {each['one']}` says where.",
        )
    if (more := len(warnings) - MOST_WARNINGS) > 0:
        yield Caution("run-warning", f"The table `logs` has {counted(more, 'other warning')}.")


def _notices(study: Comparison) -> Iterator[Caution]:
    rows = [row for data in study.rows for row in study.contenders(data)]
    for notice in study.manifest.display.notices:
        labels = {r.group.label: None for r in rows if any(v > 0 for v in r.sample(notice.metric).values())}
        if labels:
            yield Caution("notice", f"{listed(list(labels))}: {notice.text}")


def _bimodal_seeds(study: Comparison) -> Iterator[Caution]:
    divided = {}
    for data in study.rows:
        where = f" on {data.name}" if len(study.rows) > 1 else ""
        for row in study.contenders(data):
            if row.group not in divided and row.seed_split:
                divided[row.group] = f"in {row.group.label}{where}, {row.seed_split}"
    if divided:
        more = f"; and {len(divided) - MOST_BIMODAL:,} more" if len(divided) > MOST_BIMODAL else ""
        named = "; ".join(list(divided.values())[:MOST_BIMODAL])
        text = f"The seeds are bimodal, so a mean and its interval describe them poorly: {named}{more}."
        yield Caution("bimodal-seeds", f"{text} Add seeds.", lambda row: row.seed_split)


def _lone_seeds(study: Comparison) -> Iterator[Caution]:
    """A solve needs one seed. Something that learns needs several."""
    compared = [
        row
        for row in study.contenders(study.main_data)
        if row.difference and math.isnan(row.difference.error) and row.group.planned_seeds < 2
    ]
    if any(run["env_steps"] for row in compared if row.verdict != NO_EFFECT for run in row.group.runs):
        yield Caution(
            "one-seed",
            "Where a variant has one seed, its difference may be luck: an interval needs two. Add seeds.",
        )


def _picked(study: Comparison) -> Iterator[Caution]:
    if any(group.stage == "search" for group in study.groups):
        planned = study.manifest.variants or study.manifest.planned_count("confirm")
        cure = "The winner has yet to be scored on those." if planned else "Add an ablation."
        yield Caution(
            "picked-trials",
            f"These trials were picked for their scores, so expect less on fresh seeds. {cure}",
        )


def _search_edges(study: Comparison) -> Iterator[Caution]:
    found = ((search, edges) for search in study.searches if (edges := search.edges()))
    for search, edges in islice(found, MOST_SEARCHES_TOLD):
        yield Caution(
            "search-edge",
            f"The winner{_whose(study, search)} sits at the edge of the search space, so a better value may "
            f"lie beyond: {listed(edges)}. Widen the space to find out.",
        )


_CHECKS = (
    _unfinished,
    _failures,
    _code_changed,
    _former_defaults,
    _untuned,
    _idle,
    _no_effect,
    _no_test,
    _overlap,
    _behind_on_test,
    _foresight,
    _retired,
    _infeasible,
    _training_faults,
    _run_warnings,
    _notices,
    _bimodal_seeds,
    _lone_seeds,
    _picked,
    _search_edges,
)
"""In the order in which their cautions are told."""
_FOUND: WeakKeyDictionary[Comparison, list[Caution]] = WeakKeyDictionary()
