"""Learning curves, and the diagnostics of training."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

from raydispatch.analysis.comparison import Comparison, DataSet, Row
from raydispatch.analysis.figures.chart import (
    DASHES,
    GREY,
    PALETTE,
    Chart,
    Spec,
    axis,
    band,
    colour,
    line_trace,
    marker_trace,
    plain,
    view,
)
from raydispatch.analysis.figures.variants import featured, featured_rows, omission, shared_baselines
from raydispatch.analysis.groups import Group
from raydispatch.analysis.wording import cell_text, with_unit
from raydispatch.results.sql import quoted

MOST_POINTS = 150
DIAGNOSTICS = {
    "train_return": "The mean return of recent training episodes, with their exploration and shaping.",
    "entropy": "How undecided the policy is. It should fall gradually.",
    "explained_variance": "How well the values foretell the returns: 1 is perfectly, and 0 not at all.",
    "policy_loss": "The policy's loss, without its bonuses.",
    "value_loss": "The mean squared error of the values, in scaled rewards.",
    "approx_kl": "How far the last update moved the policy.",
    "clip_fraction": "The share of steps on which that move passed the clip.",
    "td_loss": "The loss of the Q values against their targets, in scaled rewards.",
    "mean_q": "The mean value of the best action.",
    "grad_norm": "The length of the gradient, before clipping.",
    "steps_per_second": "The speed of training, without its evaluations.",
}
"""What each usual column of `diagnostics` tells, the most telling first."""


class Point(NamedTuple):
    mean: float
    deviation: float | None


Curve = dict[int, Point]


def learning_chart(study: Comparison) -> Chart:
    caption = (
        "Mean ± standard deviation over seeds. A star is the saved policy's mean score, at the mean step "
        "at which it was saved. The first tenth of training may lie outside the frame; "
        "double-click to see all."
    )
    chart = Chart("Learning curves", caption + omission(study), ("Data", "Grid"))
    curves = _read_curves(study, featured(study))
    for data, rows in featured_rows(study).items():
        rows = [row for row in rows if len(curves[row.group, data]) > 1]
        crossed = len({row.group.variant for row in rows}) > 1 and rows[0].group.stage == "ablation"
        cells = defaultdict(list)
        for row in rows:
            cells[cell_text(row.group.cell) if crossed else ""].append(row)
        for cell, members in cells.items():
            names = [row.group.variant if cell else row.group.label for row in members]
            own = [curves[row.group, data] for row in members]
            chart.views[str(data), cell or "all"] = _curves_view(study, members, names, own)
    return chart


def diagnostics_chart(study: Comparison) -> Chart:
    caption = "How training went, as the mean over seeds."
    chart, groups = Chart("Diagnostics", caption + omission(study), ("Figure",)), featured(study)
    members = {
        run["run_id"]: i for i, group in enumerate(groups) for run in group.runs if run["status"] == "done"
    }
    means = ", ".join(f"avg({name}) AS {name}" for name in DIAGNOSTICS)
    points = study.results.query_arrow(
        f"""
        WITH members AS (SELECT unnest($runs::TEXT[]) AS run_id, unnest($groups::INT[]) AS group_number)
        SELECT group_number, avg(env_steps) AS env_steps, {means}
        FROM (
            -- Seeds are matched row by row, since they may be measured at different steps.
            SELECT *, row_number() OVER (PARTITION BY run_id ORDER BY env_steps) AS place
            FROM diagnostics JOIN members USING (run_id)
        )
        GROUP BY group_number, place ORDER BY group_number, place
        """,
        {"runs": list(members), "groups": list(members.values())},
    ).to_pylist()
    for name in DIAGNOSTICS:
        curves: dict[int, dict[float, float]] = defaultdict(dict)
        for point in (point for point in points if point[name] is not None):
            curves[point["group_number"]][point["env_steps"]] = point[name]
        lines = [
            line_trace(curve, curve.values(), stroke(number), name=plain(groups[number].label))
            for number, curve in curves.items()
            if len(curve) > 1
        ]
        if lines:
            chart.views[(name,)] = over_training(lines, name, 440, showlegend=True)
    return chart


def over_training(traces: Sequence[Spec], measure: str, height: int, **layout: Any) -> Spec:
    return view(traces, height, xaxis=axis("Training steps"), yaxis=axis(measure), **layout)


def saved_star(number: int, name: str, steps: float, score: float, **options: Any) -> Spec:
    """Marks the score of a saved policy, in its curve's colour."""
    star = {"symbol": "star", "size": 12, "color": colour(number)}
    return marker_trace([steps], [score], star, name=plain(name), cliponaxis=False, **options)


def stroke(number: int) -> Spec:
    return {"color": colour(number), "width": 2, "dash": "solid" if number < len(PALETTE) else "dot"}


def _read_curves(study: Comparison, groups: Sequence[Group]) -> dict[tuple[Group, DataSet], Curve]:
    curves: dict[tuple[Group, DataSet], Curve] = defaultdict(dict)
    owners = [*dict.fromkeys((group, run["fold"] or "") for group in groups for run in group.runs)]
    members = [
        (run["run_id"], number)
        for number, (group, fold) in enumerate(owners)
        for run in group.runs
        if run["status"] == "done" and (run["fold"] or "") == fold
    ]
    if not members:
        return curves
    metric = quoted(study.objective.name)
    points = study.results.query_arrow(
        f"""
        WITH members AS (SELECT unnest($runs) AS run_id, unnest($groups) AS group_number),
        points AS (
            SELECT group_number, split, data, env_steps, avg({metric}) AS mean, stddev({metric}) AS spread,
                count({metric}) AS seeds
            FROM episodes JOIN members USING (run_id) WHERE NOT final
            GROUP BY group_number, split, data, env_steps
            -- Where seeds stopped at different times, the few that went on don't speak for the rest.
            QUALIFY 2 * seeds > max(seeds) OVER (PARTITION BY group_number, data)
        )
        FROM points WINDOW backwards AS (PARTITION BY group_number, data ORDER BY env_steps DESC)
        QUALIFY (row_number() OVER backwards - 1)
            % ceil(count(*) OVER (PARTITION BY group_number, data) / {MOST_POINTS}) = 0
        ORDER BY env_steps
        """,
        {"runs": [run_id for run_id, _ in members], "groups": [number for _, number in members]},
    )
    for point in points.to_pylist():
        group, fold = owners[point["group_number"]]
        curve = curves[group, DataSet(point["split"], point["data"], fold)]
        curve[point["env_steps"]] = Point(point["mean"], point["spread"])
    return curves


def _curves_view(
    study: Comparison, rows: Sequence[Row], names: Sequence[str], curves: Sequence[Curve]
) -> Spec:
    bands, lines = [], []
    for number, (name, curve) in enumerate(zip(names, curves, strict=True)):
        if intervals := {steps: (mean - sd, mean + sd) for steps, (mean, sd) in curve.items() if sd}:
            lows, highs = zip(*intervals.values(), strict=True)
            bands.append(band(list(intervals), lows, highs, colour(number), legendgroup=str(number)))
        means = [point.mean for point in curve.values()]
        lines.append(line_trace(curve, means, stroke(number), name=plain(name), legendgroup=str(number)))
    ends = [final["final_env_steps"] for row in rows for final in row.finals.values()]
    span = min(map(min, curves)), max([*map(max, curves), *ends])
    for number, row in enumerate(rows):
        # Where a study doesn't say which step's policy was saved, the star stands at the end.
        saved = [final["checkpoint_steps"] or final["final_env_steps"] for final in row.finals.values()]
        options = {"showlegend": False, "legendgroup": str(number)}
        lines.append(saved_star(number, f"{names[number]}, saved", fmean(saved), row.score.value, **options))
    baselines = shared_baselines(study, rows)
    for number, baseline in enumerate(baselines):
        style = {"color": GREY if number else "#28313d", "width": 1.3, "dash": DASHES[number % len(DASHES)]}
        lines.append(line_trace(span, [baseline.score.value] * 2, style, name=plain(baseline.group.label)))
    # An untrained policy's losses would otherwise flatten everything else.
    framed = [p.mean for curve in curves for steps, p in curve.items() if steps >= max(curve) / 10]
    framed += [row.score.value for row in (*rows, *baselines)]
    margin = 0.12 * (max(framed) - min(framed)) or 0.01 * abs(framed[0]) or 1
    drawn = over_training([*bands, *lines], with_unit(study.objective), 440, showlegend=True)
    drawn["layout"]["xaxis"]["range"] = span
    drawn["layout"]["yaxis"]["range"] = [min(framed) - margin, max(framed) + margin]
    return drawn
