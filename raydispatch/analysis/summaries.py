"""The tables that people read, in the terminal, in a paper and in the report."""

import math
from collections.abc import Sequence

from raydispatch.analysis.cautions import weakened_by
from raydispatch.analysis.comparison import GAIN, NO_EFFECT, Comparison, DataSet, Row
from raydispatch.analysis.grid import GridEffect, grid_effects
from raydispatch.analysis.groups import cell_keys
from raydispatch.analysis.layout import TextColumn, TextTable
from raydispatch.analysis.records import NOTHING, search_records
from raydispatch.analysis.wording import Scale, counted, in_sentence, percent, scale_for, setting_text
from raydispatch.core.display import SHARE_OF_GAIN, Quantity
from raydispatch.core.statistics import MOST_SEEDS, deviation, interquartile_mean, mean_of

_ON_PERIODS = (
    "A period may sell what an earlier one stored, so its own share can be far from its market's. It has "
    "none where the optimum gained nothing."
)


def variant_tables(study: Comparison, data: DataSet, most_rows: int | None = None) -> list[TextTable]:
    """The system's columns; then, where seeds allow, the statistics of the objective."""
    rows = study.rows[data][:most_rows]
    if not any(row.scores or row.failed for row in rows):
        return []
    scale, measure = study.scale(data, (row.score.value for row in rows)), study.measure(data)
    title = f"Results on {data}"
    if len(rows) < len(study.rows[data]):
        title += f", the first {len(rows):,} of {len(study.rows[data]):,} rows"
    repeated = any(len(row.outcomes) > 1 for row in rows)
    scattered = any(scale.shows(10 * row.score.error) for row in rows)
    tested = any(row.verdict == NO_EFFECT or (scattered and row.verdict) for row in rows)
    others = [column for column in study.manifest.display.columns if column.name != study.objective.name]
    values = [
        *score_columns(rows, scale, measure),
        TextColumn("Folds", [str(row.score.folds) if data.is_whole and row.scores else "" for row in rows]),
        TextColumn("Seeds", [str(row.score.seeds) if repeated else "" for row in rows]),
        TextColumn("Failed", [str(row.failed or "") for row in rows]),
        TextColumn("Missing", [str(row.missing or "") for row in rows]),
        *(_uncertainty(rows, scale) if scattered and not tested else []),
        *([] if tested else _changes(rows, scale)[:1]),
        TextColumn("Share of optimum", [percent(row.mean("share_of_optimum").value) for row in rows]),
        *(_metric_column(column, rows) for column in others),
    ]
    parts = ("markets and " if study.markets and measure == GAIN else "folds and ") * data.is_whole
    note = f"Mean ± standard deviation over {parts}seeds." if repeated else ""
    tables = [table_of(rows, title, values, note)]
    if tested:
        tables.append(_comparison_table(study, [row for row in rows if not row.group.is_baseline], scale))
    return tables


def fold_tables(study: Comparison, whole: DataSet, most_rows: int | None = None) -> list[TextTable]:
    """A column for each part of the whole, with each group's mean over its seeds."""
    rows, measure = study.rows[whole][:most_rows], study.measure(whole)
    values = []
    for data in study.parts_of(whole):
        means = {row.group: row.mean(measure.name).value for row in study.rows[data]}
        scale = study.scale(whole, (row.score.value for row in rows))
        heading = data.name if data.fold == data.name else f"{data.fold}: {data.name}"
        values.append(TextColumn(heading, [scale(means.get(row.group, math.nan)) for row in rows]))
    if not any(any(column.cells) for column in values):
        return []
    title = f"{scale.heading(measure)} in each fold ({whole.split})"
    note = _ON_PERIODS if study.markets and measure == GAIN and whole.split == "test" else ""
    return [table_of(rows, title, values, note), *_market_tables(study, whole, rows)]


def _market_tables(study: Comparison, whole: DataSet, rows: Sequence[Row]) -> list[TextTable]:
    if len(study.manifest.walks) < 2 or study.measure(whole) != GAIN:
        return []
    values = [
        TextColumn(market, [percent(row.within(folds).score.value) for row in rows])
        for market, folds in study.manifest.walks.items()
    ]
    return [table_of(rows, f"{GAIN.label} in each market ({whole.split})", values)]


def baseline_tables(study: Comparison, data: DataSet, most_rows: int | None = None) -> list[TextTable]:
    ceiling = study.manifest.display.ceiling
    pairs = [(row, other) for row, other in study.standings(data) if other.group.variant != ceiling]
    if not (rows := [row for row, _ in pairs[:most_rows]]):
        return []
    scale = study.scale(data, (row.difference.value for row in rows if row.difference), digits=3)
    keys = [
        *_keys(rows),
        TextColumn("Baseline", [b.group.label for _, b in pairs[:most_rows]], numeric=False),
    ]
    values = change_columns("Difference", rows, scale)
    note = "Differences are paired by fold. " * data.is_whole
    if any(values[-1].cells) and rows[0].comparisons > 1:
        note += f"Intervals are {_widened(study, rows[0].comparisons)}."
    title = f"Against the baselines: {in_sentence(scale.heading(study.measure(data)))} on {data}"
    return [TextTable(title, keys, values, note.strip())]


def main_tables(study: Comparison, most_rows: int | None = None) -> list[TextTable]:
    """What `table` prints. With folds, that is the whole and the parts of what was held out."""
    if not study.manifest.folds:
        return [table for data in study.rows for table in variant_tables(study, data, most_rows)]
    wholes = [data for data in study.overview if data.split != "train" or data == study.main_data]
    makers = variant_tables, baseline_tables, fold_tables
    return [table for whole in wholes for make in makers for table in make(study, whole, most_rows)]


def table_of(
    rows: Sequence[Row], title: str, values: list[TextColumn], note: str = "", keys: Sequence[TextColumn] = ()
) -> TextTable:
    baselines = frozenset(number for number, row in enumerate(rows) if row.group.is_baseline)
    return TextTable(title, keys or _keys(rows), values, note, baselines)


def score_columns(rows: Sequence[Row], scale: Scale, measure: Quantity) -> list[TextColumn]:
    return [
        TextColumn(GAIN.label, [percent(row.mean(GAIN.name).value) * (measure != GAIN) for row in rows]),
        TextColumn(
            scale.heading(measure), [scale.spread(r.score.value, deviation(r.outcomes)) for r in rows]
        ),
    ]


def change_columns(heading: str, changes: Sequence[Row | GridEffect], scale: Scale) -> list[TextColumn]:
    """Each change with its verdict, the kinds of caution that weaken that, and its interval."""
    found = [(each.difference or NOTHING, each.comparisons) for each in changes]
    return [
        TextColumn(heading, [scale(change.value, "+") for change, _ in found]),
        TextColumn("Verdict", [each.verdict for each in changes], numeric=False),
        TextColumn("Cautions", [weakened_by(*each.rows) for each in changes], numeric=False),
        TextColumn("95% interval of change", [scale.interval(*c.interval(count), "+") for c, count in found]),
    ]


def _widened(study: Comparison, comparisons: int) -> str:
    looks = f" and {study.looks} looks" * (study.looks > 1)
    return f"widened for {counted(comparisons // study.looks, 'comparison')}{looks}"


def _keys(rows: Sequence[Row]) -> list[TextColumn]:
    groups = [row.group for row in rows]
    mixed = len({group.stage for group in groups if not group.is_baseline}) > 1
    names = [f"{g.variant} (train)" if mixed and g.stage == "train" else g.variant for g in groups]
    keys = cell_keys(groups)
    return [
        TextColumn("Variant", names, numeric=False),
        *(
            TextColumn(k, [setting_text(g.cell[k]) if k in g.cell else "" for g in groups], False)
            for k in keys
        ),
    ]


def _metric_column(quantity: Quantity, rows: Sequence[Row]) -> TextColumn:
    samples = [list(row.sample(quantity.name).values()) for row in rows]
    means, deviations = [mean_of(values).value for values in samples], list(map(deviation, samples))
    widest = max((spread for spread in deviations if spread > 0), default=0)
    scale = scale_for(means, 3 if widest else 4, noise=widest)
    cells = map(scale.spread, means, deviations) if scale.shows(widest) else map(scale, means)
    return TextColumn(scale.heading(quantity), list(cells))


def _uncertainty(rows: Sequence[Row], scale: Scale) -> list[TextColumn]:
    middles = [interquartile_mean(r.outcomes) if len(r.outcomes) > 1 else math.nan for r in rows]
    return [
        TextColumn("IQM", list(map(scale, middles))),
        TextColumn("95% interval of mean", [scale.interval(*row.score.interval()) for row in rows]),
    ]


def _changes(rows: Sequence[Row], scale: Scale) -> list[TextColumn]:
    references = {row.reference.group.variant for row in rows if row.reference}
    heading = f"Change from {references.pop()}" if len(references) == 1 else "Change"
    return change_columns(heading, rows, scale)


def _comparison_table(study: Comparison, rows: Sequence[Row], scale: Scale) -> TextTable:
    def seeds_needed(row: Row) -> str:
        if row.verdict != "not distinguishable" or row.score.folds > 1:
            return ""
        return f">{MOST_SEEDS}" if math.isnan(seeds := row.seeds_needed) else f"~{seeds}"

    comparisons = max(row.comparisons for row in rows)
    values = [
        *_changes(rows, scale),
        TextColumn("Chance better", [percent(row.chance_of_improving, 0) for row in rows]),
        TextColumn("Seeds to settle", list(map(seeds_needed, rows))),
        *_uncertainty(rows, scale),
    ]
    data = rows[0].data
    note = f"Changes are paired over the {'folds and ' * data.is_whole}seeds that both variants finished"
    note += f", and their intervals are {_widened(study, comparisons)}." if comparisons > 1 else "."
    note += " Chance better is how often a run beats one of the first variant. IQM is the interquartile mean."
    direction = "" if rows[0].objective.maximise else ", where lower is better"
    title = f"Could it be luck? {scale.heading(study.measure(data))} on {data}{direction}"
    return table_of(rows, title, values, note)


def effect_tables(study: Comparison, data: DataSet, most_rows: int | None = None) -> list[TextTable]:
    effects = grid_effects(study, data)[:most_rows]
    if not effects:
        return []
    scale = study.scale(data, [effect.estimate.value for effect in effects], digits=3)
    several = len({effect.variant for effect in effects}) > 1
    keys = [
        TextColumn("Variant", [effect.variant if several else "" for effect in effects], numeric=False),
        TextColumn("Setting", [effect.label for effect in effects], numeric=False),
    ]
    values = change_columns("Effect", effects, scale)
    note = "A setting's effect is averaged over the rest of the grid."
    if any(len(effect.changes) > 1 for effect in effects):
        note += " A × B is what the two add together beyond the sum of what each adds alone."
    if len(effects) > 1 and any(effect.verdict for effect in effects):
        note += f" Intervals are {_widened(study, effects[0].comparisons)}."
    return [
        TextTable(f"Effects on {in_sentence(scale.heading(study.measure(data)))}, {data}", keys, values, note)
    ]


def pareto_tables(study: Comparison, most_rows: int | None = None) -> list[TextTable]:
    tables = []
    for search in (search for search in study.searches if search.front):
        trials, values = search.front[:most_rows], []
        directions = {each.metric: each.maximise for each in search.criteria.objectives}
        for metric in search.means(trials[0]):
            means = [search.means(trial)[metric] for trial in trials]
            share = metric == GAIN.name
            scale = Scale(0.01, 1) if share else scale_for(means)
            arrow = "" if metric not in directions else " ↑" if directions[metric] else " ↓"
            heading = scale.heading(GAIN if share else study.quantity(metric)) + arrow
            values.append(TextColumn(heading, list(map(scale, means))))
        values += [TextColumn(each.key, list(map(each.text_in, trials))) for each in search.dimensions]
        names = [f"{trial.number}{' (winner)' * (trial is search.winner)}" for trial in trials]
        title = f"Pareto front of {search.name}" if len(study.searches) > 1 else "Pareto front"
        title += f": {len(search.front):,} of {counted(len(search.trials), 'trial')}"
        note = (
            f"No trial{' within the constraints' * bool(search.criteria.constraints)} beats one of these in "
            f"every objective. They were picked by these scores, on {study.choosing_split} data, so expect "
            "less on fresh seeds."
        )
        if (winner := search.winner) and winner not in search.front:
            note += f" The winner, trial {winner.number}, did best on fresh seeds but is not among them."
        tables.append(TextTable(title, [TextColumn("Trial", names, numeric=False)], values, note))
    return tables


def search_tables(study: Comparison) -> list[TextTable]:
    records, tables = search_records(study), []
    for search in study.searches:
        if not (own := [record for record in records if (record["search"] or "") == search.name]):
            continue
        sizes = [math.nan if record["effect"] is None else record["effect"] for record in own]
        scale = scale_for(sizes, digits=3)
        heading = in_sentence(scale.heading(study.quantity(search.objective.metric)))
        values = [
            TextColumn(
                "Importance", [percent(record["importance"], 0) if search.fit else "" for record in own]
            ),
            TextColumn(f"Effect on {heading}", list(map(scale, sizes))),
            TextColumn("Best near", [record["best_near"] or "" for record in own]),
            TextColumn("Winner", [record["winner_value"] or "" for record in own]),
            TextColumn("At the edge", [record["edge"] or "" for record in own], numeric=False),
        ]
        note = "Too few trials to weigh the settings."
        if search.fit:
            note = (
                "Effect is from a setting's worst value to its best. Together the settings predict "
                f"{percent(search.fit.explained, 0)} of the variation between trials."
            )
            if not search.is_explained:
                note += " Chance could do as well, so run more trials before trusting this."
        if (gain := search.expected_gain) is not None:
            share = search.objective.metric == SHARE_OF_GAIN
            amount = f"{100 * gain:.2g} points" if share else f"{gain:,.10g}"
            note += f" Twice the budget would probably improve the winner by {amount}."
        name = f"Search for {search.name}" if len(study.searches) > 1 else "Search"
        keys = [TextColumn("Setting", [record["setting"] for record in own], numeric=False)]
        tables.append(TextTable(f"{name}: {counted(len(search.trials), 'trial')}", keys, values, note))
    return tables
