"""What a reader must know before trusting the numbers."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from raydispatch.analysis.comparison import NO_EFFECT, Comparison
from raydispatch.analysis.fairness import doubts, seed_split
from raydispatch.analysis.search import MOST_SEARCHES_TOLD
from raydispatch.analysis.wording import amount, counted, listed
from raydispatch.results.diagnosis import Fault, faults_by_run
from raydispatch.results.ranking import SeedScores

MOST_BIMODAL = 6
MOST_WARNINGS = 3


class Caution(NamedTuple):
    kind: str
    text: str


def cautions(study: Comparison, of_searches: bool = True) -> list[Caution]:
    """Every caution that applies. Without `of_searches`, the trials need not be read."""
    checks = {kind: check for kind, check in _CHECKS.items() if of_searches or check is not _search_edges}
    found = [Caution(kind, text) for kind, check in checks.items() for text in check(study)]
    first = [caution for caution in found if caution.kind in ("unfinished", "failed-runs")]
    return [*first, *(Caution(kind, doubt.text) for kind, doubt in doubts(study)), *found[len(first) :]]


def _unfinished(study: Comparison) -> Iterator[str]:
    manifest = study.manifest
    if not any(study.runs[stage] for stage in ("search", "confirm", "ablation", "baseline")):
        if not study.runs["train"]:
            yield "No run has finished yet."
        return
    # A search may rightly end short of its trials, so it is behind only until the next stage has begun.
    begun = study.runs["confirm"] or study.runs["ablation"]
    stages = (
        ("ablation", "baseline") if study.runs["ablation"] else ("search", "confirm", "ablation", "baseline")
    )
    behind = [
        f"{len(study.runs[stage]):,} of {manifest.planned_count(stage):,} {stage} runs"
        for stage in stages
        if len(study.runs[stage]) < manifest.planned_count(stage) and not (stage == "search" and begun)
    ]
    if behind and study.results.has_driver():
        yield f"The study is still running, or was killed: {listed(behind)} are in. These figures may change."
    elif behind and not (_infeasible(study) and study.has_ended):
        yield f"The study is unfinished: {listed(behind)} are in. Run it again to resume."


def _infeasible(study: Comparison) -> list[str]:
    texts, criteria = [], study.manifest.criteria
    for search in study.searches if criteria.constraints else ():
        if search.infeasible and search.has_ended and not search.winner:
            nearest = search.infeasible[0]
            fresh = not criteria.violation(replace(nearest, confirmed=SeedScores()))
            means = search.means(nearest, confirmed=fresh)
            had = listed([f"{metric} {amount(means[metric])}" for metric in criteria.constraints])
            whose = f" for {search.name}" if len(study.searches) > 1 else ""
            texts.append(
                f"No trial{whose} meets the constraints ({criteria.constraints_text}), so none is the "
                f"winner. The nearest, trial {nearest.number}, has {had}{' on fresh seeds' * fresh}."
            )
    return texts[:MOST_SEARCHES_TOLD]


def _failures(study: Comparison) -> Iterator[str]:
    if failed := study.failed_runs:
        owners = Counter(run["variant"] or f"the {run['stage']} stage" for run in failed)
        where = listed([f"{count:,} in {owner}" for owner, count in owners.most_common()])
        error = Counter((run["error"] or "none given").split("\n")[0] for run in failed).most_common(1)[0][0]
        yield (
            f"{counted(len(failed), 'run')} failed ({where}). Means leave failed runs out, which may flatter "
            f"what fails often. The commonest error: {error[:200].rstrip('.')}. Mend that, and run again "
            "with --retry-failed."
        )


def _notices(study: Comparison) -> Iterator[str]:
    rows = [row for data in study.rows for row in study.contenders(data)]
    for notice in study.manifest.display.notices:
        labels = {r.group.label: None for r in rows if any(v > 0 for v in r.sample(notice.metric).values())}
        if labels:
            yield f"{listed(list(labels))}: {notice.text}"


def _bimodal_seeds(study: Comparison) -> Iterator[str]:
    divided = {}
    for data in study.rows:
        where = f" on {data.name}" if len(study.rows) > 1 else ""
        for row in study.contenders(data):
            if row.group not in divided and (split := seed_split(study, row)):
                divided[row.group] = f"in {row.group.label}{where}, {split}"
    if divided:
        more = f"; and {len(divided) - MOST_BIMODAL:,} more" if len(divided) > MOST_BIMODAL else ""
        named = "; ".join(list(divided.values())[:MOST_BIMODAL])
        poorly = "so a mean and its interval describe them poorly"
        yield f"The seeds are bimodal, {poorly}: {named}{more}. Add seeds."


def _lone_seeds(study: Comparison) -> Iterator[str]:
    """A solve needs one seed. Something that learns needs several."""
    compared = [
        row
        for row in study.contenders(study.main_data)
        if row.difference and math.isnan(row.difference.error) and row.group.planned_seeds < 2
    ]
    if any(run["env_steps"] for row in compared if row.verdict != NO_EFFECT for run in row.group.runs):
        yield "Where a variant has one seed, its difference may be luck: an interval needs two. Add seeds."


def _picked(study: Comparison) -> Iterator[str]:
    if any(group.stage == "search" for group in study.groups):
        planned = study.manifest.variants or study.manifest.planned_count("confirm")
        cure = "The winner has yet to be scored on those." if planned else "Add an ablation."
        yield f"These trials were picked for their scores, so expect less on fresh seeds. {cure}"


def _search_edges(study: Comparison) -> list[str]:
    warnings = []
    for search in study.searches:
        winner = search.winner
        edges = [
            f"{each.key} = {each.text_in(winner)} ({side} end)"
            for each, curve in search.curves()
            if winner and (side := each.edge_in(winner))
            # Most of a short list is edge, so a choice that is known not to matter gets no warning.
            if not (each.choices and curve and search.is_explained and curve.importance < 0.05)
        ]
        if edges:
            whose = f" for {search.name}" if len(study.searches) > 1 else ""
            warnings.append(
                f"The winner{whose} sits at the edge of the search space, so a better value may lie beyond: "
                f"{listed(edges)}. Widen the space to find out."
            )
    return warnings[:MOST_SEARCHES_TOLD]


def _training_faults(study: Comparison) -> Iterator[str]:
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
        yield f"In {where}, {fault.name}. In {run_id}, {fault.evidence}. {fault.cure}"


def _run_warnings(study: Comparison) -> Iterator[str]:
    warnings = study.results.query_arrow(
        "SELECT split_part(text, chr(10), 1) AS warning, count(DISTINCT run_id) AS runs, min(run_id) AS one "
        "FROM logs WHERE stream = 'warning' GROUP BY ALL ORDER BY runs DESC, warning"
    ).to_pylist()
    for each in warnings[:MOST_WARNINGS]:
        yield (
            f"{counted(each['runs'], 'run')} warned: {each['warning'][:200].rstrip('.')}. "
            f"`raydispatch logs OUT --run {each['one']}` says where."
        )
    if (more := len(warnings) - MOST_WARNINGS) > 0:
        yield f"The table `logs` has {counted(more, 'other warning')}."


_CHECKS: dict[str, Callable[[Comparison], Iterable[str]]] = {
    "unfinished": _unfinished,
    "failed-runs": _failures,
    "infeasible": _infeasible,
    "training": _training_faults,
    "run-warning": _run_warnings,
    "notice": _notices,
    "bimodal-seeds": _bimodal_seeds,
    "one-seed": _lone_seeds,
    "picked-trials": _picked,
    "search-edge": _search_edges,
}
"""Each kind of caution, in the order in which they are told. Users filter by these names."""
