"""What every figure is made of."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from raydispatch.analysis.layout import folded

# Okabe and Ito's colours, which colour-blind readers can tell apart, and then some of Paul Tol's.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#332288", "#999933", "#882255")
GREY = "#6b7684"
DASHES = ("dash", "dot", "dashdot", "longdash", "longdashdot")
LONGEST_TICK = 24

Spec = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    """One place on the page. Its menus, such as the data set, choose which view it shows."""

    title: str
    caption: str
    menu_names: tuple[str, ...]
    views: dict[tuple[str, ...], Spec] = field(default_factory=dict)
    """Plotly's `data` and `layout`, or the `panels` of a timeline, for each choice from the menus."""
    abreast: int = 1
    """How many like it share the width of a laptop's screen."""

    @property
    def over_time(self) -> bool:
        return any("panels" in view for view in self.views.values())

    def menus(self) -> list[tuple[str, list[str]]]:
        return [
            (name, list(dict.fromkeys(choice[i] for choice in self.views)))
            for i, name in enumerate(self.menu_names)
        ]


def plain(text: str) -> str:
    """Plotly reads tags and links in its labels, so users' text is escaped like any HTML."""
    return html.escape(text, quote=False)


def colour(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def axis(title: str, **options: Any) -> Spec:
    return {"title": {"text": plain(title)}, **options}


def view(data: Sequence[Spec], height: int = 380, **layout: Any) -> Spec:
    return {"data": list(data), "layout": {"height": height, **layout}}


def by_row(data: Sequence[Spec], labels: Sequence[str], row_px: int = 30, **layout: Any) -> Spec:
    """A view with a labelled row for each of 0, 1, 2, … from the top. Long labels fold, to fit a phone."""
    ticks = ["<br>".join(map(plain, folded(label, LONGEST_TICK))) for label in labels]
    row_px = max(row_px, *(14 * tick.count("<br>") + 20 for tick in ticks))
    rows = {
        "tickvals": list(range(len(labels))),
        "ticktext": ticks,
        "range": [len(labels) - 0.5, -0.5],
        "fixedrange": True,
        "ticklabelstandoff": 6,
    }
    return view(data, 100 + row_px * len(labels), yaxis=rows, **layout)


def whiskers(values: Sequence[float], lows: Sequence[float], highs: Sequence[float]) -> Spec:
    return {
        "array": [high - value for value, high in zip(values, highs, strict=True)],
        "arrayminus": [value - low for value, low in zip(values, lows, strict=True)],
        "thickness": 2,
        "width": 0,
    }


def band(x: Sequence[Any], lows: Sequence[float], highs: Sequence[float], fill: str, **options: Any) -> Spec:
    faint = "rgba({}, {}, {}, 0.15)".format(*bytes.fromhex(fill[1:]))
    shaded = {"fill": "toself", "fillcolor": faint, "hoverinfo": "skip", "showlegend": False}
    return line_trace([*x, *reversed(x)], [*highs, *reversed(lows)], {"width": 0}, **shaded, **options)


def line_trace(x: Iterable[Any], y: Iterable[float], style: Spec, **options: Any) -> Spec:
    return {"x": list(x), "y": list(y), "mode": "lines", "line": style, **options}


def marker_trace(x: Iterable[Any], y: Iterable[float], style: Spec, **options: Any) -> Spec:
    return {"x": list(x), "y": list(y), "mode": "markers", "marker": style, **options}


def bar_trace(x: Iterable[float], rows: Iterable[int], style: Spec, **options: Any) -> Spec:
    return {"type": "bar", "orientation": "h", "x": list(x), "y": list(rows), "marker": style, **options}
