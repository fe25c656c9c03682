"""A trained policy, and its stored form: NumPy arrays in a zip, with no pickle."""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from raydispatch.agents.network import Network, blank_network, layers, predict
from raydispatch.core.compiled import exact, uncounted
from raydispatch.core.errors import InputError

if TYPE_CHECKING:
    from raydispatch.agents.export import Tensor

FORMAT, MODULE_FORMAT = 1, 2
"""The stored form of a compiled learner's policy, and that of an RLlib algorithm's."""
LIMIT = 10.0
"""Scaled observations are clipped to this, either way."""
_EXTRA = "extra."

Player = Callable[[np.ndarray], np.ndarray]
"""Gives the greedy actions for rows of scaled observations, each row being one episode's latest."""


class Scaling(NamedTuple):
    """How each column of an observation is scaled for a network.

    scaled = clip((x - centre) / spread, ±limit), where x is asinh(raw / knee), or raw if the knee is 0.
    """

    knee: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    limit: np.ndarray

    @classmethod
    def of(cls, centre: np.ndarray, spread: np.ndarray, limit: float = LIMIT) -> Self:
        """Returns a scaling that bends no column."""
        return cls(np.zeros(len(centre)), centre, spread, np.full(len(centre), limit))

    def __call__(self, raw: np.ndarray) -> np.ndarray:
        """Scales rows of observations."""
        x = np.array(raw, float)
        for column in self.knee.nonzero()[0]:
            x[:, column] = np.arcsinh(x[:, column] / self.knee[column])
        x -= self.centre
        x /= self.spread
        return x.clip(-self.limit, self.limit, out=x).astype(np.float32, order="C")


@uncounted
def scale_one(scaling: Scaling, column: int, value: float) -> float:
    """Scales one value in compiled code. It is first rounded to float32, like an exported policy's input."""
    raw, knee, limit = float(np.float32(value)), scaling.knee[column], scaling.limit[column]
    bent = np.arcsinh(raw / knee) if knee else raw
    return min(max((bent - scaling.centre[column]) / scaling.spread[column], -limit), limit)


@exact
def make_greedy(outputs: np.ndarray, count: int, continuous: bool) -> None:
    """Turns each row's first `count` outputs into its action. A discrete one goes in the first column."""
    for row in outputs:
        if continuous:
            for i in range(count):
                row[i] = np.sign(row[i]) if abs(row[i]) > 1 else row[i]
        else:
            row[0] = np.argmax(row[:count])


class BasePolicy(ABC):
    """Any policy: a frozen dataclass that acts, is stored and is exported. `open_policy` loads it."""

    continuous: bool
    extras: Mapping[str, np.ndarray]

    if TYPE_CHECKING:  # One kind has these as fields, and another works them out.

        @property
        def inputs(self) -> int: ...
        @property
        def action_size(self) -> int: ...

    @property
    def scaling(self) -> Scaling:
        """The scaling that was stored with the policy."""
        if "knee" not in self.extras:  # The microgrid's first policies hold only these two.
            return Scaling.of(self.extras["centre"], self.extras["spread"])
        return Scaling(*(self.extras[name] for name in Scaling._fields))

    @property
    def recurrent(self) -> bool:
        """Whether it remembers an episode's earlier steps, and so must act through `player`."""
        return False

    @abstractmethod
    def act(self, observations: np.ndarray) -> np.ndarray:
        """Returns the greedy action for each row of scaled observations."""

    def player(self) -> Player:
        """Returns what plays episodes from their first step on."""
        return self.act

    def with_extras(self, extras: Mapping[str, np.ndarray]) -> Self:
        return replace(self, extras={**self.extras, **extras})  # type: ignore[type-var]

    @abstractmethod
    def to_bytes(self) -> bytes:
        """Returns the content of the policy's `.npz` file."""

    @abstractmethod
    def export(self, observations: "Tensor") -> "Tensor":
        """Adds its network to an ONNX graph, from scaled observations to the outputs that `act` goes by."""


@dataclass(frozen=True)
class Policy(BasePolicy):
    """A trained network that acts greedily.

    Example:
        >>> policy = Policy.of([(np.eye(2), np.zeros(2))], relu=True, continuous=False)
        >>> Policy.from_bytes(policy.to_bytes()).act(np.array([[0.1, 0.9]]))
        array([1])
    """

    network: Network
    """Its outputs are a score for each discrete action, or each continuous action before clipping."""
    continuous: bool
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)
    """What the system needs beside the network, such as its observations' scaling."""

    @classmethod
    def of(
        cls,
        weights: list[tuple[np.ndarray, np.ndarray]],
        relu: bool,
        continuous: bool,
        extras: Mapping[str, np.ndarray] | None = None,
    ) -> Self:
        """Builds a policy with its own copy of each layer's matrix and biases."""
        network = blank_network([len(weights[0][0]), *(len(biases) for _, biases in weights)], relu)
        for own, given in zip(layers(network), weights, strict=True):
            own[0][:], own[1][:] = given
        return cls(network, continuous, extras or {})

    @property
    def inputs(self) -> int:
        return int(self.network.sizes[0])

    @property
    def action_size(self) -> int:
        return int(self.network.sizes[-1])

    def act(self, observations: np.ndarray) -> np.ndarray:
        outputs = predict(self.network, np.ascontiguousarray(observations, np.float32))
        make_greedy(outputs, outputs.shape[1], self.continuous)
        return outputs if self.continuous else outputs[:, 0].astype(np.int64)

    def to_bytes(self) -> bytes:
        arrays: dict[str, np.ndarray] = {}
        for layer, (matrix, biases) in enumerate(layers(self.network)):
            arrays |= {f"matrix.{layer}": matrix, f"biases.{layer}": biases}
        return pack(FORMAT, {"relu": self.network.relu, "continuous": self.continuous}, self.extras, arrays)

    def export(self, observations: "Tensor") -> "Tensor":
        (first, *later), activation = layers(self.network), "Relu" if self.network.relu else "Tanh"
        outputs = observations.apply("Gemm", *first)
        for matrix, biases in later:
            outputs = outputs.apply(activation).apply("Gemm", matrix, biases)
        return outputs

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Opens a compiled learner's stored policy. Any other, or a damaged one, raises `InputError`."""
        return cls.from_arrays(unpack(stored))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        if arrays["format"] == MODULE_FORMAT:
            raise InputError("This is the policy of an RLlib algorithm, which `open_policy` opens.")
        depth = sum(name.startswith("matrix.") for name in arrays)
        return cls.of(
            [(arrays[f"matrix.{layer}"], arrays[f"biases.{layer}"]) for layer in range(depth)],
            bool(arrays["relu"]),
            bool(arrays["continuous"]),
            entries_under(_EXTRA, arrays),
        )


def pack(
    version: int,
    header: Mapping[str, Any],
    extras: Mapping[str, np.ndarray],
    weights: Mapping[str, np.ndarray],
) -> bytes:
    file, named = io.BytesIO(), {_EXTRA + name: array for name, array in extras.items()}
    np.savez(file, allow_pickle=False, format=version, **header, **named, **weights)
    return file.getvalue()


def unpack(stored: bytes) -> dict[str, np.ndarray]:
    """Reads a stored policy's arrays. A damaged one, or one in a newer format, raises `InputError`."""
    try:
        arrays = dict(np.load(io.BytesIO(stored), allow_pickle=False))
        version = int(arrays["format"])
    except Exception as error:
        raise InputError(f"The stored policy is damaged ({error}). Make it again with `rerun`.") from None
    if version > MODULE_FORMAT:
        raise InputError(f"This policy has format {version}. Upgrade raydispatch to open it.")
    return arrays


def entries_under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
