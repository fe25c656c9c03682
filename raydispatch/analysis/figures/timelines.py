"""Steps over time, for a typical run of each variant. page/timeline.js draws them."""

import base64
import hashlib
import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from raydispatch.analysis.comparison import Comparison, Row
from raydispatch.analysis.figures.chart import Chart, Spec, colour, plain
from raydispatch.analysis.figures.variants import MOST_BASELINES, featured_rows
from raydispatch.analysis.wording import cell_text, with_unit
from raydispatch.core.display import Panel, Quantity, Timeline
from raydispatch.results.reader import Results
from raydispatch.results.sql import quoted

BUDGET_BYTES = 7_000_000
MOST_BYTES_A_VALUE = 3.5
MOST_STEPS = 110_000
"""A year of five-minute steps fits. Anything longer is averaged down to this."""
RUNS_A_QUERY = 8
DIGITS = 5
"""Of a column's largest value: far finer than a screen shows."""
HOW_TO_ZOOM = "Pick a span and slide it, or drag to zoom. Times are UTC."

Steps = dict[str, np.ndarray]


@dataclass
class Packed:
    """Long columns, packed so that one page holds years of them. They are keyed by their content, so one
    that every run shares, such as the price, is held once."""

    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    size_bytes: int = 0

    def times(self, times: np.ndarray) -> str:
        """As the gaps between them, which hardly vary."""
        seconds = times.astype("datetime64[s]").astype(np.int64)
        return self._add(np.diff(seconds, prepend=seconds[0]).astype(float), int(seconds[0]) * 1000, 1000)

    def numbers(self, values: np.ndarray) -> str:
        largest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
        unit = 10.0 ** (np.floor(np.log10(largest)) + 1 - DIGITS)
        return self._add(np.round(values / unit), None, float(unit))

    def unpack(self, key: str) -> np.ndarray:
        column = self.columns[key]
        values = column["unit"] * np.array(
            json.loads(zlib.decompress(base64.b64decode(column["packed"]))), float
        )
        return (
            values if column["base"] is None else (column["base"] + values.cumsum()).astype("datetime64[ms]")
        )

    def _add(self, counts: np.ndarray, base: int | None, unit: float) -> str:
        key = hashlib.sha256(counts.tobytes() + f"{base} {unit}".encode()).hexdigest()[:16]
        if key not in self.columns:
            known = np.isfinite(counts)
            whole = np.where(known, counts, 0).astype(np.int64).astype(object)
            whole[~known] = None
            text = json.dumps(whole.tolist(), separators=(",", ":"))
            packed = base64.b64encode(zlib.compress(text.encode())).decode()
            self.columns[key] = {"base": base, "unit": unit, "packed": packed}
            self.size_bytes += len(packed)
        return key


def timeline_figure(panels: Sequence[Spec], packed: Packed) -> Spec:
    """Plotly's `data` and `layout` with every step, for a notebook. The page draws only a window."""
    data, rows = [], len(panels)
    layout: Spec = {
        "height": 120 + 200 * rows,
        "grid": {"rows": rows, "columns": 1},
        "hovermode": "x unified",
    }
    for number, panel in enumerate(panels, start=1):
        suffix = str(number) if number > 1 else ""
        layout[f"yaxis{suffix}"] = {"title": {"text": panel["label"]}}
        for line in panel["lines"]:
            y, stroke = packed.unpack(line["y"]), {"color": line["color"], "shape": "hv", "width": 1}
            trace = {"x": packed.unpack(line["x"]), "y": y, "name": line["name"], "yaxis": f"y{suffix}"}
            if panel["style"] == "bars":
                data.append(trace | {"type": "bar", "marker": {"color": line["color"]}})
            elif panel["style"] == "lines":
                data.append(trace | {"line": stroke})
            else:  # What is above zero and what is below it stack apart.
                sides = {"above": y.clip(min=0), "below": y.clip(max=0)}
                data += [
                    trace | {"y": v, "line": stroke, "stackgroup": s} for s, v in sides.items() if v.any()
                ]
    return {"data": data, "layout": layout}


def timeline_charts(study: Comparison, packed: Packed) -> list[Chart]:
    figures = [figure for figure in study.manifest.display.figures if isinstance(figure, Timeline)]
    rows = _by_interest(study)
    if not figures or not rows:
        return []
    repeated = any(len(row.scores) > 1 for row in rows)
    typical = "The median seed of each variant. " * repeated
    charts = [
        Chart(figure.title, f"{typical}Days are in UTC.", ("Data", "Grid"))
        if figure.daily_totals
        else Chart(figure.title, typical + HOW_TO_ZOOM, ("Data", "Variant"))
        for figure in figures
    ]
    left_out = set(rows)
    wanted = [(row.typical_run, row.data.name) for row in rows]
    for row, steps in zip(rows, read_steps(study.results, wanted, figures), strict=False):
        coarse = coarsened(steps)
        needed = MOST_BYTES_A_VALUE * sum(map(len, coarse.values()))
        if packed.size_bytes and packed.size_bytes + needed > BUDGET_BYTES:
            note = f" To keep the page small, {len(left_out)} runs are left out; `steps` has them all."
            return [replace(chart, caption=chart.caption + note) for chart in charts]
        left_out.discard(row)
        for figure, chart in zip(figures, charts, strict=True):
            if figure.daily_totals:
                _add_days(study, chart, figure, row, steps, packed)
            elif panels := [
                drawn for panel in figure.panels if (drawn := panel_of(panel, coarse, packed))["lines"]
            ]:
                chart.views[str(row.data), row.group.label] = {"panels": panels}
    return charts


def _by_interest(study: Comparison) -> list[Row]:
    """The best variant on every data set first, so that it is what opens and the last to be left out."""
    by_data = featured_rows(study)
    main = sorted(study.contenders(study.main_data), key=lambda row: -row.signed_score)
    rank: dict[object, float] = {row.group: number for number, row in enumerate(main)}
    rows = [row for own in by_data.values() for row in own]
    for own in study.rows.values():
        baselines = [row for row in own if row.scores and row.group.is_baseline]
        for row in sorted(baselines, key=lambda row: -row.signed_score)[:MOST_BASELINES]:
            rank.setdefault(
                row.group, len(rank) if row.group.variant != study.manifest.display.ceiling else 0.5
            )
            rows.append(row)
    if study.manifest.folds:  # The whole has no steps, and a fold is known by what it holds out.
        split = study.main_data and study.main_data.split
        rows = [row for row in rows if row.data.split == split and not row.data.is_whole]
    return sorted(rows, key=lambda row: rank[row.group])


def read_steps(
    results: Results, rows: Sequence[tuple[str, str]], figures: Sequence[Timeline]
) -> Iterator[Steps]:
    """For each pair of a run and a data set. Steps that share a time, as several zones' do, are added up."""
    wanted = {column.name for figure in figures for panel in figure.panels for column in panel.columns}
    stored = results.query_arrow("FROM steps LIMIT 0").schema
    names = [field.name for field in stored if field.name in wanted and field.type != pa.string()]
    sums = "".join(f", sum({quoted(name)}::DOUBLE) AS {quoted(name)}" for name in names)
    for start in range(0, len(rows) if names else 0, RUNS_A_QUERY):
        batch = rows[start : start + RUNS_A_QUERY]
        table = results.query_arrow(
            f"""
            SELECT list_position($keys, run_id || '/' || data) - 1 AS row_number, time{sums} FROM steps
            WHERE run_id IN (SELECT unnest($runs)) AND time IS NOT NULL AND row_number IS NOT NULL
            GROUP BY ALL ORDER BY row_number, time
            """,
            {"runs": [run for run, _ in batch], "keys": [f"{run}/{data}" for run, data in batch]},
        )
        owners = table["row_number"].to_numpy()
        columns = {name: table[name].to_numpy() for name in ["time", *names]}
        for number in range(len(batch)):
            steps = {name: values[owners == number] for name, values in columns.items()}
            yield {name: values for name, values in steps.items() if not np.isnan(values).all()}


def coarsened(steps: Steps) -> Steps:
    count = len(steps.get("time", ()))
    if count <= MOST_STEPS:
        return steps
    starts = np.arange(0, count, -(-count // MOST_STEPS))
    sizes = np.diff(starts, append=count)
    return {
        name: values[starts] if name == "time" else np.add.reduceat(values, starts) / sizes
        for name, values in steps.items()
    }


def _signed(panel: Panel, column: Quantity, steps: Steps) -> np.ndarray:
    return -steps[column.name] if column.name in panel.negated else steps[column.name]


def _title(label: str, columns: Sequence[Quantity]) -> str:
    units = {column.unit for column in columns}
    unit = units.pop() if len(units) == 1 and "(" not in label else ""
    return plain(with_unit(Quantity(name="", label=label, unit=unit)))


def panel_of(panel: Panel, steps: Steps, packed: Packed) -> Spec:
    lines = [
        {
            "name": plain(column.label),
            "color": colour(number),
            "x": packed.times(steps["time"]),
            "y": packed.numbers(_signed(panel, column, steps)),
        }
        for number, column in enumerate(panel.columns)
        if column.name in steps
    ]
    return {"label": _title(panel.label, panel.columns), "style": panel.style, "lines": lines}


def _add_days(
    study: Comparison, chart: Chart, figure: Timeline, row: Row, steps: Steps, packed: Packed
) -> None:
    """The variants stand side by side, so each column needs a panel of its own."""
    columns = [(panel, column) for panel in figure.panels for column in panel.columns if column.name in steps]
    if not columns:
        return
    days, day_of_step = np.unique(steps["time"].astype("datetime64[D]"), return_inverse=True)
    variants = [*dict.fromkeys(group.variant for group in study.groups)]
    panels = chart.views.setdefault((str(row.data), cell_text(row.group.cell) or "all"), {"panels": []})[
        "panels"
    ]
    for panel, column in columns:
        label = _title(panel.label if len(panel.columns) == 1 else f"{panel.label}: {column.label}", [column])
        if all(drawn["label"] != label for drawn in panels):
            panels.append({"label": label, "style": "bars", "lines": []})
        lines = next(drawn["lines"] for drawn in panels if drawn["label"] == label)
        totals = np.bincount(day_of_step, np.nan_to_num(_signed(panel, column, steps)))
        number = variants.index(row.group.variant)
        bars = {"name": plain(row.group.variant), "color": colour(number), "order": number}
        lines.append(bars | {"x": packed.times(days), "y": packed.numbers(totals)})
        lines.sort(key=lambda line: line["order"])
