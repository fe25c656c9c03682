"""A policy as an ONNX graph, which onnxruntime runs without raydispatch."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from onnx import TensorProto, checker, helper, numpy_helper

from raydispatch.agents.network import layers
from raydispatch.agents.policy import Policy

OPSET, IR_VERSION = 17, 8
INPUT = "observation"


class Graph:
    """Builds a model an operation at a time, from the float32 input named INPUT."""

    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: list[Any] = []
        self._outputs: list[Any] = []

    def apply(self, operation: str, *operands: str | np.ndarray, **attributes: Any) -> str:
        """Operands are earlier results or constants. Returns the result's name."""
        result = f"{operation.lower()}_{len(self._nodes)}"
        inputs = [operand if isinstance(operand, str) else self._constant(operand) for operand in operands]
        self._nodes.append(helper.make_node(operation, inputs, [result], **attributes))
        return result

    def act(self, policy: Policy, observations: str) -> str:
        """The greedy action for scaled observations, as the environment takes it."""
        x = observations
        for depth, (matrix, biases) in enumerate(layers(policy.network)):
            if depth:
                x = self.apply("Relu" if policy.network.relu else "Tanh", x)
            x = self.apply("Gemm", x, matrix, biases)
        if policy.continuous:
            return self.apply("Clip", x, np.array(-1, np.float32), np.array(1, np.float32))
        return self.apply("ArgMax", x, axis=1, keepdims=0)

    def output(self, name: str, value: str, kind: int, *row_shape: int) -> None:
        self._nodes.append(helper.make_node("Identity", [value], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, kind, ["rows", *row_shape]))

    def output_action(self, policy: Policy, action: str) -> None:
        if policy.continuous:
            self.output("action", action, TensorProto.FLOAT, int(policy.network.sizes[-1]))
        else:
            self.output("action", action, TensorProto.INT64)

    def to_bytes(self, input_width: int, description: str, metadata: Mapping[str, Any]) -> bytes:
        """Each item of `metadata` is stored as JSON."""
        source = helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, ["rows", input_width])
        model = helper.make_model(
            helper.make_graph(self._nodes, "policy", [source], self._outputs, self._constants),
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="raydispatch",
            doc_string=description,
        )
        helper.set_model_props(model, {name: json.dumps(value) for name, value in metadata.items()})
        checker.check_model(model)
        return model.SerializeToString()

    def _constant(self, value: np.ndarray) -> str:
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(value.copy(), name))
        return name
