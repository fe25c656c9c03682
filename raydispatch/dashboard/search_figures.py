"""A search's figures: the report's, and those that need a reader's choices."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from raydispatch.analysis.comparison import Comparison
from raydispatch.analysis.figures.chart import GREY, Chart, Spec, line_trace, plain, view
from raydispatch.analysis.figures.searches import BROKEN, SearchDrawing, round_values
from raydispatch.analysis.search import SearchedSetting, SearchResult
from raydispatch.analysis.wording import amount, with_unit
from raydispatch.core.space import Range
from raydispatch.results.ranking import pareto_front
from raydispatch.results.sql import quoted

MOST_TRIALS_DRAWN = 400
MOST_AXES = 10
GRID_POINTS = 40
SHADES = ("#c9d6e3", "#9ec0dd", "#6aa3d0", "#2f7fbc", "#08457e")
"""From the worst fifth of the trials to the best."""
BETTER = ("higher", "lower")


class Menu(NamedTuple):
    name: str
    label: str
    options: Sequence[str]
    chosen: str


class SearchFigures:
    def __init__(self, study: Comparison, search: SearchResult, choices: Mapping[str, str]) -> None:
        self._study, self._search, self._choices = study, search, choices
        self._drawing = SearchDrawing(study, search, MOST_TRIALS_DRAWN)
        self._dimensions = [dimension for dimension, _ in search.curves()]
        self.drawn = len(self._drawing.shown)
        self.menus: dict[str, list[Menu]] = {}
        """By the title of the chart that they belong to."""

    def charts(self) -> list[Chart]:
        progress, importance, *effects = self._drawing.charts()
        history = replace(progress, title="History", abreast=2 if importance.views else 1)
        own = [self._parallel(), self._contour(), self._pareto()] if self._dimensions else []
        return [history, replace(importance, abreast=2), *own, *effects]

    def _choose(self, title: str, name: str, label: str, options: Sequence[str], usual: str) -> str:
        chosen = self._choices[name] if self._choices.get(name) in options else usual
        self.menus.setdefault(title, []).append(Menu(name, label, options, chosen))
        return chosen

    def _parallel(self) -> Chart:
        """Drawn as plain lines. Plotly's own kind needs WebGL, and can't say which line was picked."""
        scores, dimensions = self._drawing.scores, self._dimensions[:MOST_AXES]
        low, high = scores.min(), scores.max()
        heights, ticks = [], []
        for dimension in dimensions:
            places, along = self._drawing.along(dimension)
            bottom, top = along["range"] if dimension.choices else (0, 1)
            heights.append((places - bottom) / (top - bottom))
            marked = zip(along["tickvals"], along["ticktext"], strict=True)
            ticks.append([((place - bottom) / (top - bottom), text) for place, text in marked])
        heights.append((scores - low) / (high - low or 1))
        marks = round_values(Range(low=float(low), high=float(high))) if low < high else [low]
        ticks.append([((value - low) / (high - low or 1), amount(value)) for value in marks])

        table, trials = np.column_stack(heights).round(4), self._search.trials
        worst_first = sorted(
            self._drawing.shown, key=scores.__getitem__, reverse=not self._search.objective.maximise
        )
        lines: list[Spec] = []
        for shade, members in zip(SHADES[::-1], np.array_split(worst_first[::-1], len(SHADES)), strict=True):
            x = [place for _ in members for place in (*range(len(heights)), None)]
            y: list[Any] = [height for i in members for height in (*table[i].tolist(), None)]
            numbers = [trials[i].number for i in members for _ in range(len(heights) + 1)]
            style = {
                "mode": "lines+markers",
                "marker": {"size": 4},
                "hovertemplate": "trial %{customdata}<extra></extra>",
            }
            lines.insert(0, line_trace(x, y, {"color": shade, "width": 1.2}, customdata=numbers) | style)
        label = {
            "showarrow": False,
            "xanchor": "left",
            "xshift": 4,
            "bgcolor": "#ffffffc0",
            "font": {"size": 10},
        }
        inward = {"xanchor": "right", "xshift": -4}
        names = [
            plain(name).replace(".", ".<br>")
            for name in [*(d.key for d in dimensions), self._drawing.measure]
        ]
        drawn = view(
            lines,
            400,
            xaxis={"tickvals": list(range(len(names))), "ticktext": names, "tickangle": 0, "gridcolor": GREY}
            | {"range": [-0.3, len(names) - 0.7], "tickfont": {"size": 11}},
            yaxis={"visible": False, "range": [-0.06, 1.06]},
            annotations=[
                label | {"x": x, "y": y, "text": text} | (inward if own is ticks[-1] else {})
                for x, own in enumerate(ticks)
                for y, text in own
            ],
            showlegend=False,
            meta={"narrowest": 80 * len(names)},
        )
        caption = (
            "A line is a trial, darker for a better score, real or projected. Drag over an axis to pick."
        )
        return Chart("Parallel coordinates", caption, (), {(): drawn})

    def _contour(self) -> Chart:
        caption = "The mean score of the trials nearby, whatever their other settings. Blank means untried."
        chart, by_key = (
            Chart("Contour", caption, (), abreast=2),
            {each.key: each for each in self._dimensions},
        )
        if len(by_key) < 2:
            return chart
        keys = list(by_key)
        across = by_key[self._choose(chart.title, "across", "Across", keys, keys[0])]
        keys = [key for key in keys if key != across.key]
        up = by_key[self._choose(chart.title, "up", "Up", keys, keys[0])]
        (x, near_x), (y, near_y) = self._nearness(across), self._nearness(up)
        weights = near_y @ near_x.T
        means = np.where(
            weights > np.exp(-2), (near_y * self._drawing.scores) @ near_x.T, np.nan
        ) / weights.clip(1e-9)
        shades = ("#f6f8fa", "#e3ecf4", *SHADES[:3])[:: 1 if self._search.objective.maximise else -1]
        surface = {
            "type": "contour",
            "x": x.tolist(),
            "y": y.tolist(),
            "z": means.tolist(),
            "hoverinfo": "skip",
        }
        surface |= {"colorscale": [[i / 4, shade] for i, shade in enumerate(shades)], "connectgaps": False}
        surface |= {
            "line": {"color": "white", "width": 0.5},
            "colorbar": {"thickness": 10, "outlinewidth": 0},
        }
        (dots_x, x_axis), (dots_y, y_axis) = self._drawing.along(across), self._drawing.along(up)
        dots = self._drawing.dots(dots_x, dots_y, [amount(score) for score in self._drawing.scores])
        dots = [trace | {"hoverinfo": "text"} for trace in dots]
        dots[1]["marker"] |= {"color": SHADES[-1], "opacity": 0.8}
        chart.views[()] = view([surface, *dots], 360, xaxis=x_axis, yaxis=y_axis, showlegend=False)
        return chart

    def _nearness(self, dimension: SearchedSetting) -> tuple[np.ndarray, np.ndarray]:
        """Points along an axis, and each trial's weight at each. A choice is near nothing but itself."""
        places = self._search.positions(dimension)
        if dimension.choices:
            grid = np.linspace(-0.49, len(dimension.choices) - 0.51, GRID_POINTS)
            return grid, (grid.round()[:, None] == places).astype(float)
        grid, width = np.linspace(0, 1, GRID_POINTS), 0.25 * len(places) ** (-1 / 6)
        return grid, np.nan_to_num(np.exp(-0.5 * ((grid[:, None] - places) / width) ** 2))

    def _pareto(self) -> Chart:
        study, search = self._study, self._search
        caption = (
            "No trial beats one on the orange line in both metrics. Trials that didn't finish are left out."
        )
        chart = Chart("Pareto front", caption + BROKEN * bool(search.criteria.constraints), (), abreast=2)
        shown = (
            column.name for column in study.manifest.display.columns if column.name in study.manifest.metrics
        )
        metrics = list(dict.fromkeys([search.objective.metric, *shown, *study.manifest.metrics, "seconds"]))
        means = study.results.query_arrow(
            f"SELECT trial, {', '.join(f'avg({quoted(name)})' for name in metrics)} FROM results "
            "WHERE stage = 'search' AND coalesce(search, '') = ? AND split = ? GROUP BY trial",
            [search.name, study.choosing_split],
        )
        by_trial = {trial: row for trial, *row in zip(*(c.to_pylist() for c in means.columns), strict=True)}
        table = np.full((len(search.trials), len(metrics)), np.nan)
        for i, trial in enumerate(search.trials):
            if not (trial.searched.pruned or trial.searched.failed):
                table[i] = np.array(by_trial.get(trial.number), float)
        varied = [
            name for name, own in zip(metrics, table.T, strict=True) if len(set(own[np.isfinite(own)])) > 1
        ]
        objectives = study.manifest.objective, search.objective, *search.criteria.objectives
        second = next((name for name in (*search.criteria.metrics, *varied) if name != metrics[0]), "seconds")
        chosen, signs = [], []
        for name, label, usual in (("first", "Up", metrics[0]), ("second", "Across", second)):
            chosen.append(self._choose(chart.title, name, label, metrics, usual))
            rises = chosen[-1] != "seconds" and study.manifest.display.maximises(chosen[-1], *objectives)
            better = self._choose(chart.title, f"{name}_better", "is best", BETTER, BETTER[not rises])
            signs.append(1 if better == "higher" else -1)
            if rises is None:
                note = f" The system doesn't say which way {chosen[-1]} is better, and {better} is taken."
                chart = replace(chart, caption=chart.caption + note)
        points = table[:, [metrics.index(name) for name in chosen]]
        broken = np.array([trial.number in self._drawing.infeasible for trial in search.trials])
        front = pareto_front(np.where(broken[:, None], np.nan, points * signs))
        y, x = points.T
        titles = with_unit(study.quantity(chosen[1])), with_unit(study.quantity(chosen[0]))
        chart.views[()] = self._drawing.trade_off(x, y, front, titles)
        return chart
