"""A fitted network, and what it was fitted to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from raydispatch.systems.microgrid.columns import ANGLE, MEASURED, Component

Activation = Literal["relu", "elu", "selu", "tanh", "sigmoid", "linear"]


def _elu(x: np.ndarray, alpha: float = 1.0) -> np.ndarray:
    return np.where(x > 0, x, alpha * np.expm1(np.minimum(x, 0)))


_ACTIVATIONS: dict[Activation, Callable[[np.ndarray], np.ndarray]] = {
    "relu": lambda x: np.maximum(x, 0),
    "elu": _elu,
    "selu": lambda x: 1.0507009873554805 * _elu(x, 1.6732632423543772),
    "tanh": np.tanh,
    "sigmoid": lambda x: 0.5 + 0.5 * np.tanh(x / 2),
    "linear": lambda x: x,
}
_ROWS_AT_ONCE = 8192


class Card(BaseModel):
    """All that there is to know about a network but its weights."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    component: Component
    inputs: dict[str, tuple[float, float]]
    """In order, each with the lowest and highest value measured."""
    outputs: tuple[str, ...]
    activations: tuple[Activation, ...]
    """After each layer, the last included."""
    largest_kw: float = Field(gt=0)
    rating_kw: float | None = Field(gt=0)
    """Of the unit that was measured, if the plant is to scale it to its own."""

    @model_validator(mode="after")
    def _suits_the_component(self) -> Self:
        inputs, outputs = MEASURED[self.component]
        known, required = {c.name for c in inputs}, {c.name for c in inputs if c.required}
        if not required <= set(self.inputs) <= known or self.outputs != tuple(c.name for c in outputs):
            raise ValueError(f"its inputs and outputs are not those of a {self.component} surrogate")
        return self


def features(inputs: Mapping[str, np.ndarray]) -> np.ndarray:
    """The inputs side by side. A direction comes last, as its sine and cosine, so that 359° is near 0°."""
    columns = [values for name, values in inputs.items() if name != ANGLE]
    if ANGLE in inputs:
        columns += [np.sin(np.radians(inputs[ANGLE])), np.cos(np.radians(inputs[ANGLE]))]
    return np.column_stack(columns)


@dataclass(frozen=True)
class Network:
    card: Card
    layers: tuple[tuple[np.ndarray, np.ndarray], ...]
    """Weights (from × to) and biases, with the scaling of inputs and outputs folded in."""

    def __call__(self, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The outputs for inputs of one shape."""
        shape = next(iter(inputs.values())).shape
        rows = features({name: inputs[name].ravel() for name in self.card.inputs})
        parts = np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))
        outputs = np.concatenate([self._forward(part) for part in parts])
        return {name: outputs[:, i].reshape(shape) for i, name in enumerate(self.card.outputs)}

    def _forward(self, x: np.ndarray) -> np.ndarray:
        for (weight, bias), activation in zip(self.layers, self.card.activations, strict=True):
            x = _ACTIVATIONS[activation](x @ weight + bias)
        return x
