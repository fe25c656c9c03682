"""The study's answers in a few plain sentences."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

from raydispatch.analysis import grid
from raydispatch.analysis.cautions import weakened_by
from raydispatch.analysis.comparison import GAIN, NO_EFFECT, Comparison, DataSet, Row
from raydispatch.analysis.search import MOST_SEARCHES_TOLD
from raydispatch.analysis.sizing import Sizing
from raydispatch.analysis.sizing_summary import sizing_findings
from raydispatch.analysis.wording import amount, capitalised, cell_text, counted, in_sentence, listed, percent
from raydispatch.core.statistics import MOST_SEEDS

MOST_OF_A_KIND = 4
SLIGHT = 0.002
"""A change known to be under this share of the score is not worth more seeds."""


def findings(study: Comparison) -> list[str]:
    sentences = sizing_findings(sizing := Sizing(study))
    if not (sizing.chosen and sizing.was_searched) and (chosen := study.best) and (best := study.judged):
        rows = study.contenders(best.data)
        if best is chosen or len(rows) == 1:
            headline = _headline(study, best, len(rows))
        else:
            name = f"{best.group.label}, the best on {chosen.data},"
            headline = f"On {best.data}, {name} {_gives(study, best)}{_leader(study, best)}."
        sentences += [_cautioned(headline, best), *_differences(study, rows)]
        sentences += [*_against_baselines(study, best), *_fold_by_fold(study, best)]
        sentences += [*islice(_elsewhere(study, best), MOST_OF_A_KIND)]
        factorial = _factorial(study, best.data)
        sentences += [
            *(_cautioned(each, *rows) for each in factorial),
            *_break_evens(study, chosen.data),
        ]
    if sentences and not study.has_ended:
        sentences[0] = f"So far: {sentences[0]}"
    return sentences + search_findings(study)


def _cautioned(sentence: str, *rows: Row) -> str:
    """Each finding may be quoted alone, so it names the cautions that bear on it."""
    kinds = weakened_by(*rows)
    return f"{sentence} (Caution: {kinds}.)" if kinds else sentence


def _leader(study: Comparison, row: Row) -> str:
    leader = max(study.contenders(row.data), key=lambda other: other.signed_score)
    # Test data must not seem to pick among trials.
    ahead = leader.signed_score > row.signed_score and leader.group.stage not in ("search", "confirm")
    return f". There {leader.group.label} leads, with {leader.text(leader.score.value)}" if ahead else ""


def _headline(study: Comparison, best: Row, rivals: int) -> str:
    metric = in_sentence(study.measure(best.data).label)
    if rivals == 1 and not _gain(best):
        return f"On {best.data}, the {metric} of {best.group.label} is {_score(study, best)}{_shares(best)}."
    if rivals == 1:
        return f"On {best.data}, {best.group.label} {_gives(study, best)}."
    extreme = "highest" if best.objective.maximise else "lowest"
    mean = "mean " if len(best.scores) > 1 else ""
    opening = f"{_gain(best)}, with" if _gain(best) else "has"
    score = _score(study, best) + _shares(best)
    return f"On {best.data}, {best.group.label} {opening} the {extreme} {mean}{metric}: {score}."


def _gain(row: Row) -> str:
    share = row.mean(GAIN.name)
    return (
        f"captures {percent(share.value)} of the possible gain" if share.seeds and not row.in_shares else ""
    )


def _gives(study: Comparison, row: Row) -> str:
    score, metric = _score(study, row) + _shares(row), in_sentence(study.measure(row.data).label)
    if _gain(row):
        return f"{_gain(row)}, with a {metric} of {score}"
    return f"has a {metric} of {score}" if row.in_shares else f"gives {score}"


def _score(study: Comparison, row: Row) -> str:
    score = row.score
    text = f"{row.text(score.value)} {study.measure(row.data).unit}".rstrip()
    low, high = map(row.text, score.interval())
    if low == high:
        return text
    folds = f"{score.folds:,} folds, " * (score.folds > 1)
    return f"{text} (95% interval {low} to {high}, {folds}{counted(score.seeds, 'seed')})"


def _shares(row: Row) -> str:
    share = row.mean("share_of_optimum")
    return f", which is {percent(share.value)} of the optimum" if share.seeds and not row.in_shares else ""


def _change(row: Row, share: bool = False) -> str:
    assert row.difference and row.reference
    change, base = row.difference.value, row.reference.score.value
    # A percentage of a loss, of next to nothing or of a share would mislead.
    fit = share and base > 0 and abs(change) < 10 * base and not row.in_shares
    return row.text(change, sign="+") + (f", {change / base:+z.1%}" if fit else "")


def _differences(study: Comparison, rows: Sequence[Row]) -> Iterator[str]:
    """Cell by cell if the grid is small, since each cell has a first variant of its own."""
    cells: dict[object, list[Row]] = defaultdict(list)
    for row in sorted(rows, key=_size, reverse=True):
        if row.difference:
            cells[row.reference].append(row)
    firsts = [row for row in rows if row in cells]
    compared = [row for first in firsts for row in cells[first]]
    if len(firsts) > MOST_OF_A_KIND:
        wins = Counter(_sole_best([first, *cells[first]]) for first in firsts)
        ties = wins.pop(None, 0)
        parts = [f"{name} is the best variant in {count:,}" for name, count in wins.most_common()]
        parts += [f"the best variants tie in {ties:,}"] * bool(ties)
        sentence = f"Of the grid's {len(firsts):,} cells, {listed(parts)}."
        if verdicts := Counter(row.verdict for row in compared if row.verdict):
            counts = listed([f"{count:,} {verdict}" for verdict, count in verdicts.most_common()])
            sentence += f" Against the first variant of each cell: {counts}."
        yield _cautioned(sentence, *rows)
        firsts = []
    for first in firsts:
        where = f"With {cell_text(first.group.cell)}, against" if first.group.cell else "Against"
        base = f"{first.text(first.score.value)} {study.measure(first.data).unit}".rstrip()
        sentence = f"{where} {first.group.variant} at {base}: {'; '.join(_by_verdict(cells[first]))}."
        yield _cautioned(sentence, first, *cells[first])
    yield from _open_questions([row for row in compared if row.verdict == "not distinguishable"])


def _open_questions(rows: Sequence[Row]) -> Iterator[str]:
    slight = {}
    for row in rows:
        assert row.difference and row.reference
        reach = max(map(abs, row.difference.interval(row.comparisons)))
        if reach < SLIGHT * abs(row.reference.score.value):
            slight[row] = (
                f"{row.group.label} is within {row.text(reach, sign='-')} of {row.reference.group.variant}"
            )
    if slight:
        yield f"Whatever the sign of the change, {listed(list(slight.values()))}."
    if unsettled := [row for row in rows if row not in slight]:
        nearest = min(unsettled, key=lambda row: math.inf if math.isnan(n := row.seeds_needed) else n)
        if nearest.score.folds > 1:
            yield "The folds differ too much to settle the rest. More folds would help more than more seeds."
        elif math.isnan(nearest.seeds_needed):
            yield f"Even {MOST_SEEDS:,} seeds would not settle differences so small."
        else:
            yield (
                f"The nearest open question is {nearest.group.label}: about {nearest.seeds_needed} seeds "
                f"would settle whether its {_change(nearest)} is real."
            )


def _by_verdict(rows: Sequence[Row]) -> Iterator[str]:
    for verdict in ("better", "worse", "", "not distinguishable", "same", NO_EFFECT):
        sized = verdict in ("better", "worse", "")
        names = [
            f"{row.group.variant} ({_change(row, share=True)})" if sized else row.group.variant
            for row in rows
            if row.verdict == verdict and (verdict or not row.both_idle)
        ]
        ending = f" {'is' if len(names) == 1 else 'are'} {'the same' if verdict == 'same' else verdict}"
        if names:
            yield listed(names) + {"": "", NO_EFFECT: f" {NO_EFFECT}"}.get(verdict, ending)
    if idle := [row.group.variant for row in rows if row.both_idle and not row.verdict]:
        yield f"there is no verdict on {listed(idle)}, since neither side does anything"


def _size(row: Row) -> float:
    return abs(row.difference.value) if row.difference else 0


def _sole_best(rows: Sequence[Row]) -> str | None:
    best, second = sorted(rows, key=lambda row: -row.signed_score)[:2]
    return None if math.isclose(best.signed_score, second.signed_score, rel_tol=1e-6) else best.group.variant


def _against_baselines(study: Comparison, best: Row) -> Iterator[str]:
    sides: dict[str, list[str]] = {
        "ahead of": [],
        "level with": [],
        "not distinguishable from": [],
        "behind": [],
    }
    for row, other in study.standings(best.data):
        difference, is_ceiling = row.difference, other.group.variant == study.manifest.display.ceiling
        if row.group is not best.group or is_ceiling or not difference:
            continue
        side = "ahead of" if (difference.value > 0) == best.objective.maximise else "behind"
        if row.verdict == "not distinguishable" or not difference.value:
            side = "not distinguishable from" if row.verdict == "not distinguishable" else "level with"
        detail = other.text(other.score.value)
        if best.in_shares and row.verdict and other.group.variant != study.manifest.display.floor:
            low, high = (f"{100 * end:+z.1f}" for end in difference.interval(row.comparisons))
            detail += f"; the difference is {best.text(difference.value, '+')}, 95% interval {low} to {high}"
        sides[side].append(f"{other.group.label} ({detail})")
    if parts := [f"{side} {listed(names)}" for side, names in sides.items() if names]:
        sentence = f"Against the baselines, {best.group.label} is {', and '.join(parts)}."
        yield _cautioned(sentence, best, *study.baselines_of(best))


def _fold_by_fold(study: Comparison, best: Row) -> Iterator[str]:
    measure = study.measure(best.data)
    rows = [row for data in study.parts_of(best.data) for row in study.contenders(data)]
    means = {row.data.name: row.mean(measure.name) for row in rows if row.group is best.group}
    if study.markets and best.in_shares:
        means = {market: best.within(folds).score for market, folds in study.manifest.walks.items()}
    if len(ranked := sorted((mean.value, name) for name, mean in means.items() if mean.seeds)) > 1:
        low, high = (f"{best.text(value)} on {name}" for value, name in (ranked[0], ranked[-1]))
        part = "Market by market" if study.markets and best.in_shares else "Fold by fold"
        yield f"{part}, its {in_sentence(measure.label)} runs from {low} to {high}."


def _elsewhere(study: Comparison, best: Row) -> Iterator[str]:
    for data in study.overview:
        rows = study.contenders(data)
        row = next((row for row in rows if row.group is best.group), None)
        if row and data != best.data:
            sentence = f"On {data}, {row.group.label} {_gives(study, row)}"
            if row.reference and row.verdict:
                joint = {"same": "the same as", NO_EFFECT: "the same policy as"}
                joint |= {"not distinguishable": "not distinguishable from"}
                sentence += f": {joint.get(row.verdict, f'{row.verdict} than')} {row.reference.group.variant}"
            yield _cautioned(f"{sentence}{_leader(study, row)}.", row)


def _factorial(study: Comparison, data: DataSet) -> Iterator[str]:
    if not grid.is_factorial(study):
        return
    effects = sorted(grid.grid_effects(study, data), key=lambda effect: -abs(effect.estimate.value))
    several, text = len(study.manifest.variants) > 1, study.rows[data][0].text

    def named(size: int, *verdicts: str) -> str:
        return listed([
            f"{e.label}{f' in {e.variant}' if several else ''} ({text(e.estimate.value, sign='+')})"
            for e in effects
            if len(e.changes) == size and e.verdict in verdicts
        ])  # fmt: skip

    for opening, names in {
        "Averaged over the grid, these help": named(1, "better"),
        "Averaged over the grid, these hurt": named(1, "worse"),
        "Averaged over the grid, these are not distinguishable from no effect": named(
            1, "not distinguishable"
        ),
        "These had no effect, since the policies are identical": named(1, NO_EFFECT),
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
        label = capitalised(sweep.metric.label)
        sides = set()
        for key in grid.swept_keys(study):
            lines = grid.lines_along(study, data, key, sweep.metric.name)
            sides |= {mean.value > sweep.break_even for line in lines for mean in line.means if mean.seeds}
            points = [
                f"{_place(crossing)} for {line.name}{f' with {line.held}' if line.held else ''}"
                for line in lines
                for crossing in line.crossings(sweep.break_even)
            ]
            if points:
                verb = f"reaches {level}" if sweep.break_even else "breaks even"
                yield f"{label} {verb} where {key} is {listed(points)}."
                break  # Along the grid's other settings lies the same boundary.
        if len(sides) == 1:
            yield f"{label} is {'always' if sides.pop() else 'never'} above {level} on this grid."


def _place(crossing: grid.Crossing) -> str:
    if math.isnan(crossing.estimate):
        return f"between {amount(crossing.low)} and {amount(crossing.high)}"
    return f"about {amount(crossing.estimate)}"


def search_findings(study: Comparison) -> list[str]:
    sentences = []
    for search in study.searches[:MOST_SEARCHES_TOLD]:
        name = f"the search for {search.name}" if len(study.searches) > 1 else "the search"
        parts = []
        if search.is_explained:
            weighty = [(d.key, c.importance) for d, c in search.curves() if c and c.importance >= 0.1][:3]
            if len(search.dimensions) > 1 and weighty:
                keys = listed([f"{key} ({percent(share, 0)})" for key, share in weighty])
                parts.append(f"In {name}, {keys} mattered most.")
        elif search.fit:
            parts.append(
                f"In {name}, no setting's effect stands out from chance in {len(search.trials):,} trials."
            )
        whose = "Its winner" if parts else f"The winner of {name}"
        if (winner := search.winner) and winner.confirmed.scores:
            move = "no change"
            if search.fall:
                move = f"{amount(abs(search.fall))} {'worse' if search.fall > 0 else 'better'}"
            parts.append(
                f"{whose}, trial {winner.number}, scored {amount(winner.searched.mean)} "
                f"when searched and {amount(winner.confirmed.mean)} on fresh seeds: {move}."
            )
        elif winner:
            parts.append(
                f"{whose} scored {amount(winner.searched.mean)}, and is not confirmed on fresh seeds."
            )
        elif leader := search.leader:
            score = amount(leader.searched.mean)
            parts.append(
                f"{capitalised(name)} has not ended. So far trial {leader.number} leads, with {score}."
            )
        sentences.append(" ".join(parts))
    return list(filter(None, sentences))
