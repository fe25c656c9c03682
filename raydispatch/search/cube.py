"""A search space as the unit cube, in which the model measures how alike two points are."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from raydispatch.core.space import Choice, Dimension, Range

Point = dict[str, Any]
Draw = Callable[[Callable[[str, Dimension], Any]], Point]
"""Builds a point, and asks the function that it is given only for the settings that apply there."""


class Cube:
    """Each setting is an axis from 0 to 1. A setting that doesn't apply at a point is NaN there."""

    def __init__(self, space: Mapping[str, Dimension], draw: Draw | None = None) -> None:
        """Without `draw`, every setting applies everywhere."""
        self.keys, self._draw = list(space), draw
        self._axes = [_ChoiceAxis(d) if isinstance(d, Choice) else _RangeAxis(d) for d in space.values()]
        self.unordered = np.array([axis.unordered for axis in self._axes], bool)
        """The axes on which values are only the same or different."""

    def place(self, point: Mapping[str, Any]) -> np.ndarray:
        axes = zip(self.keys, self._axes, strict=True)
        return np.array([axis.position(point[key]) if key in point else math.nan for key, axis in axes])

    def point(self, place: np.ndarray, given: Mapping[str, Any] | None = None) -> Point:
        """Returns the settings at a place that has no NaN, with the `given` values as they are."""
        values = {key: axis.value(at) for key, axis, at in zip(self.keys, self._axes, place, strict=True)}
        values |= given or {}
        return self._draw(lambda key, _: values[key]) if self._draw else values

    def snapped(self, places: np.ndarray) -> np.ndarray:
        """Moves each row to the place of the point that it stands for."""
        if self._draw:
            return np.array([self.place(self.point(place)) for place in places])
        return np.column_stack([axis.snapped(at) for axis, at in zip(self._axes, places.T, strict=True)])


class _ChoiceAxis:
    """Each value has an equal part of the axis. Numbers lie in their order."""

    def __init__(self, choice: Choice) -> None:
        self.unordered = choice.size < 3 or any(type(value) not in (int, float) for value in choice.values)
        self._values = list(choice.values) if self.unordered else sorted(choice.values)

    def position(self, value: Any) -> float:
        return (self._values.index(value) + 0.5) / len(self._values) if value in self._values else math.nan

    def value(self, position: float) -> Any:
        return self._values[int(_part(position, len(self._values)))]

    def snapped(self, positions: np.ndarray) -> np.ndarray:
        return (_part(positions, len(self._values)) + 0.5) / len(self._values)


class _RangeAxis:
    """Whole numbers and steps reach half a step beyond the ends, so that the ends are drawn as often."""

    unordered = False

    def __init__(self, span: Range) -> None:
        self._span, self._step = span, 0 if span.size is None else span.step or 1
        self._low = self._stretched(span.low - self._step / 2)
        self._length = self._stretched(span.high + self._step / 2) - self._low

    def position(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return math.nan
        return float(self._positions(min(max(value, self._span.low), self._span.high)))

    def value(self, position: float) -> float:
        value = float(self._values(position))
        return self._span.nth(round((value - self._span.low) / self._step)) if self._step else value

    def snapped(self, positions: np.ndarray) -> np.ndarray:
        return self._positions(self._values(positions))

    def _stretched(self, values: Any) -> Any:
        return values if self._span.scale == "linear" else np.log(self._span.to_axis(values))

    def _positions(self, values: Any) -> Any:
        return (self._stretched(values) - self._low) / self._length

    def _values(self, positions: Any) -> Any:
        span, values = self._span, self._low + positions * self._length
        if span.scale != "linear":
            values = -np.expm1(-values) if span.scale == "horizon" else np.exp(values)
        if self._step:
            values = span.low + np.round((values - span.low) / self._step) * self._step
        return np.clip(values, span.low, span.high)


def _part(positions: Any, parts: int) -> Any:
    return np.minimum(np.floor(positions * parts), parts - 1)
