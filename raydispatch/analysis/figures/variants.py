"""Figures with a row for each variant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from raydispatch.analysis.comparison import GAIN, SHARES, Comparison, DataSet, Row
from raydispatch.analysis.figures.chart import (
    GREY,
    Chart,
    Spec,
    axis,
    bar_trace,
    by_row,
    colour,
    marker_trace,
    plain,
    whiskers,
)
from raydispatch.analysis.grid import grid_effects
from raydispatch.analysis.groups import Group
from raydispatch.analysis.sizing import Sizing
from raydispatch.analysis.wording import amount, in_sentence, with_unit
from raydispatch.core.display import Breakdown, Quantity
from raydispatch.core.statistics import Estimate

MOST_ROWS = 32
MOST_SEED_DOTS = 50
MOST_BASELINES = 8
VERDICT_COLOURS = {"better": "#00855f", "worse": "#d55e00"}


def featured(study: Comparison) -> list[Group]:
    """Every group that has a score, or if a figure can't hold them, the first and the best."""
    rows = study.contenders(study.main_data)
    kept = {*rows[:1], *sorted(rows[1:], key=lambda row: -row.signed_score)[: MOST_ROWS - 1]}
    return [row.group for row in rows if row in kept]


def featured_rows(study: Comparison) -> dict[DataSet, list[Row]]:
    groups = set(featured(study))
    rows = {data: [row for row in study.contenders(data) if row.group in groups] for data in study.rows}
    return {data: own for data, own in rows.items() if own}


def omission(study: Comparison) -> str:
    total = len(study.contenders(study.main_data))
    return f" Of {total:,} variants and cells, the first and the best {MOST_ROWS - 1} are drawn." * (
        total > MOST_ROWS
    )


def shared_baselines(study: Comparison, rows: Sequence[Row]) -> list[Row]:
    """Those that measure all the rows, the best first."""
    shared = [y for y in study.baselines_of(rows[0]) if all(y in study.baselines_of(row) for row in rows)]
    return sorted(shared, key=lambda row: -row.signed_score)[:MOST_BASELINES]


def _dots(
    places: Sequence[float], estimates: Sequence[Estimate], comparisons: int, fill: str, name: str
) -> Spec:
    values = [estimate.value for estimate in estimates]
    lows, highs = zip(*(estimate.interval(comparisons) for estimate in estimates), strict=True)
    texts = [
        amount(value) + (f" ({amount(low)} to {amount(high)})" if low < high else "")
        for value, low, high in zip(values, lows, highs, strict=True)
    ]
    dots = marker_trace(values, places, {"size": 9, "color": fill}, name=plain(name), cliponaxis=False)
    errors = whiskers(values, lows, highs) | {"color": fill}
    return dots | {"error_x": errors, "hovertext": texts, "hoverinfo": "text"}


def _along(quantity: Quantity, opening: str = "", **options: Any) -> Spec:
    title = opening + in_sentence(with_unit(quantity)) if opening else with_unit(quantity)
    return axis(title, tickformat="~%" if quantity in SHARES else "", **options)


def _dots_in_rows(
    series: Sequence[tuple[str, Mapping[int, Estimate]]], labels: Sequence[str], along: Spec
) -> Spec:
    """Each named series has a colour, and its own height within every row in which it has an estimate."""
    traces = []
    for number, (name, estimates) in enumerate(series):
        shift = 0.6 * ((number + 0.5) / len(series) - 0.5)
        traces.append(
            _dots([row + shift for row in estimates], [*estimates.values()], 1, colour(number), name)
        )
    return by_row(traces, labels, 16 + 8 * len(traces), xaxis=along)


def scores_chart(study: Comparison) -> Chart:
    repeated = any(len(row.outcomes) > 1 for row in study.contenders(study.main_data))
    caption = "Large dots are means, with 95% intervals; small ones are seeds." if repeated else ""
    caption += " Diamonds are baselines." * any(group.is_baseline for group in study.groups)
    measure = study.measure(study.main_data) if study.main_data else study.objective
    title = f"{with_unit(measure)} of each variant" if measure != GAIN else "Score of each variant"
    chart = Chart(title, caption + omission(study), ("Data",))
    for data, rows in featured_rows(study).items():
        seeds = [(i, score) for i, row in enumerate(rows) for score in row.outcomes[:MOST_SEED_DOTS]]
        faint = {"size": 5, "color": colour(0), "opacity": 0.4}
        scores, heights = [score for _, score in seeds], [i + 0.24 for i, _ in seeds]
        cloud = marker_trace(scores, heights, faint, hoverinfo="x", showlegend=False)
        traces = [*[cloud] * repeated, _dots(range(len(rows)), [row.score for row in rows], 1, colour(0), "")]
        shared = shared_baselines(study, rows)
        # Where the variants change the problem, each has baselines of its own, and none gets a line.
        own = [*dict.fromkeys(y for row in rows for y in study.baselines_of(row) if y not in shared)]
        if baselines := [*shared, *own[: 2 * MOST_BASELINES]]:
            places = range(len(rows), len(rows) + len(baselines))
            traces.append(_dots(places, [row.score for row in baselines], 1, GREY, ""))
            traces[-1]["marker"]["symbol"] = "diamond"
        dotted = {"color": GREY, "width": 1, "dash": "dot"}
        rule = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": dotted}
        chart.views[(str(data),)] = by_row(
            traces,
            [row.group.label for row in [*rows, *baselines]],
            xaxis=_along(study.measure(data)),
            shapes=[rule | {"x0": row.score.value, "x1": row.score.value} for row in shared],
            showlegend=False,
        )
    return chart


def _changes_view(changes: Sequence[tuple[str, Estimate, str]], comparisons: int, along: Spec) -> Spec:
    traces = []
    for verdict in dict.fromkeys(verdict for _, _, verdict in changes):
        places = [i for i, change in enumerate(changes) if change[2] == verdict]
        fill = VERDICT_COLOURS.get(verdict, GREY if verdict else colour(0))
        dots = _dots(places, [changes[i][1] for i in places], comparisons, fill, verdict)
        traces.append(dots | {"showlegend": bool(verdict)})
    zero = along | {"zeroline": True, "zerolinecolor": "#28313d", "rangemode": "tozero"}
    return by_row(traces, [label for label, _, _ in changes], xaxis=zero, showlegend=True)


def differences_chart(study: Comparison) -> Chart:
    caption = "An interval that leaves out zero is a real change. All of them hold together 95% of the time."
    chart = Chart("Change from the first variant", caption + omission(study), ("Data",))
    for data, rows in featured_rows(study).items():
        if changes := [(r.group.label, r.difference, r.verdict) for r in rows if r.difference and r.verdict]:
            comparisons = max(row.comparisons for row in rows)
            chart.views[(str(data),)] = _changes_view(
                changes, comparisons, _along(study.measure(data), "Change in ")
            )
    return chart


def effects_chart(study: Comparison) -> Chart:
    caption = f"Up to {MOST_ROWS} effects, main effects first. The table has them all."
    chart = Chart("Main effects and interactions", "", ("Data", "Variant"))
    for data in study.overview:
        effects = grid_effects(study, data)
        for variant in [*dict.fromkeys(effect.variant for effect in effects)][:MOST_ROWS]:
            changes = [(e.label, e.estimate, e.verdict) for e in effects if e.variant == variant]
            along = _along(study.measure(data), "Effect on ")
            chart.views[str(data), variant] = _changes_view(
                changes[:MOST_ROWS], effects[0].comparisons, along
            )
            if len(changes) > MOST_ROWS:
                chart = replace(chart, caption=caption)
    return chart


def folds_chart(study: Comparison) -> Chart:
    """A row for each fold, and a dot in it for each of the leading variants and baselines."""
    chart = Chart("Fold by fold", "Dots are means over seeds, with 95% intervals.", ("Data",))
    ends = study.manifest.display.floor, study.manifest.display.ceiling
    for whole in study.overview:
        parts, measure = study.parts_of(whole), study.measure(whole)
        rows = [
            row
            for row in study.rows[whole]
            if row.scores and not (row.in_shares and row.group.variant in ends)
        ]
        rows, series = sorted(rows, key=lambda row: -row.signed_score)[:MOST_BASELINES], []
        for group in (row.group for row in rows if whole.split != "train"):
            own = ((i, row) for i, data in enumerate(parts) for row in study.rows[data] if row.group is group)
            if means := {i: mean for i, row in own if (mean := row.mean(measure.name)).seeds}:
                series.append((group.label, means))
        if series:
            chart.views[(str(whole),)] = _dots_in_rows(series, [data.name for data in parts], _along(measure))
    return chart


def gains_chart(sizing: Sizing) -> Chart:
    """A row for each series, and a dot in it for each of the leading plants."""
    caption = "Right of zero, a plant earns its capital cost. Dots are means over seeds, with 95% intervals."
    chart = Chart("Net gain, year by year", caption, ())
    built = [design for design in sizing.designs if design.fixed("investment")]
    built = sorted(built, key=lambda design: -design.yearly("net_gain", sizing.choosing))[:MOST_BASELINES]
    shown = [*dict.fromkeys([*sizing.choosing, *sizing.judging])]
    if series := [(design.group.label, dict(enumerate(map(design.gain_by_year, shown)))) for design in built]:
        along = axis("Net gain a year", rangemode="tozero", zerolinecolor=GREY)
        chart.views[()] = _dots_in_rows(series, [*map(str, shown)], along)
    return chart


def splits_chart(study: Comparison) -> Chart:
    """Data sets differ in length and in prices, so shares compare them best, where there are any."""
    caption = "A variant that falls further than the others on data that it never saw has overfitted."
    chart = Chart("Train beside test", caption + omission(study), ("Measure",))
    by_data = {data: rows for data, rows in featured_rows(study).items() if data in study.overview}
    groups = featured(study)
    for quantity in (*SHARES, study.objective):
        series = [
            (str(data), means)
            for data, rows in by_data.items()
            if (means := {groups.index(r.group): m for r in rows if (m := r.mean(quantity.name)).seeds})
        ]
        if len(series) > 1:
            labels = [group.label for group in groups]
            chart.views[(with_unit(quantity),)] = _dots_in_rows(series, labels, _along(quantity))
    return chart


def studies_chart(rows: Mapping[tuple[DataSet, Any], Sequence[tuple[Comparison, Row]]]) -> Chart:
    """A row for each variant, and a dot in it for each study that was scored on the same data."""
    chart = Chart("Each variant in each study", "Dots are means, with 95% intervals.", ("Data",))
    for (data, _), members in rows.items():
        labels = [*dict.fromkeys(row.group.label for _, row in members)][:MOST_ROWS]
        scores: dict[Comparison, dict[int, Estimate]] = {}
        for study, row in (member for member in members if member[1].group.label in labels):
            scores.setdefault(study, {})[labels.index(row.group.label)] = row.score
        if len(scores) > 1:
            series = [(study.results.out, own) for study, own in scores.items()]
            chart.views[(str(data),)] = _dots_in_rows(series, labels, _along(members[0][0].measure(data)))
    return chart


def breakdown_chart(study: Comparison, figure: Breakdown) -> Chart:
    chart = Chart(figure.title, omission(study), ("Data",))
    for data, rows in featured_rows(study).items():
        means = {part: [row.mean(part.name) for row in rows] for part in figure.parts}
        traces = [
            bar_trace([mean.value for mean in means[part]], range(len(rows)), {"color": colour(number)})
            | {"name": plain(part.label), "hoverinfo": "name+x"}
            for number, part in enumerate(figure.parts)
            if any(mean.seeds and mean.value for mean in means[part])
        ]
        if traces:
            units = axis(
                ", ".join(dict.fromkeys(part.unit for part in figure.parts if part.unit)), zeroline=True
            )
            labels = [row.group.label for row in rows]
            chart.views[(str(data),)] = by_row(
                traces, labels, 40, xaxis=units, barmode="relative", showlegend=True
            )
    return chart
