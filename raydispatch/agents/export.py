"""The package's one writer of ONNX files, which onnxruntime runs without raydispatch."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from onnx import TensorProto, checker, compose, helper, load_model_from_string, numpy_helper

from raydispatch.agents.policy import BasePolicy, Scaling

OPSET, IR_VERSION = 17, 8
INPUT = "observation"


class Graph:
    """Builds a model one operation at a time, from float32 inputs of these names and widths."""

    def __init__(self, name: str, inputs: Mapping[str, int]) -> None:
        self._graph = helper.make_graph([], name, [], [])
        for source, width in inputs.items():
            self._add_input(source, width)

    def constant(self, value: np.ndarray, name: str = "") -> str:
        """Stores an array, and returns its name."""
        name = name or f"constant_{len(self._graph.initializer)}"
        self._graph.initializer.append(numpy_helper.from_array(value.copy(), name))
        return name

    def apply(self, operation: str, *operands: str | np.ndarray, **attributes: Any) -> str:
        """Applies an ONNX operator to earlier results or to arrays, and returns the result's name."""
        result = f"{operation.lower()}_{len(self._graph.node)}"
        inputs = [operand if isinstance(operand, str) else self.constant(operand) for operand in operands]
        self._graph.node.append(helper.make_node(operation, inputs, [result], **attributes))
        return result

    def output(self, name: str, value: str, dtype: type, *row_shape: int) -> None:
        """Makes a result an output of the model."""
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        self._graph.node.append(helper.make_node("Cast", [value], [name], to=kind))
        self._graph.output.append(helper.make_tensor_value_info(name, kind, ["rows", *row_shape]))

    def embed(self, model: bytes, source: str) -> str:
        """Applies a model to a result, and returns the name of its first output.

        Its further inputs and outputs become this model's `memory_in_N` and `memory_out_N`.
        """
        inner = compose.add_prefix(load_model_from_string(model), "module.").graph
        memory = inner.input[1:]
        sources = [source, *(f"memory_in_{i}" for i in range(len(memory)))]
        for name, given in zip(sources, inner.input, strict=True):
            self._graph.node.append(helper.make_node("Identity", [name], [given.name]))
        self._graph.node.extend(inner.node)
        self._graph.initializer.extend(inner.initializer)
        for i, (before, after) in enumerate(zip(memory, inner.output[1:], strict=True)):
            width = before.type.tensor_type.shape.dim[1].dim_value
            self._add_input(f"memory_in_{i}", width)
            self.output(f"memory_out_{i}", after.name, np.float32, width)
        return inner.output[0].name

    def _add_input(self, name: str, width: int) -> None:
        self._graph.input.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, ["rows", width]))

    def to_bytes(self, description: str, metadata: Mapping[str, str]) -> bytes:
        """Checks the model, and returns the content of its file."""
        model = helper.make_model(
            self._graph,
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="raydispatch",
            doc_string=description,
        )
        helper.set_model_props(model, dict(metadata))
        checker.check_model(model)
        return model.SerializeToString()


class Tensor:
    """A result in a graph, with which arithmetic can be written as in NumPy. Numbers are doubles."""

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

    def apply(self, operation: str, *operands: Any, **attributes: Any) -> "Tensor":
        """Applies an ONNX operator to this tensor and to further tensors, arrays or numbers."""
        named = map(_operand, operands)
        return Tensor(self.graph, self.graph.apply(operation, self.name, *named, **attributes))

    def through(self, model: bytes) -> "Tensor":
        return Tensor(self.graph, self.graph.embed(model, self.name))

    def single(self) -> "Tensor":
        return self.apply("Cast", to=TensorProto.FLOAT)

    def double(self) -> "Tensor":
        return self.apply("Cast", to=TensorProto.DOUBLE)

    def columns(self, picked: Iterable[int]) -> "Tensor":
        return self.apply("Gather", np.array(list(picked), np.int64), axis=1)

    def __add__(self, other: Any) -> "Tensor":
        return self.apply("Add", other)

    def __sub__(self, other: Any) -> "Tensor":
        return self.apply("Sub", other)

    def __mul__(self, other: Any) -> "Tensor":
        return self.apply("Mul", other)

    def __truediv__(self, other: Any) -> "Tensor":
        return self.apply("Div", other)

    def __neg__(self) -> "Tensor":
        return self.apply("Neg")

    def __gt__(self, other: Any) -> "Tensor":
        """Gives 1 where it is true and 0 elsewhere."""
        return self.apply("Greater", other).double()

    def at_most(self, *limits: Any) -> "Tensor":
        return self.apply("Min", *limits)

    def at_least(self, *limits: Any) -> "Tensor":
        return self.apply("Max", *limits)


def _operand(value: Any) -> str | np.ndarray:
    if isinstance(value, Tensor):
        return value.name
    return value if isinstance(value, np.ndarray) else np.array(float(value))


def policy_to_onnx(
    policy: BasePolicy,
    output: str,
    requests: np.ndarray,
    description: str,
    metadata: Mapping[str, Any],
    scores_of: Callable[[Tensor], Tensor] | None = None,
) -> bytes:
    """Writes a policy that takes unscaled rows of `observation`, and gives the requests and the `action`.

    Args:
        policy: A policy with its scaling.
        output: The name of the output that holds the requests.
        requests: A row for each discrete action, or the rows for continuous actions of -1 and of 1.
            The output has this array's type.
        description: What the file says of itself.
        metadata: Items to store in the file as JSON.
        scores_of: In place of the policy's scaling and network, goes from the inputs that `metadata` lists to
            each discrete action's score, or the continuous actions.
    """
    graph = Graph("policy", {INPUT: len(metadata[INPUT]) if scores_of else policy.inputs})
    raw, dtype, width = Tensor(graph, INPUT), requests.dtype.type, requests.shape[1]
    scores = scores_of(raw) if scores_of else policy.export(scaled(policy.scaling, raw))
    if policy.continuous:
        action = scores.apply("Clip", np.array(-1, np.float32), np.array(1, np.float32))
        low, high = requests.astype(float)
        graph.output(output, (action.double() * ((high - low) / 2) + (low + high) / 2).name, dtype, width)
        graph.output("action", action.name, np.float32, width)
    else:
        action = scores.apply("ArgMax", axis=1, keepdims=0)
        graph.output(output, graph.apply("Gather", requests, action.name, axis=0), dtype, width)
        graph.output("action", action.name, np.int64)
    return graph.to_bytes(description, {name: json.dumps(value) for name, value in metadata.items()})


def scaled(scaling: Scaling, source: Tensor) -> Tensor:
    """As `Scaling` says, in double precision like the environment. onnxruntime's own Asinh is single only."""
    bends, raw = scaling.knee > 0, source.double()
    x = raw / np.where(bends, scaling.knee, 1.0)
    bent = x.apply("Sign") * (x.apply("Abs") + (x * x + 1).apply("Sqrt")).apply("Log")
    standard = (bent * (1.0 * bends) + raw * (1.0 - bends) - scaling.centre) / scaling.spread
    return standard.at_least(-scaling.limit).at_most(scaling.limit).single()
