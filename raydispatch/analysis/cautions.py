"""What a reader must know before trusting the numbers."""

from collections import Counter
from collections.abc import Iterator

from raydispatch.analysis.comparison import Comparison, Row
from raydispatch.analysis.statistics import two_camps
from raydispatch.analysis.wording import amount, counted, listed

NEGLIGIBLE = 0.05
"""A seed with under this share of the largest seed's camp metric only stumbled on it."""
MOST_CAMPS = 6


def cautions(study: Comparison) -> list[str]:
    return [
        *_unfinished(study),
        *_failures(study),
        *_notices(study),
        *_camps(study),
        *_lone_seeds(study),
        *_picked(study),
    ]


def camps_of(study: Comparison, row: Row) -> str:
    """How the seeds divide, if they do."""
    if len(row.scores) < 2:
        return ""
    if camp := study.manifest.display.camp:
        values = row.sample(camp.metric).values()
        least = NEGLIGIBLE * max(values, default=0)
        if 0 < (inside := sum(value > least for value in values)) < len(values):
            return f"{inside} of {len(values)} seeds {camp.meaning}"
    if camps := two_camps(list(row.scores.values())):
        lower, upper = (f"{len(camp)} near {amount(sum(camp) / len(camp))}" for camp in camps)
        return f"seeds end {lower} and {upper}"
    return ""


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
    elif behind:
        yield f"The study is unfinished: {listed(behind)} are in. Run it again to resume."


def _failures(study: Comparison) -> Iterator[str]:
    failed = [run for runs in study.runs.values() for run in runs if run["status"] == "failed"]
    if failed:
        owners = Counter(run["variant"] or f"the {run['stage']} stage" for run in failed)
        where = listed([f"{count:,} in {owner}" for owner, count in owners.most_common()])
        error = Counter((run["error"] or "none given").split("\n")[0] for run in failed).most_common(1)[0][0]
        yield (
            f"{counted(len(failed), 'run')} failed ({where}). Means leave failed runs out, which may flatter "
            f"what fails often. The commonest error: {error[:200]}"
        )


def _notices(study: Comparison) -> Iterator[str]:
    rows = [row for data in study.rows for row in study.contenders(data)]
    for notice in study.manifest.display.notices:
        labels = {r.group.label: None for r in rows if any(v > 0 for v in r.sample(notice.metric).values())}
        if labels:
            yield f"{listed(list(labels))}: {notice.text}"


def _camps(study: Comparison) -> Iterator[str]:
    divided = {}
    for data in study.rows:
        where = f" on {data.name}" if len(study.rows) > 1 else ""
        for row in study.contenders(data):
            if row.group not in divided and (camps := camps_of(study, row)):
                divided[row.group] = f"in {row.group.label}{where}, {camps}"
    if divided:
        more = f"; and {len(divided) - MOST_CAMPS:,} more" if len(divided) > MOST_CAMPS else ""
        named = "; ".join(list(divided.values())[:MOST_CAMPS])
        yield f"Seeds fall into two camps, which a mean and its interval describe poorly: {named}{more}."


def _lone_seeds(study: Comparison) -> Iterator[str]:
    """A solve needs one seed. Something that learns needs several."""
    compared = [row for row in study.contenders(study.main_data) if row.difference and not row.verdict]
    if any(run["env_steps"] for row in compared for run in row.group.runs):
        yield "Where a variant has one seed, its difference may be luck: an interval needs at least two."


def _picked(study: Comparison) -> Iterator[str]:
    if any(group.stage == "search" for group in study.groups):
        yield "These trials were picked for their scores, so expect them to do worse on fresh seeds."
