"""A search's progress, and each searched setting against the objective."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from raydispatch.analysis.additive import EffectCurve
from raydispatch.analysis.comparison import Comparison
from raydispatch.analysis.figures.chart import (
    GREY,
    Chart,
    Spec,
    axis,
    band,
    bar_trace,
    by_row,
    colour,
    line_trace,
    marker_trace,
    plain,
    view,
)
from raydispatch.analysis.search import SearchedSetting, SearchResult
from raydispatch.analysis.wording import in_sentence, percent, with_unit
from raydispatch.core.space import Range

MOST_SEARCHES = 24
MOST_DOTS = 1500
"""In all the views of one chart."""
HEIGHT = 270
BROKEN = " Grey squares break a constraint."


def search_charts(study: Comparison) -> list[Chart]:
    """Each search's charts, joined under a menu."""
    searches = study.searches[:MOST_SEARCHES]
    joined: dict[str, Chart] = {}
    for search in searches:
        for chart in SearchDrawing(study, search, MOST_DOTS // len(searches)).charts():
            joined.setdefault(chart.title, replace(chart, menu_names=("Search",), views={}))
            if chart.views:
                joined[chart.title].views[(search.name,)] = chart.views[()]
    return list(joined.values())


def pareto_charts(study: Comparison) -> list[Chart]:
    """The first objective against each of the others."""
    criteria, charts = study.manifest.criteria, []
    searches = [search for search in study.searches if search.front][:MOST_SEARCHES]
    caption = "No trial beats an orange one in every objective. The star is the winner."
    for other in criteria.objectives[1:]:
        up, across = study.quantity(criteria.objectives[0].metric), study.quantity(other.metric)
        title = f"{up.label} against {in_sentence(across.label)}"
        charts.append(Chart(title, caption + BROKEN * bool(criteria.constraints), ("Search",)))
        for search in searches:
            drawing = SearchDrawing(study, search, MOST_DOTS // len(searches))
            places = [
                t.searched.means[other.metric] if t.searched.complete else np.nan for t in search.trials
            ]
            rows = {trial.number: row for row, trial in enumerate(search.trials)}
            front, titles = [rows[t.number] for t in search.front], (with_unit(across), with_unit(up))
            charts[-1].views[(search.name,)] = drawing.trade_off(
                np.array(places), drawing.scores, front, titles, joined=len(criteria.objectives) == 2
            )
    return charts


def _importance_view(search: SearchResult) -> Spec:
    shares = {dimension.key: curve.importance for dimension, curve in search.curves()[:8] if curve}
    texts = [percent(share, 0) for share in shares.values()]
    bars = bar_trace(shares.values(), range(len(shares)), {"color": colour(0)}, text=texts, textangle=0)
    drawn = by_row([bars | {"hoverinfo": "skip"}], list(shares), xaxis={"tickformat": "~%"})
    drawn["layout"]["height"] = max(HEIGHT, 40 + 30 * len(shares))
    return drawn


class SearchDrawing:
    """Every view draws the same trials. A dot's `customdata` is its trial, which links the views."""

    def __init__(self, study: Comparison, search: SearchResult, most_dots: int) -> None:
        self.search, self.measure = search, with_unit(study.quantity(search.objective.metric))
        self.scores = np.array([trial.searched.mean for trial in search.trials])
        self.infeasible = {trial.number for trial in search.infeasible}
        best = {trial.number for trial in search.ranked()[: most_dots // 10]}
        stride = 1 if len(search.trials) <= most_dots else -(-len(search.trials) // (most_dots - len(best)))
        self.shown = [i for i, trial in enumerate(search.trials) if i % stride == 0 or trial.number in best]

    def charts(self) -> list[Chart]:
        """The progress, the importance, and the score against each setting."""
        search = self.search
        marks = "Hollow dots are pruned trials, projected. The winner is a star, and on fresh seeds a cross."
        marks += BROKEN * bool(search.criteria.constraints)
        weights = Chart(
            "Importance", "Each setting's share of the variation that they explain.", (), abreast=3
        )
        if search.is_explained and len(search.dimensions) > 1:
            weights.views[()] = _importance_view(search)
        charts = [Chart("Progress", marks, (), {(): self._progress()}, abreast=3), weights]
        caption = "In orange, its fitted effect with the other settings held." * search.is_explained
        for dimension, curve in search.curves():
            drawn = self._effect(dimension, curve if search.is_explained else None)
            charts.append(Chart(dimension.key, caption, (), {(): drawn}, abreast=3))
            caption = ""
        return charts

    def _progress(self) -> Spec:
        search = self.search
        whole = [t for t in search.trials if not t.searched.pruned and t.number not in self.infeasible]
        best = list(
            accumulate((trial.searched.mean for trial in whole), max if search.objective.maximise else min)
        )
        turns = [i for i in range(len(whole)) if i in (0, len(whole) - 1) or best[i] != best[i - 1]]
        line = {"color": colour(1), "shape": "hv"}
        traces = [line_trace([whole[i].number for i in turns], [_brief(best[i]) for i in turns], line)]
        traces += self.dots([trial.number for trial in search.trials], self.scores)
        if search.winner and search.winner.confirmed.scores:
            cross = {"symbol": "x", "size": 9, "color": colour(4)}
            traces.append(marker_trace([search.winner.number], [search.winner.confirmed.mean], cross))
        return self._view(traces, axis("Trial", **({"dtick": 1} if len(search.trials) < 8 else {})))

    def trade_off(
        self, x: np.ndarray, y: np.ndarray, front: list[int], titles: tuple[str, str], joined: bool = True
    ) -> Spec:
        """Every trial by two metrics. A front in more than these two isn't `joined` by a line."""
        line = line_trace(x[front].tolist(), y[front].tolist(), {"color": colour(1), "shape": "vh"})
        line |= {"mode": "lines+markers" if joined else "markers", "meta": "front"}
        line |= {"marker": {"size": 11, "color": colour(1)}}
        line |= {"customdata": [self.search.trials[i].number for i in front]}
        line |= {"hovertemplate": "trial %{customdata}: %{x}, %{y}<extra></extra>"}
        return view(
            [line, *self.dots(x, y)], 360, xaxis=axis(titles[0]), yaxis=axis(titles[1]), showlegend=False
        )

    def along(self, dimension: SearchedSetting) -> tuple[np.ndarray, Spec]:
        """The trials' places and their axis: by position, as the search saw it, and labelled by value."""
        places = self.search.positions(dimension)
        marked = round_values(dimension.span) if dimension.span else dimension.choices
        ticks = [dimension.position(value) for value in marked]
        labels = [plain(dimension.text(dimension.value(tick))) for tick in ticks]
        along = axis(dimension.key, tickvals=ticks, ticktext=labels, range=[-0.04, 1.04])
        if dimension.choices:
            along["range"] = [-0.5, len(ticks) - 0.5]
            places = places + np.random.default_rng(0).uniform(-0.15, 0.15, len(places))
        return places, along

    def _effect(self, dimension: SearchedSetting, curve: EffectCurve | None) -> Spec:
        (places, along), traces = self.along(dimension), []
        if curve and dimension.choices:
            dashes = {"symbol": "line-ew", "size": 26, "line": {"color": colour(1), "width": 3}}
            errors = {"array": list(2 * curve.errors), "color": colour(1), "width": 0}
            traces.append(marker_trace(curve.positions, curve.scores, dashes, error_y=errors))
        elif curve:
            x, margin = list(curve.positions), 2 * curve.errors
            traces.append(band(x, list(curve.scores - margin), list(curve.scores + margin), colour(1)))
            traces.append(line_trace(x, curve.scores, {"color": colour(1), "width": 2.5}))
        values = list(map(dimension.text_in, self.search.trials))
        return self._view(
            [trace | {"hoverinfo": "y"} for trace in traces] + self.dots(places, self.scores, values), along
        )

    def dots(self, places: Any, heights: Any, values: Sequence[str] = ()) -> list[Spec]:
        trials = self.search.trials
        shown = [i for i in self.shown if trials[i].number not in self.infeasible]
        pruned = [i for i in shown if trials[i].searched.pruned]
        whole = [i for i in shown if not trials[i].searched.pruned]
        winner = [i for i, trial in enumerate(trials) if trial is self.search.winner]
        kinds = [
            (pruned, {"symbol": "circle-open", "size": 6, "color": GREY}),
            (whole, {"size": 6, "color": colour(0), "opacity": 0.6}),
            (winner, {"symbol": "star", "size": 13, "color": colour(4)}),
        ]
        if broken := [i for i in self.shown if trials[i].number in self.infeasible]:
            kinds.append((broken, {"symbol": "square", "size": 6, "color": GREY}))
        return [
            marker_trace(
                [_brief(places[i]) for i in members],
                [_brief(heights[i]) for i in members],
                marker,
                hovertext=[
                    plain(f"trial {trials[i].number}{f': {values[i]}' if values else ''}") for i in members
                ],
                hoverinfo="text+y",
                customdata=[trials[i].number for i in members],
            )
            for members, marker in kinds
        ]

    def _view(self, traces: Sequence[Spec], along: Spec) -> Spec:
        return view(traces, HEIGHT, xaxis=along, yaxis=axis(self.measure), showlegend=False)


def _brief(value: float) -> float:
    """Keeps the page small."""
    return float(f"{value:.7g}")


def round_values(span: Range) -> list[float]:
    """Values that are short to write: the fewest digits that still give three ticks."""
    low, high = span.low, span.high
    if span.scale != "linear":
        for leading in ((1,), (1, 3), (1, 2, 5)):
            sizes = [digit * 10.0**power for power in range(-12, 13) for digit in leading]
            values = [1 - size for size in sizes] if span.scale == "horizon" else sizes
            inside = [value for value in values if low * (1 - 1e-9) <= value <= high * (1 + 1e-9)]
            if len(inside) >= 3:
                return inside[:: -(-len(inside) // 5)]
    power = 10.0 ** np.floor(np.log10((high - low) / 5))
    step = next(power * digit for digit in (1, 2, 5, 10) if (high - low) / (power * digit) <= 5)
    multiples = np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
    return list(step * multiples)
