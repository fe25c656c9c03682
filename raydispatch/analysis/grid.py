"""What a grid says: the effects of its settings, and where a swept metric breaks even."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import Any

from raydispatch.analysis.comparison import GAIN, NO_EFFECT, Comparison, DataSet, Row
from raydispatch.analysis.wording import brief_key, cell_text, setting_text, switch_names
from raydispatch.core.display import Sweep
from raydispatch.core.statistics import Estimate, Sample, contrast, on_shared_seeds, verdict

MOST_LEVELS = 4
"""A numeric setting with more values than this is a sweep, and only its two ends are compared."""


@dataclass(frozen=True)
class Change:
    """A factor, by its place in the grid, moved from its first level to another."""

    factor: int
    level: int


@dataclass(frozen=True)
class Effect:
    """One change: what it adds, averaged over the rest of the grid.

    Two changes: what they add together, beyond the sum of what each adds alone.
    """

    changes: tuple[Change, ...]
    estimate: Estimate


def effects(levels: Sequence[Sequence[object]], cells: Mapping[tuple[int, ...], Sample]) -> list[Effect]:
    """Every effect that the finished cells can give. A cell is keyed by each factor's level number."""
    changes = [list(_changes(factor, values)) for factor, values in enumerate(levels)]
    terms = [(change,) for own in changes for change in own]
    pairs = [pair for first, second in combinations(changes, 2) for pair in product(first, second)]
    found = ((term, _estimate(term, cells)) for term in [*terms, *pairs])
    return [Effect(term, estimate) for term, estimate in found if estimate]


def _changes(factor: int, values: Sequence[object]) -> Iterator[Change]:
    sweep = len(values) > MOST_LEVELS and all(isinstance(value, int | float) for value in values)
    for level in range(len(values) - 1 if sweep else 1, len(values)):
        yield Change(factor, level)


def _estimate(term: Sequence[Change], cells: Mapping[tuple[int, ...], Sample]) -> Estimate | None:
    moved = {change.factor for change in term}
    corners = {
        cell: tuple(level for factor, level in enumerate(cell) if factor not in moved)
        for cell, sample in cells.items()
        if sample and all(cell[change.factor] in (0, change.level) for change in term)
    }
    # A background with a corner missing is left out whole, or its other settings would leak into the effect.
    found = Counter(corners.values())
    used = [cell for cell, background in corners.items() if found[background] == 2 ** len(term)]
    if not used:
        return None
    backgrounds = len(used) / 2 ** len(term)
    weights = [(-1) ** sum(cell[change.factor] == 0 for change in term) / backgrounds for cell in used]
    return contrast(weights, [cells[cell] for cell in used])


@dataclass(frozen=True)
class GridEffect:
    variant: str
    data: DataSet
    changes: tuple[tuple[str, Any, Any], ...]
    """A setting, its first value and its new one. With two of these, it is an interaction."""
    estimate: Estimate
    comparisons: int
    verdict: str
    label: str
    rows: Sequence[Row]
    """The variant's, in every cell."""

    @property
    def difference(self) -> Estimate:
        return self.estimate


def _label(changes: Sequence[tuple[str, Any, Any]], switches: Mapping[str, str]) -> str:
    return " × ".join(
        switches.get(key) or f"{brief_key(key)} {setting_text(first)} → {setting_text(new)}"
        for key, first, new in changes
    )


def grid_effects(study: Comparison, data: DataSet) -> list[GridEffect]:
    """For each variant, on one data set. They share one 5% chance of a false verdict."""
    grid = list(study.manifest.grid.items())
    numbers = {key: {setting_text(value): i for i, value in enumerate(values)} for key, values in grid}
    cells: dict[str, dict[tuple[int, ...], Row]] = defaultdict(dict)
    for row in ablation_rows(study, data):
        place = tuple(numbers[key].get(setting_text(row.group.cell[key]), -1) for key in numbers)
        if -1 not in place:
            cells[row.group.variant][place] = row
    levels = [values for _, values in grid]
    found = []
    for variant, own in cells.items():
        samples = [row.scores for row in own.values()]
        samples = on_shared_seeds(samples) if study.looks > 1 else samples
        found += [(variant, each) for each in effects(levels, dict(zip(own, samples, strict=True)))]
    comparisons = len(found) * study.looks
    maximise = study.manifest.objective.maximise or study.measure(data) == GAIN
    switches, named = switch_names(study.manifest.grid), []
    for variant, effect in found:
        changes = tuple(
            (grid[c.factor][0], levels[c.factor][0], levels[c.factor][c.level]) for c in effect.changes
        )
        judged = verdict(effect.estimate, comparisons, maximise)
        if not effect.estimate.value and any(_changes_no_policy(c, cells[variant]) for c in effect.changes):
            judged = NO_EFFECT
        elif all(row.does_nothing for row in cells[variant].values()):
            judged = ""
        label, rows = _label(changes, switches), [*cells[variant].values()]
        named.append(GridEffect(variant, data, changes, effect.estimate, comparisons, judged, label, rows))
    return named


def _changes_no_policy(change: Change, rows: Mapping[tuple[int, ...], Row]) -> bool:
    pairs = [
        (row, rows.get((*place[: change.factor], 0, *place[change.factor + 1 :])))
        for place, row in rows.items()
        if place[change.factor] == change.level
    ]
    return all(row.has_policies_of(before) for row, before in pairs if before)


def is_factorial(study: Comparison) -> bool:
    """Whether the grid's effects are a main answer, rather than a sweep or an algorithm to repeat it on."""
    manifest = study.manifest
    if len(manifest.grid) < 2 and len(manifest.variants) > 1:
        return False
    repeated = any(len(group.runs) > 1 for group in study.groups if group.stage == "ablation")
    return bool(manifest.grid) and (repeated or (len(manifest.grid) > 1 and not swept_keys(study)))


def ablation_rows(study: Comparison, data: DataSet) -> list[Row]:
    return [row for row in study.contenders(data) if row.group.stage == "ablation"]


def swept_keys(study: Comparison) -> list[str]:
    switches = switch_names(study.manifest.grid)
    return [
        key
        for key, values in study.manifest.grid.items()
        if len(values) > 1 and key not in switches and all(type(value) in (int, float) for value in values)
    ]


def sweeps(study: Comparison) -> list[Sweep]:
    """Those that the system declares, or else one of the objective."""
    declared = [figure for figure in study.manifest.display.figures if isinstance(figure, Sweep)]
    return declared or [Sweep(title=study.objective.label, metric=study.objective)]


@dataclass(frozen=True)
class Crossing:
    """Somewhere between two values that were run."""

    low: float
    high: float
    estimate: float
    """By a straight line; NaN where one of the two sits on the level, as a plant of no size does."""


@dataclass(frozen=True)
class Line:
    """A metric along one numeric setting, with all else held."""

    name: str
    held: str
    """The grid's other numeric settings."""
    values: Sequence[float]
    means: Sequence[Estimate]

    def crossings(self, level: float) -> Iterator[Crossing]:
        points = [
            (x, mean.value - level) for x, mean in zip(self.values, self.means, strict=True) if mean.seeds
        ]
        signs = [(y > 0) - (y < 0) for _, y in points]
        through = {i for i in range(1, len(points) - 1) if signs[i - 1 : i + 2] in ([-1, 0, 1], [1, 0, -1])}
        for i, ((x0, y0), (x1, y1)) in enumerate(pairwise(points)):
            if i in through:
                yield Crossing(x0, x0, x0)
            elif (y0 > 0) != (y1 > 0) and i + 1 not in through:
                yield Crossing(x0, x1, x0 + (x1 - x0) * y0 / (y0 - y1) if y0 and y1 else math.nan)


def lines_along(study: Comparison, data: DataSet, key: str, metric: str) -> list[Line]:
    numeric = swept_keys(study)
    members = defaultdict(list)
    for row in ablation_rows(study, data):
        held = {k: value for k, value in row.group.cell.items() if k in numeric and k != key}
        members[line_name(study, row, numeric), cell_text(held)].append(row)
    lines = []
    for (name, held_text), rows in members.items():
        rows.sort(key=lambda row: row.group.cell[key])
        means = [row.mean(metric) for row in rows]
        if any(mean.seeds for mean in means):
            lines.append(Line(name, held_text, [row.group.cell[key] for row in rows], means))
    return lines


def line_name(study: Comparison, row: Row, drawn: Sequence[str]) -> str:
    """The variant, and its values of the grid's settings that have no axis."""
    rest = cell_text({key: value for key, value in row.group.cell.items() if key not in drawn})
    if rest and len(study.manifest.variants) > 1:
        return f"{row.group.variant} ({rest})"
    return rest or row.group.variant
