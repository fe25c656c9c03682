"""The study's answers in a few plain sentences."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import fmean

from raydispatch.analysis import grid
from raydispatch.analysis.comparison import Comparison, DataSet, Row
from raydispatch.analysis.groups import cell_key
from raydispatch.analysis.statistics import MOST_SEEDS
from raydispatch.analysis.wording import amount, capitalised, cell_text, counted, in_sentence, listed, percent

MOST_OF_A_KIND = 4


def findings(study: Comparison) -> list[str]:
    data = study.main_data
    sentences = []
    if data and (rows := study.contenders(data)):
        best = max(rows, key=lambda row: row.merit)
        sentences += [_headline(study, best, len(rows)), *_verdicts(rows), *_solves(study, rows)]
        sentences += [*_against_yardsticks(study, best), *islice(_elsewhere(study, best), MOST_OF_A_KIND)]
        sentences += [*_factorial(study, data), *_break_evens(study, data)]
    return sentences + search_findings(study)


def _headline(study: Comparison, best: Row, rivals: int) -> str:
    metric, value = in_sentence(study.objective.label), _score(study, best)
    if rivals == 1:
        return f"On {best.data}, the {metric} of {best.group.label} is {value}{_shares(best)}."
    extreme = "highest" if best.objective.maximise else "lowest"
    mean = "mean " if len(best.scores) > 1 else ""
    return f"On {best.data}, {best.group.label} has the {extreme} {mean}{metric}: {value}{_shares(best)}."


def _score(study: Comparison, row: Row) -> str:
    text = amount(row.score.value, study.objective.unit)
    if not row.score.error > 0:
        return text
    low, high = row.score.interval()
    return f"{text} (95% interval {amount(low)} to {amount(high)}, {counted(len(row.scores), 'seed')})"


def _shares(row: Row) -> str:
    share = row.mean("share_of_optimum")
    return f", which is {percent(share.value)} of the optimum" if share.seeds else ""


def _change(row: Row) -> str:
    assert row.difference and row.reference
    change, base = row.difference.value, row.reference.score.value
    # A percentage of a loss, or of next to nothing, would mislead.
    relative = f", {change / base:+z.1%}" if base > 0 and abs(change) < 10 * base else ""
    return f"{amount(change, sign='+')}{relative}"


def _verdicts(rows: Sequence[Row]) -> Iterator[str]:
    tested = sorted((row for row in rows if row.verdict), key=_size, reverse=True)
    references = {row.reference.group.variant for row in tested if row.reference}
    first = references.pop() if len(references) == 1 else "the first variant"
    for verdict in ("better", "worse"):
        if named := [
            f"{row.group.label} by {amount(_size(row))}" for row in tested if row.verdict == verdict
        ]:
            yield f"{verdict.capitalize()} than {first}, beyond what luck explains: {listed(named)}."
    if unsettled := [row for row in tested if row.verdict == "not distinguishable"]:
        nearest = min(unsettled, key=lambda row: math.inf if math.isnan(n := row.seeds_needed) else n)
        advice = (
            f"About {nearest.seeds_needed} seeds would settle {nearest.group.label} ({_change(nearest)})."
        )
        if math.isnan(nearest.seeds_needed):
            advice = f"Even {MOST_SEEDS:,} seeds would not settle differences so small."
        yield f"Not distinguishable from {first}: {listed([row.group.label for row in unsettled])}. {advice}"
    if same := [row.group.label for row in tested if row.verdict == "same"]:
        yield f"The same as {first} on every seed: {listed(same)}."


def _size(row: Row) -> float:
    return abs(row.difference.value) if row.difference else 0


def _solves(study: Comparison, rows: Sequence[Row]) -> Iterator[str]:
    """With one seed there are no verdicts, only differences."""
    cells: dict[object, list[Row]] = {}
    for row in rows:
        if row.difference and row.reference and not row.verdict:
            cells.setdefault(cell_key(row.group.cell), [row.reference]).append(row)
    if len(cells) > MOST_OF_A_KIND:
        wins = Counter(_sole_best(members) for members in cells.values())
        tally = listed([f"{name} in {count:,}" for name, count in wins.most_common()])
        yield f"Of the grid's {len(cells):,} cells, the best variant is {tally}."
        return
    for first, *others in cells.values():
        others.sort(key=_size, reverse=True)
        where = f"With {cell_text(first.group.cell)}, against" if first.group.cell else "Against"
        changes = listed([f"{row.group.variant} ({_change(row)})" for row in others])
        base = amount(first.score.value, study.objective.unit)
        yield f"{where} {first.group.variant} at {base}: {changes}."


def _sole_best(rows: Sequence[Row]) -> str:
    best, second = sorted(rows, key=lambda row: -row.merit)[:2]
    return "a tie" if math.isclose(best.merit, second.merit, rel_tol=1e-6) else best.group.variant


def _against_yardsticks(study: Comparison, best: Row) -> Iterator[str]:
    rivals = [row for row in study.yardsticks_of(best) if row.group.variant != study.manifest.display.ceiling]
    sides = {
        "ahead of": [row for row in rivals if row.merit < best.merit],
        "level with": [row for row in rivals if row.merit == best.merit],
        "behind": [row for row in rivals if row.merit > best.merit],
    }
    parts = [
        f"{side} {listed([f'{row.group.label} ({amount(row.score.value)})' for row in members])}"
        for side, members in sides.items()
        if members
    ]
    if parts:
        uplift = best.mean("share_of_uplift")
        gain = (
            f" It captures {percent(uplift.value)} of the possible gain over {study.manifest.display.floor}."
        )
        standing = f"Against the yardsticks, {best.group.label} is {', and '.join(parts)}."
        yield standing + (gain if uplift.seeds else "")


def _elsewhere(study: Comparison, best: Row) -> Iterator[str]:
    for data in study.rows:
        rows = study.contenders(data)
        row = next((row for row in rows if row.group is best.group), None)
        if row and data != best.data:
            sentence = f"On {data}, {row.group.label} gives {_score(study, row)}{_shares(row)}"
            if row.reference and row.verdict:
                joint = {"same": "the same as", "not distinguishable": "not distinguishable from"}
                sentence += f": {joint.get(row.verdict, f'{row.verdict} than')} {row.reference.group.variant}"
            leader = max(rows, key=lambda row: row.merit)
            if leader.merit > row.merit:
                sentence += f". There {leader.group.label} leads, with {amount(leader.score.value)}"
            yield f"{sentence}."


def _factorial(study: Comparison, data: DataSet) -> Iterator[str]:
    if not grid.is_factorial(study):
        return
    effects = sorted(grid.grid_effects(study, data), key=lambda effect: -abs(effect.estimate.value))
    several = len(study.manifest.variants) > 1

    def named(size: int, *verdicts: str) -> str:
        return listed([
            f"{e.label}{f' in {e.variant}' if several else ''} ({amount(e.estimate.value, sign='+')})"
            for e in effects
            if len(e.changes) == size and e.verdict in verdicts
        ])  # fmt: skip

    for opening, names in {
        "Averaged over the grid, these help": named(1, "better"),
        "Averaged over the grid, these hurt": named(1, "worse"),
        "Averaged over the grid, these are not distinguishable from no effect": named(
            1, "not distinguishable"
        ),
        "Effects averaged over the grid": named(1, ""),
        "These pairs help each other, doing better together than the sum of their parts": named(2, "better"),
        "These pairs overlap or clash, doing worse together than the sum of their parts": named(2, "worse"),
    }.items():
        if names:
            yield f"{opening}: {names}."
    if named(2, "not distinguishable") and not named(2, "better", "worse"):
        yield "No pair of settings is shown to help or hinder each other: every interaction could be luck."


def _break_evens(study: Comparison, data: DataSet) -> Iterator[str]:
    for sweep in grid.sweeps(study):
        if sweep.break_even is None:
            continue
        level = amount(sweep.break_even, sweep.metric.unit if sweep.break_even else "")
        for key in grid.swept_keys(study):
            lines = grid.lines_along(study, data, key, sweep.metric.name)
            points = [
                f"{_place(crossing)} for {line.name}{f' with {line.held}' if line.held else ''}"
                for line in lines
                for crossing in line.crossings(sweep.break_even)
            ]
            label = capitalised(sweep.metric.label)
            if points:
                verb = f"reaches {level}" if sweep.break_even else "breaks even"
                yield f"{label} {verb} where {key} is {listed(points)}."
            elif lines:
                yield f"{label} does not cross {level} along {key}, within the values that were run."


def _place(crossing: grid.Crossing) -> str:
    if math.isnan(crossing.estimate):
        return f"between {amount(crossing.low)} and {amount(crossing.high)}"
    return f"about {amount(crossing.estimate)}"


def search_findings(study: Comparison) -> list[str]:
    sentences = []
    for search in study.searches[:MOST_OF_A_KIND]:
        name = f"the search for {search.name}" if len(study.searches) > 1 else "the search"
        parts = []
        if search.is_explained:
            weighty = [(d.key, c.importance) for d, c in search.curves() if c and c.importance >= 0.1][:3]
            if len(search.dimensions) > 1 and weighty:
                keys = listed([f"{key} ({percent(share, 0)})" for key, share in weighty])
                parts.append(f"In {name}, {keys} mattered most.")
        elif search.fit:
            parts.append(f"In {name}, no setting's effect stands out from the noise between trials.")
        if (winner := search.winner) and winner.confirmed:
            move = "no change"
            if search.fall:
                move = f"{amount(abs(search.fall))} {'worse' if search.fall > 0 else 'better'}"
            whose = "Its winner" if parts else f"The winner of {name}"
            parts.append(
                f"{whose}, trial {winner.number}, scored {amount(winner.score)} "
                f"when searched and {amount(fmean(winner.confirmed))} on fresh seeds: {move}."
            )
        elif winner:
            parts.append(f"The best trial of {name} scored {amount(winner.score)}; it is not confirmed.")
        sentences.append(" ".join(parts))
    return list(filter(None, sentences))


def edge_warnings(study: Comparison) -> list[str]:
    warnings = []
    for search in study.searches:
        point = search.winner.point if search.winner else {}
        edges = [
            f"{each.key} = {each.text(point[each.key])} ({side} end)"
            for each, curve in search.curves()
            if point and (side := each.edge(point[each.key]))
            # Most of a short list is edge, so a choice that is known not to matter gets no warning.
            if not (each.choices and curve and search.is_explained and curve.importance < 0.05)
        ]
        if edges:
            whose = f" for {search.name}" if len(study.searches) > 1 else ""
            warnings.append(
                f"The winner{whose} sits at the edge of the search space, so a better value may lie beyond: "
                f"{listed(edges)}."
            )
    return warnings[: 2 * MOST_OF_A_KIND]
